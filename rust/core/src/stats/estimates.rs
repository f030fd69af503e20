//! The estimators, their standard errors, and Hansen's J.

use smallvec::SmallVec;

use super::analysis::{Analysis, Estimator};
use crate::linalg::matrix::{Few, Matrix, Small};
use crate::linalg::small::{self, gram};
use crate::linalg::vector::{add, axpy};

/// In the user's units. NaN marks what is undefined, a negative two-way variance included.
#[derive(Clone, Copy)]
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

    /// An IV estimator's residual, and its bread.
    #[inline]
    fn solve(&self, estimator: Estimator) -> Option<(Few, Small)> {
        let m = &self.moments;
        let mut form = self.weighted(estimator).filter(|_| m.identified)?.explained.clone();
        if estimator == Estimator::Liml {
            axpy(&mut form.data, -self.kappa_excess(), &m.sigma.data);
        }
        minimize(&form)
    }

    /// The estimator's residual, and the variance of each loaded regressor's coefficient.
    fn residual_and_variances(&self, estimator: Estimator) -> Option<(Few, Few)> {
        let m = &self.moments;
        if estimator == Estimator::Ols {
            let mut total = self.tsls.explained.clone();
            add(&mut total.data, &m.sigma.data);
            let variances = m.ols_meats.iter().map(|meat| meat / total[(1, 1)].powi(2));
            return Some((minimize(&total)?.0, variances.collect()));
        }
        let (residual, mut covariance) = self.solve(estimator)?;
        if estimator == Estimator::Liml && m.iid {
            let variance = m.total().quadratic(&residual) / m.sizes.n as f64;
            covariance.data.iter_mut().for_each(|entry| *entry *= variance);
        } else {
            let (z, structural) = (self.weighted(estimator)?.instruments(m), m.u.of(&residual));
            let entry = |i: usize, j: usize| structural.bilinear(z.col(i + 1), z.col(j + 1));
            covariance = small::congruence(&Small::symmetric(m.regressors(), entry), &covariance);
        }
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
