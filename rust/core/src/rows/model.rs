//! What to fit. Columns are named by their position in a `Batch`.

use serde::{Deserialize, Serialize};

use crate::linalg::matrix::Matrix;

/// The positions of y and x among the numeric columns. Further endogenous regressors follow x.
pub const OUTCOME: usize = 0;
pub const TREATMENT: usize = 1;

/// In the order in which terms are partialled out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    Effect,
    Control,
    Instrument,
}

/// A numeric column, the indicators of a label, or those indicators times a numeric column.
#[derive(Clone, Serialize, Deserialize)]
pub struct Term {
    pub name: String,
    pub role: Role,
    pub label: Option<usize>,
    pub numeric: Option<usize>,
}

/// A column of codes below `levels`. Levels may be unused.
#[derive(Clone, Serialize, Deserialize)]
pub struct Label {
    pub name: String,
    pub levels: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Covariance {
    Iid,
    Robust,
    /// One or two labels.
    Cluster(Vec<usize>),
    /// `periods` gives the period of each code of `time`, ascending.
    Hac {
        lags: usize,
        time: Option<usize>,
        periods: Vec<i64>,
        panel: Option<usize>,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Model {
    /// The names of the numeric columns.
    pub numeric: Vec<String>,
    /// N: the number of endogenous regressors.
    pub endogenous: usize,
    pub labels: Vec<Label>,
    pub terms: Vec<Term>,
    pub intercept: bool,
    pub weights: Option<usize>,
    pub covariance: Covariance,
    pub small_sample: bool,
    pub drop_singletons: bool,
    /// Whether to run the jackknife check. None runs it where it can matter.
    pub jackknife: Option<bool>,
    /// C, where the user's weight matrix is C C'.
    pub weight_root: Option<Matrix>,
    /// Forces sparse algebra where it applies, or dense. Only tests set it.
    pub sparse: Option<bool>,
    /// The bytes of memory that are available, where known.
    pub memory: Option<u64>,
}

impl Model {
    /// The number of variables: y, and each endogenous regressor.
    pub fn variables(&self) -> usize {
        1 + self.endogenous
    }

    /// Each pair of variables, those with y first.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let count = self.variables();
        (0..count).flat_map(move |a| (a + 1..count).map(move |b| (a, b)))
    }

    /// Some variables' names, quoted.
    pub fn named(&self, variables: impl IntoIterator<Item = usize>) -> String {
        let names = Vec::from_iter(variables.into_iter().map(|j| format!("'{}'", self.numeric[j])));
        match names.split_last() {
            Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
            _ => names.concat(),
        }
    }

    /// The regressors that take part in a combination, from the size of each one's part.
    pub fn involved(&self, parts: &[f64]) -> Vec<usize> {
        let largest = parts.iter().fold(0.0f64, |most, part| most.max(part.abs()));
        (0..parts.len())
            .filter(|&j| parts[j].abs() > 1e-4 * largest)
            .map(|j| TREATMENT + j)
            .collect()
    }

    pub fn clusters(&self) -> &[usize] {
        match &self.covariance {
            Covariance::Cluster(labels) => labels,
            _ => &[],
        }
    }

    /// The labels within whose levels scores are summed whole: clusters, or shared periods.
    pub fn pooling_labels(&self) -> &[usize] {
        match &self.covariance {
            Covariance::Hac { time, panel: None, .. } => time.as_slice(),
            _ => self.clusters(),
        }
    }

    /// The labels in which columns may be nested: the pooling labels, or the units of a panel.
    pub fn nesting_labels(&self) -> &[usize] {
        match &self.covariance {
            Covariance::Hac { panel: panel @ Some(_), .. } => panel.as_slice(),
            _ => self.pooling_labels(),
        }
    }

    /// Whether the jackknife check needs the W of each dimension of two-way clusters.
    pub fn checks_each_dimension(&self) -> bool {
        self.clusters().len() == 2 && self.jackknife != Some(false) && self.endogenous == 1
    }

    pub fn has_effects(&self) -> bool {
        self.terms.iter().any(|term| term.role == Role::Effect)
    }

    pub fn instruments(&self) -> impl Iterator<Item = &Term> {
        self.terms.iter().filter(|term| term.role == Role::Instrument)
    }
}
