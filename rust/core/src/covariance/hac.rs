//! Errors that are correlated over time, under Bartlett's kernel.
//!
//! Within the units of a panel it is Newey and West's. Without one, rows that share a period are
//! summed first, which is Driscoll and Kraay's.

use serde::{Deserialize, Serialize};

use super::kind::{Check, Clock, Counts, Kind, Pooling};
use crate::support::words::count;

/// On this clock.
#[derive(Clone, Serialize, Deserialize)]
pub struct Hac(pub Clock);

impl Kind for Hac {
    fn meats(&self) -> Vec<(Pooling, f64)> {
        vec![(Pooling::Windows(self.0.clone()), 1.0)]
    }

    fn pooling_labels(&self) -> &[usize] {
        if self.0.panel.is_some() { &[] } else { self.0.time.as_slice() }
    }

    fn clock(&self) -> Option<&Clock> {
        Some(&self.0)
    }

    fn checks(&self) -> Vec<Check<'_>> {
        vec![Check::Bandwidth(self.0.lags)]
    }

    fn pooled_unit(&self) -> (&'static str, &'static str) {
        ("period", "Pass panel= as well")
    }

    fn describe(&self, counts: &Counts) -> String {
        let lags = count(self.0.lags, "lag");
        match self.0.panel {
            Some(panel) => format!("Newey-West within {}, {lags}", counts.labels[panel]),
            None if counts.periods < counts.rows => {
                format!("Driscoll-Kraay, {lags} in {}", count(counts.periods, "period"))
            }
            None => format!("Newey-West, {lags}"),
        }
    }
}
