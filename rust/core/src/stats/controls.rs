//! The controls' coefficients, and their standard errors.
//!
//! Under any estimator they are those of y - X beta on the controls. With a control's dual d, its
//! coefficients b in X, and the estimator's influence psi, its score is (d - psi b) times the residual.

use serde::{Deserialize, Serialize};

use super::analysis::{Analysis, Estimator};
use super::estimates::Estimate;
use super::meat::Meat;
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::{axpy, dot};
use crate::solve::controls::{ControlColumn, Duals};

/// Those whose instruments follow the duals in a meat, where they exist. LIML has those of 2SLS.
pub const INSTRUMENTED: [Estimator; 4] =
    [Estimator::Ols, Estimator::Tsls, Estimator::Gmmf, Estimator::Gmm];

/// Each list of estimates has one for each kept column.
#[derive(Default, Serialize, Deserialize)]
pub struct Controls {
    /// Those that were asked for, and the constant.
    pub columns: Vec<ControlColumn>,
    /// By `Estimator`.
    pub estimates: Vec<Vec<Estimate>>,
    /// In the reduced form and then in each first stage, unless an instrument is categorical.
    pub stages: Vec<Vec<Estimate>>,
}

/// What the controls of one outcome need.
pub struct ControlMoments<'a> {
    pub analysis: &'a Analysis,
    pub duals: &'a [Duals],
    /// The positions of the outcome and its regressors among all variables.
    pub variables: Vec<usize>,
    /// W and U, on each set of duals and then on the instruments of `INSTRUMENTED`. None if iid.
    pub meats: Option<[Meat; 2]>,
}

impl ControlMoments<'_> {
    fn count(&self) -> usize {
        self.duals[0].along.cols
    }

    /// A control's coefficient in each variable.
    fn coefficients(&self, duals: &Duals, control: usize) -> Vec<f64> {
        self.variables.iter().map(|&a| duals.coefficients[(control, a)]).collect()
    }

    fn of_estimator(&self, estimator: Estimator) -> Vec<Estimate> {
        let (analysis, m, duals) = (self.analysis, &self.analysis.moments, &self.duals[0]);
        let Some((residual, bread)) = analysis.solve(estimator) else {
            return vec![Estimate { coef: f64::NAN, se: f64::NAN }; self.count()];
        };
        let own = if estimator == Estimator::Liml { Estimator::Tsls } else { estimator };
        let earlier = INSTRUMENTED.iter().take_while(|&&other| other != own);
        let earlier = earlier.filter(|&&other| analysis.weighted(other).is_some()).count();
        let first = self.duals.len() * self.count() + earlier * m.regressors();
        let structural = self.meats.as_ref().map(|[_, u]| u.of(&residual));
        let estimate = |control: usize| {
            let b = self.coefficients(duals, control);
            let variance = match &structural {
                Some(meat) => {
                    let mut score = vec![0.0; meat.size()];
                    score[control] = 1.0;
                    axpy(&mut score[first..][..m.regressors()], -1.0, &bread.times(&b[1..]));
                    meat.quadratic(&score)
                }
                // The dual is orthogonal to every estimator's instruments.
                None => {
                    let through_beta = analysis.covariance(estimator, &residual, bread.clone());
                    through_beta.quadratic(&b[1..])
                        + m.total().quadratic(&residual) * square(&duals.along, control)
                            / m.sizes.n as f64
                }
            };
            let (unit, correction) =
                (duals.units[control] / m.scales[0], m.sizes.robust_correction(m.regressors()));
            Estimate { coef: dot(&b, &residual) * unit, se: (variance * correction).sqrt() * unit }
        };
        (0..self.count()).map(estimate).collect()
    }

    fn of_stage(&self, duals: &Duals, variable: usize) -> Vec<Estimate> {
        let m = &self.analysis.moments;
        let own = m.loaded(variable);
        let meat = self.meats.as_ref().map(|[w, _]| w.of(&own).dense().into_owned());
        let estimate = |control: usize| {
            let (at, unit) = (self.count() + control, duals.units[control] / m.scales[variable]);
            let iid = || m.sigma.quadratic(&own) * square(&duals.along, control) / m.sizes.n as f64;
            let variance = meat.as_ref().map_or_else(iid, |meat| meat[(at, at)]);
            Estimate {
                coef: dot(&self.coefficients(duals, control), &own) * unit,
                se: (variance * m.sizes.robust_correction(m.sizes.k)).sqrt() * unit,
            }
        };
        (0..self.count()).map(estimate).collect()
    }

    pub fn finish(&self, columns: Vec<ControlColumn>) -> Controls {
        let stages = self.duals.get(1).into_iter().flat_map(|duals| {
            (0..self.variables.len()).map(move |variable| self.of_stage(duals, variable))
        });
        let estimates = Estimator::ALL.map(|estimator| self.of_estimator(estimator)).into();
        Controls { columns, estimates, stages: stages.collect() }
    }
}

fn square(matrix: &Matrix, column: usize) -> f64 {
    dot(matrix.col(column), matrix.col(column))
}
