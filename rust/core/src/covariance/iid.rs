//! Homoskedastic and independent errors, for which W is Sigma_v times the identity.

use super::kind::{Check, Counts, Kind, Pooling};

pub struct Iid;

impl Kind for Iid {
    fn meats(&self) -> Vec<(Pooling, f64)> {
        Vec::new()
    }

    fn checks(&self) -> Vec<Check<'_>> {
        vec![Check::Exact]
    }

    fn describe(&self, _: &Counts) -> String {
        "iid".into()
    }
}
