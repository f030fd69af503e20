//! Heteroskedastic errors, in rows that are independent.

use super::kind::{Check, Counts, Kind, Pooling};

pub struct Robust;

impl Kind for Robust {
    fn meats(&self) -> Vec<(Pooling, f64)> {
        vec![(Pooling::Rows, 1.0)]
    }

    fn clusters(&self) -> &[usize] {
        &[]
    }

    fn pooling_labels(&self) -> &[usize] {
        &[]
    }

    fn panel(&self) -> Option<usize> {
        None
    }

    fn check(&self) -> Check<'_> {
        Check::Rows
    }

    fn describe(&self, _: &Counts) -> String {
        "heteroskedasticity-robust".into()
    }
}
