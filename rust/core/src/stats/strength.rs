//! What the test for one regressor needs besides its statistic: the bias bound, and the shape of W2.

use std::borrow::Cow;

use super::analysis::{Analysis, Estimator};
use super::bias_bound::{gmm_bound, gmmf_bound, liml_bound};
use super::pair::Pair;
use crate::linalg::square::Square;
use crate::support::work;

/// What a bias is measured against.
#[derive(Clone, Copy)]
pub enum Benchmark {
    /// The worst-case bias of OLS.
    Ols,
    /// Montiel Olea and Pflueger's, which is the estimator's own.
    Mop,
}

/// The eigenvalues of the weighted W2, as shares of their sum.
#[derive(Clone, Copy)]
pub struct Shares {
    /// The sum of their squares.
    pub sum_of_squares: f64,
    /// The largest.
    pub largest: f64,
}

impl Shares {
    /// Patnaik's degrees of freedom, at the concentration parameter `threshold`.
    pub fn effective_df(self, threshold: f64) -> f64 {
        (1.0 + 2.0 * threshold) / (self.sum_of_squares + 2.0 * threshold * self.largest)
    }
}

impl Analysis {
    /// W2 under the estimator's weights.
    pub fn weighted_w2(&self, estimator: Estimator) -> Option<Cow<'_, Square>> {
        let (w2, root) = (self.moments.w.at(1, 1), self.weighted(estimator)?.root());
        Some(root.map_or(Cow::Borrowed(w2), |root| Cow::Owned(w2.congruence(root))))
    }

    /// None where the estimator has no test.
    pub fn shares(&self, estimator: Estimator) -> Option<Shares> {
        if estimator == Estimator::Gmmf {
            let share = 1.0 / self.moments.sizes.k as f64;
            return self
                .weighted(estimator)
                .map(|_| Shares { sum_of_squares: share, largest: share });
        }
        let w2 = self.weighted_w2(estimator)?;
        let trace = w2.trace();
        (trace > 0.0).then(|| Shares {
            sum_of_squares: w2.sum_of_squares() / (trace * trace),
            largest: Square::radius(0.0, &[(1.0 / trace, &w2)], 0.0),
        })
    }

    /// B. None where there is no such estimator.
    pub fn bias_bound(&self, estimator: Estimator, benchmark: Benchmark) -> Option<f64> {
        work::stage("bias bound", 0);
        let (w, weighted) = (&self.moments.w, self.weighted(estimator)?);
        let (sigma, mut w12) = (Pair::of(&self.moments.sigma), w.at(0, 1).symmetric_part());
        if let Some(root) = weighted.root() {
            w12 = Cow::Owned(w12.congruence(root));
        }
        let against = match benchmark {
            Benchmark::Ols => sigma,
            Benchmark::Mop => Pair::of(&w.traces(0, weighted.root())),
        };
        Some(match estimator {
            Estimator::Gmmf => gmmf_bound(&w12, against),
            Estimator::Liml => liml_bound(w.at(0, 0), &w12, w.at(1, 1), sigma, against),
            Estimator::Ols | Estimator::Tsls | Estimator::Gmm => {
                gmm_bound(&w12, &*self.weighted_w2(estimator)?, against)
            }
        })
    }
}
