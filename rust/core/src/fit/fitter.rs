//! The whole fit as a sequence of passes. Whoever holds the rows runs each pass and hands back its
//! sums, so memory, streams and clusters share this code.

use std::sync::Arc;

use super::analyse::{Summed, meats};
use super::controls::Finishing;
use super::fitted::Fitted;
use super::passes::Sums;
use super::queue::Queue;
use super::sample::Sample;
use super::setup::{Prepared, Setup, Step, drive};
use crate::linalg::matrix::Matrix;
use crate::meats::halves::Halves;
use crate::meats::pass::{MeatSums, Tallies};
use crate::meats::scores::Plan;
use crate::products::nesting::Nesting;
use crate::rows::batch::Batch;
use crate::rows::model::{Model, Role};
use crate::solve::basis::Basis;
use crate::solve::first_stage::FirstStage;
use crate::stats::first_stages::Loadings;
use crate::support::error::Result;

/// Fits each outcome to rows that are all in memory.
pub fn fit(model: Arc<Model>, batch: &mut Batch) -> Result<Vec<Fitted>> {
    let mut fitter = Fitter::new(model);
    let mut finishing = drive(batch, |sums| fitter.sum(sums))?.finish(Some(batch))?;
    drive(batch, |sums| finishing.advance(sums))
}

/// A fit between two passes.
pub struct Fitter {
    setup: Setup,
    meats: Option<Summing>,
    finishing: Option<Finishing>,
}

impl Fitter {
    /// Before the first pass.
    pub fn new(model: Arc<Model>) -> Self {
        Self { setup: Setup::new(model, false), meats: None, finishing: None }
    }

    /// Takes the sums of the pass that it last asked for, or none at the start.
    pub fn advance(&mut self, sums: Option<Sums>) -> Result<Step<Vec<Fitted>>> {
        if let Some(finishing) = &mut self.finishing {
            return finishing.advance(sums);
        }
        Ok(match self.sum(sums)? {
            Step::Run(pass) => Step::Run(pass),
            Step::Done(meats) => self.finishing.insert(meats.finish(None)?).advance(None)?,
        })
    }

    fn sum(&mut self, sums: Option<Sums>) -> Result<Step<Summing>> {
        let meats = match (self.meats.take(), sums) {
            (Some(mut meats), Some(Sums::Meat(sums))) => {
                meats.add(*sums)?;
                meats
            }
            (_, sums) => match self.setup.advance(sums)? {
                Step::Run(pass) => return Ok(Step::Run(pass)),
                Step::Done(prepared) => Summing::new(prepared),
            },
        };
        let Some(pass) = meats.queue.pass() else { return Ok(Step::Done(meats)) };
        self.meats = Some(meats);
        Ok(Step::Run(pass))
    }
}

struct Summing {
    queue: Queue,
    sample: Sample,
    stage: FirstStage,
    nesting: Nesting,
    loadings: Loadings,
    /// The orthonormal instruments on the plan's columns, unless they are those columns.
    basis: Option<Basis>,
    /// With several dimensions of clusters, each alone, for the jackknife check.
    one_way: Vec<Vec<Halves>>,
}

impl Summing {
    fn new(Prepared { layout, stage, sample, nesting }: Prepared) -> Self {
        let (d, basis) = (layout.dense.len(), stage.basis());
        let (k, (terms, columns)) = (sample.k, stage.loadings(&layout, &basis));
        let loadings = Loadings { terms, columns };
        // A row costs k^2 with the instruments written out, and d^2 with R.
        let sparse = layout.with_role(Role::Instrument).next().is_some()
            && layout.model.covariance.pairing().is_none()
            && (k > d + 6 || stage.sparse.is_some());
        let (plan, basis) = match sparse {
            true => (Plan::on_raw(layout, &stage), Some(basis)),
            false => {
                (Plan::on_columns(layout, &stage, stage.on_ordering(&basis.into_matrix())), None)
            }
        };
        let queue = Queue::new(plan);
        Self { queue, sample, stage, nesting, loadings, basis, one_way: Vec::new() }
    }

    fn add(&mut self, sums: MeatSums) -> Result<()> {
        let Self { queue, sample, one_way, .. } = self;
        queue.add(sums, |plan, halves| {
            // The meat of each dimension comes before those of their intersections.
            let (model, dimension) = (&plan.layout.model, sample.effective.len());
            let is_dimension = dimension < model.covariance.clusters().len().max(1);
            let Some(first) = halves.first().filter(|_| is_dimension) else { return };
            let clusters = sample.clusters.get(dimension).copied();
            let units =
                if first.windows > 0 { first.windows } else { clusters.unwrap_or(sample.n) };
            let each = halves[..model.endogenous]
                .iter()
                .map(|own| own.powers.effective(plan.instruments().into_iter(), units));
            sample.effective.extend(each.min_by(|a, b| a.fewest.total_cmp(&b.fewest)));
            (sample.periods, sample.windows, sample.reach) =
                (first.runs, first.windows, first.reach);
            if model.checks_each_dimension() {
                one_way.push(halves.to_vec());
            }
        })
    }

    /// Keeps the meats sparse if a sparse factor can hold them, and otherwise makes them dense.
    /// The moments `g` move with the basis.
    fn settle_storage(&mut self, g: &mut Matrix) -> Result<()> {
        let (plan, halves) = (&self.queue.plan, &mut self.queue.halves);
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
            cause = "The covariance is indefinite, and its repair is dense. Cluster on one column.";
        }
        plan.room.require_dense(&plan.layout, plan.projection.columns, 0, cause)?;
        for own in self.one_way.iter_mut().flatten().chain(halves) {
            own.layers.dense();
        }
        Ok(())
    }

    /// `rows` are those of the passes, if they are all in memory.
    fn finish(mut self, rows: Option<&Batch>) -> Result<Finishing> {
        let mut g = self.stage.moments();
        self.settle_storage(&mut g)?;
        let Self { queue, stage, nesting, mut sample, loadings, basis, one_way } = self;
        let Tallies { mut sigma, groups } = queue.tallies.expect("a pass ran");
        sigma.symmetrize(|lower, _| lower);
        let (plan, stage) = (&*queue.plan, &stage);
        sample.describe(&plan.layout.model);
        let summed = Summed {
            plan,
            stage,
            nesting,
            basis: basis.as_ref(),
            rows,
            sample,
            g,
            sigma,
            loadings,
        };
        Finishing::new(summed.finish(queue.halves, one_way, groups)?, &plan.layout, stage, basis)
    }
}
