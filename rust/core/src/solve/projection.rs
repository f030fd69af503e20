//! Sweeping the absorbed effects out of sums over raw columns.
//!
//! The columns that remain are R C, where C's rows for absorbed levels hold minus the effects'
//! coefficients. A symmetric sum H is kept as a half with H = half + half', and C' half C is built
//! row by row. A level that meets m of the p remaining columns costs m^2. That turns bad when levels
//! meet most columns, as after `iterative`, and dense products then take over, at p^2 a level.

use serde::{Deserialize, Serialize};

use crate::linalg::kernels::{fetch, prefetch, vectorized};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::add_product;
use crate::linalg::sparse::{SparseRows, SparseSum};
use crate::linalg::vector::{add_array, axpy};
use crate::support::work;

const LANES: usize = 8;

#[derive(Serialize, Deserialize)]
pub struct Projection {
    /// C: raw columns by remaining columns.
    pub rows: SparseRows,
    pub columns: usize,
    /// The number of leading raw columns that are swept out.
    pub absorbed: usize,
}

impl Projection {
    pub fn identity(columns: usize) -> Self {
        let (starts, index) = ((0..=columns).collect(), (0..columns as u32).collect());
        Self {
            rows: SparseRows { starts, index, values: vec![1.0; columns] },
            columns,
            absorbed: 0,
        }
    }

    /// Keeps some of the remaining columns, and the leading `raw` rows.
    pub fn select(&self, kept: &[usize], raw: usize) -> Self {
        let mut position = vec![None; self.columns];
        kept.iter().enumerate().for_each(|(new, &old)| position[old] = Some(new));
        let mut rows = SparseRows::default();
        for i in 0..raw {
            for (j, value) in self.rows.entries(i) {
                position[j].inspect(|&j| rows.push(j, &[value]));
            }
            rows.end_row();
        }
        Self { rows, columns: kept.len(), absorbed: self.absorbed }
    }

    /// Where a raw column that is not absorbed lies among the remaining ones, if it is kept.
    #[inline(always)]
    pub fn position(&self, raw: usize) -> Option<usize> {
        self.rows.entries(raw).next().map(|(j, _)| j)
    }

    /// (C B)' for coefficients B on the remaining columns.
    pub fn expand(&self, coefficients: &Matrix) -> Matrix {
        let by_column = Matrix::from_view(coefficients.view().transpose());
        let mut out = Matrix::zeros(coefficients.cols, self.rows.rows());
        for raw in 0..self.rows.rows() {
            self.rows
                .entries(raw)
                .for_each(|(j, value)| axpy(out.col_mut(raw), value, by_column.col(j)));
        }
        out
    }

    /// Adds `entry(i, j)`, over dense columns i and j that start at raw column `width`, to `out`.
    pub fn add_dense(&self, out: &mut Matrix, width: usize, entry: impl Fn(usize, usize) -> f64) {
        let dense = 0..self.rows.rows() - width;
        let kept = Vec::from_iter(dense.filter_map(|j| Some((j, self.position(width + j)?))));
        for &(j, column) in &kept {
            kept.iter().for_each(|&(i, row)| out[(row, column)] += entry(i, j));
        }
    }

    /// Adds (C' half C)' to each layer of `out`. `fill(a, row)` gives row a of the half, for each
    /// of the `width` sparse columns; it must be `#[inline(always)]` to be vectorized.
    pub fn add_sparse<const N: usize>(
        &self,
        out: &mut [Matrix],
        width: usize,
        fill: impl Fn(usize, &mut SparseSum<N>) + Sync,
    ) {
        let step = ((1 << 15) / self.columns).clamp(16, 1024);
        let workspace = |_| {
            (SparseSum::new(self.rows.rows()), SparseSum::new(self.columns), SparseRows::default())
        };
        let mut lanes = Vec::from_iter((0..width.div_ceil(step).min(LANES)).map(workspace));
        for first in (0..width).step_by(step * LANES) {
            work::map(lanes.iter_mut().enumerate(), |(lane, (raw, projected, rows))| {
                rows.clear();
                let start = first + lane * step;
                vectorized(
                    #[inline(always)]
                    || {
                        for a in start..width.min(start + step) {
                            if self.rows.entries(a).next().is_some() {
                                fill(a, raw);
                            }
                            self.project(raw, projected, rows);
                        }
                    },
                );
            });
            let rows =
                lanes.iter().flat_map(|(_, _, rows)| (0..rows.rows()).map(|i| rows.row::<N>(i)));
            let rows: Vec<_> = rows.collect();
            work::map(out.iter_mut().enumerate(), |(layer, out)| {
                self.add_outer(out, first, &rows, layer)
            });
        }
    }

    /// Moves `raw` times C to the end of `rows`.
    #[inline(always)]
    fn project<const N: usize>(
        &self,
        raw: &mut SparseSum<N>,
        sparse: &mut SparseSum<N>,
        rows: &mut SparseRows,
    ) {
        if raw.index.len() > self.columns / 4 {
            let start = rows.values.len();
            rows.index.extend(0..self.columns as u32);
            rows.values.resize(start + N * self.columns, 0.0);
            let dense = rows.values[start..].as_chunks_mut::<N>().0;
            for (i, (&b, &values)) in raw.index.iter().zip(&raw.values).enumerate() {
                if let Some(&soon) = raw.index.get(i + 4) {
                    let (index, coefficients) = self.rows.row::<1>(soon as usize);
                    prefetch(index.as_ptr());
                    fetch(&coefficients.as_flattened()[..index.len().min(16)]);
                }
                for (j, coefficient) in self.rows.entries(b as usize) {
                    add_array(&mut dense[j], coefficient, values);
                }
            }
        } else {
            for (&b, &values) in raw.index.iter().zip(&raw.values) {
                for (j, coefficient) in self.rows.entries(b as usize) {
                    sparse.add(j, coefficient, values);
                }
            }
            rows.index.extend_from_slice(&sparse.index);
            rows.values.extend_from_slice(sparse.values.as_flattened());
            sparse.clear();
        }
        rows.end_row();
        raw.clear();
    }

    /// Adds the outer product of each projected row with its row of C.
    fn add_outer<const N: usize>(
        &self,
        out: &mut Matrix,
        first: usize,
        rows: &[(&[u32], &[[f64; N]])],
        layer: usize,
    ) {
        let p = self.columns;
        let (mut lefts, mut rights, mut spread) = (Vec::new(), Vec::new(), vec![0.0; p]);
        vectorized(
            #[inline(always)]
            || {
                for (a, &(index, values)) in (first..).zip(rows) {
                    let right = index.iter().zip(values).map(|(&j, v)| (j as usize, v[layer]));
                    if index.len() * 4 < p {
                        for (i, left) in self.rows.entries(a) {
                            let column = out.col_mut(i);
                            right.clone().for_each(|(j, value)| column[j] += left * value);
                        }
                        continue;
                    }
                    spread.fill(0.0);
                    right.for_each(|(j, value)| spread[j] = value);
                    if self.rows.row::<1>(a).0.len() * 6 < p {
                        self.rows
                            .entries(a)
                            .for_each(|(i, left)| axpy(out.col_mut(i), left, &spread));
                        continue;
                    }
                    rights.extend_from_slice(&spread);
                    lefts.resize(rights.len(), 0.0);
                    self.rows.entries(a).for_each(|(i, left)| lefts[rights.len() - p + i] = left);
                }
            },
        );
        if !lefts.is_empty() {
            let [lefts, rights] =
                [lefts, rights].map(|data| Matrix { rows: p, cols: data.len() / p, data });
            add_product(out, 1.0, rights.view(), lefts.view().transpose());
        }
    }
}
