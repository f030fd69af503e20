//! Errors that are correlated within clusters.
//!
//! With several dimensions, as in Cameron, Gelbach and Miller (2011), each intersection of an odd number
//! of them is added, and each of an even number is subtracted.

use serde::{Deserialize, Serialize};

use super::kind::{Check, Counts, Kind, Pooling};
use crate::support::words::number;

/// By these labels.
#[derive(Clone, Serialize, Deserialize)]
pub struct Clustered(pub Vec<usize>);

impl Kind for Clustered {
    fn meats(&self) -> Vec<(Pooling, f64)> {
        let labels = |set: usize| self.0.iter().zip(0..).filter(move |(_, i)| set >> i & 1 == 1);
        let mut sets = Vec::from_iter(1..1usize << self.0.len());
        sets.sort_by_key(|set| set.count_ones());
        let meat = |set: usize| {
            let sign = if set.count_ones() % 2 == 1 { 1.0 } else { -1.0 };
            (Pooling::Clusters(labels(set).map(|(&label, _)| label).collect()), sign)
        };
        sets.into_iter().map(meat).collect()
    }

    fn clusters(&self) -> &[usize] {
        &self.0
    }

    fn checks(&self) -> Vec<Check<'_>> {
        vec![Check::Clusters(&self.0)]
    }

    fn describe(&self, counts: &Counts) -> String {
        let dimensions = self.0.iter().zip(counts.clusters).map(|(&label, &clusters)| {
            format!("{} ({} clusters)", counts.labels[label], number(clusters))
        });
        format!("clustered by {}", Vec::from_iter(dimensions).join(" and "))
    }
}
