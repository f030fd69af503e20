//! From the sums of the passes to a finished fit for each outcome.

use std::cell::OnceCell;

use super::exact_fits::{Floors, check_exact_fits};
use super::fitted::Fitted;
use super::jackknife::leave_each_out;
use super::sample::Sample;
use crate::covariance::kind::Check;
use crate::covariance::pairing::Reach;
use crate::leave_out::forms::Space;
use crate::leave_out::spillovers::{MOST_CLUSTERS, MOST_INSTRUMENTS, Spillovers, spillovers};
use crate::leave_out::units::Units;
use crate::linalg::matrix::{Few, Matrix, Small};
use crate::linalg::square::Square;
use crate::meats::groups::GroupSums;
use crate::meats::halves::{Halves, Part};
use crate::meats::scores::Plan;
use crate::products::nesting::Nesting;
use crate::rows::batch::Batch;
use crate::rows::model::{Model, TREATMENT};
use crate::solve::basis::Basis;
use crate::solve::first_stage::FirstStage;
use crate::stats::analysis::{Analysis, Estimator};
use crate::stats::bootstrap::ClusterScores;
use crate::stats::first_stages::Loadings;
use crate::stats::groups::{Group, Groups};
use crate::stats::jackknife::Jackknife;
use crate::stats::meat::Meat;
use crate::stats::moments::Moments;
use crate::stats::sizes::Sizes;
use crate::support::error::Result;
use crate::support::work;

/// With no more rows than this, the jackknife check is cheap enough to run whatever the design.
const ALWAYS_CHECKED: usize = 100_000;

/// W (`meat` 0) or U (1) of each outcome, from the `halves` of each pair of variables. `basis` is the
/// orthonormal instruments on the halves' columns, unless they are those columns.
pub fn meats(
    model: &Model,
    halves: &mut [Halves],
    basis: Option<&Basis>,
    meat: usize,
) -> Vec<Meat> {
    let pairs = Vec::from_iter(model.pairs());
    let mut take = |pair: (usize, usize), part: Part| {
        let position = pairs.iter().position(|&held| held == pair).expect("each pair was summed");
        halves[position].take_block(meat, part, basis)
    };
    let count = 1 + model.endogenous;
    // The regressors' blocks serve every outcome.
    let mut shared = Meat::from_fn(count, |a, b| match (a, a == b) {
        (0, _) => Square::default(),
        (_, true) => take((0, a), Part::Second),
        (_, false) => take((a, b), Part::Across),
    });
    let of_outcome = |outcome: usize| {
        let (y, is_last) = (model.outcome(outcome), outcome + 1 == model.outcomes);
        let mut own = if is_last { std::mem::take(&mut shared) } else { shared.clone() };
        own.set(0, 0, take((y, TREATMENT), Part::First));
        (1..count).for_each(|b| own.set(0, b, take((y, b), Part::Across)));
        own
    };
    (0..model.outcomes).map(of_outcome).collect()
}

/// What the check and the bootstrap both need: the raw columns, and each dimension's clusters.
type LazyClusters<'a> = OnceCell<(Space<'a>, Vec<Units>)>;

/// All that the passes summed.
pub struct Summed<'a> {
    pub plan: &'a Plan,
    pub stage: &'a FirstStage,
    pub nesting: Nesting,
    /// The orthonormal instruments on the plan's columns, unless they are those columns.
    pub basis: Option<&'a Basis>,
    /// Those of the passes, if they are all in memory.
    pub rows: Option<&'a Batch<'a>>,
    pub sample: Sample,
    /// Z' times each of the model's variables, and the products of their residuals.
    pub g: Matrix,
    pub sigma: Matrix,
    pub loadings: Loadings,
}

impl Summed<'_> {
    fn model(&self) -> &Model {
        &self.plan.layout.model
    }

    /// Those of one outcome, with no meats yet.
    fn moments(&self, outcome: usize) -> Result<Moments> {
        let (model, variables) = (self.model(), &self.stage.variables);
        let own = model.variables_of(outcome);
        let square =
            |all: &Matrix| Small::from_fn(own.len(), own.len(), |a, b| all[(own[a], own[b])]);
        let each = |all: &[f64]| Few::from_iter(own.iter().map(|&a| all[a]));
        let mut moments = Moments::new(
            self.sample.sizes(model),
            each(&self.plan.layout.scales()),
            square(&variables.mix),
            Matrix::from_fn(self.g.rows, own.len(), |i, a| self.g[(i, own[a])]),
            square(&self.sigma),
        );
        let floors =
            Floors { residual: each(&variables.floors), explained: each(&self.stage.zero_moments) };
        let names = Vec::from_iter(own.iter().map(|&a| &model.numeric[a][..]));
        check_exact_fits(&mut moments, &floors, &names)?;
        Ok(moments)
    }

    fn analyse(&self, moments: Moments) -> Result<Analysis> {
        let root = self.model().weight_root.as_ref();
        Analysis::new(moments, root.map(|root| self.stage.turn_weights(&self.plan.layout, root)))
    }

    /// For each checked combination of the regressors, a check for each dimension of clustering.
    fn jackknife<'b>(
        &'b self,
        analysis: &Analysis,
        shared: &'b LazyClusters<'b>,
    ) -> Vec<Jackknife> {
        let (model, sample) = (self.model(), &self.sample);
        let has_gmmf = analysis.weighted(Estimator::Gmmf).is_some();
        let matters = sample.n <= ALWAYS_CHECKED || sample.is_small(has_gmmf);
        if model.jackknife == Some(false) {
            return Vec::new();
        }
        let combinations = analysis.checked_combinations();
        let is_wanted = model.jackknife.unwrap_or(matters) && !combinations.is_empty();
        let each =
            |check: &dyn Fn(&Few) -> Jackknife| Vec::from_iter(combinations.iter().map(check));
        let run = |check: Check| match check {
            Check::Exact => each(&|own| Jackknife::iid(analysis, own)),
            Check::Bandwidth(lags) => {
                let (share, apart) = (sample.bandwidth(lags), !sample.apart.is_empty());
                let reach = Reach { share, df: 1.5 * (1.0 - share) / share };
                each(&|own| Jackknife::kernel(analysis, own, sample.periods, reach, apart))
            }
            Check::Reach => {
                each(&|own| Jackknife::kernel(analysis, own, sample.n, sample.reach, false))
            }
            Check::Rows | Check::Clusters(_) => {
                let Some(rows) = self.rows.filter(|_| is_wanted) else { return Vec::new() };
                let (space, dimensions) = shared.get_or_init(|| self.share(analysis, rows));
                leave_each_out(space, rows, dimensions, analysis, &combinations)
            }
        };
        model.covariance.checks().into_iter().flat_map(run).collect()
    }

    fn share(&self, analysis: &Analysis, rows: &Batch) -> (Space<'_>, Vec<Units>) {
        // Sums that filled in need the inverse everywhere, and not only on a pattern.
        let basis = match self.basis.cloned().unwrap_or_else(|| self.stage.basis()) {
            basis if analysis.moments.w.is_sparse() => basis,
            basis => Basis::Dense(basis.into_matrix()),
        };
        let space = Space::new(&self.plan.layout, self.stage, basis);
        let clusterings = &self.nesting.0[..self.model().covariance.clusters().len()];
        let dimensions = work::map(clusterings, |own| Units::clusters(&space, rows, own));
        (space, dimensions)
    }

    /// For each variable, where the wild cluster bootstrap can run.
    fn spillovers<'b>(
        &'b self,
        analysis: &Analysis,
        shared: &'b LazyClusters<'b>,
    ) -> Option<(Vec<Spillovers>, f64)> {
        let (model, stage, k) = (self.model(), self.stage, self.sample.k);
        let ([Check::Clusters([_])], Some(rows)) = (&model.covariance.checks()[..], self.rows)
        else {
            return None;
        };
        let is_small =
            k <= MOST_INSTRUMENTS && (k + 1..=MOST_CLUSTERS).contains(&self.sample.clusters[0]);
        let is_exact = !stage.ordering.iterative && stage.sparse.is_none();
        (model.endogenous == 1 && is_small && is_exact).then(|| {
            let (space, dimensions) = shared.get_or_init(|| self.share(analysis, rows));
            spillovers(space, rows, &dimensions[0])
        })
    }

    /// `halves` are those of each pair of variables, unless errors are iid. `one_way` holds the same
    /// for each dimension of two-way clusters alone.
    pub fn finish(
        self,
        mut halves: Vec<Halves>,
        one_way: Vec<Vec<Halves>>,
        groups: Vec<GroupSums>,
    ) -> Result<Vec<Fitted>> {
        let model = self.model();
        let bare = (0..model.outcomes).map(|o| self.moments(o)).collect::<Result<Vec<_>>>()?;
        let mut all = bare.clone();
        if halves.is_empty() {
            all.iter_mut().for_each(Moments::assume_iid);
        } else {
            let [w, u] = [0, 1].map(|meat| meats(model, &mut halves, self.basis, meat));
            let by_outcome = halves.chunks(model.endogenous).zip(w).zip(u);
            for (moments, ((own, w), u)) in all.iter_mut().zip(by_outcome) {
                (moments.w, moments.u) = (w, u);
                moments.ols_meats = own.iter().map(|halves| halves.ols).collect();
            }
        }
        drop(halves);
        work::stage("estimates", 0);
        let analyses = all.into_iter().map(|m| self.analyse(m)).collect::<Result<Vec<_>>>()?;
        // No outcome has a part in the check.
        let shared = OnceCell::new();
        let jackknife = self.jackknife(&analyses[0], &shared);
        let one_way =
            one_way.into_iter().take(jackknife.iter().filter(|own| !own.is_kernel).count());
        let mut one_way = Vec::from_iter(
            one_way.map(|mut own| meats(model, &mut own, self.basis, 0).into_iter()),
        );
        let spillovers = self.spillovers(&analyses[0], &shared);
        let mut groups = groups.into_iter();
        let fitted = |(outcome, (analysis, bare)): (usize, (Analysis, Moments))| {
            let (mut jackknife, own) = (jackknife.clone(), model.variables_of(outcome));
            let units = jackknife.iter_mut().flat_map(|check| &mut check.influential);
            for change in units.filter_map(|unit| unit.change.as_mut()) {
                *change = Matrix::from_fn(own.len(), own.len(), |a, b| change[(own[a], own[b])]);
            }
            let cluster_scores = spillovers.as_ref().map(|(all, share)| ClusterScores {
                variables: [0, 1].map(|a| all[own[a]].clone()),
                largest_share: *share,
            });
            let alone = |(check, meats): (&mut Jackknife, &mut std::vec::IntoIter<Meat>)| {
                let sizes = Sizes { clusters: Some(check.units), definite: true, ..bare.sizes };
                let found = self.analyse(Moments { sizes, w: meats.next()?, ..bare.clone() }).ok();
                if found.is_none() {
                    *check = Jackknife::failed(check.units, check.adjusted);
                }
                found
            };
            Fitted {
                one_way: jackknife.iter_mut().zip(&mut one_way).map(alone).collect(),
                groups: groups.next().map(|sums| self.tabulate_groups(&analysis, sums)),
                sample: self.sample.of_outcome(model, outcome),
                controls: Default::default(),
                loadings: self.loadings.clone(),
                analysis,
                jackknife,
                cluster_scores,
            }
        };
        Ok(analyses.into_iter().zip(bare).enumerate().map(fitted).collect())
    }

    fn tabulate_groups(&self, analysis: &Analysis, sums: GroupSums) -> Groups {
        let (plan, layout) = (self.plan, &self.plan.layout);
        let term = &layout.sparse[layout.sparse.len() - 1];
        let describe = |(group, code)| {
            let [weight, y, x, square, meat]: [f64; 5] =
                std::array::from_fn(|i| sums.table[(i, group)]);
            let (n, means) = (layout.counts[term.columns.start + group], [y / weight, x / weight]);
            Group {
                code,
                n,
                means,
                variance: square / weight,
                mean_variance: meat / weight.powi(2),
            }
        };
        let groups: Vec<Group> = term.codes().enumerate().map(describe).collect();
        let on_regressors = |instrument: &[f64]| match self.basis {
            Some(basis) => plan.projection.rows.times(&basis.times(instrument)),
            None => instrument.to_vec(),
        };
        let instruments = [Estimator::Tsls, Estimator::Gmmf].map(|e| analysis.instrument(e));
        let parts = instruments.into_iter().flatten();
        let parts = parts.map(|own| sums.fitted_sums(term, plan, &on_regressors(own)));
        Groups::new(&analysis.moments, &groups, parts.collect())
    }
}
