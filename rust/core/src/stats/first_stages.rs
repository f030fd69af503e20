//! What papers print about the first stages. None of it is a test of weak instruments.

use serde::{Deserialize, Serialize};

use super::analysis::{Analysis, Estimator};
use super::estimates::Estimate;
use super::meat::Meat;
use crate::linalg::matrix::Matrix;
use crate::linalg::small;
use crate::linalg::square::Square;
use crate::linalg::vector::{axpy, dot};

/// From a variable's moments to its coefficients on the numeric instruments.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Loadings {
    /// The terms of those instruments.
    pub terms: Vec<usize>,
    /// A column for each.
    pub columns: Matrix,
}

impl Analysis {
    /// g' S^-1 g for a combination, after taking out of g what the `others` fit best.
    fn wald(&self, meat: &Meat, combination: &[f64], others: &[&[f64]]) -> Option<f64> {
        let (m, covariance) = (&self.moments, meat.of(combination));
        let root = covariance.inverse_root().or_else(|| {
            // Variance along what is taken out changes nothing, and may be all that is lacking.
            let mut padded = (!others.is_empty()).then(|| covariance.dense().into_owned())?;
            for moment in others.iter().map(|other| m.g.times(other)) {
                let scale = covariance.trace() / dot(&moment, &moment);
                (0..padded.cols).for_each(|j| axpy(padded.col_mut(j), scale * moment[j], &moment));
            }
            Square::Dense(padded).inverse_root()
        })?;
        let (weighted, mut done) = (root.transpose_times_columns(&m.g), Vec::<Vec<f64>>::new());
        for own in others.iter().chain([&combination]) {
            let mut moment = weighted.times(own);
            for earlier in done.iter().filter(|earlier| dot(earlier, earlier) > 0.0) {
                let share = dot(&moment, earlier) / dot(earlier, earlier);
                axpy(&mut moment, -share, earlier);
            }
            done.push(moment);
        }
        done.last().map(|left| dot(left, left))
    }

    /// The same with the first-stage covariance.
    pub(crate) fn first_stage_wald(&self, combination: &[f64], others: &[&[f64]]) -> Option<f64> {
        let (m, sizes) = (&self.moments, self.moments.sizes);
        let wald =
            (!sizes.has_singular_first_stage()).then(|| self.wald(&m.w, combination, others))??;
        Some(wald / sizes.robust_correction(sizes.k))
    }

    /// Kleibergen and Paap's Wald F and LM statistic, unless their covariance is singular.
    pub fn kleibergen_paap(&self) -> [Option<f64>; 2] {
        let (m, sizes) = (&self.moments, self.moments.sizes);
        let Some((_, vectors)) = self.least(&self.tsls, &m.sigma.corner(1)) else {
            return [None; 2];
        };
        let others = Vec::from_iter((1..vectors.cols).map(|j| vectors.col(j)));
        let lm = (!sizes.has_too_few_clusters()).then(|| self.wald(&m.u, vectors.col(0), &others));
        let wald = self.first_stage_wald(vectors.col(0), &others);
        [wald.map(|wald| wald / sizes.k as f64), lm.flatten()]
    }

    /// For each regressor, the share of its square that the instruments explain, given the controls.
    pub fn partial_r2(&self) -> Vec<f64> {
        let (m, total) = (&self.moments, self.moments.total());
        (1..m.g.cols)
            .map(|j| m.loaded(j))
            .map(|own| m.g.square_of(&own) / total.quadratic(&own))
            .collect()
    }

    /// For each regressor: its partial R squared, its own effective F, and Sanderson and
    /// Windmeijer's conditional F.
    pub fn strength(&self) -> Vec<[f64; 3]> {
        let (m, sizes) = (&self.moments, self.moments.sizes);
        let (shares, inverse) = (self.partial_r2(), small::inverse(&self.tsls.explained.corner(1)));
        let divisor = (sizes.k + 1 - m.regressors()) as f64;
        let row = |j: usize| {
            let own = m.loaded(j);
            // Up to scale, this is the regressor less its 2SLS fit on the others.
            let left = match m.regressors() {
                1 => Some(own.to_vec()),
                _ => inverse
                    .as_ref()
                    .map(|inverse| [&[0.0][..], &inverse.times(&m.mix.row(j)[1..])].concat()),
            };
            let conditional =
                left.and_then(|left| self.first_stage_wald(&left, &[])).unwrap_or(f64::NAN);
            [shares[j - 1], self.f_along(Estimator::Tsls, &own), conditional / divisor]
        };
        (1..m.g.cols).map(row).collect()
    }

    /// For y and then each regressor, the coefficient on each numeric instrument.
    pub fn first_stages(&self, loadings: &Loadings) -> Vec<Vec<Estimate>> {
        let (m, correction) =
            (&self.moments, self.moments.sizes.robust_correction(self.moments.sizes.k));
        let stage = |variable: usize| {
            let own = m.loaded(variable);
            let (moment, meat) = (m.g.times(&own), m.w.of(&own));
            let estimate = |column: &[f64]| {
                // An instrument's units could overflow its square.
                let size = column.iter().fold(0.0f64, |most, entry| most.max(entry.abs()));
                let (column, unit) =
                    (Vec::from_iter(column.iter().map(|c| c / size)), size / m.scales[variable]);
                Estimate {
                    coef: dot(&column, &moment) * unit,
                    se: (meat.quadratic(&column) * correction).sqrt() * unit,
                }
            };
            (0..loadings.columns.cols).map(|j| estimate(loadings.columns.col(j))).collect()
        };
        (0..m.g.cols).map(stage).collect()
    }
}
