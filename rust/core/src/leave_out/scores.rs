//! Each unit's first-stage score with its shrinkage undone: s(p) = Z_c' (I - H_cc)^p v_c.
//!
//! A first sweep finds each unit's size under the fixed weight matrices. For GMMf it also sums the
//! outer products of s(-1), and a second sweep measures each score in the inverse of that sum. In
//! between, rows keep one number each, and clusters keep their sparse scores while those are small,
//! or else are computed again.

use std::cell::OnceCell;

use super::blocks::{Cluster, rows_at_once};
use super::forms::{Form, Space};
use super::largest::{Spread, Unit};
use super::leverages::{FULL_LEVERAGE, Leverages};
use super::loaded::Loaded;
use super::powers::{Probes, Scored, UnitSize, diagonalized, score};
use super::unadjusted::ProbeSums;
use super::units::Units;
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::{SparseRows, SparseSum};
use crate::linalg::spectrum::probe;
use crate::linalg::square::Square;
use crate::meats::outer::ScoresByColumn;
use crate::products::cross::{ByRow, Cross};
use crate::products::pairs::{PairLane, Pairs};
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, block_of};
use crate::rows::lanes::{Merge, sum_lanes};
use crate::rows::row_map::RowMap;
use crate::solve::basis::Basis;
use crate::solve::fold::fold_rows;
use crate::solve::folded::Folded;
use crate::solve::limits::Room;
use crate::support::work;

/// The most entries of clusters' scores that are held.
const HELD_ENTRIES: usize = 1 << 22;
/// Up to so many instruments, each is a probe of its own.
const MOST_PROBES: usize = 16;

/// A weight matrix that does not depend on the scores.
pub struct Fixed<'a> {
    pub form: Form<'a>,
    /// A column for each probe: a weighted instrument, or a signed sum of some, on the kept columns.
    probes: Matrix,
    /// Where rows are units, or the probes are not exact.
    leverages: Option<Leverages<'a>>,
}

impl<'a> Fixed<'a> {
    /// `form` has the weight matrix with this `root`, where None is the identity. `by_row` says
    /// whether any rows are units.
    pub fn new(form: Form<'a>, root: Option<&Square>, by_row: bool) -> Self {
        let (space, k) = (form.space, form.space.stage.k);
        let (count, signs) = (k.min(MOST_PROBES), probe(k, 0));
        let each = Vec::from_iter((0..count).map(|j| {
            let own = Vec::from_iter(
                (0..k).map(|i| if i % count == j { signs[i].signum() } else { 0.0 }),
            );
            let weighted = root.map(|root| root.times(&own)).unwrap_or(own);
            space.basis.times(&weighted)
        }));
        Self {
            probes: Matrix { rows: each[0].len(), cols: count, data: each.concat() },
            leverages: (by_row || k > MOST_PROBES).then(|| Leverages::new(&form)),
            form,
        }
    }

    fn leverages(&self) -> &Leverages<'a> {
        self.leverages.as_ref().expect("they were asked for")
    }
}

/// What the first sweep finds.
#[derive(Clone)]
pub struct Found {
    /// For each fixed weight matrix.
    pub spreads: Vec<Spread>,
    /// The square of the part of Z g that units fit by themselves, and so leave no residual for.
    pub unchecked: f64,
}

impl Found {
    fn add(&mut self, unit: Unit, scored: &Scored) {
        self.unchecked += scored.unchecked;
        self.add_sizes(unit, scored.sizes.iter().copied());
    }

    fn add_sizes(&mut self, unit: Unit, sizes: impl Iterator<Item = UnitSize>) {
        self.spreads.iter_mut().zip(sizes).for_each(|(spread, size)| spread.add(unit, size));
    }
}

impl Merge for Found {
    fn merge(&mut self, other: Self) {
        self.spreads.iter_mut().zip(other.spreads).for_each(|(ours, theirs)| ours.merge(theirs));
        self.unchecked += other.unchecked;
    }
}

pub struct UnitScores<'a> {
    space: &'a Space<'a>,
    batch: &'a Batch<'a>,
    units: &'a Units,
    /// H, or None to leave the residuals as they are.
    hat: Option<&'a Form<'a>>,
    fixed: &'a [Fixed<'a>],
    /// v2, the fitted Z g, and each probe, on the ordering's columns.
    combinations: Matrix,
    /// To those, unless the units are tables.
    stage: RowMap,
    /// The adjusted residual of each row that stands alone.
    adjusted: Vec<f64>,
    /// The scores of every lane of clusters, or of none.
    held: Vec<SparseRows>,
}

struct RowSums {
    found: Found,
    cross: Cross,
    pairs: Pairs,
    adjusted: Vec<f64>,
}

impl Merge for RowSums {
    fn merge(&mut self, other: Self) {
        self.found.merge(other.found);
        self.cross.merge(other.cross);
        self.pairs.merge(other.pairs);
        self.adjusted.extend(other.adjusted);
    }
}

impl<'a> UnitScores<'a> {
    /// `regressor` is a combination of the variables.
    pub fn new(
        space: &'a Space,
        batch: &'a Batch,
        units: &'a Units,
        hat: Option<&'a Form>,
        fixed: &'a [Fixed<'a>],
        regressor: &[f64],
    ) -> Self {
        let (mut combinations, (adjusted, held)) =
            (space.stage.residual_and_fit(regressor), Default::default());
        for own in fixed.iter().filter(|_| units.clusters.count() > 0) {
            combinations.data.extend(space.stage.on_ordering(&own.probes).data);
            combinations.cols += own.probes.cols;
        }
        let stage = match units.tables.is_empty() {
            true => space.stage.row_map(&combinations),
            false => RowMap::default(),
        };
        Self { space, batch, units, hat, fixed, combinations, stage, adjusted, held }
    }

    /// `with_meat` also gives half the sum of the outer products of s(-1), on the kept columns.
    pub fn sweep(&mut self, with_meat: bool) -> (Found, Option<Folded>) {
        work::stage("jackknife", self.batch.rows().count());
        let (mut found, mut half) = self.sum_rows(with_meat);
        if self.hat.is_none() && !with_meat && self.space.stage.k <= MOST_PROBES {
            self.add_unadjusted(&mut found);
            return (found, None);
        }
        let (mut held, mut entries) = (Vec::new(), 0);
        let take = |(scores, part): (SparseRows, Found)| {
            found.merge(part);
            let Some(half) = &mut half else { return };
            entries += scores.index.len();
            held.push(scores);
            if entries > HELD_ENTRIES {
                self.fold(half, &std::mem::take(&mut held));
                entries = 0;
            }
        };
        work::in_order(self.lanes(), 8, |lane| work::serial(|| self.lane(lane, with_meat)), take);
        half.iter_mut().for_each(|half| self.fold(half, &held));
        if held.len() == self.lanes() {
            self.held = held;
        }
        (found, half)
    }

    fn add_unadjusted(&self, found: &mut Found) {
        let (runs, Some(label)) = (&self.units.clusters, self.units.label) else { return };
        if runs.count() == 0 {
            return;
        }
        let sums = ProbeSums::new(self.space.layout, self.batch, label, &self.stage);
        for run in 0..runs.count() {
            let code = self.batch.labels[label][runs.rows(run..run + 1)[0] as usize];
            found.add_sizes(Unit::Cluster(run as u32), sums.sizes(code, self.space.stage.k));
        }
    }

    fn nothing(&self) -> Found {
        Found { spreads: vec![Spread::default(); self.fixed.len()], unchecked: 0.0 }
    }

    fn sum_rows(&mut self, with_meat: bool) -> (Found, Option<Folded>) {
        let (space, rows) = (self.space, self.units.alone(self.batch));
        let (layout, p) = (space.layout, space.raw.len());
        // The basis was made to hold these sums, so they are as sparse as it is.
        let sparse = matches!(space.basis, Basis::Sparse(_));
        let room = Room::new(&layout.model, sparse).whatever_the_fill();
        if rows.count() == 0 {
            return (self.nothing(), with_meat.then(|| Folded::zeros(p, 1, room)));
        }
        let (width, d) = if with_meat { (layout.width(), layout.dense.len()) } else { (0, 0) };
        let hat = self.hat.map(Leverages::new);
        let sums = sum_lanes(rows, width * (d + 100) + d * d, |rows| {
            let (cross, pairs) = (Cross::new(1, width, d), Pairs::default());
            let mut lane = with_meat.then(|| PairLane::new(layout, rows.count()));
            let mut sums = RowSums { found: self.nothing(), cross, pairs, adjusted: Vec::new() };
            let (mut block, mut room, mut v) =
                (Block::new(layout), block_of(layout.exogenous()), block_of(self.stage.outputs()));
            let mut by_row = ByRow::new(if width > 0 { d } else { 0 });
            for rows in rows.chunks(BLOCK) {
                block.load(layout, self.batch, rows);
                self.stage.apply(&block, &mut v);
                let (v, fitted) = v.data.split_at_mut(v.rows);
                let leverages = hat.as_ref().map_or([0.0; BLOCK], |hat| hat.of(&block, &mut room));
                let inverses = leverages
                    .map(|h| if 1.0 - h > FULL_LEVERAGE { (1.0 - h).recip() } else { 0.0 });
                let blind = (0..block.len).filter(|&i| inverses[i] == 0.0);
                sums.found.unchecked += blind.map(|i| fitted[i].powi(2)).sum::<f64>();
                for (spread, form) in sums.found.spreads.iter_mut().zip(self.fixed) {
                    for (i, (own, row)) in form
                        .leverages()
                        .of(&block, &mut room)
                        .into_iter()
                        .zip(rows.iter())
                        .enumerate()
                    {
                        let observed = own * v[i] * v[i] * inverses[i];
                        let (inflated, designed) =
                            (observed * inverses[i], own * inverses[i].sqrt());
                        spread
                            .add(Unit::Row(row as u32), UnitSize { observed, inflated, designed });
                    }
                }
                if let Some(pairs) = &mut lane {
                    let v = &mut v[..block.len];
                    v.iter_mut().zip(inverses).for_each(|(v, inverse)| *v *= inverse);
                    block.scale_rows(v);
                    sums.cross.add_block(&block, &mut by_row);
                    pairs.add(&block);
                    sums.adjusted.extend_from_slice(v);
                }
            }
            RowSums { pairs: lane.map(PairLane::finish).unwrap_or_default(), ..sums }
        });
        self.adjusted = sums.adjusted;
        let half =
            || fold_rows::<1>(&space.projection, &sums.cross, &sums.pairs.into_rows(width), room);
        (sums.found, with_meat.then(half))
    }

    fn lanes(&self) -> usize {
        let (runs, tables) = (&self.units.clusters, self.units.tables.len());
        // Diagonalizing takes a few small clusters long enough for each core to have some.
        let least = if self.space.stage.k > MOST_PROBES { 4 } else { 1 };
        runs.rows(0..runs.count())
            .len()
            .div_ceil(rows_at_once(self.space))
            .max(least)
            .min(runs.count())
            + tables.min(2)
    }

    /// The scores s(-1) of a lane of clusters, on raw columns. They may be left out unless `wanted`.
    fn lane(&self, lane: usize, wanted: bool) -> (SparseRows, Found) {
        if !self.units.tables.is_empty() {
            return self.tabled(lane);
        }
        let (runs, mut scores, mut found) =
            (&self.units.clusters, SparseRows::default(), self.nothing());
        let (lane, forms) =
            (runs.lane(self.lanes(), lane), Vec::from_iter(self.fixed.iter().map(|own| &own.form)));
        let all = Rows::List(runs.rows(lane.clone()));
        let (loaded, k) =
            (Loaded::new(self.space.layout, self.batch, all, &self.stage), self.space.stage.k);
        let (mut cluster, first) = (Cluster::new(self.space, &loaded), runs.starts[lane.start]);
        let (count, diagonals) = (k.min(MOST_PROBES), OnceCell::new());
        let diagonal = |own: &Fixed| own.leverages().in_rows(self.space.layout, self.batch, all);
        for run in lane {
            let rows = runs.starts[run] - first..runs.starts[run + 1] - first;
            let column = |j: usize| &loaded.mapped.col(j)[rows.clone()];
            let probes = || {
                Vec::from_iter((0..self.fixed.len()).map(|i| Probes {
                    columns: (0..count).map(|j| column(2 + i * count + j)).collect(),
                    trace: (k > count).then(|| {
                        let all = diagonals
                            .get_or_init(|| Vec::from_iter(self.fixed.iter().map(diagonal)));
                        all[i][rows.clone()].iter().sum()
                    }),
                }))
            };
            cluster.select(rows.clone());
            let scored = score(&mut cluster, self.hat, &forms, [0, 1].map(column), probes, wanted);
            found.add(Unit::Cluster(run as u32), &scored);
            if wanted {
                scores.push_row(cluster.axes(), &scored.score);
            }
        }
        (scores, found)
    }

    /// The same for a lane of tables.
    fn tabled(&self, lane: usize) -> (SparseRows, Found) {
        let (mut scores, mut found) = (SparseRows::default(), self.nothing());
        let forms = Vec::from_iter(self.fixed.iter().map(|own| &own.form));
        let (tables, hat) = (&self.units.tables, self.hat.expect("the effects are exact"));
        for position in work::piece(tables.len(), self.lanes(), lane) {
            let span = tables[position].span(self.space);
            let [on_axes, _] = tables[position].products(self.space, &self.combinations);
            let Some(scored) = diagonalized(&span, &span.on_basis(&on_axes), hat, &forms) else {
                found.unchecked = f64::INFINITY;
                continue;
            };
            found.add(Unit::Table(position as u32), &scored);
            scores.push_row(&self.space.raw, &scored.score);
        }
        (scores, found)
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

    /// After a sweep with the meat: calls `visit(sums, the score in the form, its product with
    /// direction)` for every unit. `direction` is on the kept columns.
    pub fn measure<S: Default + Merge + Send>(
        &self,
        form: &Form,
        direction: &[f64],
        visit: impl Fn(&mut S, f64, f64) + Sync,
    ) -> S {
        const CHUNK: usize = 32 * BLOCK;
        work::stage("jackknife", self.batch.rows().count());
        let (layout, rows) = (self.space.layout, self.units.alone(self.batch));
        let along = RowMap::single(self.space.links().times(direction));
        let leverages = (rows.count() > 0).then(|| Leverages::new(form));
        let by_rows =
            work::map(rows.chunks(CHUNK).zip(self.adjusted.chunks(CHUNK)), |(rows, v)| {
                let (mut sums, mut room) = (S::default(), block_of(layout.exogenous()));
                let (mut block, mut products) = (Block::new(layout), block_of(1));
                for (rows, v) in rows.chunks(BLOCK).zip(v.chunks(BLOCK)) {
                    block.load(layout, self.batch, rows);
                    along.apply(&block, &mut products);
                    let sizes = leverages.as_ref().expect("there are rows").of(&block, &mut room);
                    for ((v, size), product) in v.iter().zip(sizes).zip(&products.data) {
                        visit(&mut sums, v * v * size, v * product);
                    }
                }
                sums
            });
        let by_clusters = work::map(0..self.lanes(), |lane| {
            let again = self.held.is_empty().then(|| work::serial(|| self.lane(lane, true).0));
            let (scores, mut sums) =
                (again.as_ref().unwrap_or_else(|| &self.held[lane]), S::default());
            for i in 0..scores.rows() {
                work::checkpoint();
                let (index, values) = scores.row::<1>(i);
                let product = scores.entries(i).map(|(raw, s)| s * along.coefficients.data[raw]);
                visit(&mut sums, form.quadratic(index, values.as_flattened()), product.sum());
            }
            sums
        });
        let mut total = S::default();
        by_rows.into_iter().chain(by_clusters).for_each(|part| total.merge(part));
        total
    }
}
