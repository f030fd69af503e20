//! Linear algebra on faer's sequential kernels, tiled here so that results do not depend on the
//! thread count and long products can be cancelled.

pub mod cholesky;
pub mod kernels;
pub mod products;
pub mod sparse;
pub mod spectrum;
mod tridiagonal;

use std::ops::{Index, IndexMut};

use faer::{MatMut, MatRef};
use serde::{Deserialize, Serialize};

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
        crate::work::checkpoint();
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

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let len = a.len().min(b.len());
    let ((a_head, a_tail), (b_head, b_tail)) =
        (a[..len].as_chunks::<8>(), b[..len].as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a_head.iter().zip(b_head) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let tail: f64 = a_tail.iter().zip(b_tail).map(|(a, b)| a * b).sum();
    let [s0, s1, s2, s3] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    (s0 + s2) + (s1 + s3) + tail
}

#[inline(always)]
pub fn axpy(target: &mut [f64], scale: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += scale * source;
    }
}

#[inline(always)]
pub fn add(target: &mut [f64], source: &[f64]) {
    axpy(target, 1.0, source);
}

/// `axpy` at a fixed length. Reading before writing lets the compiler use whole vectors.
#[inline(always)]
pub fn add_array<const N: usize>(target: &mut [f64; N], scale: f64, source: [f64; N]) {
    let mut sums = *target;
    for lane in 0..N {
        sums[lane] += scale * source[lane];
    }
    *target = sums;
}

#[inline(always)]
pub fn scaled<const N: usize>(scale: f64, mut source: [f64; N]) -> [f64; N] {
    for value in &mut source {
        *value *= scale;
    }
    source
}
