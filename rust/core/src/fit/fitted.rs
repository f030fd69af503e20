//! A finished fit, which holds no rows.

use serde::{Deserialize, Serialize};

use super::sample::Sample;
use crate::stats::analysis::Analysis;
use crate::stats::bootstrap::ClusterScores;
use crate::stats::controls::Controls;
use crate::stats::first_stages::Loadings;
use crate::stats::groups::Groups;
use crate::stats::jackknife::Jackknife;

/// The fit of one outcome.
#[derive(Serialize, Deserialize)]
pub struct Fitted {
    /// Its statistics.
    pub analysis: Analysis,
    /// What became of the rows and columns.
    pub sample: Sample,
    /// To the coefficients of the numeric instruments.
    pub loadings: Loadings,
    /// Empty unless they were asked for.
    pub controls: Controls,
    /// Where the instrument is one categorical.
    pub groups: Option<Groups>,
    /// For each combination of regressors that is checked, and each dimension of clustering. Empty
    /// where the check did not run.
    pub jackknife: Vec<Jackknife>,
    /// With two-way clusters and one regressor: each dimension alone, which gives its check a bias
    /// bound and degrees of freedom. None where that has no variance.
    pub one_way: Vec<Option<Analysis>>,
    /// Where the wild cluster bootstrap can run.
    pub cluster_scores: Option<ClusterScores>,
}
