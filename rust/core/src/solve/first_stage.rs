//! The first stage, from the Cholesky factor of the cross products.
//!
//! With L L' the cross products of the p kept columns X, the trailing columns of X L^-T are the
//! partialled instruments, orthonormal. The rows of y and x in the factor give the residuals.

use std::sync::OnceLock;

use super::absorb::Ordering;
use super::basis::Basis;
use super::projection::Projection;
use super::variables::Variables;
use crate::linalg::cholesky::{inverse_transposed, solve_transposed};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::sparse::SparseRows;
use crate::linalg::vector::{add, axpy};
use crate::rows::layout::Layout;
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
    /// The square of each absorbed column, or infinity for a slope that vanished.
    pub sizes: Vec<f64>,
    /// The terms with a slope that may have vanished only through rounding.
    pub lost_slopes: Vec<usize>,
    /// The positions in the ordering of the kept columns.
    pub kept: Vec<usize>,
    /// The Cholesky factor of their cross products, or of the controls' alone if the basis is sparse.
    pub factor: Matrix,
    pub sparse: Option<Basis>,
    pub k: usize,
    /// From here on, these stand for y and x.
    pub variables: Variables,
    /// For each loaded one, the most that rounding leaves of the square of moments that are zero.
    pub zero_moments: Vec<f64>,
    /// Their coordinates on the orthonormalized kept columns.
    pub(super) along: Vec<Vec<f64>>,
    /// Their coefficients on the controls, and on all kept columns.
    pub(super) fits: OnceLock<[Vec<Vec<f64>>; 2]>,
    pub(super) mixing: Matrix,
}

impl FirstStage {
    /// The number of kept columns before the instruments.
    pub fn controls(&self) -> usize {
        self.kept.len() - self.k
    }

    /// Z' times each variable, for the orthonormal instruments Z.
    pub fn moments(&self) -> Matrix {
        Matrix::from_fn(self.k, self.along.len(), |i, a| self.along[a][self.controls() + i])
    }

    /// The orthonormal instruments, as coefficients on the kept columns.
    pub fn basis(&self) -> Basis {
        let dense =
            || Basis::Dense(inverse_transposed(&self.factor, self.controls()..self.kept.len()));
        self.sparse.clone().unwrap_or_else(dense)
    }

    /// From coordinates on the leading orthonormalized columns to coefficients on the kept ones.
    pub fn coefficients(&self, along: &[f64]) -> Vec<f64> {
        let (factored, rest) = along.split_at(along.len().min(self.factor.rows));
        let own = solve_transposed(&self.factor, factored.to_vec());
        let Some(basis) = self.sparse.as_ref().filter(|_| !rest.is_empty()) else { return own };
        let mut all = basis.times(rest);
        add(&mut all, &own);
        all
    }

    /// The residual of a combination of the variables, on all kept columns or on the controls alone,
    /// as coefficients on the ordering's columns.
    fn residual(&self, combination: &[f64], with_instruments: bool) -> Vec<f64> {
        let fits = self.fits.get_or_init(|| {
            [self.controls(), self.kept.len()].map(|leading| {
                self.along.iter().map(|own| self.coefficients(&own[..leading])).collect()
            })
        });
        let mut column = vec![0.0; self.ordering.exogenous];
        for (own, scale) in fits[usize::from(with_instruments)].iter().zip(combination) {
            self.kept.iter().zip(own).for_each(|(&j, value)| column[j] -= scale * value);
        }
        column.extend(self.variables.mix.times(combination));
        column
    }

    /// A variable's residual on the controls, on the ordering's columns.
    pub fn partialled(&self, variable: usize) -> Vec<f64> {
        self.residual(&self.variables.unit(variable), false)
    }

    /// A combination of the leading kept columns, on all of the ordering's.
    pub fn spread(&self, combination: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.ordering.columns.len()];
        self.kept.iter().zip(combination).for_each(|(&i, &value)| all[i] = value);
        all
    }

    /// Combinations of the kept columns, on all of the ordering's.
    pub fn on_ordering(&self, combinations: &Matrix) -> Matrix {
        let mut all = Matrix::zeros(self.ordering.columns.len(), combinations.cols);
        for j in 0..combinations.cols {
            all.col_mut(j).copy_from_slice(&self.spread(combinations.col(j)));
        }
        all
    }

    /// The same, and then the residuals.
    pub fn with_residuals(&self, combinations: &Matrix) -> Matrix {
        self.before_residuals(self.on_ordering(combinations))
    }

    /// Combinations of the ordering's columns, and then the residuals: of each variable on all kept
    /// columns, of each on the controls alone, and of the variables' `duals` on the controls.
    pub fn before_residuals(&self, mut all: Matrix) -> Matrix {
        let each = || (0..self.along.len()).map(|a| self.variables.unit(a));
        let whole = each().map(|unit| self.residual(&unit, true));
        let partialled = each().chain(self.variables.duals()).map(|own| self.residual(&own, false));
        for column in whole.chain(partialled) {
            all.data.extend(column);
            all.cols += 1;
        }
        all
    }

    /// A combination's first-stage residual v2 and its fitted Z g, on the ordering's columns.
    pub fn residual_and_fit(&self, combination: &[f64]) -> Matrix {
        let [residual, mut fitted] = [true, false].map(|all| self.residual(combination, all));
        axpy(&mut fitted, -1.0, &residual);
        Matrix { rows: residual.len(), cols: 2, data: [residual, fitted].concat() }
    }

    /// The map from raw rows to combinations of the ordering's columns.
    pub fn row_map(&self, combinations: &Matrix) -> RowMap {
        RowMap { coefficients: self.projection.expand(combinations) }
    }

    /// The terms of the kept numeric instruments, and for each a column that turns a variable's
    /// moments into its coefficient on that instrument.
    pub fn loadings(&self, layout: &Layout, basis: &Basis) -> (Vec<usize>, Matrix) {
        let Basis::Dense(basis) = basis else { return Default::default() };
        let dense =
            |i: usize| Some((i, self.ordering.columns[self.kept[i]].checked_sub(layout.width())?));
        let numeric = Vec::from_iter((self.controls()..self.kept.len()).filter_map(dense));
        let mut loadings = Matrix::zeros(self.k, numeric.len());
        for (column, &(_, own)) in numeric.iter().enumerate() {
            let scale = layout.dense[own].source.map_or(1.0, |source| source.scale);
            // A refined instrument holds some of the earlier ones.
            for &(i, j) in numeric.iter().filter(|&&(_, j)| self.mixing[(own, j)] != 0.0) {
                let share = scale * self.mixing[(own, j)];
                (0..self.k).for_each(|z| loadings[(z, column)] += share * basis[(i, z)]);
            }
        }
        (numeric.iter().filter_map(|&(_, j)| layout.dense[j].term).collect(), loadings)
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
