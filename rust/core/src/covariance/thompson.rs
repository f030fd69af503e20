//! Errors that are correlated within clusters, and across them for some periods, after Thompson (2011).
//!
//! It is the clustered meat plus Driscoll and Kraay's, less what they share: Newey and West's within
//! each cluster. Clusters and periods count as the two dimensions of a two-way fit.

use serde::{Deserialize, Serialize};

use super::kind::{Check, Clock, Counts, Kind, Pooling};
use crate::support::words::{count, number};

/// On a clock with no panel.
#[derive(Clone, Serialize, Deserialize)]
pub struct Thompson {
    /// The clusters, and then the clock's time.
    pub labels: [usize; 2],
    /// For pairs of rows in different clusters.
    pub clock: Clock,
}

impl Kind for Thompson {
    fn meats(&self) -> Vec<(Pooling, f64)> {
        let within = Clock { panel: Some(self.labels[0]), ..self.clock.clone() };
        vec![
            (Pooling::Clusters(vec![self.labels[0]]), 1.0),
            (Pooling::Windows(self.clock.clone()), 1.0),
            (Pooling::Windows(within), -1.0),
        ]
    }

    fn clusters(&self) -> &[usize] {
        &self.labels
    }

    fn clock(&self) -> Option<&Clock> {
        Some(&self.clock)
    }

    fn checks(&self) -> Vec<Check<'_>> {
        vec![Check::Clusters(&self.labels), Check::Bandwidth(self.clock.lags)]
    }

    fn describe(&self, counts: &Counts) -> String {
        let (name, clusters) = (counts.labels[self.labels[0]], number(counts.clusters[0]));
        let (lags, periods) = (count(self.clock.lags, "lag"), count(counts.clusters[1], "period"));
        format!("clustered by {name} ({clusters} clusters) and Driscoll-Kraay, {lags} in {periods}")
    }
}
