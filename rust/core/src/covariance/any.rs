//! A covariance of any kind, in a form that can be sent between processes.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::clustered::Clustered;
use super::conley::Conley;
use super::hac::Hac;
use super::iid::Iid;
use super::kind::Kind;
use super::robust::Robust;
use super::shocks::Shocks;
use super::thompson::Thompson;

/// Nothing but `deref` matches on it.
#[derive(Clone, Serialize, Deserialize)]
pub enum Covariance {
    /// Homoskedastic and independent errors.
    Iid,
    /// Heteroskedastic rows.
    Robust,
    /// Clusters, in any number of dimensions.
    Clustered(Clustered),
    /// Newey-West or Driscoll-Kraay.
    Hac(Hac),
    /// Clusters together with lags.
    Thompson(Thompson),
    /// Rows that are near each other.
    Conley(Conley),
    /// The shocks of a shift-share instrument.
    Shocks(Shocks),
}

impl Deref for Covariance {
    type Target = dyn Kind;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Iid => &Iid,
            Self::Robust => &Robust,
            Self::Clustered(kind) => kind,
            Self::Hac(kind) => kind,
            Self::Thompson(kind) => kind,
            Self::Conley(kind) => kind,
            Self::Shocks(kind) => kind,
        }
    }
}
