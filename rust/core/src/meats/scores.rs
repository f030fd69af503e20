//! The scores of a block of rows.
//!
//! A score is a `Residual` times the regressors. With few instruments the regressors are the
//! orthonormal instruments, formed a block at a time, and a row costs k^2. With many categorical ones
//! they are the sparse R, a row costs d^2, and the sums are turned to the instruments afterwards.
//! With several regressors or outcomes, a block is loaded once, and summed for each pair of variables.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::products::cross::ByRow;
use crate::products::pairs::term_pairs;
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, Entries, HEIGHT, block_of, columns};
use crate::rows::layout::Layout;
use crate::rows::model::Role;
use crate::rows::row_map::RowMap;
use crate::solve::first_stage::FirstStage;
use crate::solve::limits::Room;
use crate::solve::projection::Projection;
use crate::solve::residuals::{RESIDUALS, Residual, Residuals};

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub layout: Arc<Layout>,
    /// To the orthonormal instruments, where they are the regressors, and then the residuals.
    pub map: RowMap,
    /// From the regressors to the columns that the meats are built on.
    pub projection: Projection,
    /// The pairs of sparse regressors that share a row.
    pub pattern: SparseRows,
    pub room: Room,
}

impl Plan {
    /// Whose regressors are these `columns`, as combinations of the ordering's.
    pub fn on_columns(layout: Arc<Layout>, stage: &FirstStage, columns: Matrix) -> Self {
        let (projection, room) =
            (Projection::identity(columns.cols), Room::new(&layout.model, false));
        let map = stage.row_map(&stage.before_residuals(columns));
        Self { layout, map, projection, pattern: SparseRows::default(), room }
    }

    /// Whose regressors are the raw columns.
    pub fn on_raw(layout: Arc<Layout>, stage: &FirstStage) -> Self {
        Self {
            map: stage.row_map(&stage.with_residuals(&Matrix::default())),
            projection: stage.projection.select(&stage.kept, layout.width() + layout.exogenous()),
            pattern: stage.pairs.with_values(Vec::new()),
            room: Room::new(&layout.model, stage.sparse.is_some()),
            layout,
        }
    }

    /// The first of the map's outputs that is a residual.
    fn first_residual(&self) -> usize {
        let (variables, several) = (self.layout.model.variables(), self.layout.model.endogenous);
        self.map.outputs() - 2 * variables - if several > 1 { several } else { 0 }
    }

    /// The position among the residuals of a regressor's dual. A single regressor is its own.
    pub fn dual(&self, regressor: usize) -> usize {
        let count = self.layout.model.variables();
        if self.layout.model.endogenous == 1 {
            count + regressor
        } else {
            2 * count + regressor - 1
        }
    }

    pub fn is_sparse(&self) -> bool {
        self.first_residual() == 0
    }

    pub fn pairs(&self) -> usize {
        self.layout.model.pairs().count()
    }

    /// The number of sparse regressors.
    pub fn width(&self) -> usize {
        self.pattern.rows()
    }

    /// The regressors that stand for instruments, counting the sparse ones first.
    pub fn instruments(&self) -> Vec<usize> {
        if !self.is_sparse() {
            return (0..self.dense()).collect();
        }
        let levels = self.layout.with_role(Role::Instrument).flat_map(|term| term.columns.clone());
        levels.chain(self.layout.dense_instruments().map(|j| self.width() + j)).collect()
    }

    /// The number of dense regressors.
    pub fn dense(&self) -> usize {
        if self.is_sparse() { self.layout.exogenous() } else { self.first_residual() }
    }
}

/// One pair's residuals, to be read row by row.
pub struct ResidualRows<'a>([&'a [f64; HEIGHT]; RESIDUALS + 1]);

impl ResidualRows<'_> {
    #[inline(always)]
    pub fn at(&self, i: usize) -> Residuals {
        let [v1, v2, y, x, _] = self.0;
        [v1[i], v2[i], y[i], x[i]]
    }

    /// The score of x's OLS coefficient, where y is the outcome.
    #[inline(always)]
    pub fn ols(&self, i: usize) -> f64 {
        let [_, _, y, _, dual] = self.0;
        y[i] * dual[i]
    }
}

/// A block of rows with its residuals.
pub struct ScoreBlock<'a> {
    pub plan: &'a Plan,
    pub block: Block,
    mapped: Matrix,
    /// The columns of `mapped` with each `Residual` of the selected pair, and then with its dual.
    selected: [usize; RESIDUALS + 1],
    /// Filled only where there are sparse regressors or groups.
    pub by_row: ByRow,
    /// For each of `term_pairs`, where each row lies in the plan's pattern.
    pub slots: Vec<[usize; BLOCK]>,
}

impl<'a> ScoreBlock<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let (block, mapped) = (Block::new(&plan.layout), block_of(plan.map.outputs()));
        let terms = if plan.is_sparse() { block.sparse.len() } else { 0 };
        let slots = vec![[0; BLOCK]; terms * terms.saturating_sub(1) / 2];
        let by_row = ByRow::new(if block.sparse.is_empty() { 0 } else { plan.dense() });
        Self { plan, block, mapped, selected: Default::default(), by_row, slots }
    }

    pub fn select(&mut self, (a, b): (usize, usize)) {
        let (first, count) = (self.plan.first_residual(), self.plan.layout.model.variables());
        self.selected = [a, b, count + a, count + b, self.plan.dual(b)].map(|j| first + j);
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
    pub fn residual(&self, which: Residual) -> &[f64] {
        &self.mapped.col(self.selected[which as usize])[..self.block.padded()]
    }

    #[inline(always)]
    pub fn residuals(&self) -> ResidualRows<'_> {
        ResidualRows(self.selected.map(|j| &columns(&self.mapped)[j]))
    }

    /// A variable's residual on the controls and the instruments.
    #[inline(always)]
    pub fn unexplained(&self, variable: usize) -> &[f64] {
        &self.mapped.col(self.plan.first_residual() + variable)[..self.block.padded()]
    }

    /// The dense regressors, which other columns may follow.
    pub fn dense(&self) -> &Matrix {
        if self.plan.is_sparse() { &self.block.dense } else { &self.mapped }
    }

    pub fn sparse(&self) -> &[Entries] {
        if self.plan.is_sparse() { &self.block.sparse } else { &[] }
    }
}
