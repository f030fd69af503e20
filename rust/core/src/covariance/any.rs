//! A covariance of any kind, in a form that can be sent between processes.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::clustered::Clustered;
use super::hac::Hac;
use super::iid::Iid;
use super::kind::Kind;
use super::robust::Robust;

/// Nothing but `deref` matches on it.
#[derive(Clone, Serialize, Deserialize)]
pub enum Covariance {
    /// Homoskedastic and independent errors.
    Iid,
    /// Heteroskedastic rows.
    Robust,
    /// One-way or two-way clusters.
    Clustered(Clustered),
    /// Newey-West or Driscoll-Kraay.
    Hac(Hac),
}

impl Deref for Covariance {
    type Target = dyn Kind;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Iid => &Iid,
            Self::Robust => &Robust,
            Self::Clustered(kind) => kind,
            Self::Hac(kind) => kind,
        }
    }
}
