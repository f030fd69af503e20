//! Sweeping the absorbed effects out of sums over raw columns.
//!
//! The columns that remain are R C, where C's rows for absorbed levels hold minus the effects'
//! coefficients. A symmetric sum H is kept as a half with H = half + half', and C' half C is built
//! row by row. A level that meets m of the p remaining columns costs m^2. That turns bad when levels
//! meet most columns, as after `iterative`, and dense products then take over, at p^2 a level.

use serde::{Deserialize, Serialize};

use super::folded::{Folded, Storage};
use crate::linalg::kernels::{fetch, prefetch, vectorized};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::add_product;
use crate::linalg::sparse::{SparseRows, SparseSum, bucket_sort};
use crate::linalg::vector::{add_array, axpy};
use crate::support::work;

const LANES: usize = 8;
/// Sums stay sparse while the usual projected row holds under one in this many columns.
const SPARSITY: usize = 4;

#[derive(Clone, Serialize, Deserialize)]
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
        let rows = SparseRows::build(raw, self.rows.starts[raw], |range, rows| {
            for i in range {
                for (j, value) in self.rows.entries(i) {
                    position[j].inspect(|&j| rows.push_one(j, value));
                }
                rows.end_row();
            }
        });
        Self { rows, columns: kept.len(), absorbed: self.absorbed }
    }

    /// Where a raw column that is not absorbed lies among the remaining ones, if it is kept.
    #[inline(always)]
    pub fn position(&self, raw: usize) -> Option<usize> {
        self.rows.entries(raw).next().map(|(j, _)| j)
    }

    /// (C B)' for coefficients B on the remaining columns.
    pub fn expand(&self, coefficients: &Matrix) -> Matrix {
        const STEP: usize = 1 << 11;
        let (outputs, mut out) =
            (coefficients.cols, Matrix::zeros(coefficients.cols, self.rows.rows()));
        // Each column's coefficients, in whole vectors.
        let (vectors, at) =
            (outputs.div_ceil(4), |j, i| if j < outputs { coefficients[(i, j)] } else { 0.0 });
        let padded = Matrix::from_fn(4 * vectors, coefficients.rows, at);
        let padded = padded.data.as_chunks::<4>().0;
        work::map(out.data.chunks_mut(outputs.max(1) * STEP).enumerate(), |(part, data)| {
            vectorized(
                #[inline(always)]
                || {
                    for (out, raw) in data.chunks_mut(outputs).zip(part * STEP..) {
                        for (vector, out) in out.chunks_mut(4).enumerate() {
                            let mut sum = [0.0; 4];
                            for (j, value) in self.rows.entries(raw) {
                                add_array(&mut sum, value, padded[j * vectors + vector]);
                            }
                            out.iter_mut().zip(sum).for_each(|(out, sum)| *out = sum);
                        }
                    }
                },
            );
        });
        out
    }

    /// Adds `entry(layer, i, j)`, over dense columns i and j that start at raw column `width`.
    pub fn add_dense(
        &self,
        out: &mut Folded,
        width: usize,
        entry: impl Fn(usize, usize, usize) -> f64,
    ) {
        let dense = 0..self.rows.rows() - width;
        let mut kept = Vec::from_iter(dense.filter_map(|j| Some((self.position(width + j)?, j))));
        kept.sort_unstable();
        let (places, dense): (Vec<usize>, Vec<usize>) = kept.into_iter().unzip();
        out.add_block(&places, |layer, i, j| entry(layer, dense[i], dense[j]));
    }

    /// Adds (C' half C)' to each layer of `out`. `fill(a, row)` gives row a of the half, for each
    /// of the `width` sparse columns; it must be `#[inline(always)]` to be vectorized.
    pub fn add_sparse<const N: usize>(
        &self,
        out: &mut Folded,
        width: usize,
        fill: impl Fn(usize, &mut SparseSum<N>) + Sync,
    ) {
        let sparse = out.is_sparse().then(|| self.sparse_product(out, width, &fill)).flatten();
        if let (Some(part), Storage::Sparse(parts)) = (sparse, &mut out.storage) {
            parts.push(part);
        } else if let Some(layers) = out.dense() {
            self.add_to_dense(layers, width, &fill);
        }
    }

    /// These rows of the half, times C.
    fn projected<const N: usize>(
        &self,
        wanted: impl Iterator<Item = usize>,
        fill: &impl Fn(usize, &mut SparseSum<N>),
    ) -> SparseRows {
        let (mut raw, mut sum) = (SparseSum::new(self.rows.rows()), SparseSum::new(self.columns));
        let mut rows = SparseRows::default();
        vectorized(
            #[inline(always)]
            || {
                for a in wanted {
                    if self.rows.entries(a).next().is_some() {
                        fill(a, &mut raw);
                    }
                    self.project_sparsely(&mut raw, &mut sum, &mut rows);
                }
            },
        );
        rows
    }

    /// The same by sparse rows, unless it fills in, or outgrows the room in `out`.
    fn sparse_product<const N: usize>(
        &self,
        out: &Folded,
        width: usize,
        fill: &(impl Fn(usize, &mut SparseSum<N>) + Sync),
    ) -> Option<SparseRows> {
        let most = out.room.bytes / (8 * (8 * N + 4)) as f64;
        let sample = self.projected((0..width).step_by(width / 32 + 1), fill);
        let mut lengths = Vec::from_iter(sample.starts.windows(2).map(|ends| ends[1] - ends[0]));
        lengths.sort_unstable();
        let usual = lengths.get(lengths.len() / 2).copied().unwrap_or(0);
        if (SPARSITY * usual > self.columns && !out.room.forced) || (usual * width) as f64 > most {
            return None;
        }
        let step = width.div_ceil(LANES).max(1);
        let lanes = work::map((0..width).step_by(step), |first| {
            self.projected(first..width.min(first + step), fill)
        });
        let by_column =
            (0..width).flat_map(|a| self.rows.entries(a).map(move |(i, c)| (i, (a, c))));
        let (starts, by_column) = bucket_sort(self.columns, by_column);
        // Columns of dense regressors meet every level, so lanes are cut by their entries.
        let count = 4 * LANES;
        let edge = |lane: usize| {
            if lane == count {
                self.columns
            } else {
                starts.partition_point(|&start| start < by_column.len() * lane / count)
            }
        };
        let lane = |lane: usize| {
            let (mut sum, mut part) = (SparseSum::<N>::new(self.columns), SparseRows::default());
            vectorized(
                #[inline(always)]
                || {
                    for i in edge(lane)..edge(lane + 1) {
                        for &(a, c) in &by_column[starts[i]..starts[i + 1]] {
                            let (index, values) = lanes[a / step].row::<N>(a % step);
                            index
                                .iter()
                                .zip(values)
                                .for_each(|(&j, &values)| sum.add(j as usize, c, values));
                        }
                        part.take(&mut sum);
                        if (count * part.index.len()) as f64 > 4.0 * most {
                            return None;
                        }
                    }
                    Some(part)
                },
            )
        };
        let mut product = SparseRows::default();
        for part in work::map(0..count, lane) {
            product.append(&part?);
        }
        Some(product)
    }

    fn add_to_dense<const N: usize>(
        &self,
        out: &mut [Matrix],
        width: usize,
        fill: &(impl Fn(usize, &mut SparseSum<N>) + Sync),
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
            rows.end_row();
            raw.clear();
        } else {
            self.project_sparsely(raw, sparse, rows);
        }
    }

    #[inline(always)]
    fn project_sparsely<const N: usize>(
        &self,
        raw: &mut SparseSum<N>,
        sum: &mut SparseSum<N>,
        rows: &mut SparseRows,
    ) {
        for (&b, &values) in raw.index.iter().zip(&raw.values) {
            self.rows
                .entries(b as usize)
                .for_each(|(j, coefficient)| sum.add(j, coefficient, values));
        }
        rows.take(sum);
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
