//! The scores of a block of rows, and their sums when each row stands alone.
//!
//! A score is a residual times the regressors. There are four residuals: v1 and v2 for W, and the
//! partialled y and x for U, where y stands for y - beta_ols x. With few instruments the regressors
//! are the orthonormal instruments, formed a block at a time. With many categorical ones they are
//! the sparse R, and the sums are turned to the instruments afterwards.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Merge;
use super::cross::{ByRow, Cross, term_pairs};
use crate::linalg::kernels::{add_weighted_grams, prefetch, vectorized};
use crate::linalg::sparse::SparseRows;
use crate::linalg::{Matrix, add, add_array, dot, scaled};
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, Entries, RowMap, block_of, columns};
use crate::rows::layout::Layout;
use crate::solve::fold::{Halves, fold_rows};
use crate::solve::projection::Projection;

/// The pairs of residuals whose products weight the layers. Rows need no transposed pair.
const ROW_LAYERS: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (2, 3)];

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub layout: Arc<Layout>,
    /// To the orthonormal instruments, where they are the regressors, and then the four residuals.
    pub map: RowMap,
    /// From the regressors to the columns that the meats are built on.
    pub projection: Projection,
    /// The pairs of sparse regressors that share a row.
    pub pattern: SparseRows,
}

impl Plan {
    pub fn is_sparse(&self) -> bool {
        self.map.outputs() == 4
    }

    /// The number of sparse regressors.
    pub fn width(&self) -> usize {
        self.pattern.rows()
    }

    /// The number of dense regressors.
    pub fn dense(&self) -> usize {
        if self.is_sparse() { self.layout.dense.len() - 2 } else { self.map.outputs() - 4 }
    }
}

/// A block of rows with its residuals.
pub struct ScoreBlock<'a> {
    pub plan: &'a Plan,
    pub block: Block,
    mapped: Matrix,
    /// Filled only where there are sparse regressors or groups.
    pub by_row: ByRow,
    /// For each of `term_pairs`, where each row lies in the plan's pattern.
    pub slots: Vec<[usize; BLOCK]>,
    weights: Matrix,
}

impl<'a> ScoreBlock<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let (block, mapped) = (Block::new(&plan.layout), block_of(plan.map.outputs()));
        let terms = if plan.is_sparse() { block.sparse.len() } else { 0 };
        let slots = vec![[0; BLOCK]; terms * terms.saturating_sub(1) / 2];
        let by_row = ByRow::new(if block.sparse.is_empty() { 0 } else { plan.dense() });
        Self { plan, block, mapped, by_row, slots, weights: block_of(ROW_LAYERS.len()) }
    }

    pub fn load(&mut self, batch: &Batch, rows: Rows) {
        let Self { plan, block, mapped, by_row, slots, .. } = self;
        block.load(&plan.layout, batch, rows);
        plan.map.apply(block, mapped);
        if plan.is_sparse() || plan.layout.grouping().is_some() {
            by_row.load(if plan.is_sparse() { &block.dense } else { mapped }, block.len);
        }
        for (slots, (a, b)) in slots.iter_mut().zip(term_pairs(&block.sparse)) {
            for ((slot, &a), &b) in slots[..block.len].iter_mut().zip(&a.column).zip(&b.column) {
                *slot = plan.pattern.position(a, b);
            }
        }
    }

    #[inline(always)]
    pub fn residual(&self, which: usize) -> &[f64] {
        &self.mapped.col(self.mapped.cols - 4 + which)[..self.block.padded()]
    }

    #[inline(always)]
    pub fn residuals(&self, i: usize) -> [f64; 4] {
        let [v1, v2, y, x] = columns(&self.mapped).last_chunk().expect("four residuals");
        [v1[i], v2[i], y[i], x[i]]
    }

    /// The dense regressors, which other columns may follow.
    pub fn dense(&self) -> &Matrix {
        if self.plan.is_sparse() { &self.block.dense } else { &self.mapped }
    }

    pub fn sparse(&self) -> &[Entries] {
        if self.plan.is_sparse() { &self.block.sparse } else { &[] }
    }

    fn fill_weights(&mut self) {
        let (residuals, rows) =
            (&columns(&self.mapped)[self.mapped.cols - 4..], self.block.padded());
        vectorized(
            #[inline(always)]
            || {
                for (layer, (a, b)) in ROW_LAYERS.into_iter().enumerate() {
                    let (weights, products) = (
                        &mut self.weights.col_mut(layer)[..rows],
                        residuals[a].iter().zip(&residuals[b]),
                    );
                    weights.iter_mut().zip(products).for_each(|(weight, (a, b))| *weight = a * b);
                }
            },
        );
    }
}

/// The meats of rows that each stand alone.
#[derive(Serialize, Deserialize)]
pub struct RowSums {
    cross: Cross,
    /// The layers at each entry of the plan's pattern.
    pairs: Vec<f64>,
    ols: f64,
}

impl RowSums {
    pub fn new(plan: &Plan) -> Self {
        let (layers, entries) = (ROW_LAYERS.len(), plan.pattern.index.len());
        Self {
            cross: Cross::new(layers, plan.width(), plan.dense()),
            pairs: vec![0.0; layers * entries],
            ols: 0.0,
        }
    }

    pub fn add(&mut self, scores: &mut ScoreBlock) {
        scores.fill_weights();
        let (block, weights, len) = (&scores.block, &scores.weights, scores.block.len.min(BLOCK));
        add_weighted_grams(
            &mut self.cross.dense,
            scores.dense(),
            weights,
            block.padded(),
            &block.ahead,
        );
        self.ols += dot(&weights.col(5)[..len], weights.col(5));
        if !scores.plan.is_sparse() {
            return;
        }
        let mut by_row = [[0.0; 6]; BLOCK];
        for (layer, column) in columns(weights).iter().enumerate() {
            by_row.iter_mut().zip(column).for_each(|(row, &weight)| row[layer] = weight);
        }
        self.cross.add_mixed(&block.sparse, &mut scores.by_row, &by_row[..len]);
        let sums = self.pairs.as_chunks_mut::<6>().0;
        for (slots, (a, b)) in scores.slots.iter().zip(term_pairs(&block.sparse)) {
            for i in 0..len {
                prefetch(sums.as_ptr().wrapping_add(slots[(i + 16) % BLOCK]));
                add_array(&mut sums[slots[i]], a.value[i], scaled(b.value[i], by_row[i]));
            }
        }
    }

    pub fn fold(self, plan: &Plan) -> Halves {
        let layers =
            fold_rows::<6>(&plan.projection, &self.cross, &plan.pattern.with_values(self.pairs));
        Halves { layers, ols: self.ols, runs: 0 }
    }
}

impl Merge for RowSums {
    fn merge(&mut self, other: Self) {
        self.cross.merge(other.cross);
        add(&mut self.pairs, &other.pairs);
        self.ols += other.ols;
    }
}
