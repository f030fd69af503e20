//! `Moments` for any number of regressors.
//!
//! Variable 0 stands for y's OLS residual, and the others for combinations of the regressors. No
//! test depends on which combinations, so only what names a regressor goes back through `mix`.

use serde::{Deserialize, Serialize};

use super::blocks::Blocks;
use super::moments::{Meat, Moments, Pair, Sizes};
use crate::linalg::matrix::Matrix;
use crate::linalg::small::gram;
use crate::linalg::square::Square;
use crate::linalg::vector::{add, axpy};

#[derive(Serialize, Deserialize)]
pub struct JointMoments {
    pub sizes: Sizes,
    pub iid: bool,
    /// Those at which y and each regressor were loaded.
    pub scales: Vec<f64>,
    /// Each variable, as a column of coefficients on the loaded ones.
    pub mix: Matrix,
    /// Z' times each variable.
    pub g: Matrix,
    pub sigma: Matrix,
    pub w: Blocks,
    pub u: Blocks,
    /// Of the loaded regressors' coefficients.
    pub ols_variances: Vec<f64>,
}

impl JointMoments {
    /// With the meats of iid errors. The regressors must be orthonormal.
    pub fn iid(sizes: Sizes, scales: Vec<f64>, mix: Matrix, g: Matrix, sigma: Matrix) -> Self {
        let (n, mut total) = (sizes.n as f64, gram(&g));
        add(&mut total.data, &sigma.data);
        let [w, u] = [&sigma, &total].map(|sums| {
            Blocks::from_fn(g.cols, g.cols, |a, b| {
                Square::Diagonal(vec![sums[(a, b)] / n; sizes.k])
            })
        });
        let variance =
            |j: usize| total[(0, 0)] / n * (1..g.cols).map(|a| mix[(j, a)].powi(2)).sum::<f64>();
        let ols_variances = (1..g.cols).map(variance).collect();
        Self { sizes, iid: true, scales, mix, g, sigma, w, u, ols_variances }
    }

    pub fn of_one(m: &Moments, x_scale: f64) -> Self {
        let square = |data: [f64; 4]| Matrix { rows: 2, cols: 2, data: data.into() };
        let [w, u] = [&m.w, &m.u].map(|meat| Blocks::from_pairs(2, vec![((0, 1), meat.clone())]));
        Self {
            sizes: m.sizes,
            iid: m.iid,
            scales: vec![x_scale / m.scaling.unit, x_scale],
            mix: square([1.0, -m.scaling.origin, 0.0, 1.0]),
            g: Matrix { rows: m.sizes.k, cols: 2, data: [&m.zy[..], &m.zx].concat() },
            sigma: square([m.sigma.yy, m.sigma.xy, m.sigma.xy, m.sigma.xx]),
            ols_variances: vec![m.ols_meat / m.total().xx.powi(2)],
            w,
            u,
        }
    }

    /// Those of a combination as the only regressor, as far as its F statistics need them.
    pub fn alone(&self, combination: &[f64]) -> Moments {
        Moments {
            zx: self.g.times(combination),
            sigma: Pair { xx: self.sigma.quadratic(combination), ..Pair::default() },
            w: Meat { xx: self.w.of(combination), ..Meat::default() },
            ..Moments::new(self.sizes, self.iid)
        }
    }

    /// N.
    pub fn regressors(&self) -> usize {
        self.g.cols - 1
    }

    /// The products of the partialled variables.
    pub fn total(&self) -> Matrix {
        let mut total = gram(&self.g);
        add(&mut total.data, &self.sigma.data);
        total
    }

    /// A combination of the loaded variables, as one of the variables.
    pub fn inward(&self, loaded: &[f64]) -> Vec<f64> {
        let mut own = loaded.to_vec();
        axpy(&mut own[1..], -loaded[0], &self.mix.col(0)[1..]);
        for j in (1..own.len()).rev() {
            own[j] /= self.mix[(j, j)];
            let share = own[j];
            axpy(&mut own[1..j], -share, &self.mix.col(j)[1..]);
        }
        own
    }

    /// The loaded y or regressor, as a combination of the variables.
    pub fn loaded(&self, which: usize) -> Vec<f64> {
        self.inward(&Vec::from_iter((0..self.g.cols).map(|a| f64::from(a == which))))
    }

    /// Each regressor's part in a combination, in units of its standard deviation.
    pub fn standardized(&self, combination: &[f64]) -> Vec<f64> {
        let (total, parts) = (self.total(), self.mix.times(combination));
        (1..parts.len()).map(|j| parts[j] * total.quadratic(&self.loaded(j)).sqrt()).collect()
    }
}

/// Combinations of the regressors, as ones of the variables in which y has no part.
pub fn with_outcome(columns: &Matrix) -> Matrix {
    Matrix::from_fn(
        columns.rows + 1,
        columns.cols,
        |a, j| if a == 0 { 0.0 } else { columns[(a - 1, j)] },
    )
}
