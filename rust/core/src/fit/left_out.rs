//! The sweeps that UJIVE and the judge analysis share, repeated until no row has to be dropped.

use std::sync::Arc;

use super::setup::{Prepared, Setup, drive};
use crate::leave_out::forms::Space;
use crate::leave_out::influence::Influence;
use crate::leave_out::leniency::{Leniency, Method};
use crate::leave_out::leverages::{FULL_LEVERAGE, diagonals};
use crate::leave_out::meetings::basis_for_clusters;
use crate::leave_out::outcomes::{ONE, Outcomes};
use crate::leave_out::sweep::{Sweep, order};
use crate::leave_out::trimming::Dropped;
use crate::rows::batch::Batch;
use crate::rows::model::{Model, TREATMENT};
use crate::rows::runs::Runs;
use crate::stats::ratios::Ratios;
use crate::support::error::{Result, refuse};

/// The share of the rows that may be in clusters that alone link some judges.
const MOST_LINKING: f64 = 0.1;
/// Each round that drops rows costs a whole fit.
const MOST_ROUNDS: usize = 20;

#[derive(Clone, Copy)]
pub enum Convention<'a> {
    /// UJIVE's, for y alone.
    Published,
    /// Centred and adjusted for leverage, with the diagnostics on these covariates.
    Adjusted(&'a [usize]),
}

pub struct LeftOut {
    pub prepared: Prepared,
    pub dropped: Dropped,
    pub clusters: Option<Runs>,
    pub outcomes: Outcomes,
    pub leniency: Leniency,
    pub influence: Influence,
}

fn drop_rows(batch: &mut Batch, rows: Vec<usize>) {
    let mut keep = vec![true; batch.screening.read];
    rows.into_iter().for_each(|row| keep[row] = false);
    batch.retain(|_, row| keep[row]);
}

impl LeftOut {
    pub fn new(model: Arc<Model>, batch: &mut Batch, convention: Convention) -> Result<Self> {
        let (mut dropped, label) =
            (Dropped::default(), model.covariance.clusters().first().copied());
        for _ in 0..MOST_ROUNDS {
            if let Some(label) = label {
                dropped.peel(&model, batch, label)?;
            }
            let mut setup = Setup::new(model.clone(), true);
            let prepared = drive(batch, |sums| setup.advance(sums))?;
            let Prepared { layout, stage, sample, .. } = &prepared;
            dropped.singletons += sample.singletons;
            let clusters = label.map(|label| Runs::by(&model, batch, &[label]));
            let basis = match &clusters {
                Some(clusters) => basis_for_clusters(layout, stage, batch, clusters)?,
                None => stage.basis(),
            };
            let space = Space::new(layout, stage, basis);
            let (instruments, hat) = space.projections();
            let hat = hat.expect("the effects were solved for exactly");
            let diagonals = match clusters {
                Some(_) => [diagonals(batch, [&hat]).concat(), Vec::new()],
                None => diagonals(batch, [&hat, &instruments]),
            };
            let full =
                batch.rows().iter().zip(&diagonals[0]).filter(|&(_, h)| 1.0 - h <= FULL_LEVERAGE);
            let full = Vec::from_iter(full.map(|(row, _)| row));
            if !full.is_empty() {
                dropped.full_leverage += full.len();
                drop_rows(batch, full);
                continue;
            }

            let (outcomes, published) =
                match (Outcomes::plain(layout, stage.variables.slope()), convention) {
                    (plain, Convention::Published) => (plain, true),
                    (plain, Convention::Adjusted(covariates)) => {
                        (plain.with_diagnostics(batch, covariates), false)
                    }
                };
            let method = match clusters {
                Some(_) => Method::Clusters([&hat, &instruments]),
                None => Method::Rows { diagonals: &diagonals, published },
            };
            let sweep =
                Sweep::new(batch, clusters.as_ref(), 2 * outcomes.count() * space.links().rows());
            let leniency = Leniency::of(&space, &sweep, &outcomes, &method)?;
            if let Some(label) = label.filter(|_| !leniency.linking.is_empty()) {
                let rows = Vec::from_iter(
                    leniency
                        .linking
                        .iter()
                        .cloned()
                        .flatten()
                        .map(|i| order(batch, sweep.clusters).at(i)),
                );
                let all = sample.n + dropped.linking;
                dropped.linking += rows.len();
                dropped.linking_clusters += leniency.linking.len();
                if dropped.linking as f64 > MOST_LINKING * all as f64 {
                    return refuse!(
                        "{} clusters of '{}', with {} of the {all} rows, are each the only link between some \
                         judges or instruments, so no leniency can be fitted without them. Use smaller \
                         clusters, or none.",
                        dropped.linking_clusters,
                        model.labels[label].name,
                        dropped.linking
                    );
                }
                drop_rows(batch, rows);
                continue;
            }
            if leniency.residual <= stage.variables.floor(TREATMENT) {
                return refuse!(
                    "'{}' is exactly linear in the instruments and controls, so there is nothing to \
                     instrument. Remove the instrument that is built from it, or use OLS.",
                    model.numeric[TREATMENT]
                );
            }
            let influence = Influence::of(&space, &sweep, &outcomes, &leniency);
            return Ok(Self { prepared, dropped, clusters, outcomes, leniency, influence });
        }
        refuse!(
            "Dropping the rows that cannot be left out keeps stranding others, and the limit is \
             {MOST_ROUNDS} rounds. Keep the judges who share several cells and clusters with others."
        )
    }

    pub fn ratios(&self) -> Ratios<'_> {
        Ratios { tops: &self.leniency.tops, gram: &self.influence.gram }
    }

    pub fn mean(&self, outcome: usize) -> f64 {
        self.leniency.totals[outcome] / self.leniency.totals[ONE]
    }
}
