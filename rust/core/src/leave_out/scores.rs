//! Each unit's first-stage score with its shrinkage undone: R_c' (I - H_cc)^(-1/2) v_c.
//!
//! A first sweep sums the scores' outer products. A second measures each score in forms that depend
//! on that sum. In between, rows keep one number each, and clusters keep their sparse scores while
//! those are small, or else are computed again.

use super::blocks::Cluster;
use super::forms::{Form, Space};
use super::leverages::{FULL_LEVERAGE, Leverages};
use super::loaded::Loaded;
use super::units::Units;
use crate::linalg::lanczos::function_times;
use crate::linalg::resolvents::{inverse_root_times, shifted_solve};
use crate::linalg::sparse::{PairSums, SparseRows, SparseSum};
use crate::linalg::vector::dot;
use crate::meats::outer::ScoresByColumn;
use crate::products::cross::{ByRow, Cross};
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, block_of};
use crate::rows::lanes::{Merge, sum_lanes};
use crate::rows::row_map::RowMap;
use crate::solve::basis::Basis;
use crate::solve::fold::fold_rows;
use crate::solve::folded::Folded;
use crate::solve::limits::Room;
use crate::support::work;

/// The rows of clusters that are loaded at once.
const LANE_ROWS: usize = 1 << 13;
/// Lanczos steps cost their number squared, so beyond these it is quicker to solve shifted systems.
const MOST_STEPS: usize = 96;
/// The most entries of clusters' scores that are held.
const HELD_ENTRIES: usize = 1 << 22;

pub struct UnitScores<'a> {
    space: &'a Space<'a>,
    batch: &'a Batch<'a>,
    units: &'a Units,
    /// H, or None to leave the residuals as they are.
    hat: Option<&'a Form<'a>>,
    /// To v2, and to the fitted Z g.
    stage: RowMap,
    /// The square of the part of Z g that units fit by themselves, and so leave no residual for.
    pub unchecked: f64,
    /// The adjusted residual of each row that stands alone.
    adjusted: Vec<f64>,
    /// The scores of every lane of clusters, or of none.
    held: Vec<SparseRows>,
}

struct RowSums {
    cross: Cross,
    pairs: PairSums,
    adjusted: Vec<f64>,
    unchecked: f64,
}

impl Merge for RowSums {
    fn merge(&mut self, other: Self) {
        self.cross.merge(other.cross);
        self.pairs.merge(other.pairs);
        self.adjusted.extend(other.adjusted);
        self.unchecked += other.unchecked;
    }
}

/// (I - H_cc)^(-1/2) v, and the square of the part of `fitted` in which that matrix is singular.
fn undo_shrinkage(cluster: &Cluster, hat: &Form, v: &[f64], fitted: &[f64]) -> (Vec<f64>, f64) {
    let power = |value: f64| if value > FULL_LEVERAGE { value.sqrt().recip() } else { 0.0 };
    let null = |value: f64| f64::from(value <= FULL_LEVERAGE);
    let mut times = cluster.annihilator(hat);
    if let Some(adjusted) = function_times(&mut times, power, (1e-11, MOST_STEPS), v)
        && let Some(blind) = function_times(&mut times, null, (0.03, MOST_STEPS), fitted)
    {
        return (adjusted, dot(fitted, &blind));
    }
    // Each cell that crosses the cluster has an eigenvalue of its own, but those are known.
    let cells = cluster.cell_resolvent(hat);
    let blind = shifted_solve(&mut times, &cells, FULL_LEVERAGE, fitted);
    (inverse_root_times(&mut times, &cells, v), FULL_LEVERAGE.powi(2) * dot(&blind, &blind))
}

impl<'a> UnitScores<'a> {
    /// `regressor` is a combination of the variables. Also returns half the sum of the scores' outer
    /// products, on the kept columns.
    pub fn new(
        space: &'a Space,
        batch: &'a Batch,
        units: &'a Units,
        hat: Option<&'a Form>,
        regressor: &[f64],
    ) -> (Self, Folded) {
        work::stage("jackknife", batch.rows().count());
        let stage = space.stage.residual_and_fit(regressor);
        let (adjusted, held) = Default::default();
        let mut scores = Self { space, batch, units, hat, stage, unchecked: 0.0, adjusted, held };
        let mut meat = scores.sum_rows();
        scores.sum_clusters(&mut meat);
        (scores, meat)
    }

    pub fn count(&self) -> usize {
        self.adjusted.len() + self.units.clusters.count()
    }

    fn sum_rows(&mut self) -> Folded {
        let (space, rows) = (self.space, self.units.alone(self.batch));
        let (layout, p) = (space.layout, space.raw.len());
        // The basis was made to hold these sums, so they are as sparse as it is.
        let sparse = matches!(space.basis, Basis::Sparse(_));
        let room = Room::new(&layout.model, sparse).whatever_the_fill();
        if rows.count() == 0 {
            return Folded::zeros(p, 1, room);
        }
        let (width, d, hat) = (layout.width(), layout.dense.len(), self.hat.map(Leverages::new));
        let sums = sum_lanes(rows, width * (d + 100) + d * d, |rows| {
            let (cross, pairs) = (Cross::new(1, width, d), PairSums::default());
            let mut sums = RowSums {
                cross,
                pairs,
                unchecked: 0.0,
                adjusted: Vec::with_capacity(rows.count()),
            };
            let (mut block, mut room, mut v) =
                (Block::new(layout), block_of(layout.exogenous()), block_of(2));
            let mut by_row = ByRow::new(if width > 0 { d } else { 0 });
            for rows in rows.chunks(BLOCK) {
                block.load(layout, self.batch, rows);
                self.stage.apply(&block, &mut v);
                let (v, fitted) = v.data.split_at_mut(v.rows);
                let v = &mut v[..block.len];
                if let Some(hat) = &hat {
                    for ((v, h), fitted) in v.iter_mut().zip(hat.of(&block, &mut room)).zip(fitted)
                    {
                        if 1.0 - h > FULL_LEVERAGE {
                            *v /= (1.0 - h).sqrt();
                        } else {
                            (*v, sums.unchecked) = (0.0, sums.unchecked + fitted.powi(2));
                        }
                    }
                }
                block.scale_rows(v);
                sums.cross.add_block(&block, &mut by_row, &mut sums.pairs);
                sums.adjusted.extend_from_slice(v);
            }
            sums
        });
        (self.adjusted, self.unchecked) = (sums.adjusted, sums.unchecked);
        fold_rows::<1>(&space.projection, &sums.cross, &sums.pairs.into_rows(width), room)
    }

    fn lanes(&self) -> usize {
        let runs = &self.units.clusters;
        runs.rows(0..runs.count()).len().div_ceil(LANE_ROWS).min(runs.count())
    }

    /// The scores of a lane of clusters, on raw columns, and its part of `unchecked`.
    fn lane(&self, lane: usize) -> (SparseRows, f64) {
        let (runs, mut scores, mut unchecked) = (&self.units.clusters, SparseRows::default(), 0.0);
        let lane = runs.lane(self.lanes(), lane);
        let rows = Rows::List(runs.rows(lane.clone()));
        let loaded = Loaded::new(self.space.layout, self.batch, rows, &self.stage);
        let (mut cluster, first) = (Cluster::new(self.space, &loaded), runs.starts[lane.start]);
        for run in lane {
            let rows = runs.starts[run] - first..runs.starts[run + 1] - first;
            cluster.select(rows.clone());
            let [v, fitted] = [0, 1].map(|j| &loaded.mapped.col(j)[rows.clone()]);
            let adjusted = self.hat.map(|hat| {
                let (adjusted, blind) = undo_shrinkage(&cluster, hat, v, fitted);
                unchecked += blind;
                adjusted
            });
            scores.index.extend_from_slice(cluster.axes());
            scores.values.extend(cluster.score(adjusted.as_deref().unwrap_or(v)));
            scores.end_row();
        }
        (scores, unchecked)
    }

    fn sum_clusters(&mut self, half: &mut Folded) {
        let (mut held, mut entries, mut unchecked) = (Vec::new(), 0, 0.0);
        work::in_order(
            self.lanes(),
            |lane| self.lane(lane),
            |(scores, part)| {
                unchecked += part;
                entries += scores.index.len();
                held.push(scores);
                if entries > HELD_ENTRIES {
                    self.fold(half, &std::mem::take(&mut held));
                    entries = 0;
                }
            },
        );
        self.fold(half, &held);
        self.unchecked += unchecked;
        if held.len() == self.lanes() {
            self.held = held;
        }
    }

    /// Adds half of each score's outer product, column by column.
    fn fold(&self, half: &mut Folded, lanes: &[SparseRows]) {
        if lanes.is_empty() {
            return;
        }
        let raw = self.space.links().rows();
        let scores = ScoresByColumn::<1>::new(lanes, raw, usize::MAX);
        self.space.projection.add_sparse(
            half,
            raw,
            #[inline(always)]
            |a, row: &mut SparseSum<1>| scores.add_half(a, row, |[e], [f]| [e * f]),
        );
    }

    /// Calls `visit(sums, the score in each form, its product with direction)` for every unit.
    /// `direction` is on the kept columns.
    pub fn measure<S: Default + Merge + Send>(
        &self,
        forms: &[&Form],
        direction: &[f64],
        visit: impl Fn(&mut S, &[f64], f64) + Sync,
    ) -> S {
        const CHUNK: usize = 32 * BLOCK;
        work::stage("jackknife", self.batch.rows().count());
        let (layout, rows) = (self.space.layout, self.units.alone(self.batch));
        let along = RowMap::single(self.space.links().times(direction));
        let needed = forms.iter().filter(|_| rows.count() > 0);
        let leverages = Vec::from_iter(needed.map(|form| Leverages::new(form)));
        let by_rows =
            work::map(rows.chunks(CHUNK).zip(self.adjusted.chunks(CHUNK)), |(rows, v)| {
                let (mut sums, mut sizes) = (S::default(), vec![0.0; forms.len()]);
                let (mut block, mut products) = (Block::new(layout), block_of(1));
                let mut room = block_of(layout.exogenous());
                for (rows, v) in rows.chunks(BLOCK).zip(v.chunks(BLOCK)) {
                    block.load(layout, self.batch, rows);
                    along.apply(&block, &mut products);
                    let found =
                        Vec::from_iter(leverages.iter().map(|form| form.of(&block, &mut room)));
                    for (i, v) in v.iter().enumerate() {
                        sizes
                            .iter_mut()
                            .zip(&found)
                            .for_each(|(size, found)| *size = v * v * found[i]);
                        visit(&mut sums, &sizes, v * products.data[i]);
                    }
                }
                sums
            });
        let by_clusters = work::map(0..self.lanes(), |lane| {
            let (mut sums, mut sizes) = (S::default(), vec![0.0; forms.len()]);
            let again = self.held.is_empty().then(|| self.lane(lane).0);
            let scores = again.as_ref().unwrap_or_else(|| &self.held[lane]);
            for i in 0..scores.rows() {
                work::checkpoint();
                let (index, values) = scores.row::<1>(i);
                for (size, form) in sizes.iter_mut().zip(forms) {
                    *size = form.quadratic(index, values.as_flattened());
                }
                let product = scores.entries(i).map(|(raw, s)| s * along.coefficients.data[raw]);
                visit(&mut sums, &sizes, product.sum());
            }
            sums
        });
        let mut total = S::default();
        by_rows.into_iter().chain(by_clusters).for_each(|part| total.merge(part));
        total
    }
}
