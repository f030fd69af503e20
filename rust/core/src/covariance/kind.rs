//! What a covariance must say of itself. Labels are named by their position in a batch.

use serde::{Deserialize, Serialize};

use super::pairing::Pairing;

/// The units within which scores are summed before they are multiplied.
#[derive(Clone, Serialize, Deserialize)]
pub enum Pooling {
    Rows,
    /// Each combination of these labels.
    Clusters(Vec<usize>),
    /// Bartlett's kernel is the mean over clusters that are sliding windows of lags + 1 periods.
    Windows(Clock),
    /// As the covariance's own `Pairing` says.
    Paired,
}

/// When each row was observed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Clock {
    /// The most periods by which correlated rows lie apart.
    pub lags: usize,
    /// Without it, each row is a period.
    pub time: Option<usize>,
    /// The period of each code of `time`, ascending.
    pub periods: Vec<i64>,
    /// The units that lags do not cross.
    pub panel: Option<usize>,
}

/// How the small-sample check allows for the noise in W2.
pub enum Check<'a> {
    /// By the exact distribution of the non-robust F.
    Exact,
    /// By the share of the periods that these lags span.
    Bandwidth(usize),
    /// By the share of the sample that its `Pairing` spans.
    Reach,
    /// By leaving out each row.
    Rows,
    /// By leaving out each cluster, one label at a time.
    Clusters(&'a [usize]),
}

/// What the rows showed, for a description.
pub struct Counts<'a> {
    pub labels: Vec<&'a str>,
    /// The levels in use of each pooling label.
    pub clusters: &'a [usize],
    pub periods: usize,
    pub rows: usize,
}

/// A covariance.
pub trait Kind {
    /// The sums of outer products that make up W and U, each with its sign. With none, errors are iid.
    /// That of each dimension of `clusters` comes first.
    fn meats(&self) -> Vec<(Pooling, f64)>;

    /// The labels that count as clusters. The fewest clusters set the small-sample factor and the
    /// degrees of freedom, and an effect that is nested in any of them costs none.
    fn clusters(&self) -> &[usize] {
        &[]
    }

    /// The labels within whose levels scores are summed whole. They start with `clusters`.
    fn pooling_labels(&self) -> &[usize] {
        self.clusters()
    }

    /// That of its lags, if it has any.
    fn clock(&self) -> Option<&Clock> {
        None
    }

    /// The units of a panel, within which scores are correlated but not summed whole.
    fn panel(&self) -> Option<usize> {
        self.clock()?.panel
    }

    /// The numeric columns that it reads.
    fn columns(&self) -> Vec<usize> {
        Vec::new()
    }

    /// For `Pooling::Paired`.
    fn pairing(&self) -> Option<&dyn Pairing> {
        None
    }

    /// The small-sample checks, which must all pass. Any that leaves units out comes first.
    fn checks(&self) -> Vec<Check<'_>>;

    /// What a level of a pooling label is called, and the remedy if instruments lie within one.
    fn pooled_unit(&self) -> (&'static str, &'static str) {
        ("cluster", "Cluster on something that cuts across them")
    }

    /// In the report's words.
    fn describe(&self, counts: &Counts) -> String;

    /// Whether W is positive semidefinite whatever the data.
    fn is_definite(&self) -> bool {
        self.meats().iter().all(|&(_, sign)| sign > 0.0)
    }

    /// The labels in which columns may be nested: the pooling labels, and then the panel.
    fn nesting_labels(&self) -> Vec<usize> {
        self.pooling_labels().iter().copied().chain(self.panel()).collect()
    }
}
