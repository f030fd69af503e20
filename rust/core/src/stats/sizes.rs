//! The counts behind a fit, and the small-sample factors and degrees of freedom that they give.

use serde::{Deserialize, Serialize};

/// The counts of a fit.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Sizes {
    /// The rows.
    pub n: usize,
    /// The rank of the instruments.
    pub k: usize,
    /// L.
    pub partialled: usize,
    /// The fewest in any dimension.
    pub clusters: Option<usize>,
    /// Whether W is positive semidefinite whatever the data.
    pub definite: bool,
    /// Whether the factors apply.
    pub small_sample: bool,
}

impl Sizes {
    /// n / (n - L - columns).
    pub fn correction(self, columns: usize) -> f64 {
        let left = self.n - self.partialled - columns;
        if self.small_sample { self.n as f64 / left as f64 } else { 1.0 }
    }

    /// The correction with the factor for clusters.
    pub fn robust_correction(self, columns: usize) -> f64 {
        let (n, clusters) = (self.n as f64, self.clusters.filter(|_| self.small_sample));
        let factor = clusters.map_or(1.0, |g| (n - 1.0) / n * g as f64 / (g as f64 - 1.0));
        factor * self.correction(columns)
    }

    /// That of U where the null is imposed, or else of W.
    pub fn null_correction(self, impose: bool) -> f64 {
        if impose { self.correction(0) } else { self.robust_correction(self.k) }
    }

    /// Of t and F, in a regression on so many columns. None stands for the normal limit.
    pub fn degrees_of_freedom(self, columns: usize) -> Option<usize> {
        let left = self.clusters.map_or(self.n - self.partialled - columns, |g| g - 1);
        self.small_sample.then_some(left)
    }

    /// The non-robust F, from the explained sum of squares over the residual one.
    pub fn f(self, ratio: f64) -> f64 {
        ratio * self.n as f64 / (self.k as f64 * self.correction(self.k))
    }

    /// No more clusters than instruments leave a structural meat singular, or its statistic a constant.
    pub fn has_too_few_clusters(self) -> bool {
        self.clusters.is_some_and(|g| g <= self.k)
    }

    /// First-stage scores sum to zero, so G clusters give them a covariance of rank below G. A
    /// second dimension can make up for that.
    pub fn has_singular_first_stage(self) -> bool {
        self.definite && self.has_too_few_clusters()
    }
}
