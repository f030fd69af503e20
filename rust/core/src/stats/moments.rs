//! All that the statistics need from the rows.
//!
//! The instruments Z are partialled and orthonormal, and y stands for y - beta_ols x, which avoids
//! cancellation. Sums carry no 1/n and no small-sample factor.

use serde::{Deserialize, Serialize};

use crate::linalg::square::Square;
use crate::linalg::vector::dot;

/// A symmetric 2 by 2 matrix over (y, x).
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Pair {
    pub yy: f64,
    pub xy: f64,
    pub xx: f64,
}

impl Pair {
    /// The quadratic form for a y - b x.
    pub fn form(self, a: f64, b: f64) -> f64 {
        a * a * self.yy - 2.0 * a * b * self.xy + b * b * self.xx
    }

    /// What is left of y given x.
    pub fn conditional(self) -> f64 {
        self.yy - self.xy * self.xy / self.xx
    }

    pub fn plus(self, scale: f64, other: Self) -> Self {
        let Self { yy, xy, xx } = other;
        Self { yy: self.yy + scale * yy, xy: self.xy + scale * xy, xx: self.xx + scale * xx }
    }
}

/// The covariance of the scores of two residuals: the paper's W1, W12 and W2, or the same for U.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Meat {
    pub yy: Square,
    pub xy: Square,
    pub xx: Square,
}

impl Meat {
    pub fn traces(&self) -> Pair {
        Pair { yy: self.yy.trace(), xy: self.xy.trace(), xx: self.xx.trace() }
    }

    /// The covariance of the scores of a y - b x with those of c y - d x.
    pub fn between(&self, (a, b): (f64, f64), (c, d): (f64, f64)) -> Square {
        let yx = self.xy.transpose();
        Square::sum(&[(a * c, &self.yy), (-a * d, &self.xy), (-b * c, &yx), (b * d, &self.xx)])
    }

    /// The meat of a single instrument, Z times `direction`.
    pub fn along(&self, direction: &[f64]) -> Pair {
        let [yy, xy, xx] = [&self.yy, &self.xy, &self.xx].map(|block| block.quadratic(direction));
        Pair { yy, xy, xx }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Sizes {
    pub n: usize,
    pub k: usize,
    /// L.
    pub partialled: usize,
    /// The smaller number, with two-way clusters.
    pub clusters: Option<usize>,
    pub small_sample: bool,
}

impl Sizes {
    /// n / (n - L - regressors).
    pub fn correction(self, regressors: usize) -> f64 {
        let left = self.n - self.partialled - regressors;
        if self.small_sample { self.n as f64 / left as f64 } else { 1.0 }
    }

    /// The non-robust F, from the explained sum of squares over the residual one.
    pub fn f(self, ratio: f64) -> f64 {
        ratio * self.n as f64 / (self.k as f64 * self.correction(self.k))
    }

    /// No more clusters than instruments leave a meat singular, or its statistic a constant.
    pub fn has_too_few_clusters(self) -> bool {
        self.clusters.is_some_and(|g| g <= self.k)
    }

    /// That of U where the null is imposed, or else of W.
    pub fn null_correction(self, impose: bool) -> f64 {
        if impose { self.correction(0) } else { self.robust_correction(self.k) }
    }

    /// The correction with the factor for clusters.
    pub fn robust_correction(self, regressors: usize) -> f64 {
        let (n, clusters) = (self.n as f64, self.clusters.filter(|_| self.small_sample));
        let factor = clusters.map_or(1.0, |g| (n - 1.0) / n * g as f64 / (g as f64 - 1.0));
        factor * self.correction(regressors)
    }
}

/// From a coefficient on the moments' own y and x to the user's.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scaling {
    pub origin: f64,
    pub unit: f64,
}

impl Scaling {
    pub fn outward(self, beta: f64) -> f64 {
        (self.origin + beta) * self.unit
    }

    pub fn inward(self, beta: f64) -> f64 {
        beta / self.unit - self.origin
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Moments {
    pub sizes: Sizes,
    pub iid: bool,
    pub scaling: Scaling,
    pub zy: Vec<f64>,
    pub zx: Vec<f64>,
    /// The sums of products of the reduced-form and first-stage residuals: n Sigma_v.
    pub sigma: Pair,
    /// From those residuals.
    pub w: Meat,
    /// From the partialled y and x themselves, which gives the structural meat at any beta.
    pub u: Meat,
    pub ols_meat: f64,
}

impl Moments {
    pub fn new(sizes: Sizes, iid: bool) -> Self {
        let (zy, zx, sigma, w, u) = Default::default();
        let scaling = Scaling { origin: 0.0, unit: 1.0 };
        Self { sizes, iid, scaling, zy, zx, sigma, w, u, ols_meat: f64::NAN }
    }

    /// The products of y and x projected on the instruments.
    pub fn explained(&self) -> Pair {
        let (y, x) = (&self.zy, &self.zx);
        Pair { yy: dot(y, y), xy: dot(y, x), xx: dot(x, x) }
    }

    /// The products of the partialled y and x.
    pub fn total(&self) -> Pair {
        self.sigma.plus(1.0, self.explained())
    }

    /// The mean robust variance of the first stage over the non-robust one.
    pub fn variance_ratio(&self) -> f64 {
        self.w.xx.trace() * self.sizes.n as f64 / (self.sizes.k as f64 * self.sigma.xx)
    }

    /// Fills the meats from Sigma_v.
    pub fn assume_iid(&mut self) {
        let (n, total) = (self.sizes.n as f64, self.total());
        let block = |sum: f64| Square::Diagonal(vec![sum / n; self.sizes.k]);
        let meat = |sums: Pair| Meat { yy: block(sums.yy), xy: block(sums.xy), xx: block(sums.xx) };
        (self.w, self.u, self.ols_meat) = (meat(self.sigma), meat(total), total.yy * total.xx / n);
    }
}
