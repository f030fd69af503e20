//! The second pass: the meats W and U, for every covariance.
//!
//! A score is a residual times the regressors. There are four residuals: v1 and v2 for W, and the
//! partialled y and x for U, where y stands for y - beta_ols x. With few instruments the regressors
//! are the orthonormal instruments, formed a block at a time. With many categorical ones they are
//! the sparse R, and the sums are turned to the instruments afterwards.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::clusters::{ClusterScores, ClusterSums, ClusterTable, TABLE_CELLS};
use super::cross::{Cross, Regressors};
use super::groups::GroupSums;
use super::ordering::Runs;
use super::{Merge, lane_count, sum_lanes};
use crate::linalg::kernels::vectorized;
use crate::linalg::sparse::SparseSum;
use crate::linalg::{Matrix, add, dot};
use crate::model::{Covariance, Model};
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, RowMap, block_of};
use crate::rows::layout::Layout;
use crate::solve::fold::{Folding, Halves};
use crate::solve::projection::Projection;
use crate::work;

/// The pairs of residuals whose products weight the layers. Rows need no transposed pair.
pub const ROW_LAYERS: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (2, 3)];
/// Runs whose scores are held at once.
const RUNS: usize = 512;

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub layout: Arc<Layout>,
    /// To the orthonormal instruments, where they are the regressors, and then the four residuals.
    pub map: RowMap,
    /// From the regressors to the columns that the meats are built on.
    pub projection: Projection,
}

impl Plan {
    pub fn is_sparse(&self) -> bool {
        self.map.outputs() == 4
    }

    /// The number of sparse regressors.
    pub fn width(&self) -> usize {
        if self.is_sparse() { self.layout.width() } else { 0 }
    }

    /// The number of dense regressors.
    pub fn dense(&self) -> usize {
        if self.is_sparse() { self.layout.dense.len() - 2 } else { self.map.outputs() - 4 }
    }
}

/// A block of rows with its residuals.
pub struct ScoreBlock<'a> {
    plan: &'a Plan,
    pub block: Block,
    mapped: Matrix,
}

impl<'a> ScoreBlock<'a> {
    fn new(plan: &'a Plan) -> Self {
        Self { plan, block: Block::new(&plan.layout), mapped: block_of(plan.map.outputs()) }
    }

    fn load(&mut self, batch: &Batch, rows: Rows) {
        self.block.load(&self.plan.layout, batch, rows);
        self.plan.map.apply(&self.block, &mut self.mapped);
    }

    #[inline(always)]
    fn residual(&self, which: usize) -> &[f64] {
        &self.mapped.col(self.mapped.cols - 4 + which)[..self.block.padded()]
    }

    #[inline(always)]
    pub fn residuals(&self, i: usize) -> [f64; 4] {
        let at = |which| self.mapped[(i, self.mapped.cols - 4 + which)];
        [at(0), at(1), at(2), at(3)]
    }

    pub fn regressors(&self) -> Regressors<'_> {
        let (dense, sparse) = match self.plan.is_sparse() {
            true => (&self.block.dense, &self.block.sparse[..]),
            false => (&self.mapped, &[][..]),
        };
        Regressors { dense, sparse, len: self.block.len, padded: self.block.padded() }
    }
}

/// What the pass sums whatever the covariance.
#[derive(Serialize, Deserialize)]
pub struct Tallies {
    /// v1'v1, v1'v2 and v2'v2.
    pub sigma: [f64; 3],
    pub groups: Option<GroupSums>,
}

impl Tallies {
    fn new(plan: &Plan) -> Self {
        let term = plan.layout.grouping().map(|term| &plan.layout.sparse[term]);
        Self { sigma: [0.0; 3], groups: term.map(|term| GroupSums::new(term, plan.dense())) }
    }

    fn add(&mut self, scores: &ScoreBlock) {
        let (v1, v2) = (scores.residual(0), scores.residual(1));
        vectorized(
            #[inline(always)]
            || add(&mut self.sigma, &[dot(v1, v1), dot(v1, v2), dot(v2, v2)]),
        );
        if let (Some(groups), Some(term)) = (&mut self.groups, scores.plan.layout.sparse.last()) {
            groups.add(term, scores);
        }
    }
}

impl Merge for Tallies {
    fn merge(&mut self, other: Self) {
        add(&mut self.sigma, &other.sigma);
        if let (Some(groups), Some(other)) = (&mut self.groups, other.groups) {
            groups.merge(other);
        }
    }
}

/// How the scores are summed.
#[derive(Clone, Serialize, Deserialize)]
pub enum Schedule {
    /// Not at all: iid errors need only the tallies.
    Skip,
    Rows,
    /// Into a table with an entry for each combination of these labels, so rows may come in any order.
    Table(Vec<usize>),
    /// One cluster after another, for clusters that are too many for a table.
    Whole(Vec<usize>),
    /// Bartlett's kernel is the mean over clusters that are sliding windows of lags + 1 periods.
    Windows,
}

impl Schedule {
    /// The passes that a covariance needs, each with its sign.
    pub fn all(plan: &Plan) -> Vec<(Self, f64)> {
        let model = &plan.layout.model;
        let by = |labels: &[usize]| {
            let cells = table_len(model, labels).saturating_mul(4 * plan.dense() + 4);
            (if cells <= TABLE_CELLS { Self::Table } else { Self::Whole })(labels.to_vec())
        };
        match &model.covariance {
            Covariance::Iid => vec![(Self::Skip, 1.0)],
            Covariance::Robust => vec![(Self::Rows, 1.0)],
            Covariance::Hac { .. } => vec![(Self::Windows, 1.0)],
            Covariance::Cluster(one) if one.len() == 1 => vec![(by(one), 1.0)],
            Covariance::Cluster(two) => {
                vec![(by(&two[..1]), 1.0), (by(&two[1..]), 1.0), (by(two), -1.0)]
            }
        }
    }
}

fn table_len(model: &Model, labels: &[usize]) -> usize {
    labels.iter().map(|&label| model.labels[label].levels).fold(1, usize::saturating_mul)
}

#[derive(Serialize, Deserialize)]
pub enum Scores {
    Skipped,
    /// With the meat of OLS.
    Rows(Cross, f64),
    Table(ClusterTable),
    Folded(Halves),
}

#[derive(Serialize, Deserialize)]
pub struct MeatSums {
    pub tallies: Tallies,
    pub scores: Scores,
}

impl Merge for MeatSums {
    fn merge(&mut self, other: Self) {
        self.tallies.merge(other.tallies);
        match (&mut self.scores, other.scores) {
            (Scores::Skipped, Scores::Skipped) => {}
            (Scores::Rows(cross, ols), Scores::Rows(other, other_ols)) => {
                cross.merge(other);
                *ols += other_ols;
            }
            (Scores::Table(table), Scores::Table(other)) => table.merge(other),
            (Scores::Folded(halves), Scores::Folded(other)) => halves.add(1.0, other),
            _ => panic!("sums of different schedules do not merge"),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct MeatPass {
    pub plan: Arc<Plan>,
    pub schedule: Schedule,
}

impl MeatPass {
    pub fn whole_label(&self) -> Option<usize> {
        match &self.schedule {
            Schedule::Whole(labels) => labels.first().copied(),
            _ => None,
        }
    }

    pub fn run(&self, batch: &Batch) -> MeatSums {
        let (plan, model) = (&*self.plan, &*self.plan.layout.model);
        let (width, d) = (plan.width(), plan.dense());
        match &self.schedule {
            Schedule::Skip => self.in_any_order(batch, 0, || Scores::Skipped),
            Schedule::Rows => {
                let cells = 4 * (width * (d + 8) + d * d);
                self.in_any_order(batch, cells, || Scores::Rows(Cross::new(6, width, d), 0.0))
            }
            Schedule::Table(labels) => {
                let len = table_len(model, labels);
                self.in_any_order(batch, len * (4 * d + 4), || {
                    Scores::Table(ClusterTable::new(len, d))
                })
            }
            Schedule::Whole(labels) => self.by_runs(batch, &Runs::by(model, batch, labels), None),
            Schedule::Windows => {
                let Covariance::Hac { lags, .. } = model.covariance else { unreachable!() };
                let (runs, clock) = Runs::in_time(model, batch);
                self.by_runs(batch, &runs, Some((&clock, lags)))
            }
        }
    }

    fn in_any_order(
        &self,
        batch: &Batch,
        cells: usize,
        zero: impl Fn() -> Scores + Sync,
    ) -> MeatSums {
        let (plan, model) = (&*self.plan, &self.plan.layout.model);
        sum_lanes(batch.rows(), cells, |rows| {
            let mut sums = MeatSums { tallies: Tallies::new(plan), scores: zero() };
            let (mut scores, mut weights) = (ScoreBlock::new(plan), block_of(ROW_LAYERS.len()));
            for rows in rows.chunks(BLOCK) {
                scores.load(batch, rows);
                sums.tallies.add(&scores);
                match (&mut sums.scores, &self.schedule) {
                    (Scores::Rows(cross, ols), _) => {
                        *ols += fill_row_weights(&scores, &mut weights);
                        cross.add_weighted(&scores.regressors(), &weights);
                    }
                    (Scores::Table(table), _) if table.overflowed() => break,
                    (Scores::Table(table), Schedule::Table(labels)) => {
                        let mut clusters = [0; BLOCK];
                        for &label in labels {
                            let (codes, levels) = (batch.labels[label], model.labels[label].levels);
                            for (cluster, row) in clusters.iter_mut().zip(rows.iter()) {
                                *cluster = *cluster * levels as u32 + codes[row];
                            }
                        }
                        table.add(&scores, &clusters);
                    }
                    _ => {}
                }
            }
            sums
        })
    }

    fn by_runs(&self, batch: &Batch, runs: &Runs, windows: Option<(&[usize], usize)>) -> MeatSums {
        let (plan, rows) = (&*self.plan, batch.rows().count());
        let (width, d) = (plan.width(), plan.dense());
        let lags = windows.map_or(0, |(_, lags)| lags.min(runs.count()));
        // Windows repeat each sparse entry, so their lanes are shorter.
        let repeats = if plan.is_sparse() { (rows * lags) >> 20 } else { 0 };
        let lanes = lane_count(rows, 4 * (width + d) * (d + 1)).max(repeats.min(runs.count()));
        let step = RUNS + 2 * lags;
        let lane = |lane| {
            let (mut tallies, mut sums) = (Tallies::new(plan), ClusterSums::new(width, d));
            let (mut block, mut open) = (ScoreBlock::new(plan), SparseSum::new(width));
            let mut scores = ClusterScores::new(d, plan.projection.absorbed);
            let lane = runs.lane(lanes, lane);
            for first in lane.clone().step_by(step) {
                let own = first..lane.end.min(first + step);
                let reach = |(clock, lags): (&[usize], usize)| {
                    clock.partition_point(|&time| time + lags < clock[first])
                };
                let earliest = windows.map_or(first, reach);
                scores.reset(own.end - earliest);
                for (span, tallied) in [(earliest..first, false), (own.clone(), true)] {
                    let mut position = runs.starts[span.start];
                    for rows in runs.rows(span).chunks(BLOCK) {
                        block.load(batch, rows);
                        if tallied {
                            tallies.add(&block);
                        }
                        scores.add(&block, position, &runs.starts[earliest + 1..], &mut open);
                        position += rows.count();
                    }
                }
                match windows {
                    None => sums.add(&scores),
                    Some((clock, lags)) => {
                        let clock = &clock[earliest..];
                        sums.add(&scores.windows(clock, first - earliest, lags, &mut open));
                    }
                }
            }
            (tallies, sums)
        };
        let (mut tallies, mut folding) =
            (Tallies::new(plan), Folding::new(&plan.projection, width, d));
        work::in_order(lanes, lane, |(part, sums)| {
            tallies.merge(part);
            folding.add(sums);
        });
        MeatSums {
            tallies,
            scores: Scores::Folded(Halves { runs: runs.count(), ..folding.finish() }),
        }
    }
}

/// Fills the weights of `ROW_LAYERS`, and returns the block's part of the meat of OLS.
fn fill_row_weights(scores: &ScoreBlock, weights: &mut Matrix) -> f64 {
    vectorized(
        #[inline(always)]
        || {
            for (layer, (a, b)) in ROW_LAYERS.into_iter().enumerate() {
                let products = scores.residual(a).iter().zip(scores.residual(b));
                weights.col_mut(layer).iter_mut().zip(products).for_each(|(w, (a, b))| *w = a * b);
            }
            let ols = &weights.col(5)[..scores.block.len];
            dot(ols, ols)
        },
    )
}
