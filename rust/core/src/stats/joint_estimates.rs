//! The estimators and their statistics, for any number of regressors.
//!
//! Each statistic is the least, over combinations of the regressors, of the F for that one alone.

use serde::{Deserialize, Serialize};

use super::blocks::Blocks;
use super::estimates::{Analysis, Estimate, Estimator, UNRELATED, require_variance};
use super::joint_moments::{JointMoments, with_outcome};
use super::repair::Repair;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{by_columns, congruence};
use crate::linalg::small::{self, gram, pencil};
use crate::linalg::square::Square;
use crate::linalg::vector::{axpy, dot};
use crate::support::error::Result;
use crate::support::work;

const MOST_STEPS: usize = 1000;

#[derive(Serialize, Deserialize)]
pub struct JointAnalysis {
    pub moments: JointMoments,
    pub repair: Repair,
    whitener: Option<Square>,
    weight_root: Option<Square>,
}

/// The robust variance of each principal first stage over its non-robust one, ascending.
fn variance_ratios(m: &JointMoments) -> Vec<f64> {
    let ratios =
        pencil(&m.w.map(Square::trace).corner(1), &m.sigma.corner(1)).unwrap_or_default().0;
    ratios.into_iter().map(|ratio| ratio * m.sizes.n as f64 / m.sizes.k as f64).collect()
}

/// The traces of the blocks under the weight matrix with this root.
fn traces(w: &Blocks, root: Option<&Square>) -> Matrix {
    let Some(root) = root else { return w.map(Square::trace) };
    let omega = root.product(&root.transpose());
    w.map(|block| block.inner(&omega))
}

/// The root of GMMf's weight, whose inverse is the Kronecker factor nearest to W2.
fn kronecker_root(w: &Blocks) -> Option<Square> {
    let (share, mut phi) =
        (w.at(0, 0).size() as f64 / (w.rows - 1) as f64, traces(w, None).corner(1));
    let mut before = f64::INFINITY;
    for _ in 0..MOST_STEPS {
        work::checkpoint();
        let inverse = small::inverse(&phi)?;
        let root = w
            .sum(|a, b| if a * b == 0 { 0.0 } else { share * inverse[(a - 1, b - 1)] })
            .inverse_root()?;
        let next = traces(w, Some(&root)).corner(1);
        let change =
            pencil(&next, &phi)?.0.iter().fold(0.0f64, |most, ratio| most.max((ratio - 1.0).abs()));
        // Rounding can stall an ill-conditioned one just short.
        if change <= 1e-13 || (change <= 1e-9 && change >= before) {
            return Some(root);
        }
        (phi, before) = (next, change);
    }
    None
}

/// The root's transpose times each column.
pub(super) fn whiten(root: Option<&Square>, g: &Matrix) -> Matrix {
    root.map_or_else(
        || g.clone(),
        |root| by_columns(g.rows, g.cols, |a| root.transpose_times(g.col(a))),
    )
}

/// The least of |g b|^2 / b' sums b, and the eigenvectors in ascending order, over the variables
/// from `first` on.
pub(super) fn least(g: &Matrix, sums: &Matrix, first: usize) -> Option<(f64, Matrix)> {
    let vectors = pencil(&gram(g).corner(first), &sums.corner(first))?.1;
    let vectors = if first == 0 { vectors } else { with_outcome(&vectors) };
    // Beside a far larger eigenvalue, this is more accurate than the solver's own.
    let moment = g.times(vectors.col(0));
    Some((dot(&moment, &moment) / sums.quadratic(vectors.col(0)), vectors))
}

/// The residual y - X beta that is least in this form, and the inverse of its regressors' part.
fn minimize(form: &Matrix) -> Option<(Vec<f64>, Matrix)> {
    let inverse = small::inverse(&form.corner(1))?;
    let coefficients = inverse.times(&form.col(0)[1..]);
    Some(([1.0].into_iter().chain(coefficients.into_iter().map(|c| -c)).collect(), inverse))
}

impl JointAnalysis {
    pub fn new(
        mut moments: JointMoments,
        weight_root: Option<Matrix>,
        two_way: bool,
    ) -> Result<Self> {
        variance_ratios(&moments)
            .into_iter()
            .try_for_each(|ratio| require_variance(ratio, moments.sizes))?;
        let repair = if two_way { moments.w.make_semidefinite()? } else { Repair::default() };
        let singular = moments.sizes.has_too_few_clusters()
            || repair.first_stage
            || (!moments.iid && moments.w.of_regressors().inverse_root().is_none());
        let whitener = if singular { None } else { kronecker_root(&moments.w) };
        Ok(Self { moments, repair, whitener, weight_root: weight_root.map(Square::Dense) })
    }

    pub fn of_one(analysis: &Analysis, x_scale: f64) -> Self {
        let [whitener, weight_root] =
            [Estimator::Gmmf, Estimator::Gmm].map(|e| analysis.root(e).flatten().cloned());
        Self {
            moments: JointMoments::of_one(&analysis.moments, x_scale),
            repair: analysis.repair,
            whitener,
            weight_root,
        }
    }

    /// As `Analysis::root`.
    pub fn root(&self, estimator: Estimator) -> Option<Option<&Square>> {
        match estimator {
            Estimator::Gmmf => self.whitener.as_ref().map(Some),
            Estimator::Gmm => self.weight_root.as_ref().map(Some),
            _ => Some(None),
        }
    }

    /// The least over combinations.
    pub fn variance_ratio(&self) -> f64 {
        variance_ratios(&self.moments).first().copied().unwrap_or(f64::NAN)
    }

    /// Cragg and Donald's statistic.
    pub fn f(&self) -> f64 {
        let m = &self.moments;
        least(&m.g, &m.sigma, 1).map_or(f64::NAN, |(ratio, _)| m.sizes.f(ratio))
    }

    /// g_min, and the principal combinations from the weakest on, each with a trace of one.
    pub(super) fn principal(&self, estimator: Estimator) -> Option<(f64, Matrix)> {
        let (m, root) = (&self.moments, self.root(estimator)?);
        let (ratio, vectors) = least(&whiten(root, &m.g), &traces(&m.w, root), 1)?;
        Some((ratio / m.sizes.robust_correction(m.sizes.k), vectors))
    }

    /// Lewis and Mertens's g_min under the estimator's weight. LIML has none.
    pub fn f_for(&self, estimator: Estimator) -> f64 {
        let found = (estimator != Estimator::Liml).then(|| self.principal(estimator)).flatten();
        found.map_or(f64::NAN, |(statistic, _)| statistic)
    }

    /// The generalized effective F of one combination.
    pub fn f_along(&self, estimator: Estimator, combination: &[f64]) -> f64 {
        let (m, Some(root)) = (&self.moments, self.root(estimator)) else { return f64::NAN };
        let (moment, w2) = (whiten(root, &m.g).times(combination), m.w.of(combination));
        let trace = root.map_or_else(|| w2.trace(), |root| w2.congruence(root).trace());
        if trace > 0.0 {
            dot(&moment, &moment) / (trace * m.sizes.robust_correction(m.sizes.k))
        } else {
            f64::NAN
        }
    }

    /// Each regressor's part in the weakest combination, in units of its standard deviation.
    pub fn weakest(&self, estimator: Estimator) -> Option<Vec<f64>> {
        Some(self.moments.standardized(self.principal(estimator)?.1.col(0)))
    }

    /// For the jackknife check: each estimator's weakest combination, and 2SLS's other principal
    /// ones, which may seem strong only because their variance is understated.
    pub fn checked_combinations(&self) -> Vec<Vec<f64>> {
        let counts = [
            (Estimator::Tsls, self.moments.regressors()),
            (Estimator::Gmmf, 1),
            (Estimator::Gmm, 1),
        ];
        let found = counts.into_iter().filter_map(|(e, count)| Some((self.principal(e)?.1, count)));
        found
            .flat_map(|(vectors, count)| (0..count).map(move |j| vectors.col(j).to_vec()))
            .collect()
    }

    /// LIML's kappa less one.
    pub fn kappa_excess(&self) -> f64 {
        let m = &self.moments;
        if m.sizes.k == m.regressors() {
            0.0
        } else {
            least(&m.g, &m.sigma, 0).map_or(f64::NAN, |found| found.0)
        }
    }

    /// The estimator's residual, and the covariance of its coefficients on the variables.
    fn raw_estimate(&self, estimator: Estimator) -> Option<(Vec<f64>, Matrix)> {
        let (m, root) = (&self.moments, self.root(estimator)?);
        least(&m.g, &m.sigma, 1).filter(|(ratio, _)| *ratio > UNRELATED)?;
        let weighted = whiten(root, &m.g);
        let mut form = gram(&weighted);
        if estimator == Estimator::Liml {
            axpy(&mut form.data, -self.kappa_excess(), &m.sigma.data);
        }
        let (residual, mut inverse) = minimize(&form)?;
        if estimator == Estimator::Liml && m.iid {
            let variance = m.total().quadratic(&residual) / m.sizes.n as f64;
            inverse.data.iter_mut().for_each(|entry| *entry *= variance);
            return Some((residual, inverse));
        }
        let instruments = Vec::from_iter((1..m.g.cols).map(|a| {
            root.map_or_else(|| weighted.col(a).to_vec(), |root| root.times(weighted.col(a)))
        }));
        let structural = m.u.of(&residual);
        let images =
            Vec::from_iter(instruments.iter().map(|instrument| structural.times(instrument)));
        let meat =
            Matrix::from_fn(images.len(), images.len(), |i, j| dot(&instruments[i], &images[j]));
        Some((residual, congruence(&meat, &inverse, true)))
    }

    /// For each regressor. NaN marks what is undefined, a negative two-way variance included.
    pub fn estimates(&self, estimator: Estimator) -> Vec<Estimate> {
        let (m, each) = (&self.moments, 1..self.moments.g.cols);
        let found = match estimator {
            Estimator::Ols => {
                minimize(&m.total()).map(|(residual, _)| (residual, m.ols_variances.clone()))
            }
            _ => self.raw_estimate(estimator).map(|(residual, covariance)| {
                (residual, each.clone().map(|j| covariance.quadratic(&m.mix.row(j)[1..])).collect())
            }),
        };
        let Some((residual, variances)) = found else {
            return vec![Estimate::UNDEFINED; m.regressors()];
        };
        let (loaded, correction) =
            (m.mix.times(&residual), m.sizes.robust_correction(m.regressors()));
        let estimate = |j: usize| {
            let unit = m.scales[j] / m.scales[0];
            Estimate { coef: -loaded[j] * unit, se: (variances[j - 1] * correction).sqrt() * unit }
        };
        each.map(estimate).collect()
    }

    /// As `Analysis::hansen_j`.
    pub fn hansen_j(&self) -> Option<f64> {
        let (m, (residual, _)) = (&self.moments, self.raw_estimate(Estimator::Tsls)?);
        let root =
            (!m.sizes.has_too_few_clusters()).then(|| m.u.of(&residual).inverse_root())??;
        let weighted = whiten(Some(&root), &m.g);
        let moment = weighted.times(&minimize(&gram(&weighted))?.0);
        Some(dot(&moment, &moment))
    }
}
