//! The whole fit as a sequence of passes. Whoever holds the rows runs each pass and hands back its
//! sums, so memory, streams and clusters share this code.

use std::sync::Arc;

use super::analyse::Summed;
use super::fitted::Fitted;
use super::passes::{Pass, Sums};
use super::sample::Sample;
use super::setup::{Prepared, Setup, Step, drive};
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::linalg::square::Square;
use crate::meats::halves::Halves;
use crate::meats::pass::{MeatPass, MeatSums, Schedule, Tallies};
use crate::meats::scores::Plan;
use crate::rows::batch::Batch;
use crate::rows::model::{Model, Role};
use crate::solve::basis::Basis;
use crate::solve::first_stage::FirstStage;
use crate::solve::limits::Room;
use crate::solve::projection::Projection;
use crate::stats::first_stages::Loadings;
use crate::support::error::Result;
use crate::support::work;

/// Fits rows that are all in memory.
pub fn fit(model: Arc<Model>, batch: &mut Batch) -> Result<Fitted> {
    let mut fitter = Fitter::new(model);
    drive(batch, |sums| fitter.sum(sums))?.finish(Some(batch))
}

pub struct Fitter {
    setup: Setup,
    meats: Option<Meats>,
}

impl Fitter {
    pub fn new(model: Arc<Model>) -> Self {
        Self { setup: Setup::new(model, false), meats: None }
    }

    /// Takes the sums of the pass that it last asked for, or none at the start.
    pub fn advance(&mut self, sums: Option<Sums>) -> Result<Step<Fitted>> {
        Ok(match self.sum(sums)? {
            Step::Run(pass) => Step::Run(pass),
            Step::Done(meats) => Step::Done(meats.finish(None)?),
        })
    }

    fn sum(&mut self, sums: Option<Sums>) -> Result<Step<Meats>> {
        let meats = match (self.meats.take(), sums) {
            (Some(mut meats), Some(Sums::Meat(sums))) => {
                meats.add(*sums);
                meats
            }
            (_, sums) => match self.setup.advance(sums)? {
                Step::Run(pass) => return Ok(Step::Run(pass)),
                Step::Done(prepared) => Meats::new(prepared),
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

struct Meats {
    plan: Arc<Plan>,
    sample: Sample,
    stage: FirstStage,
    loadings: Loadings,
    /// The orthonormal instruments on the plan's columns, unless they are those columns.
    basis: Option<Basis>,
    pending: Vec<(Schedule, f64)>,
    tallies: Option<Tallies>,
    /// For each pair of variables, unless errors are iid.
    halves: Vec<Halves>,
    /// With two-way clusters, each dimension alone, for the jackknife check.
    one_way: Vec<Halves>,
}

impl Meats {
    fn new(Prepared { layout, stage, sample }: Prepared) -> Self {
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
                stage.row_map(&Matrix::default()),
                projection,
                stage.pairs.with_values(Vec::new()),
                Some(basis),
            )
        } else {
            (
                stage.row_map(&basis.into_matrix()),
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
                self.one_way.push(first.clone());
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
    /// `moments` move with the basis.
    fn settle_storage(&mut self, [zy, zx]: &mut [Vec<f64>; 2]) -> Result<()> {
        let ([halves], Some(Basis::Sparse(basis))) = (&mut self.halves[..], &mut self.basis) else {
            return Ok(());
        };
        let plan = &self.plan;
        let pairs = |add: &mut dyn FnMut(usize, usize)| halves.layers.for_each(|i, j, _| add(i, j));
        let wider = halves
            .layers
            .is_sparse()
            .then(|| basis.widened(pairs, plan.room, [&mut *zy, &mut *zx]));
        let mut cause = "The covariance links too many judges for sparse algebra. Use clusters that \
            each hold few judges, or the default robust covariance.";
        if let Some(wider) = wider.flatten() {
            *basis = wider;
            // Repairing an indefinite covariance takes all of its eigenvalues.
            let is_definite = |halves: &Halves| {
                let basis = Basis::Sparse(basis.clone());
                halves
                    .clone()
                    .into_blocks(Some(&basis))
                    .all(|[yy, xy, xx]| Square::joint_form([&yy, &xy, &xx], zy, zx).is_some())
            };
            if plan.layout.model.clusters().len() < 2 || is_definite(halves) {
                return Ok(());
            }
            cause = "The two-way covariance is indefinite, and its repair is dense. Cluster on one column.";
        }
        plan.room.require_dense(&plan.layout, plan.projection.columns, 0, cause)?;
        for halves in self.one_way.iter_mut().chain([halves]) {
            halves.layers.dense();
        }
        Ok(())
    }

    /// `rows` are those of the passes, if they are all in memory.
    fn finish(mut self, rows: Option<&Batch>) -> Result<Fitted> {
        let mut moments = self.stage.moments();
        self.settle_storage(&mut moments)?;
        let Self { plan, stage, mut sample, loadings, basis, halves, one_way, .. } = self;
        let Tallies { mut sigma, groups } = self.tallies.expect("a pass ran");
        sigma.symmetrize(|lower, _| lower);
        if let Some(halves) = halves.first() {
            (sample.periods, sample.windows) = (halves.runs, halves.windows);
        }
        let summed = Summed {
            plan: &plan,
            stage: &stage,
            basis: basis.as_ref(),
            rows,
            sample,
            sigma,
            loadings,
        };
        match plan.layout.model.endogenous {
            1 => summed.for_one(moments, halves.into_iter().next(), one_way, groups),
            _ => summed.for_several(halves),
        }
    }
}
