//! The F statistics and the estimators.
//!
//! 2SLS, GMMf and general GMM differ only in the weight matrix Omega = F F', kept as its root F.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::moments::{Moments, Sizes};
use super::repair::{Repair, make_semidefinite};
use crate::linalg::matrix::Matrix;
use crate::linalg::square::Square;
use crate::linalg::vector::dot;
use crate::support::error::{Result, refuse};

#[derive(Clone, Copy, PartialEq)]
pub enum Estimator {
    Ols,
    Tsls,
    Liml,
    Gmmf,
    Gmm,
}

#[derive(Clone, Copy)]
pub struct Estimate {
    pub coef: f64,
    pub se: f64,
}

impl Estimate {
    pub(super) const UNDEFINED: Self = Self { coef: f64::NAN, se: f64::NAN };
}

#[derive(Serialize, Deserialize)]
pub struct Analysis {
    pub moments: Moments,
    pub repair: Repair,
    /// The root of the inverse of W2, unless that is singular.
    whitener: Option<Square>,
    weight_root: Option<Square>,
}

impl Analysis {
    pub fn new(mut moments: Moments, weight_root: Option<Matrix>, two_way: bool) -> Result<Self> {
        require_variance(moments.variance_ratio(), moments.sizes)?;
        let repair = if two_way { make_semidefinite(&mut moments.w)? } else { Repair::default() };
        // The first-stage scores sum to zero, so G clusters give W2 a rank below G.
        let too_few = !two_way && moments.sizes.has_too_few_clusters();
        let whitener =
            if too_few || repair.first_stage { None } else { moments.w.xx.inverse_root() };
        Ok(Self { moments, repair, whitener, weight_root: weight_root.map(Square::Dense) })
    }

    /// The root of the estimator's weight matrix: `Some(None)` is the identity, and `None` says that
    /// there is no such estimator for this fit.
    pub fn root(&self, estimator: Estimator) -> Option<Option<&Square>> {
        match estimator {
            Estimator::Gmmf => self.whitener.as_ref().map(Some),
            Estimator::Gmm => self.weight_root.as_ref().map(Some),
            _ => Some(None),
        }
    }

    /// The estimator's single instrument, Omega Z'x, as coefficients on Z.
    pub fn instrument(&self, estimator: Estimator) -> Option<Cow<'_, [f64]>> {
        let zx = &self.moments.zx;
        let weighted = |root: &Square| Cow::Owned(root.times(&root.transpose_times(zx)));
        Some(self.root(estimator)?.map_or(Cow::Borrowed(&zx[..]), weighted))
    }

    /// W2 under the estimator's weights.
    pub fn weighted_w2(&self, estimator: Estimator) -> Option<Cow<'_, Square>> {
        let w2 = &self.moments.w.xx;
        Some(
            self.root(estimator)?.map_or(Cow::Borrowed(w2), |root| Cow::Owned(w2.congruence(root))),
        )
    }

    /// The non-robust F.
    pub fn f(&self) -> f64 {
        let Moments { sizes, sigma, zx, .. } = &self.moments;
        sizes.f(dot(zx, zx) / sigma.xx)
    }

    /// The generalized effective F: the effective F for 2SLS and LIML, and the robust F for GMMf.
    pub fn f_for(&self, estimator: Estimator) -> f64 {
        let Moments { sizes, zx, .. } = &self.moments;
        let Some(instrument) = self.instrument(estimator) else { return f64::NAN };
        let trace = match estimator {
            Estimator::Gmmf => sizes.k as f64,
            _ => self.weighted_w2(estimator).map_or(0.0, |w2| w2.trace()),
        };
        let f = dot(&instrument, zx) / (trace * sizes.robust_correction(sizes.k));
        if trace > 0.0 { f } else { f64::NAN }
    }

    /// LIML's kappa less one: the smaller root of det(explained - root * Sigma_v).
    pub fn kappa_excess(&self) -> f64 {
        let (m, explained) = (&self.moments, self.moments.explained());
        if m.sizes.k == 1 || explained.xx == 0.0 {
            return 0.0;
        }
        let slope = explained.xy / explained.xx;
        let misfit: f64 = m.zy.iter().zip(&m.zx).map(|(y, x)| (y - slope * x).powi(2)).sum();
        let (a, c) = (m.sigma.xx * m.sigma.conditional(), explained.xx * misfit);
        let b = explained.xx * m.sigma.form(1.0, slope) + misfit * m.sigma.xx;
        2.0 * c / (b + (b * b - 4.0 * a * c).max(0.0).sqrt())
    }

    /// The coefficient and its variance, on the moments' own scale and with no correction.
    pub(super) fn raw_estimate(&self, estimator: Estimator) -> Option<(f64, f64)> {
        let m = &self.moments;
        if estimator == Estimator::Ols {
            let total = m.total();
            return Some((total.xy / total.xx, m.ols_meat / total.xx.powi(2)));
        }
        let instrument = self.instrument(estimator)?;
        let excess = if estimator == Estimator::Liml { self.kappa_excess() } else { 0.0 };
        let bread = dot(&instrument, &m.zx) - excess * m.sigma.xx;
        let coef = (dot(&instrument, &m.zy) - excess * m.sigma.xy) / bread;
        let variance = match estimator {
            Estimator::Liml if m.iid => m.total().form(1.0, coef) / m.sizes.n as f64 / bread,
            _ => m.u.along(&instrument).form(1.0, coef) / (bread * bread),
        };
        (dot(&m.zx, &m.zx) > UNRELATED * m.sigma.xx).then_some((coef, variance))
    }

    /// NaN marks what is undefined, a negative two-way variance included.
    pub fn estimate(&self, estimator: Estimator) -> Estimate {
        let Moments { sizes, scaling, .. } = self.moments;
        self.raw_estimate(estimator).map_or(Estimate::UNDEFINED, |(coef, variance)| Estimate {
            coef: scaling.outward(coef),
            se: (variance * sizes.robust_correction(1)).sqrt() * scaling.unit,
        })
    }
}

/// A first-stage R squared below this is rounding noise, and leaves the IV estimators undefined.
pub const UNRELATED: f64 = 1e-28;

/// `ratio` is that of the robust variance of a first stage to the non-robust one.
pub(super) fn require_variance(ratio: f64, sizes: Sizes) -> Result<()> {
    if ratio.abs() < 1e-12 {
        let cause = match sizes.clusters {
            Some(2) => {
                "With only 2 clusters, whose scores must sum to zero, effects can leave \
                    nothing of them. Use more clusters, or the default robust covariance"
            }
            Some(_) => {
                "This happens when the instruments only tell clusters apart, as when \
                    clustering on the judge. Cluster on something that cuts across the instruments"
            }
            None => {
                "The instruments' scores cancel within periods, or vary only in rows that \
                    are fitted exactly. Use more periods, or other instruments"
            }
        };
        return refuse!(
            "The robust variance of the first stage is zero, so every robust statistic would be \
                 meaningless. {cause}."
        );
    }
    Ok(())
}
