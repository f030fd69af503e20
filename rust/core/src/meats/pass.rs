//! The pass that sums the meats, and the order in which each covariance takes the rows.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::clusters::{
    ClusterScores, ClusterSums, ClusterTable, TABLE_CELLS, dense_len, find_runs,
};
use super::folding::Folding;
use super::groups::GroupSums;
use super::halves::Halves;
use super::layers::ROW_LAYERS;
use super::paired::paired;
use super::rows::RowSums;
use super::scores::{Plan, ScoreBlock};
use crate::covariance::kind::{Clock, Pooling};
use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseSum;
use crate::linalg::vector::{add, dot};
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::BLOCK;
use crate::rows::copies::{MOST_COPIED, Reordered, in_blocks};
use crate::rows::lanes::{Merge, lane_count, sum_lanes};
use crate::rows::model::{Model, TREATMENT};
use crate::rows::runs::Runs;
use crate::solve::residuals::RESIDUALS;
use crate::support::error::{Result, refuse};
use crate::support::work;

/// Runs whose scores are held at once.
const RUNS: usize = 512;

/// What the pass sums whatever the covariance.
#[derive(Serialize, Deserialize)]
pub struct Tallies {
    /// The products of the variables' residuals, as a lower triangle.
    pub sigma: Matrix,
    /// For each outcome, if the instrument is one categorical.
    pub groups: Vec<GroupSums>,
}

impl Tallies {
    fn new(plan: &Plan) -> Self {
        let term = plan.layout.grouping().map(|term| &plan.layout.sparse[term]);
        let (count, outcomes) = (plan.layout.model.variables(), 0..plan.layout.model.outcomes);
        Self {
            sigma: Matrix::zeros(count, count),
            groups: outcomes.filter_map(|_| Some(GroupSums::new(term?, plan))).collect(),
        }
    }

    fn add(&mut self, scores: &mut ScoreBlock) {
        vectorized(
            #[inline(always)]
            || {
                for b in 0..self.sigma.cols {
                    for a in b..self.sigma.rows {
                        self.sigma[(a, b)] += dot(scores.unexplained(b), scores.unexplained(a));
                    }
                }
            },
        );
        let layout = &scores.plan.layout;
        for (outcome, groups) in self.groups.iter_mut().enumerate() {
            scores.select((layout.model.outcome(outcome), TREATMENT));
            groups.add(&layout.sparse[layout.sparse.len() - 1], scores);
        }
    }
}

impl Merge for Tallies {
    fn merge(&mut self, other: Self) {
        add(&mut self.sigma.data, &other.sigma.data);
        self.groups.iter_mut().zip(other.groups).for_each(|(groups, other)| groups.merge(other));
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
    Windows(Clock),
    Paired,
}

impl Schedule {
    /// The passes that a covariance needs, each with its sign.
    pub fn all(plan: &Plan) -> Vec<(Self, f64)> {
        let model = &plan.layout.model;
        let by = |labels: &[usize]| {
            let cells =
                table_len(model, labels).saturating_mul(dense_len(plan.dense()) * plan.pairs());
            (if cells <= TABLE_CELLS { Self::Table } else { Self::Whole })(labels.to_vec())
        };
        let schedule = |pooling: Pooling| match pooling {
            Pooling::Rows => Self::Rows,
            Pooling::Clusters(labels) => by(&labels),
            Pooling::Windows(clock) => Self::Windows(clock),
            Pooling::Paired => Self::Paired,
        };
        let meats = model.covariance.meats();
        if meats.is_empty() {
            return vec![(Self::Skip, 1.0)];
        }
        meats.into_iter().map(|(pooling, sign)| (schedule(pooling), sign)).collect()
    }
}

fn table_len(model: &Model, labels: &[usize]) -> usize {
    labels.iter().map(|&label| model.labels[label].levels).fold(1, usize::saturating_mul)
}

#[derive(Serialize, Deserialize)]
pub enum Scores {
    Skipped,
    Rows(RowSums),
    Table(ClusterTable),
    Folded(Halves),
    /// With the cause and the remedy.
    Refused(String),
}

impl Scores {
    /// The halves of the meats, of which iid errors have none.
    pub fn fold(self, plan: &Plan) -> Result<Option<Halves>> {
        Ok(match self {
            Self::Table(table) => {
                let mut folding = Folding::new(plan);
                folding.add(table.into_sums(plan.width()));
                Some(folding.finish())
            }
            Self::Rows(sums) => Some(sums.fold(plan)),
            Self::Folded(halves) => Some(halves),
            Self::Skipped => None,
            Self::Refused(message) => return refuse!("{message}"),
        })
    }
}

#[derive(Serialize, Deserialize)]
pub struct MeatSums {
    pub tallies: Tallies,
    /// For each pair of variables.
    pub scores: Vec<Scores>,
}

impl MeatSums {
    /// Whether a table grew too large, and is incomplete.
    pub fn overflowed(&self) -> bool {
        matches!(&self.scores[0], Scores::Table(table) if table.overflowed())
    }
}

impl Merge for MeatSums {
    fn merge(&mut self, other: Self) {
        self.tallies.merge(other.tallies);
        for both in self.scores.iter_mut().zip(other.scores) {
            match both {
                (Scores::Skipped, Scores::Skipped) => {}
                (Scores::Rows(sums), Scores::Rows(other)) => sums.merge(other),
                (Scores::Table(table), Scores::Table(other)) => table.merge(other),
                (Scores::Folded(halves), Scores::Folded(other)) => halves.add(1.0, other),
                _ => panic!("sums of different schedules do not merge"),
            }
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
                let cells = ROW_LAYERS * (width * (d + 8) + d * d + plan.pattern.index.len());
                self.in_any_order(batch, cells, || Scores::Rows(RowSums::new(plan)))
            }
            Schedule::Table(labels) => {
                let len = table_len(model, labels);
                self.in_any_order(batch, len * dense_len(d), || {
                    Scores::Table(ClusterTable::new(len, d))
                })
            }
            Schedule::Whole(labels) => self.by_runs(batch, &Runs::by(model, batch, labels), None),
            Schedule::Windows(clock) => {
                let (runs, times) = Runs::in_time(model, batch, clock);
                self.by_runs(batch, &runs, Some((&times, clock.lags)))
            }
            Schedule::Paired => {
                let pairing = model.covariance.pairing().expect("its meats ask for one");
                let mut tallies = Tallies::new(plan);
                let scores = match paired(plan, batch, pairing, |scores| tallies.add(scores)) {
                    Ok(halves) => halves.into_iter().map(Scores::Folded).collect(),
                    Err(error) => vec![Scores::Refused(error.0)],
                };
                MeatSums { tallies, scores }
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
        sum_lanes(batch.rows(), cells * plan.pairs(), |rows| {
            let mut sums = MeatSums {
                tallies: Tallies::new(plan),
                scores: model.pairs().map(|_| zero()).collect(),
            };
            let (mut scores, [mut clusters, mut room]) = (ScoreBlock::new(plan), [[0; BLOCK]; 2]);
            let mut ends = Vec::new();
            let by_level = if matches!(self.schedule, Schedule::Rows) { cells } else { 0 };
            in_blocks(&plan.layout, batch, rows, by_level, |batch, rows| {
                if sums.overflowed() {
                    return;
                }
                scores.load(batch, rows);
                sums.tallies.add(&mut scores);
                if let Schedule::Table(labels) = &self.schedule {
                    clusters.fill(0);
                    for &label in labels {
                        let (codes, levels) = (
                            rows.codes(batch.labels[label], &mut room),
                            model.labels[label].levels,
                        );
                        for (cluster, code) in clusters.iter_mut().zip(codes) {
                            *cluster = *cluster * levels as u32 + code;
                        }
                    }
                    find_runs(&clusters[..rows.count()], &mut ends);
                }
                for (sums, pair) in sums.scores.iter_mut().zip(model.pairs()) {
                    scores.select(pair);
                    match sums {
                        Scores::Rows(sums) => sums.add(&mut scores),
                        Scores::Table(table) => table.add(&scores, &clusters, &ends),
                        _ => {}
                    }
                }
            });
            sums
        })
    }

    fn by_runs(&self, batch: &Batch, runs: &Runs, windows: Option<(&[usize], usize)>) -> MeatSums {
        let (plan, rows) = (&*self.plan, batch.rows().count());
        let (width, d) = (plan.width(), plan.dense());
        let lags = windows.map_or(0, |(_, lags)| lags.min(runs.count()));
        // Windows repeat each sparse entry, so their lanes are shorter.
        let repeats = if plan.is_sparse() { (rows * lags * plan.pairs()) >> 20 } else { 0 };
        let lanes = lane_count(rows, 4 * (width + d) * (d + 1))
            .max(repeats.max(rows * plan.pairs() / MOST_COPIED).min(runs.count()));
        let step = RUNS + 2 * lags;
        let lane = |lane| {
            let (mut tallies, mut block) = (Tallies::new(plan), ScoreBlock::new(plan));
            let lane = runs.lane(lanes, lane);
            let mut pairs = Vec::from_iter(plan.layout.model.pairs().map(|pair| {
                let mut sums = ClusterSums::new(width, d);
                sums.sparse
                    .reserve(runs.rows(lane.clone()).len() * block.sparse().len(), RESIDUALS);
                let scores = ClusterScores::new(d, plan.projection.absorbed);
                PairInLane { pair, scores, open: SparseSum::new(width), sums }
            }));
            let earliest = |first: usize| match windows {
                Some((clock, lags)) if first < clock.len() => {
                    clock.partition_point(|&time| time + lags < clock[first])
                }
                _ => first,
            };
            let (offset, rows) =
                (runs.starts[earliest(lane.start)], runs.rows(earliest(lane.start)..lane.end));
            let copy = Reordered::pays(rows).then(|| Reordered::new(batch, rows));
            let (batch, rows) = match &copy {
                Some(copy) => (&copy.batch(), Rows::Span(0, rows.len())),
                None => (batch, Rows::List(rows)),
            };
            for first in lane.clone().step_by(step) {
                let (own, earliest) = (first..lane.end.min(first + step), earliest(first));
                pairs.iter_mut().for_each(|pair| pair.scores.reset(own.end - earliest));
                for (span, tallied) in [(earliest..first, false), (own.clone(), true)] {
                    let mut position = runs.starts[span.start];
                    for rows in
                        rows.slice(position - offset..runs.starts[span.end] - offset).chunks(BLOCK)
                    {
                        block.load(batch, rows);
                        if tallied {
                            tallies.add(&mut block);
                        }
                        for PairInLane { pair, scores, open, .. } in &mut pairs {
                            block.select(*pair);
                            scores.add(&block, position, &runs.starts[earliest + 1..], open);
                        }
                        position += rows.count();
                    }
                }
                for PairInLane { scores, open, sums, .. } in &mut pairs {
                    match windows {
                        None => sums.add(scores),
                        Some((clock, lags)) => {
                            sums.add(&scores.windows(
                                &clock[earliest..],
                                first - earliest,
                                lags,
                                open,
                            ));
                        }
                    }
                }
            }
            (tallies, pairs)
        };
        let mut tallies = Tallies::new(plan);
        let mut foldings = Vec::from_iter((0..plan.pairs()).map(|_| Folding::new(plan)));
        work::in_order(lanes, 1, lane, |(part, pairs)| {
            tallies.merge(part);
            foldings.iter_mut().zip(pairs).for_each(|(folding, pair)| folding.add(pair.sums));
        });
        let windows = windows.and_then(|(clock, lags)| Some(clock.last()? + lags + 1)).unwrap_or(0);
        let halves = |folding: Folding| Halves { runs: runs.count(), windows, ..folding.finish() };
        MeatSums { tallies, scores: foldings.into_iter().map(halves).map(Scores::Folded).collect() }
    }
}

/// What a lane of runs holds for one pair of variables.
struct PairInLane {
    pair: (usize, usize),
    scores: ClusterScores,
    /// The sparse part of an unfinished cluster.
    open: SparseSum<RESIDUALS>,
    sums: ClusterSums,
}
