//! The first stage, from the Cholesky factor of the cross products.
//!
//! With L L' the cross products of the p kept columns X, the trailing columns of X L^-T are the
//! partialled instruments, orthonormal. The rows of y and x in the factor give the residuals.

use super::absorb::Ordering;
use super::basis::Basis;
use super::projection::Projection;
use super::residuals::{RESIDUALS, Residual};
use crate::linalg::cholesky::{inverse_transposed, solve_transposed};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::sparse::SparseRows;
use crate::linalg::vector::add;
use crate::rows::layout::Layout;
use crate::rows::model::{OUTCOME, TREATMENT};
use crate::rows::row_map::RowMap;

#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    Kept,
    /// Kept, though so nearly collinear that results may be rough.
    Rough,
    Collinear,
    Absorbed,
    /// Dropped, though it may be collinear only through rounding.
    Lost,
}

pub struct FirstStage {
    pub ordering: Ordering,
    /// Of each of the ordering's columns before y and x.
    pub status: Vec<Status>,
    /// To all of the ordering's columns.
    pub projection: Projection,
    pub pairs: SparseRows,
    /// The weight in each absorbed level.
    pub sizes: Vec<f64>,
    /// The positions in the ordering of the kept columns.
    pub kept: Vec<usize>,
    /// The Cholesky factor of their cross products, or of the controls' alone if the basis is sparse.
    pub factor: Matrix,
    pub sparse: Option<Basis>,
    pub k: usize,
    /// The OLS coefficient. From here on, y stands for y - slope * x.
    pub slope: f64,
    /// The coordinates of y and x on the orthonormalized kept columns.
    pub(super) along: [Vec<f64>; 2],
    /// Sums of squares below which y and x are zero.
    pub floors: [f64; 2],
    pub(super) mixing: Matrix,
}

impl FirstStage {
    /// The number of kept columns before the instruments.
    pub fn controls(&self) -> usize {
        self.kept.len() - self.k
    }

    /// Z'y and Z'x, for the orthonormal instruments Z.
    pub fn moments(&self) -> [Vec<f64>; 2] {
        [OUTCOME, TREATMENT].map(|which| self.along[which][self.controls()..].to_vec())
    }

    /// The orthonormal instruments, as coefficients on the kept columns.
    pub fn basis(&self) -> Basis {
        let dense = || Basis::Dense(inverse_transposed(&self.factor, self.controls()));
        self.sparse.clone().unwrap_or_else(dense)
    }

    /// From coordinates on the leading orthonormalized columns to coefficients on the kept ones.
    fn coefficients(&self, along: &[f64]) -> Vec<f64> {
        let (factored, rest) = along.split_at(along.len().min(self.factor.rows));
        let own = solve_transposed(&self.factor, factored.to_vec());
        let Some(basis) = self.sparse.as_ref().filter(|_| !rest.is_empty()) else { return own };
        let mut all = basis.times(rest);
        add(&mut all, &own);
        all
    }

    /// The map to `combinations` of the kept columns, and then to each `Residual`.
    pub fn row_map(&self, combinations: &Matrix) -> RowMap {
        let (p, first) = (self.ordering.columns.len() - 2, combinations.cols);
        let mut all = Matrix::zeros(p + 2, first + RESIDUALS);
        let place = |column: &mut [f64], sign: f64, values: &[f64]| {
            self.kept.iter().zip(values).for_each(|(&j, value)| column[j] = sign * value);
        };
        (0..first).for_each(|j| place(all.col_mut(j), 1.0, combinations.col(j)));
        for residual in Residual::ALL {
            let (variable, regressors) = match residual {
                Residual::ReducedForm => (OUTCOME, self.kept.len()),
                Residual::FirstStage => (TREATMENT, self.kept.len()),
                Residual::Outcome => (OUTCOME, self.controls()),
                Residual::Treatment => (TREATMENT, self.controls()),
            };
            let column = all.col_mut(first + residual as usize);
            place(column, -1.0, &self.coefficients(&self.along[variable][..regressors]));
            column[p + variable] = 1.0;
            if variable == OUTCOME {
                column[p + TREATMENT] = -self.slope;
            }
        }
        RowMap { coefficients: self.projection.expand(&all) }
    }

    /// The map to v2, and to the fitted Z g.
    pub fn residual_and_fit(&self) -> RowMap {
        let residuals = self.row_map(&Matrix::default()).coefficients;
        let [v, x] = [Residual::FirstStage, Residual::Treatment].map(|which| which as usize);
        let entry = |i, raw| {
            if i == 0 { residuals[(v, raw)] } else { residuals[(x, raw)] - residuals[(v, raw)] }
        };
        RowMap { coefficients: Matrix::from_fn(2, residuals.cols, entry) }
    }

    /// Turns a root of the user's weight matrix to the orthonormal instruments, all numeric and kept.
    pub fn turn_weights(&self, layout: &Layout, root: &Matrix) -> Matrix {
        let dense: Vec<usize> = layout.dense_instruments().collect();
        let scale = |i: usize| layout.dense[dense[i]].source.map_or(1.0, |source| source.scale);
        let mut loaded = Matrix::from_fn(self.k, self.k, |i, j| root[(i, j)] / scale(i));
        let mixing = Matrix::from_fn(self.k, self.k, |i, j| self.mixing[(dense[i], dense[j])]);
        mixing.view().solve_upper_triangular_in_place(loaded.view_mut());
        let size = loaded.data.iter().fold(0.0f64, |size, entry| size.max(entry.abs()));
        loaded.data.iter_mut().for_each(|entry| *entry /= size);
        let factor = self.factor.view().submatrix(self.controls(), self.controls(), self.k, self.k);
        product(factor.transpose(), loaded.view())
    }
}
