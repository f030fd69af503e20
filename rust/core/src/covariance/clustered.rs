//! Errors that are correlated within clusters. Two dimensions add, less their intersection.

use serde::{Deserialize, Serialize};

use super::kind::{Check, Counts, Kind, Pooling};
use crate::support::words::number;

/// By these labels: one or two.
#[derive(Clone, Serialize, Deserialize)]
pub struct Clustered(pub Vec<usize>);

impl Kind for Clustered {
    fn meats(&self) -> Vec<(Pooling, f64)> {
        let each = self.0.iter().map(|&label| (Pooling::Clusters(vec![label]), 1.0));
        let both = (self.0.len() == 2).then(|| (Pooling::Clusters(self.0.clone()), -1.0));
        each.chain(both).collect()
    }

    fn clusters(&self) -> &[usize] {
        &self.0
    }

    fn pooling_labels(&self) -> &[usize] {
        &self.0
    }

    fn panel(&self) -> Option<usize> {
        None
    }

    fn check(&self) -> Check<'_> {
        Check::Clusters(&self.0)
    }

    fn describe(&self, counts: &Counts) -> String {
        let dimensions = self.0.iter().zip(counts.clusters).map(|(&label, &clusters)| {
            format!("{} ({} clusters)", counts.labels[label], number(clusters))
        });
        format!("clustered by {}", Vec::from_iter(dimensions).join(" and "))
    }
}
