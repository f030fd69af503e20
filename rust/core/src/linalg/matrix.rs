//! The dense matrix type.

use std::ops::{DerefMut, Index, IndexMut};

use faer::{MatMut, MatRef};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::vector::{axpy, dot};
use crate::support::work;

/// A few numbers, such as one for each variable.
pub type Few = SmallVec<[f64; 4]>;

/// A matrix on the heap.
pub type Matrix = ColumnMajor<Vec<f64>>;
/// A matrix with a row for each variable.
pub type Small = ColumnMajor<Few>;

/// Where a matrix keeps its entries.
pub trait Storage: DerefMut<Target = [f64]> + FromIterator<f64> {
    /// So many zeros.
    fn zeros(len: usize) -> Self;
}

impl Storage for Vec<f64> {
    fn zeros(len: usize) -> Self {
        work::claim::<f64>(len);
        vec![0.0; len]
    }
}

impl Storage for Few {
    #[inline]
    fn zeros(len: usize) -> Self {
        if len <= 4 {
            Self::from_buf_and_len([0.0; 4], len)
        } else {
            Self::from_vec(vec![0.0; len])
        }
    }
}

/// A column-major matrix that can be sent between processes.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct ColumnMajor<S> {
    /// Its height.
    pub rows: usize,
    /// Its width.
    pub cols: usize,
    /// Column after column.
    pub data: S,
}

impl Clone for Matrix {
    fn clone(&self) -> Self {
        work::claim::<f64>(self.data.len());
        Self { data: self.data.clone(), ..*self }
    }
}

impl Clone for Small {
    #[inline]
    fn clone(&self) -> Self {
        Self::from_fn(self.rows, self.cols, |i, j| self[(i, j)])
    }
}

impl<S: Storage> ColumnMajor<S> {
    #[inline]
    pub(crate) fn zeros(rows: usize, cols: usize) -> Self {
        Self { rows, cols, data: S::zeros(rows * cols) }
    }

    /// With `entry(i, j)` in row i and column j.
    #[inline]
    pub fn from_fn(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut out = Self::zeros(rows, cols);
        for (j, column) in out.data.chunks_mut(rows.max(1)).enumerate() {
            column.iter_mut().enumerate().for_each(|(i, place)| *place = entry(i, j));
        }
        out
    }

    /// `entry(i, j)` is called for i <= j only.
    #[inline]
    pub(crate) fn symmetric(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut out = Self::zeros(size, size);
        for j in 0..size {
            for i in 0..=j {
                let value = entry(i, j);
                (out[(i, j)], out[(j, i)]) = (value, value);
            }
        }
        out
    }

    /// In another storage.
    pub(crate) fn converted<T: Storage>(&self) -> ColumnMajor<T> {
        ColumnMajor { rows: self.rows, cols: self.cols, data: self.data.iter().copied().collect() }
    }

    /// |self x|^2, which unlike a form in the Gram matrix does not cancel.
    #[inline]
    pub(crate) fn square_of(&self, x: &[f64]) -> f64 {
        let entry = |i: usize| x.iter().enumerate().map(|(j, x)| self[(i, j)] * x).sum::<f64>();
        (0..self.rows).map(|i| entry(i).powi(2)).sum()
    }

    pub(crate) fn from_view(view: MatRef<f64>) -> Self {
        Self::from_fn(view.nrows(), view.ncols(), |i, j| view[(i, j)])
    }

    pub(crate) fn from_diagonal(diagonal: &[f64]) -> Self {
        let k = diagonal.len();
        Self::from_fn(k, k, |i, j| if i == j { diagonal[i] } else { 0.0 })
    }

    pub(crate) fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    pub(crate) fn transposed(&self) -> Self {
        Self::from_view(self.view().transpose())
    }

    #[inline]
    pub(crate) fn row(&self, i: usize) -> S {
        (0..self.cols).map(|j| self[(i, j)]).collect()
    }

    /// Without the rows and columns before `first`.
    #[inline]
    pub(crate) fn corner(&self, first: usize) -> Self {
        Self::from_fn(self.rows - first, self.cols - first, |i, j| self[(first + i, first + j)])
    }

    /// These rows, in the same columns.
    pub(crate) fn gathered(&self, kept: &[usize]) -> Self {
        let mut out = Self::zeros(kept.len(), kept.len());
        for (out, &j) in out.data.chunks_mut(kept.len().max(1)).zip(kept) {
            let column = self.col(j);
            out.iter_mut().zip(kept).for_each(|(out, &i)| *out = column[i]);
        }
        out
    }

    /// x' self x.
    pub(crate) fn quadratic(&self, x: &[f64]) -> f64 {
        (0..self.cols).map(|j| x[j] * dot(self.col(j), x)).sum()
    }

    pub(crate) fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.data, self.rows, self.cols)
    }

    pub(crate) fn view_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.data, self.rows, self.cols)
    }

    #[inline(always)]
    pub(crate) fn col(&self, j: usize) -> &[f64] {
        &self.data[j * self.rows..(j + 1) * self.rows]
    }

    #[inline(always)]
    pub(crate) fn col_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.rows..(j + 1) * self.rows]
    }

    #[inline]
    pub(crate) fn times(&self, vector: &[f64]) -> S {
        let mut out = S::zeros(self.rows);
        for (j, &entry) in vector.iter().enumerate() {
            axpy(&mut out, entry, self.col(j));
        }
        out
    }

    pub(crate) fn transpose_times(&self, vector: &[f64]) -> S {
        (0..self.cols).map(|j| dot(self.col(j), vector)).collect()
    }

    /// Sets both (i, j) and (j, i) to `join(lower, upper)`.
    pub(crate) fn symmetrize(&mut self, join: impl Fn(f64, f64) -> f64) {
        for_lower_triangle(self.rows, |i, j| {
            let value = join(self[(i, j)], self[(j, i)]);
            (self[(i, j)], self[(j, i)]) = (value, value);
        });
    }

    pub(crate) fn add_transpose_of(&mut self, other: &Self) {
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
        work::checkpoint();
        for top in (left..size).step_by(TILE) {
            for j in left..size.min(left + TILE) {
                (top.max(j)..size.min(top + TILE)).for_each(|i| visit(i, j));
            }
        }
    }
}

impl<S: Storage> Index<(usize, usize)> for ColumnMajor<S> {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.data[j * self.rows + i]
    }
}

impl<S: Storage> IndexMut<(usize, usize)> for ColumnMajor<S> {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.data[j * self.rows + i]
    }
}
