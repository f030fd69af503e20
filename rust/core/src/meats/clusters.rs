//! Scores summed within clusters, and the sums of their outer products.
//!
//! A cluster's score has a dense part and a sparse part, with every residual in each entry. Sparse
//! parts stay sparse, so tiny clusters cost no clusters by k matrix. With d dense regressors, a row
//! costs d and a cluster with m sparse entries d^2 + m d. The m^2 part is left to `folding`.

use serde::{Deserialize, Serialize};

use super::effective::ScorePowers;
use super::layers::{CLUSTER_LAYERS, MEATS, outer};
use super::scores::{ResidualRows, ScoreBlock};
use crate::linalg::kernels::{Ahead, PADDING, add_gram, fetch, vectorized};
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::{PairSums, SparseRows, SparseSum};
use crate::linalg::vector::{add, add_array, scaled};
use crate::rows::block::{BLOCK, block_of, columns};
use crate::rows::lanes::Merge;
use crate::solve::residuals::{RESIDUALS, Residual, Residuals};
use crate::support::work;

/// The most numbers in the dense part of a table, and the most entries in its sparse part.
pub const TABLE_CELLS: usize = 1 << 23;
const TABLE_ENTRIES: usize = 1 << 20;

/// The numbers in the dense part of a score with d regressors. A last entry holds the score of OLS.
pub const fn dense_len(d: usize) -> usize {
    RESIDUALS * (d + 1)
}

fn regressors(dense: &Matrix) -> usize {
    dense.rows / RESIDUALS - 1
}

#[inline(always)]
fn add_dense_score(sums: &mut [f64], dense: &Matrix, i: usize, rows: &ResidualRows) {
    let residuals = rows.at(i);
    let (sums, ols) = sums.split_at_mut(sums.len() - RESIDUALS);
    for (sums, column) in sums.as_chunks_mut::<RESIDUALS>().0.iter_mut().zip(columns(dense)) {
        add_array(sums, column[i], residuals);
    }
    ols[0] += rows.ols(i);
}

/// Where each run of one cluster ends in a block, or nothing if runs are too short to pay.
pub fn find_runs(clusters: &[u32], ends: &mut Vec<usize>) {
    ends.clear();
    if 4 * clusters.windows(2).filter(|pair| pair[0] != pair[1]).count() < clusters.len() {
        ends.extend((1..clusters.len()).filter(|&i| clusters[i] != clusters[i - 1]));
        ends.push(clusters.len());
    }
}

/// The scores of every cluster, summed as rows come.
#[derive(Serialize, Deserialize)]
pub struct ClusterTable {
    dense: Matrix,
    pairs: PairSums,
}

impl ClusterTable {
    pub fn new(clusters: usize, d: usize) -> Self {
        Self { dense: Matrix::zeros(dense_len(d), clusters), pairs: PairSums::default() }
    }

    /// Whether the sparse part grew too large. The table is then incomplete.
    pub fn overflowed(&self) -> bool {
        self.pairs.count() > TABLE_ENTRIES
    }

    /// `ends` are from `find_runs`.
    pub fn add(&mut self, scores: &ScoreBlock, clusters: &[u32; BLOCK], ends: &[usize]) {
        let (dense, sparse, len) = (scores.dense(), scores.sparse(), scores.block.len.min(BLOCK));
        let residuals = scores.residuals();
        vectorized(
            #[inline(always)]
            || {
                if ends.is_empty() {
                    for i in 0..len {
                        scores.block.ahead.fetch(i);
                        fetch(self.dense.col(clusters[(i + 8) % BLOCK] as usize));
                        add_dense_score(
                            self.dense.col_mut(clusters[i] as usize),
                            dense,
                            i,
                            &residuals,
                        );
                    }
                } else {
                    self.add_runs(scores, clusters, ends);
                }
                for term in sparse {
                    self.pairs.add(
                        &clusters[..len],
                        &term.column,
                        #[inline(always)]
                        |i| scaled(term.value[i], residuals.at(i)),
                    );
                }
            },
        );
    }

    /// The dense part where each cluster's rows are adjacent, so that their sum stays in a register.
    #[inline(always)]
    fn add_runs(&mut self, scores: &ScoreBlock, clusters: &[u32; BLOCK], ends: &[usize]) {
        let (residuals, mut start) = (scores.residuals(), 0);
        let (mut by_row, mut ols) = ([[0.0; RESIDUALS]; BLOCK], [0.0; BLOCK]);
        for i in 0..BLOCK {
            (by_row[i], ols[i]) = (residuals.at(i), residuals.ols(i));
        }
        for &end in ends {
            scores.block.ahead.fetch(start);
            let sums = self.dense.col_mut(clusters[start] as usize).as_chunks_mut::<RESIDUALS>().0;
            let (last, sums) = sums.split_last_mut().expect("it holds the score of OLS");
            for (sums, column) in sums.iter_mut().zip(columns(scores.dense())) {
                let mut own = [0.0; RESIDUALS];
                for (&value, &row) in column[start..end].iter().zip(&by_row[start..end]) {
                    add_array(&mut own, value, row);
                }
                add_array(sums, 1.0, own);
            }
            last[0] += ols[start..end].iter().sum::<f64>();
            start = end;
        }
    }

    pub fn into_sums(self, width: usize) -> ClusterSums {
        let mut sums = ClusterSums::new(width, regressors(&self.dense));
        let sparse = self.pairs.into_rows(self.dense.cols);
        sums.add(&ClusterScores { dense: self.dense, sparse, absorbed: 0 });
        sums
    }
}

impl Merge for ClusterTable {
    fn merge(&mut self, other: Self) {
        if !self.overflowed() {
            add(&mut self.dense.data, &other.dense.data);
            self.pairs.merge(other.pairs);
        }
    }
}

/// The scores of some consecutive clusters.
pub struct ClusterScores {
    dense: Matrix,
    sparse: SparseRows,
    absorbed: usize,
}

impl ClusterScores {
    pub fn new(d: usize, absorbed: usize) -> Self {
        Self { dense: Matrix::zeros(dense_len(d), 0), sparse: SparseRows::default(), absorbed }
    }

    pub fn reset(&mut self, clusters: usize) {
        self.dense.cols = clusters;
        self.dense.data.clear();
        work::claim::<f64>(clusters * self.dense.rows);
        self.dense.data.resize(clusters * self.dense.rows, 0.0);
        self.sparse.clear();
    }

    /// Absorbed columns go first: pairs that start with one are the cheaper ones to project.
    #[inline(always)]
    fn close(&mut self, open: &mut SparseSum<RESIDUALS>) {
        for absorbed in [true, false] {
            for (&column, values) in open.index.iter().zip(&open.values) {
                if ((column as usize) < self.absorbed) == absorbed {
                    self.sparse.push(column as usize, values);
                }
            }
        }
        self.sparse.end_row();
        open.clear();
    }

    /// Adds a block that starts at `position` among sorted rows, where the clusters end at `ends`.
    /// `open` carries the sparse part of an unfinished cluster.
    pub fn add(
        &mut self,
        scores: &ScoreBlock,
        position: usize,
        ends: &[usize],
        open: &mut SparseSum<RESIDUALS>,
    ) {
        let (dense, sparse, len) = (scores.dense(), scores.sparse(), scores.block.len.min(BLOCK));
        let residuals = scores.residuals();
        vectorized(
            #[inline(always)]
            || {
                for i in 0..len {
                    let cluster = self.sparse.rows();
                    add_dense_score(self.dense.col_mut(cluster), dense, i, &residuals);
                    for term in sparse {
                        open.add(term.column[i] as usize, term.value[i], residuals.at(i));
                    }
                    if position + i + 1 == ends[cluster] {
                        self.close(open);
                    }
                }
            },
        );
    }

    /// The scores of the windows whose last period is one of these, from `first` on. Windows with
    /// the same contents come once, scaled by the root of their share.
    pub fn windows(
        &mut self,
        clock: &[usize],
        first: usize,
        lags: usize,
        open: &mut SparseSum<RESIDUALS>,
    ) -> Self {
        let (height, count) = (self.dense.rows, self.dense.cols);
        let mut out = Self::new(regressors(&self.dense), self.absorbed);
        work::claim::<f64>(height * (count + lags.min(count)));
        out.dense.data.reserve(height * (count + lags.min(count)));
        vectorized(
            #[inline(always)]
            || {
                for j in 1..count {
                    let (before, own) = self.dense.data[(j - 1) * height..].split_at_mut(height);
                    add(own, before);
                }
            },
        );
        let nothing = vec![0.0; height];
        let mut oldest = 0;
        for last in first..count {
            if last % 64 == 0 {
                work::checkpoint();
            }
            let (mut end, stop) = (clock[last], clock.get(last + 1).copied());
            let stop = stop.unwrap_or(end + lags + 1);
            while end < stop {
                oldest += clock[oldest..].iter().take_while(|&&time| time + lags < end).count();
                let next = stop.min(clock[oldest] + lags + 1);
                let scale = ((next - end) as f64 / (lags + 1) as f64).sqrt();
                let before = if oldest > 0 { self.dense.col(oldest - 1) } else { &nothing };
                out.dense
                    .data
                    .extend(self.dense.col(last).iter().zip(before).map(|(a, b)| scale * (a - b)));
                out.dense.cols += 1;
                let (index, values) = self.sparse.span::<RESIDUALS>(oldest..last + 1);
                index
                    .iter()
                    .zip(values)
                    .for_each(|(&at, &values)| open.add(at as usize, scale, values));
                out.close(open);
                end = next;
            }
        }
        out
    }
}

/// Outer products of cluster scores. The sparse by sparse ones are left for `Folding`.
pub struct ClusterSums {
    /// Dense by dense for W and for U, as lower triangles over y's scores and then x's.
    pub grams: [Matrix; 2],
    /// A column for each sparse regressor: its layers with each dense one.
    pub mixed: Matrix,
    pub ols: f64,
    pub powers: ScorePowers,
    pub sparse: SparseRows,
}

impl ClusterSums {
    pub fn new(width: usize, d: usize) -> Self {
        let (gram, mixed) = (Matrix::zeros(2 * d, 2 * d), Matrix::zeros(CLUSTER_LAYERS * d, width));
        let powers = ScorePowers::new(width + d);
        Self { grams: [gram.clone(), gram], mixed, ols: 0.0, powers, sparse: SparseRows::default() }
    }

    pub fn add(&mut self, scores: &ClusterScores) {
        let (d, count) = (regressors(&scores.dense), scores.dense.cols);
        let mut block = block_of(2 * d);
        for first in (0..count).step_by(BLOCK) {
            work::checkpoint();
            let len = BLOCK.min(count - first);
            let padded = len.next_multiple_of(PADDING);
            let part = &scores.dense.data[first * (4 * d + 4)..][..len * dense_len(d)];
            for (gram, [_, across, _]) in self.grams.iter_mut().zip(MEATS).filter(|_| d > 0) {
                let (of_y, of_x) = across.residuals();
                for column in 0..2 * d {
                    let residual = if column < d { of_y } else { of_x };
                    let (out, at) =
                        (block.col_mut(column), RESIDUALS * (column % d) + residual as usize);
                    out.iter_mut()
                        .zip(part.chunks_exact(dense_len(d)))
                        .for_each(|(o, s)| *o = s[at]);
                    out[len..padded].fill(0.0);
                }
                add_gram(gram, &block, padded, &Ahead::default());
            }
        }
        vectorized(
            #[inline(always)]
            || {
                for cluster in 0..count {
                    if cluster + 2 < count {
                        for &column in scores.sparse.row::<RESIDUALS>(cluster + 2).0.iter().take(8)
                        {
                            fetch(self.mixed.col(column as usize));
                        }
                    }
                    let dense = scores.dense.col(cluster).as_chunks::<RESIDUALS>().0;
                    self.ols += dense[d][0].powi(2);
                    let square = |entry: &Residuals| entry[Residual::FirstStage as usize].powi(2);
                    for (entry, regressor) in dense[..d].iter().zip(self.mixed.cols..) {
                        self.powers.add(regressor, square(entry));
                    }
                    let (index, values) = scores.sparse.row::<RESIDUALS>(cluster);
                    for (&column, entry) in index.iter().zip(values) {
                        self.powers.add(column as usize, square(entry));
                        let sums =
                            self.mixed.col_mut(column as usize).as_chunks_mut::<CLUSTER_LAYERS>().0;
                        for (sums, f) in sums.iter_mut().zip(dense) {
                            add_array(sums, 1.0, outer(entry, f));
                        }
                    }
                }
            },
        );
        if !scores.sparse.index.is_empty() {
            self.sparse.append(&scores.sparse);
        }
    }
}
