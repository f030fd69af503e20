//! What a weak-instrument test needs besides its statistic: the bias bound, and the shape of W2.

use super::bias_bound::{gmm_bound, gmmf_bound, liml_bound};
use super::estimates::{Analysis, Estimator};
use super::moments::Pair;
use crate::linalg::square::Square;
use crate::support::work;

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
    pub sum_of_squares: f64,
    pub largest: f64,
}

impl Shares {
    /// Patnaik's degrees of freedom, at the concentration parameter `threshold`.
    pub fn effective_df(self, threshold: f64) -> f64 {
        (1.0 + 2.0 * threshold) / (self.sum_of_squares + 2.0 * threshold * self.largest)
    }
}

impl Analysis {
    pub fn shares(&self, estimator: Estimator) -> Option<Shares> {
        if estimator == Estimator::Gmmf {
            let share = 1.0 / self.moments.sizes.k as f64;
            return self.root(estimator).map(|_| Shares { sum_of_squares: share, largest: share });
        }
        let w2 = self.weighted_w2(estimator)?;
        let trace = w2.trace();
        (trace > 0.0).then(|| Shares {
            sum_of_squares: w2.sum_of_squares() / (trace * trace),
            largest: Square::radius(0.0, &[(1.0 / trace, &w2)], 0.0),
        })
    }

    pub fn bias_bound(&self, estimator: Estimator, benchmark: Benchmark) -> Option<f64> {
        work::stage("bias bound", 0);
        let (w, sigma, root) = (&self.moments.w, self.moments.sigma, self.root(estimator)?);
        let mut w12 = w.xy.symmetric_part();
        if let Some(root) = root {
            w12 = std::borrow::Cow::Owned(w12.congruence(root));
        }
        let against = |trace: f64| match benchmark {
            Benchmark::Ols => sigma,
            Benchmark::Mop => {
                let yy = root.map_or_else(|| w.yy.trace(), |root| w.yy.congruence(root).trace());
                Pair { yy, xy: w12.trace(), xx: trace }
            }
        };
        if estimator == Estimator::Gmmf {
            return Some(gmmf_bound(&w12, against(self.moments.sizes.k as f64)));
        }
        let w2 = self.weighted_w2(estimator)?;
        Some(match estimator {
            Estimator::Liml => liml_bound(&w.yy, &w12, &w2, sigma, against(w2.trace())),
            _ => gmm_bound(&w12, &w2, against(w2.trace())),
        })
    }
}
