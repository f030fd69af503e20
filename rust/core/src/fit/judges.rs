//! The analysis of a judge design: the leave-out estimate, and its diagnostics.

use std::sync::Arc;

use super::left_out::{Convention, LeftOut};
use super::sample::Sample;
use super::setup::Prepared;
use crate::leave_out::outcomes::{Bins, ONE, Outcomes, X, Y};
use crate::leave_out::sweep::order;
use crate::leave_out::trimming::Dropped;
use crate::linalg::small::gram;
use crate::rows::batch::Batch;
use crate::rows::model::{Model, OUTCOME, TREATMENT};
use crate::stats::estimates::Estimate;
use crate::stats::pair::{Pair, Scaling};
use crate::stats::ratios::Ratio;
use crate::support::error::{Result, refuse};

/// A covariate with less than this share of its square left is explained by the controls.
const EXPLAINED: f64 = 1e-16;

/// The results of `fit_judges`.
pub struct JudgeAnalysis {
    /// What became of the rows and columns.
    pub sample: Sample,
    /// The rows that could not be left out.
    pub dropped: Dropped,
    /// The non-robust F.
    pub f: f64,
    /// As a fit of the same rows gives it.
    pub ols: Estimate,
    /// Likewise.
    pub tsls: Estimate,
    /// The leave-out estimate.
    pub effect: Ratio,
    /// For each covariate.
    pub means: Vec<f64>,
    /// Each covariate as the outcome.
    pub balance: Vec<Ratio>,
    /// The chi-square statistic for all of them.
    pub joint_balance: Option<f64>,
    /// With a 0/1 treatment: the compliers' mean of each covariate.
    pub compliers: Vec<Ratio>,
    /// Their share in each bin, among the treated and then the untreated.
    pub shares: Vec<Ratio>,
    /// Those bins.
    pub bins: Option<Bins>,
    /// For each row that was read, or NaN: its leniency, its partialled x, and its weight if it has one.
    pub by_row: [Vec<f64>; 3],
}

/// `covariates` are positions among the numeric columns.
pub fn fit_judges(
    model: Arc<Model>,
    batch: &mut Batch,
    covariates: &[usize],
) -> Result<JudgeAnalysis> {
    let found = LeftOut::new(model, batch, Convention::Adjusted(covariates))?;
    check_variation(&found)?;
    let (ratios, outcomes) = (found.ratios(), &found.outcomes);
    let Outcomes { y, x, slope, .. } = *outcomes;
    let centred = |outcome: usize| [(outcome, 1.0), (ONE, -found.mean(outcome))];
    // `shift` is in the user's units.
    let ratio = |outcome: usize, unit: f64, shift: f64| {
        ratios.of(&centred(outcome), &centred(X), Scaling { origin: shift / unit, unit })
    };
    let each = |positions: std::ops::Range<usize>| positions.zip(&outcomes.covariates);
    let balanced = Vec::from_iter(outcomes.balance().map(centred));
    let untreated = outcomes.shares().start + outcomes.shares().len() / 2;
    let scaling = Scaling { origin: slope, unit: x.scale / y.scale };
    let (f, [ols, tsls]) = conventional(&found, scaling);
    Ok(JudgeAnalysis {
        effect: ratios.of(&centred(Y), &centred(X), scaling),
        means: each(outcomes.balance()).map(|(j, w)| w.shift + found.mean(j) / w.scale).collect(),
        balance: each(outcomes.balance()).map(|(j, w)| ratio(j, x.scale / w.scale, 0.0)).collect(),
        joint_balance: (!balanced.is_empty())
            .then(|| ratios.joint(&Vec::from_iter(balanced.iter().map(|u| &u[..]))))
            .flatten(),
        compliers: each(outcomes.compliers())
            .map(|(j, w)| ratio(j, x.scale / w.scale / 2.0, w.shift))
            .collect(),
        shares: outcomes
            .shares()
            .map(|j| ratio(j, if j < untreated { x.scale } else { -x.scale }, 0.0))
            .collect(),
        bins: outcomes.bins.clone(),
        by_row: by_row(&found, batch),
        dropped: found.dropped,
        sample: found.prepared.sample.clone(),
        f,
        ols,
        tsls,
    })
}

fn check_variation(LeftOut { prepared, outcomes, influence, .. }: &LeftOut) -> Result<()> {
    let (names, stage) = (&prepared.layout.model.numeric, &prepared.stage);
    if gram(&stage.moments())[(TREATMENT, TREATMENT)] <= stage.zero_moments[TREATMENT] {
        return refuse!(
            "The judges do not differ at all in '{}'. Use other instruments.",
            names[TREATMENT]
        );
    }
    if influence.partialled[Y] <= stage.variables.floor(OUTCOME) {
        return refuse!(
            "'{}' is exactly linear in '{}' and the controls, so there is no error term. Check how the \
             outcome was built.",
            names[OUTCOME],
            names[TREATMENT]
        );
    }
    for (j, covariate) in outcomes.balance().zip(&outcomes.covariates) {
        let name = &names[covariate.column];
        if !influence.squares[j].is_finite() {
            return refuse!(
                "'{name}' holds values too far apart in size to sum. Check it for errors."
            );
        }
        if influence.partialled[j] <= EXPLAINED * influence.squares[j] {
            return refuse!(
                "The covariate '{name}' has no variation left once the constant, controls and fixed effects \
                 are taken out, so it is balanced by construction. Remove it from the covariates, or \
                 remove the control that determines it."
            );
        }
    }
    Ok(())
}

/// The non-robust F, OLS and 2SLS, as a fit of the same rows gives them.
fn conventional(found: &LeftOut, scaling: Scaling) -> (f64, [Estimate; 2]) {
    let (Prepared { layout, stage, sample, .. }, influence) = (&found.prepared, &found.influence);
    let (sizes, explained, q) =
        (sample.sizes(&layout.model), Pair::of(&gram(&stage.moments())), found.outcomes.count());
    let estimate = |score: usize, top: f64, bread: f64| Estimate {
        coef: scaling.outward(top / bread),
        se: (influence.gram[(score, score)] * sizes.robust_correction(1)).sqrt() / bread
            * scaling.unit,
    };
    let f = sizes.f(explained.xx / found.leniency.residual);
    (f, [estimate(q, 0.0, influence.partialled[X]), estimate(q + 1, explained.xy, explained.xx)])
}

fn by_row(found: &LeftOut, batch: &Batch) -> [Vec<f64>; 3] {
    let (rows, read) = (order(batch, found.clusters.as_ref()), batch.screening.read);
    let weighted = if found.prepared.layout.weights.is_some() { read } else { 0 };
    let [mut leniency, mut treatment, mut weights] =
        [read, read, weighted].map(|len| vec![f64::NAN; len]);
    for ((row, own), &[x, root]) in
        rows.iter().zip(found.leniency.rows.iter()).zip(found.influence.rows.iter())
    {
        let unit = (root * found.outcomes.x.scale).recip();
        (leniency[row], treatment[row]) = (own.leniency * unit, x * unit);
        weights.get_mut(row).into_iter().for_each(|weight| *weight = root * root);
    }
    [leniency, treatment, weights]
}
