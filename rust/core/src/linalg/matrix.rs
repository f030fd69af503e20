//! The dense matrix type.

use std::ops::{Index, IndexMut};

use faer::{MatMut, MatRef};
use serde::{Deserialize, Serialize};

use super::vector::{axpy, dot};

/// A column-major matrix that can be sent between processes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Matrix {
    pub rows: usize,
    pub cols: usize,
    pub data: Vec<f64>,
}

impl Matrix {
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { rows, cols, data: vec![0.0; rows * cols] }
    }

    pub fn from_fn(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut data = Vec::with_capacity(rows * cols);
        for j in 0..cols {
            data.extend((0..rows).map(|i| entry(i, j)));
        }
        Self { rows, cols, data }
    }

    pub fn from_view(view: MatRef<f64>) -> Self {
        Self::from_fn(view.nrows(), view.ncols(), |i, j| view[(i, j)])
    }

    pub fn from_diagonal(diagonal: &[f64]) -> Self {
        let k = diagonal.len();
        Self::from_fn(k, k, |i, j| if i == j { diagonal[i] } else { 0.0 })
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    pub fn transposed(&self) -> Self {
        Self::from_view(self.view().transpose())
    }

    pub fn row(&self, i: usize) -> Vec<f64> {
        (0..self.cols).map(|j| self[(i, j)]).collect()
    }

    /// Without the rows and columns before `first`.
    pub fn corner(&self, first: usize) -> Self {
        Self::from_view(self.view().get(first.., first..))
    }

    /// x' self x.
    pub fn quadratic(&self, x: &[f64]) -> f64 {
        (0..self.cols).map(|j| x[j] * dot(self.col(j), x)).sum()
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.data, self.rows, self.cols)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.data, self.rows, self.cols)
    }

    #[inline(always)]
    pub fn col(&self, j: usize) -> &[f64] {
        &self.data[j * self.rows..(j + 1) * self.rows]
    }

    #[inline(always)]
    pub fn col_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.rows..(j + 1) * self.rows]
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.rows];
        for (j, &entry) in vector.iter().enumerate() {
            axpy(&mut out, entry, self.col(j));
        }
        out
    }

    pub fn transpose_times(&self, vector: &[f64]) -> Vec<f64> {
        (0..self.cols).map(|j| dot(self.col(j), vector)).collect()
    }

    /// Sets both (i, j) and (j, i) to `join(lower, upper)`.
    pub fn symmetrize(&mut self, join: impl Fn(f64, f64) -> f64) {
        for_lower_triangle(self.rows, |i, j| {
            let value = join(self[(i, j)], self[(j, i)]);
            (self[(i, j)], self[(j, i)]) = (value, value);
        });
    }

    pub fn add_transpose_of(&mut self, other: &Matrix) {
        for_lower_triangle(self.rows, |i, j| {
            self[(i, j)] += other[(j, i)];
            if i != j {
                self[(j, i)] += other[(i, j)];
            }
        });
    }
}

/// Visits i >= j in tiles, so that the mirrored entries stay in cache.
fn for_lower_triangle(size: usize, mut visit: impl FnMut(usize, usize)) {
    const TILE: usize = 32;
    for left in (0..size).step_by(TILE) {
        crate::support::work::checkpoint();
        for top in (left..size).step_by(TILE) {
            for j in left..size.min(left + TILE) {
                (top.max(j)..size.min(top + TILE)).for_each(|i| visit(i, j));
            }
        }
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.data[j * self.rows + i]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.data[j * self.rows + i]
    }
}
