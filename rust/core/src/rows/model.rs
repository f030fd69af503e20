//! What to fit. Columns are named by their position in a `Batch`.

use serde::{Deserialize, Serialize};

use crate::covariance::any::Covariance;
use crate::covariance::kind::Check;
use crate::linalg::matrix::Matrix;

/// The positions of y and x among the numeric columns. Further endogenous regressors follow x, and
/// further outcomes follow those.
pub const OUTCOME: usize = 0;
pub const TREATMENT: usize = 1;

/// In the order in which terms are partialled out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    /// Absorbed.
    Effect,
    /// Exogenous, and in both stages.
    Control,
    /// Excluded from the second stage.
    Instrument,
}

/// A numeric column, the indicators of a label, or those indicators times a numeric column.
#[derive(Clone, Serialize, Deserialize)]
pub struct Term {
    /// As the user wrote it.
    pub name: String,
    /// Its part in the model.
    pub role: Role,
    /// Its column of codes.
    pub label: Option<usize>,
    /// Its numeric column.
    pub numeric: Option<usize>,
}

/// A column of codes below `levels`. Levels may be unused.
#[derive(Clone, Serialize, Deserialize)]
pub struct Label {
    /// As the user wrote it.
    pub name: String,
    /// The number of codes.
    pub levels: usize,
}

/// The columns, their roles and the options.
#[derive(Clone, Serialize, Deserialize)]
pub struct Model {
    /// The names of the numeric columns.
    pub numeric: Vec<String>,
    /// N: the number of endogenous regressors.
    pub endogenous: usize,
    /// The number of outcomes, which share the rows and the passes.
    pub outcomes: usize,
    /// The columns of codes.
    pub labels: Vec<Label>,
    /// The effects, controls and instruments, in that order.
    pub terms: Vec<Term>,
    /// The controls whose coefficients are wanted, with the constant's, in ascending order.
    pub shown: Option<Vec<usize>>,
    /// Whether there is a constant.
    pub intercept: bool,
    /// The numeric column of weights.
    pub weights: Option<usize>,
    /// Of the errors.
    pub covariance: Covariance,
    /// Whether the small-sample factors apply.
    pub small_sample: bool,
    /// Whether rows go that are alone in a level of an effect or instrument.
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

/// Some names, quoted.
pub fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names = Vec::from_iter(names.map(|name| format!("'{name}'")));
    match names.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => names.concat(),
    }
}

/// The regressors that take part in a combination, from the size of each one's part.
pub fn involved(parts: &[f64]) -> Vec<usize> {
    let largest = parts.iter().fold(0.0f64, |most, part| most.max(part.abs()));
    (0..parts.len()).filter(|&j| parts[j].abs() > 1e-4 * largest).map(|j| TREATMENT + j).collect()
}

impl Model {
    /// The number of variables: the outcomes and the endogenous regressors.
    pub fn variables(&self) -> usize {
        self.outcomes + self.endogenous
    }

    /// The position of an outcome among the variables.
    pub fn outcome(&self, outcome: usize) -> usize {
        if outcome == 0 { OUTCOME } else { self.endogenous + outcome }
    }

    /// The positions of an outcome and of each regressor.
    pub fn variables_of(&self, outcome: usize) -> Vec<usize> {
        [self.outcome(outcome)].into_iter().chain(TREATMENT..=self.endogenous).collect()
    }

    /// The pairs of variables whose scores are multiplied: each outcome with each regressor, and
    /// then each two regressors. Two outcomes never meet.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<'_> {
        let with = |a: usize, first: usize| (first..=self.endogenous).map(move |b| (a, b));
        let outcomes = (0..self.outcomes).flat_map(move |o| with(self.outcome(o), TREATMENT));
        outcomes.chain((TREATMENT..=self.endogenous).flat_map(move |a| with(a, a + 1)))
    }

    /// Some variables' names, quoted.
    pub fn named(&self, variables: impl IntoIterator<Item = usize>) -> String {
        listed(variables.into_iter().map(|j| &self.numeric[j][..]))
    }

    /// Whether the jackknife check needs the W of each dimension of its clusters.
    pub fn checks_each_dimension(&self) -> bool {
        let several = matches!(self.covariance.checks()[..], [Check::Clusters([_, _, ..]), ..]);
        several && self.jackknife != Some(false) && self.endogenous == 1
    }

    /// Whether a term's columns must stay as written, since a shown coefficient may depend on them.
    pub fn is_literal(&self, term: usize) -> bool {
        self.shown.iter().flatten().next().is_some_and(|&first| first <= term)
    }

    /// Whether any term is absorbed.
    pub fn has_effects(&self) -> bool {
        self.terms.iter().any(|term| term.role == Role::Effect)
    }

    /// The terms in that role.
    pub fn instruments(&self) -> impl Iterator<Item = &Term> {
        self.terms.iter().filter(|term| term.role == Role::Instrument)
    }
}
