//! The whole fit as a sequence of passes. Whoever holds the rows runs each pass and hands back its
//! sums, so memory, streams and clusters share this code.

use std::sync::Arc;

use super::analyse::{Summed, meats};
use super::fitted::Fitted;
use super::passes::{Pass, Sums};
use super::sample::Sample;
use super::setup::{Prepared, Setup, Step, drive};
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::meats::halves::Halves;
use crate::meats::pass::{MeatPass, MeatSums, Schedule, Tallies};
use crate::meats::scores::Plan;
use crate::products::nesting::Nesting;
use crate::rows::batch::Batch;
use crate::rows::model::{Model, Role};
use crate::solve::basis::Basis;
use crate::solve::first_stage::FirstStage;
use crate::solve::limits::Room;
use crate::solve::projection::Projection;
use crate::stats::first_stages::Loadings;
use crate::support::error::Result;
use crate::support::work;

/// Fits each outcome to rows that are all in memory.
pub fn fit(model: Arc<Model>, batch: &mut Batch) -> Result<Vec<Fitted>> {
    let mut fitter = Fitter::new(model);
    drive(batch, |sums| fitter.sum(sums))?.finish(Some(batch))
}

/// A fit between two passes.
pub struct Fitter {
    setup: Setup,
    meats: Option<Summing>,
}

impl Fitter {
    /// Before the first pass.
    pub fn new(model: Arc<Model>) -> Self {
        Self { setup: Setup::new(model, false), meats: None }
    }

    /// Takes the sums of the pass that it last asked for, or none at the start.
    pub fn advance(&mut self, sums: Option<Sums>) -> Result<Step<Vec<Fitted>>> {
        Ok(match self.sum(sums)? {
            Step::Run(pass) => Step::Run(pass),
            Step::Done(meats) => Step::Done(meats.finish(None)?),
        })
    }

    fn sum(&mut self, sums: Option<Sums>) -> Result<Step<Summing>> {
        let meats = match (self.meats.take(), sums) {
            (Some(mut meats), Some(Sums::Meat(sums))) => {
                meats.add(*sums);
                meats
            }
            (_, sums) => match self.setup.advance(sums)? {
                Step::Run(pass) => return Ok(Step::Run(pass)),
                Step::Done(prepared) => Summing::new(prepared),
            },
        };
        let Some((schedule, _)) = meats.pending.first() else {
            return Ok(Step::Done(meats));
        };
        let pass = MeatPass { plan: meats.plan.clone(), schedule: schedule.clone() };
        self.meats = Some(meats);
        Ok(Step::Run(Pass::Meat(pass)))
    }
}

struct Summing {
    plan: Arc<Plan>,
    sample: Sample,
    stage: FirstStage,
    nesting: Nesting,
    loadings: Loadings,
    /// The orthonormal instruments on the plan's columns, unless they are those columns.
    basis: Option<Basis>,
    pending: Vec<(Schedule, f64)>,
    tallies: Option<Tallies>,
    /// For each pair of variables, unless errors are iid.
    halves: Vec<Halves>,
    /// With two-way clusters, each dimension alone, for the jackknife check.
    one_way: Vec<Vec<Halves>>,
}

impl Summing {
    fn new(Prepared { layout, stage, sample, nesting }: Prepared) -> Self {
        let (model, d, basis) = (&layout.model, layout.dense.len(), stage.basis());
        let (k, (terms, columns)) = (sample.k, stage.loadings(&layout, &basis));
        let loadings = Loadings { terms, columns };
        // A row costs k^2 with the instruments written out, and d^2 with R.
        let sparse = layout.with_role(Role::Instrument).next().is_some()
            && (k > d + 6 || stage.sparse.is_some());
        let (map, projection, pattern, basis) = if sparse {
            let projection =
                stage.projection.select(&stage.kept, layout.width() + layout.exogenous());
            (
                stage.row_map(&stage.with_residuals(&Matrix::default())),
                projection,
                stage.pairs.with_values(Vec::new()),
                Some(basis),
            )
        } else {
            (
                stage.row_map(&stage.with_residuals(&basis.into_matrix())),
                Projection::identity(k),
                SparseRows::default(),
                None,
            )
        };
        let room = Room::new(model, stage.sparse.is_some());
        let plan = Arc::new(Plan { layout, map, projection, pattern, room });
        let pending = Schedule::all(&plan);
        Self {
            plan,
            sample,
            stage,
            nesting,
            loadings,
            basis,
            pending,
            tallies: None,
            halves: Vec::new(),
            one_way: Vec::new(),
        }
    }

    fn add(&mut self, sums: MeatSums) {
        work::stage("covariances", 0);
        let (plan, (schedule, sign)) = (&*self.plan, self.pending.remove(0));
        if let Schedule::Table(labels) = schedule
            && sums.overflowed()
        {
            return self.pending.insert(0, (Schedule::Whole(labels), sign));
        }
        let halves = Vec::from_iter(sums.scores.into_iter().filter_map(|scores| scores.fold(plan)));
        if let Some(first) = halves.first().filter(|_| sign > 0.0) {
            let (model, sample) = (&plan.layout.model, &mut self.sample);
            let clusters = sample.clusters.get(sample.effective.len()).copied();
            let units =
                if first.windows > 0 { first.windows } else { clusters.unwrap_or(sample.n) };
            let each = halves[..model.endogenous]
                .iter()
                .map(|own| own.powers.effective(plan.instruments().into_iter(), units));
            sample.effective.extend(each.min_by(|a, b| a.fewest.total_cmp(&b.fewest)));
            if model.checks_each_dimension() {
                self.one_way.push(halves.clone());
            }
        }
        self.tallies.get_or_insert(sums.tallies);
        if self.halves.is_empty() {
            self.halves = halves;
        } else {
            self.halves.iter_mut().zip(halves).for_each(|(total, halves)| total.add(sign, halves));
        }
    }

    /// Keeps the meats sparse if a sparse factor can hold them, and otherwise makes them dense.
    /// The moments `g` move with the basis.
    fn settle_storage(&mut self, g: &mut Matrix) -> Result<()> {
        let (plan, halves) = (&self.plan, &mut self.halves);
        let Some(Basis::Sparse(basis)) = self.basis.as_mut().filter(|_| !halves.is_empty()) else {
            return Ok(());
        };
        let pairs = |add: &mut dyn FnMut(usize, usize)| {
            halves.iter().for_each(|own| own.layers.for_each(|i, j, _| add(i, j)));
        };
        let is_sparse = halves.iter().all(|own| own.layers.is_sparse());
        let wider = is_sparse.then(|| basis.widened(pairs, plan.room, g));
        let mut cause = "The covariance links too many judges for sparse algebra. Use clusters that \
            each hold few judges, or the default robust covariance.";
        if let Some(wider) = wider.flatten() {
            *basis = wider;
            // Repairing an indefinite covariance takes all of its eigenvalues.
            let (model, basis) = (&plan.layout.model, Basis::Sparse(basis.clone()));
            let is_definite = |meat| {
                meats(model, halves, Some(&basis), meat).iter().all(|own| own.is_definite(0))
            };
            if model.covariance.is_definite() || (0..2).all(is_definite) {
                return Ok(());
            }
            cause = "The two-way covariance is indefinite, and its repair is dense. Cluster on one column.";
        }
        plan.room.require_dense(&plan.layout, plan.projection.columns, 0, cause)?;
        for own in self.one_way.iter_mut().flatten().chain(halves) {
            own.layers.dense();
        }
        Ok(())
    }

    /// `rows` are those of the passes, if they are all in memory.
    fn finish(mut self, rows: Option<&Batch>) -> Result<Vec<Fitted>> {
        let mut g = self.stage.moments();
        self.settle_storage(&mut g)?;
        let Self { plan, stage, nesting, mut sample, loadings, basis, halves, one_way, .. } = self;
        let Tallies { mut sigma, groups } = self.tallies.expect("a pass ran");
        sigma.symmetrize(|lower, _| lower);
        if let Some(halves) = halves.first() {
            (sample.periods, sample.windows) = (halves.runs, halves.windows);
            sample.describe(&plan.layout.model);
        }
        let (plan, stage, basis) = (&*plan, &stage, basis.as_ref());
        Summed { plan, stage, nesting, basis, rows, sample, g, sigma, loadings }
            .finish(halves, one_way, groups)
    }
}
