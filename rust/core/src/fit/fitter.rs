//! The whole fit as a sequence of passes. Whoever holds the rows runs each pass and hands back its
//! sums, so memory, streams and clusters share this code.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::jackknife::leave_each_out;
use super::passes::{Pass, Sums};
use super::sample::Sample;
use super::setup::{Prepared, Setup, Step, drive};
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::linalg::square::Square;
use crate::meats::groups::GroupSums;
use crate::meats::halves::Halves;
use crate::meats::pass::{MeatPass, MeatSums, Schedule, Scores, Tallies};
use crate::meats::scores::Plan;
use crate::rows::batch::Batch;
use crate::rows::model::{Covariance, Model, OUTCOME, Role, TREATMENT};
use crate::solve::basis::Basis;
use crate::solve::first_stage::FirstStage;
use crate::solve::limits::Room;
use crate::solve::projection::Projection;
use crate::stats::estimates::{Analysis, Estimator};
use crate::stats::groups::{Group, Groups};
use crate::stats::jackknife::{Deflated, Jackknife};
use crate::stats::moments::{Meat, Moments, Pair, Scaling, Sizes};
use crate::support::error::{Result, refuse};
use crate::support::work;

#[derive(Serialize, Deserialize)]
pub struct Fitted {
    pub analysis: Analysis,
    pub sample: Sample,
    pub groups: Option<Groups>,
    /// For each dimension of clustering. Empty where the check did not run.
    pub jackknife: Vec<Jackknife>,
}

/// With no more rows than this, the jackknife check is cheap enough to run whatever the design.
const ALWAYS_CHECKED: usize = 100_000;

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
    /// The moments so far: all but Sigma_v and the meats.
    moments: Moments,
    stage: FirstStage,
    weight_root: Option<Matrix>,
    /// The orthonormal instruments on the plan's columns, unless they are those columns.
    basis: Option<Basis>,
    pending: Vec<(Schedule, f64)>,
    tallies: Option<Tallies>,
    halves: Option<Halves>,
    /// With two-way clusters, each dimension alone, for the jackknife check.
    one_way: Vec<Halves>,
}

impl Meats {
    fn new(Prepared { layout, stage, sample }: Prepared) -> Self {
        let (model, d, basis) = (&layout.model, layout.dense.len(), stage.basis());
        let weight_root = model.weight_root.as_ref().map(|root| stage.turn_weights(&layout, root));
        let (sizes, k) = (sample.sizes(model), sample.k);
        let mut moments = Moments::new(sizes, matches!(model.covariance, Covariance::Iid));
        let [y_scale, x_scale] = layout.scales();
        [moments.zy, moments.zx] = stage.moments();
        moments.scaling = Scaling { origin: stage.slope, unit: x_scale / y_scale };

        // A row costs k^2 with the instruments written out, and d^2 with R.
        let sparse = layout.with_role(Role::Instrument).next().is_some()
            && (k > d + 6 || stage.sparse.is_some());
        let (map, projection, pattern, basis) = if sparse {
            let projection = stage.projection.select(&stage.kept, layout.width() + d - 2);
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
            moments,
            stage,
            weight_root,
            basis,
            pending,
            tallies: None,
            halves: None,
            one_way: Vec::new(),
        }
    }

    fn add(&mut self, MeatSums { tallies, scores }: MeatSums) {
        work::stage("covariances", 0);
        let (plan, (schedule, sign)) = (&*self.plan, self.pending.remove(0));
        if let (Scores::Table(table), Schedule::Table(labels)) = (&scores, schedule)
            && table.overflowed()
        {
            return self.pending.insert(0, (Schedule::Whole(labels), sign));
        }
        let halves = scores.fold(plan);
        if let Some(halves) = halves.as_ref().filter(|_| sign > 0.0) {
            let (model, sample) = (&plan.layout.model, &mut self.sample);
            let clusters = sample.clusters.get(sample.effective.len()).copied();
            let units =
                if halves.windows > 0 { halves.windows } else { clusters.unwrap_or(sample.n) };
            sample.effective.push(halves.powers.effective(plan.instruments().into_iter(), units));
            if model.clusters().len() == 2 && model.jackknife != Some(false) {
                self.one_way.push(halves.clone());
            }
        }
        self.tallies.get_or_insert(tallies);
        match (&mut self.halves, halves) {
            (Some(total), Some(halves)) => total.add(sign, halves),
            (total, halves) => *total = halves,
        }
    }

    /// Keeps the meats sparse if a sparse factor can hold them, and otherwise makes them dense.
    fn settle_storage(&mut self) -> Result<()> {
        let (Some(halves), Some(Basis::Sparse(basis))) = (&mut self.halves, &mut self.basis) else {
            return Ok(());
        };
        let (plan, Moments { zy, zx, .. }) = (&self.plan, &mut self.moments);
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
        self.settle_storage()?;
        let Self { plan, stage, mut sample, mut moments, basis, weight_root, .. } = self;
        let (model, Tallies { sigma: [yy, xy, xx], groups }) =
            (&*plan.layout.model, self.tallies.expect("a pass ran"));
        moments.sigma = Pair { yy, xy, xx };
        check_residuals(
            &moments,
            stage.floors,
            &model.numeric[OUTCOME],
            &model.numeric[TREATMENT],
        )?;
        let meats = |halves: Halves| {
            halves.into_blocks(basis.as_ref()).map(|[yy, xy, xx]| Meat { yy, xy, xx })
        };
        let bare = moments.clone();
        match self.halves {
            None => moments.assume_iid(),
            Some(halves) => {
                moments.ols_meat = halves.ols;
                (sample.periods, sample.windows) = (halves.runs, halves.windows);
                let both = [&mut moments.w, &mut moments.u].into_iter();
                both.zip(meats(halves)).for_each(|(meat, found)| *meat = found);
            }
        }
        work::stage("estimates", 0);
        let analysis = Analysis::new(moments, weight_root.clone(), model.clusters().len() == 2)?;
        let groups = groups.map(|sums| tabulate_groups(&plan, basis.as_ref(), &analysis, sums));

        let has_gmmf = analysis.root(Estimator::Gmmf).is_some();
        let matters = sample.n <= ALWAYS_CHECKED || sample.is_small(has_gmmf);
        let mut jackknife = match (&model.covariance, rows) {
            _ if model.jackknife == Some(false) => Vec::new(),
            (Covariance::Iid, _) => vec![Jackknife::iid(&analysis)],
            (&Covariance::Hac { lags, .. }, _) => {
                let apart = !sample.apart.is_empty();
                vec![Jackknife::hac(&analysis, sample.periods, sample.bandwidth(lags), apart)]
            }
            (_, Some(rows)) if model.jackknife.unwrap_or(matters) => {
                // Sums that filled in need the inverse everywhere, and not only on a pattern.
                let basis = match basis.clone().unwrap_or_else(|| stage.basis()) {
                    basis if analysis.moments.w.xx.is_sparse() => basis,
                    basis => Basis::Dense(basis.into_matrix()),
                };
                leave_each_out(&plan.layout, &stage, basis, rows, &analysis)
            }
            _ => Vec::new(),
        };
        for (check, halves) in jackknife.iter_mut().zip(self.one_way) {
            let sizes = Sizes { clusters: Some(check.units), ..bare.sizes };
            let w = meats(halves).next().expect("W comes first");
            let moments = Moments { sizes, w, ..bare.clone() };
            check.one_way = Analysis::new(moments, weight_root.clone(), false).ok();
            if check.one_way.is_none() {
                [check.tsls, check.gmmf, check.gmm] = [Deflated::NOTHING; 3];
            }
        }
        Ok(Fitted { analysis, sample, groups, jackknife })
    }
}

/// Refuses a model that fits exactly, where every statistic would be rounding noise.
pub fn check_residuals(
    moments: &Moments,
    [y_floor, x_floor]: [f64; 2],
    y: &str,
    x: &str,
) -> Result<()> {
    let (sigma, total) = (moments.sigma, moments.total());
    if sigma.xx <= x_floor {
        return refuse!(
            "'{x}' is exactly linear in the instruments and controls, so the first stage has no \
             residual and no F exists. Remove the instrument that is built from it, or use OLS."
        );
    }
    if total.conditional() <= y_floor {
        return refuse!(
            "'{y}' is exactly linear in '{x}' and the controls, so there is no error term to test. \
             Check how the outcome was built."
        );
    }
    if sigma.conditional() <= y_floor + 1e-13 * sigma.yy {
        return refuse!(
            "'{y}' is exactly linear in '{x}', the instruments and the controls, so the two stages' \
             residuals are perfectly correlated and the bias has no benchmark. Check how the outcome \
             was built."
        );
    }
    Ok(())
}

fn tabulate_groups(
    plan: &Plan,
    basis: Option<&Basis>,
    analysis: &Analysis,
    sums: GroupSums,
) -> Groups {
    let (layout, moments) = (&plan.layout, &analysis.moments);
    let term = &layout.sparse[layout.sparse.len() - 1];
    let describe = |(group, code)| {
        let [weight, y, x, square, meat]: [f64; 5] =
            std::array::from_fn(|i| sums.table[(i, group)]);
        let (n, means) = (layout.counts[term.columns.start + group], [y / weight, x / weight]);
        Group { code, n, means, variance: square / weight, mean_variance: meat / weight.powi(2) }
    };
    let groups: Vec<Group> = term.codes().enumerate().map(describe).collect();
    let on_regressors = |instrument: Vec<f64>| match basis {
        Some(basis) => plan.projection.rows.times(&basis.times(&instrument)),
        None => instrument,
    };
    let instruments = [Estimator::Tsls, Estimator::Gmmf].map(|e| analysis.instrument(e));
    let parts = instruments
        .into_iter()
        .flatten()
        .map(|a| sums.fitted_sums(term, plan, &on_regressors(a.into_owned())));
    Groups::new(moments, layout.scales()[TREATMENT], &groups, parts.collect())
}
