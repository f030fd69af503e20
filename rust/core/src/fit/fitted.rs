//! A finished fit, which holds no rows.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::sample::Sample;
use crate::stats::estimates::Analysis;
use crate::stats::first_stages::Loadings;
use crate::stats::groups::Groups;
use crate::stats::jackknife::Jackknife;
use crate::stats::joint_estimates::JointAnalysis;

/// By the number of endogenous regressors.
#[derive(Serialize, Deserialize)]
pub enum Statistics {
    One {
        analysis: Box<Analysis>,
        /// The scale at which x was loaded.
        x_scale: f64,
    },
    Several(Arc<JointAnalysis>),
}

#[derive(Serialize, Deserialize)]
pub struct Fitted {
    pub statistics: Statistics,
    pub sample: Sample,
    pub loadings: Loadings,
    pub groups: Option<Groups>,
    /// For each combination of regressors that is checked, and each dimension of clustering. Empty
    /// where the check did not run.
    pub jackknife: Vec<Jackknife>,
}

impl Fitted {
    /// Of a fit that is known to have one regressor.
    pub fn analysis(&self) -> &Analysis {
        let Statistics::One { analysis, .. } = &self.statistics else {
            panic!("this fit has several regressors")
        };
        analysis
    }

    /// For any number of regressors. With one, it is a copy.
    pub fn joint(&self) -> Arc<JointAnalysis> {
        match &self.statistics {
            Statistics::One { analysis, x_scale } => {
                Arc::new(JointAnalysis::of_one(analysis, *x_scale))
            }
            Statistics::Several(joint) => joint.clone(),
        }
    }
}
