//! The sums of products of one outcome and one regressor.

use serde::{Deserialize, Serialize};

use crate::linalg::matrix::Small;

/// A symmetric 2 by 2 matrix over (y, x).
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Pair {
    /// y with itself.
    pub yy: f64,
    /// y with x.
    pub xy: f64,
    /// x with itself.
    pub xx: f64,
}

impl Pair {
    /// The leading corner.
    pub fn of(sums: &Small) -> Self {
        Self { yy: sums[(0, 0)], xy: sums[(1, 0)], xx: sums[(1, 1)] }
    }

    /// The quadratic form for a y - b x.
    pub fn form(self, a: f64, b: f64) -> f64 {
        a * a * self.yy - 2.0 * a * b * self.xy + b * b * self.xx
    }

    /// What is left of y given x.
    pub fn conditional(self) -> f64 {
        self.yy - self.xy * self.xy / self.xx
    }

    /// self + scale * other.
    pub fn plus(self, scale: f64, other: Self) -> Self {
        let Self { yy, xy, xx } = other;
        Self { yy: self.yy + scale * yy, xy: self.xy + scale * xy, xx: self.xx + scale * xx }
    }
}

/// From a single regressor's coefficient on the moments' own y and x to the user's.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scaling {
    /// The coefficient that was taken out of y.
    pub origin: f64,
    /// The scale at which x was loaded, over that of y.
    pub unit: f64,
}

impl Scaling {
    /// To the user's units.
    pub fn outward(self, beta: f64) -> f64 {
        (self.origin + beta) * self.unit
    }

    /// From the user's units.
    pub fn inward(self, beta: f64) -> f64 {
        beta / self.unit - self.origin
    }
}
