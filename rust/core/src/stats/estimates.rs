//! The estimators, their standard errors, and Hansen's J.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::analysis::{Analysis, Estimator};
use crate::linalg::matrix::{Few, Matrix, Small};
use crate::linalg::small::{self, gram};
use crate::linalg::vector::{add, axpy};

/// In the user's units. NaN marks what is undefined, a negative two-way variance included.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Estimate {
    /// The coefficient.
    pub coef: f64,
    /// Its standard error.
    pub se: f64,
}

/// The residual y - X beta that is least in this form, and the inverse of its regressors' part.
#[inline]
fn minimize(form: &Small) -> Option<(Few, Small)> {
    let inverse = small::inverse(&form.corner(1))?;
    let mut residual = small::unit(form.rows, 0);
    axpy(&mut residual[1..], -1.0, &inverse.times(&form.col(0)[1..]));
    Some((residual, inverse))
}

impl Analysis {
    /// LIML's kappa less one: the least root of det(explained - root * Sigma_v).
    pub fn kappa_excess(&self) -> f64 {
        let m = &self.moments;
        if m.sizes.k == m.regressors() {
            return 0.0;
        }
        self.least(&self.tsls, &m.sigma).map_or(f64::NAN, |(ratio, _)| ratio)
    }

    /// An estimator's residual, and its bread.
    #[inline]
    pub(super) fn solve(&self, estimator: Estimator) -> Option<(Few, Small)> {
        let m = &self.moments;
        let is_defined = m.identified || estimator == Estimator::Ols;
        let mut form = self.weighted(estimator).filter(|_| is_defined)?.explained.clone();
        match estimator {
            Estimator::Ols => add(&mut form.data, &m.sigma.data),
            Estimator::Liml => axpy(&mut form.data, -self.kappa_excess(), &m.sigma.data),
            _ => {}
        }
        minimize(&form)
    }

    /// That of the variables' coefficients, from what `solve` gave. For OLS it needs iid errors.
    #[inline]
    pub(super) fn covariance(
        &self,
        estimator: Estimator,
        residual: &[f64],
        mut bread: Small,
    ) -> Small {
        let m = &self.moments;
        if matches!(estimator, Estimator::Ols | Estimator::Liml) && m.iid {
            let variance = m.total().quadratic(residual) / m.sizes.n as f64;
            bread.data.iter_mut().for_each(|entry| *entry *= variance);
            return bread;
        }
        let z = self.weighted(estimator).expect("it was solved").instruments(m);
        let structural = m.u.of(residual);
        let entry = |i: usize, j: usize| structural.bilinear(z.col(i + 1), z.col(j + 1));
        small::congruence(&Small::symmetric(m.regressors(), entry), &bread)
    }

    /// The estimator's residual, and the variance of each loaded regressor's coefficient.
    fn residual_and_variances(&self, estimator: Estimator) -> Option<(Few, Few)> {
        let (m, (residual, bread)) = (&self.moments, self.solve(estimator)?);
        if estimator == Estimator::Ols {
            let total = self.tsls.explained[(1, 1)] + m.sigma[(1, 1)];
            return Some((residual, m.ols_meats.iter().map(|meat| meat / total.powi(2)).collect()));
        }
        let covariance = self.covariance(estimator, &residual, bread);
        let variances = (1..m.g.cols).map(|j| covariance.quadratic(&m.mix.row(j)[1..]));
        Some((residual, variances.collect()))
    }

    /// For each regressor.
    pub fn estimates(&self, estimator: Estimator) -> SmallVec<[Estimate; 1]> {
        let m = &self.moments;
        let Some((residual, variances)) = self.residual_and_variances(estimator) else {
            return SmallVec::from_elem(Estimate { coef: f64::NAN, se: f64::NAN }, m.regressors());
        };
        let (loaded, correction) =
            (m.mix.times(&residual), m.sizes.robust_correction(m.regressors()));
        let estimate = |j: usize| {
            let unit = m.scales[j] / m.scales[0];
            Estimate { coef: -loaded[j] * unit, se: (variances[j - 1] * correction).sqrt() * unit }
        };
        (1..m.g.cols).map(estimate).collect()
    }

    /// 2SLS where g'g has this `change`. It is NaN if that leaves no first stage.
    pub fn coefficients_after(&self, change: &Matrix) -> Vec<f64> {
        let (m, mut form) = (&self.moments, self.tsls.explained.clone());
        add(&mut form.data, &change.data);
        let left = small::pencil(&form.corner(1), &self.tsls.explained.corner(1));
        let found = left.filter(|(shares, _)| shares[0] > 1e-7).and_then(|_| minimize(&form));
        let loaded = found.map(|(residual, _)| m.mix.times(&residual));
        let coef =
            |j: usize| loaded.as_ref().map_or(f64::NAN, |own| -own[j] * m.scales[j] / m.scales[0]);
        (1..m.g.cols).map(coef).collect()
    }

    /// The two-step GMM criterion, weighted from the 2SLS residuals, unless their meat is singular.
    pub fn hansen_j(&self) -> Option<f64> {
        let (m, (residual, _)) = (&self.moments, self.solve(Estimator::Tsls)?);
        let root =
            (!m.sizes.has_too_few_clusters()).then(|| m.u.of(&residual).inverse_root())??;
        let whitened = root.transpose_times_columns(&m.g);
        Some(whitened.square_of(&minimize(&gram(&whitened))?.0))
    }
}
