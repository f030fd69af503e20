//! Estimates that are ratios of two outcomes' products with the leniency.

use super::pair::{Pair, Scaling};
use crate::linalg::cholesky::inverse_root;
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::dot;

/// N / D, with the covariance of N and D.
#[derive(Clone, Copy)]
pub struct Ratio {
    /// The numerator.
    pub top: f64,
    /// The denominator.
    pub bottom: f64,
    /// Of those two.
    pub variance: Pair,
    /// To the user's units.
    pub scaling: Scaling,
}

/// Outcomes by their positions, each with its coefficient.
pub type Combination<'a> = &'a [(usize, f64)];

/// The outcomes' products with the leniency, and the covariance of those.
pub struct Ratios<'a> {
    pub tops: &'a [f64],
    pub gram: &'a Matrix,
}

impl Ratios<'_> {
    pub fn top(&self, outcome: Combination) -> f64 {
        outcome.iter().map(|&(j, scale)| scale * self.tops[j]).sum()
    }

    pub fn covariance(&self, a: Combination, b: Combination) -> f64 {
        a.iter()
            .flat_map(|&(i, left)| {
                b.iter().map(move |&(j, right)| left * right * self.gram[(i, j)])
            })
            .sum()
    }

    pub fn of(&self, y: Combination, x: Combination, scaling: Scaling) -> Ratio {
        let [yy, xy, xx] = [(y, y), (x, y), (x, x)].map(|(a, b)| self.covariance(a, b));
        Ratio { top: self.top(y), bottom: self.top(x), variance: Pair { yy, xy, xx }, scaling }
    }

    /// The chi-square statistic for the null that none of the outcomes is related to the leniency,
    /// unless their covariance is singular.
    pub fn joint(&self, outcomes: &[Combination]) -> Option<f64> {
        let sizes = Vec::from_iter(outcomes.iter().map(|u| self.covariance(u, u).sqrt()));
        let entry =
            |i: usize, j: usize| self.covariance(outcomes[i], outcomes[j]) / (sizes[i] * sizes[j]);
        let root = inverse_root(Matrix::from_fn(sizes.len(), sizes.len(), entry))?;
        let whitened = root.transpose_times(&Vec::from_iter(
            outcomes.iter().zip(&sizes).map(|(u, size)| self.top(u) / size),
        ));
        Some(dot(&whitened, &whitened))
    }
}
