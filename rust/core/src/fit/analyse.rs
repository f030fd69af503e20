//! From the sums of the passes to a finished fit.

use std::sync::Arc;

use super::exact_fits::{check_joint_residuals, check_residuals};
use super::fitted::{Fitted, Statistics};
use super::jackknife::{Regressor, leave_each_out};
use super::sample::Sample;
use crate::linalg::matrix::Matrix;
use crate::meats::groups::GroupSums;
use crate::meats::halves::Halves;
use crate::meats::scores::Plan;
use crate::rows::batch::Batch;
use crate::rows::model::{Covariance, OUTCOME, TREATMENT};
use crate::solve::basis::Basis;
use crate::solve::first_stage::FirstStage;
use crate::stats::blocks::Blocks;
use crate::stats::estimates::{Analysis, Estimator};
use crate::stats::first_stages::Loadings;
use crate::stats::groups::{Group, Groups};
use crate::stats::jackknife::{Deflated, Jackknife};
use crate::stats::joint_estimates::JointAnalysis;
use crate::stats::joint_moments::JointMoments;
use crate::stats::moments::{Meat, Moments, Pair, Scaling, Sizes};
use crate::support::error::Result;
use crate::support::work;

/// With no more rows than this, the jackknife check is cheap enough to run whatever the design.
const ALWAYS_CHECKED: usize = 100_000;

pub struct Summed<'a> {
    pub plan: &'a Plan,
    pub stage: &'a FirstStage,
    /// The orthonormal instruments on the plan's columns, unless they are those columns.
    pub basis: Option<&'a Basis>,
    /// Those of the passes, if they are all in memory.
    pub rows: Option<&'a Batch<'a>>,
    pub sample: Sample,
    pub sigma: Matrix,
    pub loadings: Loadings,
}

impl Summed<'_> {
    /// W and U.
    fn meats(&self, halves: Halves) -> impl Iterator<Item = Meat> {
        halves.into_blocks(self.basis).map(|[yy, xy, xx]| Meat { yy, xy, xx })
    }

    fn weight_root(&self) -> Option<Matrix> {
        let layout = &self.plan.layout;
        layout.model.weight_root.as_ref().map(|root| self.stage.turn_weights(layout, root))
    }

    fn is_checked(&self, has_gmmf: bool) -> bool {
        let model = &self.plan.layout.model;
        let matters = self.sample.n <= ALWAYS_CHECKED || self.sample.is_small(has_gmmf);
        match model.covariance {
            Covariance::Iid | Covariance::Hac { .. } => model.jackknife != Some(false),
            _ => self.rows.is_some() && model.jackknife.unwrap_or(matters),
        }
    }

    /// For each regressor, a check for each dimension of clustering.
    fn jackknife(&self, regressors: &[Regressor]) -> Vec<Vec<Jackknife>> {
        let (layout, sample) = (&self.plan.layout, &self.sample);
        let analyses = regressors.iter().map(|regressor| regressor.analysis);
        match (&layout.model.covariance, self.rows) {
            (Covariance::Iid, _) => {
                analyses.map(|analysis| vec![Jackknife::iid(analysis)]).collect()
            }
            (&Covariance::Hac { lags, .. }, _) => {
                let (b, apart) = (sample.bandwidth(lags), !sample.apart.is_empty());
                analyses
                    .map(|analysis| vec![Jackknife::hac(analysis, sample.periods, b, apart)])
                    .collect()
            }
            (_, rows) => {
                // Sums that filled in need the inverse everywhere, and not only on a pattern.
                let basis = match self.basis.cloned().unwrap_or_else(|| self.stage.basis()) {
                    basis if regressors[0].analysis.moments.w.xx.is_sparse() => basis,
                    basis => Basis::Dense(basis.into_matrix()),
                };
                leave_each_out(
                    layout,
                    self.stage,
                    basis,
                    rows.expect("they are in memory"),
                    regressors,
                )
            }
        }
    }

    fn into_fitted(
        self,
        statistics: Statistics,
        groups: Option<Groups>,
        jackknife: Vec<Jackknife>,
    ) -> Fitted {
        Fitted { statistics, sample: self.sample, loadings: self.loadings, groups, jackknife }
    }

    /// `one_way` holds each dimension of two-way clusters alone.
    pub fn for_one(
        self,
        [zy, zx]: [Vec<f64>; 2],
        halves: Option<Halves>,
        one_way: Vec<Halves>,
        groups: Option<GroupSums>,
    ) -> Result<Fitted> {
        let (model, variables, scales) =
            (&*self.plan.layout.model, &self.stage.variables, self.plan.layout.scales());
        let mut moments = Moments {
            zy,
            zx,
            scaling: Scaling {
                origin: variables.slope(),
                unit: scales[TREATMENT] / scales[OUTCOME],
            },
            sigma: Pair { yy: self.sigma[(0, 0)], xy: self.sigma[(1, 0)], xx: self.sigma[(1, 1)] },
            ..Moments::new(self.sample.sizes(model), halves.is_none())
        };
        check_residuals(
            &moments,
            &variables.floors,
            &model.numeric[OUTCOME],
            &model.numeric[TREATMENT],
        )?;
        let bare = moments.clone();
        match halves {
            None => moments.assume_iid(),
            Some(halves) => {
                moments.ols_meat = halves.ols;
                let both = [&mut moments.w, &mut moments.u].into_iter();
                both.zip(self.meats(halves)).for_each(|(meat, found)| *meat = found);
            }
        }
        work::stage("estimates", 0);
        let analysis = Analysis::new(moments, self.weight_root(), model.clusters().len() == 2)?;
        let groups = groups.map(|sums| tabulate_groups(self.plan, self.basis, &analysis, sums));
        let mut jackknife = Vec::new();
        if self.is_checked(analysis.root(Estimator::Gmmf).is_some()) {
            let regressor =
                Regressor { combination: &variables.unit(TREATMENT), analysis: &analysis };
            jackknife = self.jackknife(&[regressor]).remove(0);
        }
        for (check, halves) in jackknife.iter_mut().zip(one_way) {
            let sizes = Sizes { clusters: Some(check.units), ..bare.sizes };
            let w = self.meats(halves).next().expect("W comes first");
            check.one_way =
                Analysis::new(Moments { sizes, w, ..bare.clone() }, self.weight_root(), false).ok();
            if check.one_way.is_none() {
                [check.tsls, check.gmmf, check.gmm] = [Deflated::NOTHING; 3];
            }
        }
        let statistics =
            Statistics::One { analysis: Box::new(analysis), x_scale: scales[TREATMENT] };
        Ok(self.into_fitted(statistics, groups, jackknife))
    }

    /// `halves` are those of each pair of variables, unless errors are iid.
    pub fn for_several(self, halves: Vec<Halves>) -> Result<Fitted> {
        let (layout, variables) = (&self.plan.layout, &self.stage.variables);
        let (model, g) = (&*layout.model, self.stage.joint_moments());
        let mut moments = JointMoments::iid(
            self.sample.sizes(model),
            layout.scales(),
            variables.mix.clone(),
            g,
            self.sigma.clone(),
        );
        check_joint_residuals(model, &moments, &variables.floors)?;
        if !halves.is_empty() {
            moments.iid = false;
            moments.ols_variances = halves[..model.endogenous].iter().map(|own| own.ols).collect();
            let mut both = [Vec::new(), Vec::new()];
            for (pair, halves) in model.pairs().zip(halves) {
                both.iter_mut()
                    .zip(self.meats(halves))
                    .for_each(|(all, meat)| all.push((pair, meat)));
            }
            [moments.w, moments.u] = both.map(|meats| Blocks::from_pairs(model.variables(), meats));
        }
        work::stage("estimates", 0);
        let joint = JointAnalysis::new(moments, self.weight_root(), model.clusters().len() == 2)?;
        let mut jackknife = Vec::new();
        if self.is_checked(joint.root(Estimator::Gmmf).is_some()) {
            let combinations = joint.checked_combinations();
            let alone =
                |own: &Vec<f64>| Analysis::new(joint.moments.alone(own), self.weight_root(), false);
            let analyses = combinations.iter().map(alone).collect::<Result<Vec<_>>>()?;
            let regressors = combinations.iter().zip(&analyses);
            let regressors = Vec::from_iter(
                regressors.map(|(combination, analysis)| Regressor { combination, analysis }),
            );
            for (checks, own) in self.jackknife(&regressors).into_iter().zip(&regressors) {
                let ratio = joint.f_along(Estimator::Gmmf, own.combination)
                    / own.analysis.f_for(Estimator::Gmmf);
                jackknife.extend(checks.into_iter().map(|check| check.with_gmmf_times(ratio)));
            }
        }
        Ok(self.into_fitted(Statistics::Several(Arc::new(joint)), None, jackknife))
    }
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
