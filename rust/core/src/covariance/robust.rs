//! Heteroskedastic errors, in rows that are independent.

use super::kind::{Check, Counts, Kind, Pooling};

pub struct Robust;

impl Kind for Robust {
    fn meats(&self) -> Vec<(Pooling, f64)> {
        vec![(Pooling::Rows, 1.0)]
    }

    fn checks(&self) -> Vec<Check<'_>> {
        vec![Check::Rows]
    }

    fn describe(&self, _: &Counts) -> String {
        "heteroskedasticity-robust".into()
    }
}
