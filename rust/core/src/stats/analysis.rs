//! The weight matrices, and the F statistics under each.
//!
//! 2SLS, GMMf and general GMM differ only in the weight matrix Omega = F F', kept as its root F. With
//! several regressors, a statistic is the least, over their combinations, of the F for that one alone.

use serde::{Deserialize, Serialize};

use super::meat::Meat;
use super::moments::Moments;
use super::repair::{Repair, make_semidefinite};
use super::sizes::Sizes;
use crate::linalg::matrix::{Few, Matrix, Small};
use crate::linalg::small::{self, gram, pencil};
use crate::linalg::square::Square;
use crate::linalg::vector::add;
use crate::support::error::{Result, refuse};
use crate::support::work;

const MOST_STEPS: usize = 1000;

/// The estimators of a fit.
#[derive(Clone, Copy, PartialEq)]
pub enum Estimator {
    /// Least squares.
    Ols,
    /// Two-stage least squares.
    Tsls,
    /// Limited-information maximum likelihood.
    Liml,
    /// GMM weighted by the inverse of W2.
    Gmmf,
    /// GMM with the user's weight matrix.
    Gmm,
}

impl Estimator {
    pub(crate) const ALL: [Self; 5] = [Self::Ols, Self::Tsls, Self::Liml, Self::Gmmf, Self::Gmm];
}

/// The moments under one weight matrix.
#[derive(Serialize, Deserialize)]
pub struct Weighted {
    /// F, F'g and Omega g, unless F is the identity.
    turned: Option<(Square, Matrix, Matrix)>,
    /// g' Omega g.
    pub explained: Small,
    /// Phi: the traces of the regressors' blocks of W under Omega.
    pub traces: Small,
}

impl Weighted {
    fn new(g: &Matrix, root: Option<Square>, traces: Small) -> Self {
        let turned = root.map(|root| {
            let whitened = root.transpose_times_columns(g);
            let instruments = root.times_columns(&whitened);
            (root, whitened, instruments)
        });
        let explained = gram(turned.as_ref().map_or(g, |(_, whitened, _)| whitened));
        Self { turned, explained, traces }
    }

    /// None is the identity.
    pub fn root(&self) -> Option<&Square> {
        self.turned.as_ref().map(|(root, _, _)| root)
    }

    /// F'g.
    pub fn whitened<'a>(&'a self, m: &'a Moments) -> &'a Matrix {
        self.turned.as_ref().map_or(&m.g, |(_, whitened, _)| whitened)
    }

    /// Omega g: for each variable, the estimator's instrument as coefficients on Z.
    pub fn instruments<'a>(&'a self, m: &'a Moments) -> &'a Matrix {
        self.turned.as_ref().map_or(&m.g, |(_, _, instruments)| instruments)
    }
}

/// The moments with their weight matrices, from which every statistic follows.
#[derive(Serialize, Deserialize)]
pub struct Analysis {
    /// With W repaired.
    pub moments: Moments,
    /// What that took.
    pub repair: Repair,
    pub(super) tsls: Weighted,
    gmmf: Option<Weighted>,
    gmm: Option<Weighted>,
}

/// The root of GMMf's weight, whose inverse is the Kronecker factor nearest to W2, and Phi under it.
fn gmmf_root(w: &Meat, traces: &Small) -> Option<(Square, Small)> {
    let k = w.at(1, 1).size() as f64;
    // That factor is then W2 itself.
    if traces.rows == 1 {
        return Some((w.at(1, 1).inverse_root()?, Small::from_fn(1, 1, |_, _| k)));
    }
    if !w.is_definite(1) {
        return None;
    }
    let (share, mut phi, mut before) = (k / traces.rows as f64, traces.clone(), f64::INFINITY);
    for _ in 0..MOST_STEPS {
        work::checkpoint();
        let inverse = small::inverse(&phi)?;
        let weight =
            |a: usize, b: usize| if a == 0 { 0.0 } else { share * inverse[(a - 1, b - 1)] };
        let root = w.weighted_sum(weight).inverse_root()?;
        let next = w.traces(1, Some(&root));
        let change =
            pencil(&next, &phi)?.0.iter().fold(0.0f64, |most, ratio| most.max((ratio - 1.0).abs()));
        // Rounding can stall an ill-conditioned one just short.
        if change <= 1e-13 || (change <= 1e-9 && change >= before) {
            return Some((root, next));
        }
        (phi, before) = (next, change);
    }
    None
}

impl Analysis {
    /// `weight_root` is that of the user's weight matrix, on the orthonormal instruments.
    pub fn new(mut moments: Moments, weight_root: Option<Matrix>) -> Result<Self> {
        let mut traces = moments.w.traces(1, None);
        for ratio in variance_ratios(&moments, &traces) {
            require_variance(ratio, moments.sizes)?;
        }
        let mut repair = Repair::default();
        // Meats stay sparse only if they are definite.
        if !(moments.sizes.definite || moments.w.is_sparse()) {
            repair = make_semidefinite(&mut moments.w)?;
            traces = moments.w.traces(1, None);
        }
        let Moments { g, w, sizes, full_rank, .. } = &moments;
        let singular = sizes.has_singular_first_stage() || repair.first_stage || !full_rank;
        let gmmf = if singular { None } else { gmmf_root(w, &traces) };
        let gmmf = gmmf.map(|(root, traces)| Weighted::new(g, Some(root), traces));
        let gmm = weight_root.map(Square::Dense).map(|root| {
            let traces = w.traces(1, Some(&root));
            Weighted::new(g, Some(root), traces)
        });
        Ok(Self { tsls: Weighted::new(g, None, traces), moments, repair, gmmf, gmm })
    }

    /// None says that there is no such estimator for this fit.
    pub fn weighted(&self, estimator: Estimator) -> Option<&Weighted> {
        match estimator {
            Estimator::Ols | Estimator::Tsls | Estimator::Liml => Some(&self.tsls),
            Estimator::Gmmf => self.gmmf.as_ref(),
            Estimator::Gmm => self.gmm.as_ref(),
        }
    }

    /// The estimator's instrument for a single regressor, as coefficients on Z.
    pub fn instrument(&self, estimator: Estimator) -> Option<&[f64]> {
        Some(self.weighted(estimator)?.instruments(&self.moments).col(1))
    }

    /// The mean robust variance of the first stage over the non-robust one, at its least.
    pub fn variance_ratio(&self) -> f64 {
        variance_ratios(&self.moments, &self.tsls.traces).first().copied().unwrap_or(f64::NAN)
    }

    /// The least of b' explained b / b' sums b, over combinations of the variables that `sums` covers:
    /// the last ones. Also returns the stationary combinations, ascending.
    pub(super) fn least(&self, weighted: &Weighted, sums: &Small) -> Option<(f64, Small)> {
        let (m, first) = (&self.moments, self.moments.g.cols - sums.rows);
        let explained = weighted.explained.corner(first);
        let mut metric = sums.clone();
        // This moves no stationary point, and is definite even where `sums` is not.
        if !m.full_rank {
            add(&mut metric.data, &explained.data);
        }
        let (values, own) = pencil(&explained, &metric)?;
        let vectors = Small::from_fn(m.g.cols, own.cols, |a, j| {
            a.checked_sub(first).map_or(0.0, |i| own[(i, j)])
        });
        // Beside a far larger eigenvalue, the ratio at the vector is more accurate than the solver's.
        let ratio = match values.len() {
            1 => explained[(0, 0)] / sums[(0, 0)],
            _ => weighted.whitened(m).square_of(vectors.col(0)) / sums.quadratic(own.col(0)),
        };
        Some((if m.identified { ratio } else { 0.0 }, vectors))
    }

    /// The non-robust F, which with several regressors is Cragg and Donald's.
    pub fn f(&self) -> f64 {
        let least = self.least(&self.tsls, &self.moments.sigma.corner(1));
        least.map_or(f64::NAN, |(ratio, _)| self.moments.sizes.f(ratio))
    }

    /// The generalized effective F, and the principal combinations from the weakest on, each with a
    /// trace of one.
    pub(super) fn principal(&self, estimator: Estimator) -> Option<(f64, Small)> {
        let (sizes, weighted) = (self.moments.sizes, self.weighted(estimator)?);
        let is_defined =
            self.moments.full_rank && (estimator != Estimator::Liml || weighted.traces.rows == 1);
        let (ratio, vectors) = is_defined.then(|| self.least(weighted, &weighted.traces))??;
        Some((ratio / sizes.robust_correction(sizes.k), vectors))
    }

    /// The effective F for 2SLS and LIML, and the robust F for GMMf. With several regressors it is
    /// Lewis and Mertens's g_min, and LIML has none.
    pub fn f_for(&self, estimator: Estimator) -> f64 {
        self.principal(estimator).map_or(f64::NAN, |(statistic, _)| statistic)
    }

    /// The generalized effective F of one combination of the regressors.
    pub fn f_along(&self, estimator: Estimator, combination: &[f64]) -> f64 {
        let (m, Some(weighted)) = (&self.moments, self.weighted(estimator)) else {
            return f64::NAN;
        };
        let variance =
            weighted.traces.quadratic(&combination[1..]) * m.sizes.robust_correction(m.sizes.k);
        let explained = weighted.whitened(m).square_of(combination);
        if variance > 0.0 { explained / variance } else { f64::NAN }
    }

    /// Each regressor's part in the weakest combination, in units of its standard deviation.
    pub fn weakest(&self, estimator: Estimator) -> Option<Vec<f64>> {
        Some(self.moments.standardized(self.principal(estimator)?.1.col(0)))
    }

    /// For the jackknife check: each estimator's weakest combination, and 2SLS's other principal
    /// ones, which may seem strong only because their variance is understated.
    pub fn checked_combinations(&self) -> Vec<Few> {
        let regressors = self.moments.regressors();
        if regressors == 1 {
            return vec![small::unit(2, 1)];
        }
        let counts = [(Estimator::Tsls, regressors), (Estimator::Gmmf, 1), (Estimator::Gmm, 1)];
        let found = counts.into_iter().filter_map(|(e, count)| Some((self.principal(e)?.1, count)));
        found.flat_map(|(vectors, count)| (0..count).map(move |j| vectors.col(j).into())).collect()
    }
}

/// The robust variance of each principal first stage over its non-robust one, ascending.
fn variance_ratios(m: &Moments, traces: &Small) -> Few {
    let found = m.full_rank.then(|| pencil(traces, &m.sigma.corner(1))).flatten();
    let ratios = found.unwrap_or_default().0.into_iter();
    ratios.map(|ratio| ratio * m.sizes.n as f64 / m.sizes.k as f64).collect()
}

/// `ratio` is that of the robust variance of a first stage to the non-robust one.
fn require_variance(ratio: f64, sizes: Sizes) -> Result<()> {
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
