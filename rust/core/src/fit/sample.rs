//! What became of the rows and columns, for the report, and the checks that follow from it.

use serde::{Deserialize, Serialize};

use crate::covariance::kind::Counts;
use crate::covariance::pairing::Reach;
use crate::meats::effective::EffectiveUnits;
use crate::products::nesting::Nesting;
use crate::rows::batch::Screening;
use crate::rows::layout::Layout;
use crate::rows::model::{Model, OUTCOME, Role};
use crate::solve::effects_rank::{effects_rank, exact_rank};
use crate::solve::first_stage::{FirstStage, Status};
use crate::stats::sizes::Sizes;
use crate::support::error::{Result, refuse};

/// The share of instruments that may each lie in a single cluster.
const MOST_CONFINED: f64 = 0.1;

/// What became of a term.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TermFate {
    /// The term's columns.
    pub columns: usize,
    /// Those that are collinear with earlier ones.
    pub collinear: usize,
    /// Those that the effects absorb.
    pub absorbed: usize,
    /// The codes of the first few levels that were dropped.
    pub dropped_codes: Vec<u32>,
    /// Whether a kept column is so nearly collinear that results may be rough.
    pub rough: bool,
    /// Whether a dropped column may be collinear only through rounding.
    pub lost: bool,
}

/// What became of the rows and columns.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sample {
    /// The rows that were read, and those with a missing value or no weight.
    pub screening: Screening,
    /// The rows that were dropped as alone in a level.
    pub singletons: usize,
    /// In the report's words.
    pub covariance: String,
    /// The label with the most rows alone in a level, and their number.
    pub most_singletons: Option<(usize, usize)>,
    /// The rows that were used.
    pub n: usize,
    /// The rank of the instruments.
    pub k: usize,
    /// L: the rank of the constant, controls and effects, less nested effects.
    pub partialled: usize,
    /// Whether the rank of the effects was only bounded.
    pub rank_assumed: bool,
    /// For each term of the model.
    pub terms: Vec<TermFate>,
    /// The number of clusters in each pooling label.
    pub clusters: Vec<usize>,
    /// The pooling label that confines the most instruments, their number, and the number in all.
    pub confined: Option<(usize, usize, usize)>,
    /// Whether an instrument is categorical.
    pub grouped: bool,
    /// The distinct periods, within units, of a HAC covariance.
    pub periods: usize,
    /// Its windows that hold a row.
    pub windows: usize,
    /// With a covariance that has its own pairing.
    pub reach: Reach,
    /// The units of a panel.
    pub panel: Option<usize>,
    /// Where instruments each lie within one of those, the rows of each such instrument.
    pub apart: Vec<usize>,
    /// For each dimension of clustering, or for the rows or windows.
    pub effective: Vec<EffectiveUnits>,
}

impl Sample {
    pub(crate) fn record(
        &mut self,
        layout: &Layout,
        stage: &FirstStage,
        nesting: &Nesting,
    ) -> Result<()> {
        self.k = stage.k;
        self.clusters = nesting
            .0
            .iter()
            .take(layout.model.covariance.pooling_labels().len())
            .map(|c| c.clusters())
            .collect();
        self.record_terms(layout, stage);
        let rank = self.record_rank(layout, stage, nesting);
        let model = &layout.model;
        let instruments = |dropped_only: bool| {
            let terms =
                model.terms.iter().zip(&self.terms).filter(|(t, _)| t.role == Role::Instrument);
            let terms =
                terms.filter(|(_, fate)| !dropped_only || fate.collinear + fate.absorbed > 0);
            Vec::from_iter(terms.map(|(term, _)| format!("'{}'", term.name))).join(", ")
        };
        // With no rows to spare, any instrument is explained fully.
        if self.n <= rank + self.k + model.endogenous {
            let (read, why) = (self.screening.read, self.why_few_rows(model));
            let rest = if self.n < read {
                format!(" Of the {read} rows read{why}")
            } else {
                String::new()
            };
            return refuse!(
                "{} rows are too few for the instruments and {rank} controls and effects. Use more \
                 rows or fewer terms.{rest}",
                self.n
            );
        }
        if self.k == 0 {
            return refuse!(
                "No instrument is left: the constant, controls and fixed effects explain {} fully. \
                 Use an instrument that varies given them, or remove the term that absorbs it.",
                instruments(false)
            );
        }
        if self.k < model.endogenous {
            let lost = Some(instruments(true)).filter(|names| !names.is_empty());
            return refuse!(
                "The {} endogenous regressors {} need at least as many instruments, but {} {} a rank of \
                 {}.{} Add instruments, or move a regressor that is exogenous to the controls.",
                model.endogenous,
                model.named(1..=model.endogenous),
                instruments(false),
                if model.instruments().count() == 1 { "has" } else { "have" },
                self.k,
                lost.map_or(String::new(), |names| format!(
                    " The other terms explain all or part of {names}."
                ))
            );
        }
        if model.weight_root.as_ref().is_some_and(|root| root.rows != self.k) {
            return refuse!(
                "weight_matrix needs every instrument, but {} is collinear or absorbed. Remove it, \
                 with its row and column of the matrix.",
                instruments(true)
            );
        }
        self.grouped = layout.with_role(Role::Instrument).next().is_some();
        self.describe(model);
        self.check_clusters(layout, stage, nesting)
    }

    /// As if the model had no other outcome.
    pub(crate) fn of_outcome(&self, model: &Model, outcome: usize) -> Self {
        let mut own = self.clone();
        let missing = &mut own.screening.missing_by_column;
        missing.swap(OUTCOME, model.outcome(outcome));
        missing.drain(1 + model.endogenous..model.variables());
        own
    }

    pub(crate) fn sizes(&self, model: &Model) -> Sizes {
        let clusters = self.clusters.iter().take(model.covariance.clusters().len()).min().copied();
        let Self { n, k, partialled, .. } = *self;
        let (definite, small_sample) = (model.covariance.is_definite(), model.small_sample);
        Sizes { n, k, partialled, clusters, definite, small_sample }
    }

    /// Sets `covariance`, once the periods are known.
    pub(crate) fn describe(&mut self, model: &Model) {
        let labels = model.labels.iter().map(|label| &label.name[..]).collect();
        let counts =
            Counts { labels, clusters: &self.clusters, periods: self.periods, rows: self.n };
        self.covariance = model.covariance.describe(&counts);
    }

    /// The end of a sentence on too few rows: where the others went.
    pub fn why_few_rows(&self, model: &Model) -> String {
        let (screening, mut causes) = (&self.screening, Vec::new());
        let names = model.numeric.iter().chain(model.labels.iter().map(|label| &label.name));
        let worst = names.zip(&screening.missing_by_column).max_by_key(|(_, count)| **count);
        if let Some((name, count)) = worst.filter(|_| screening.missing > 0) {
            causes.push(format!("{} have missing values ({count} in '{name}')", screening.missing));
        }
        if screening.zero_weight > 0 {
            causes.push(format!("{} have zero weight", screening.zero_weight));
        }
        if let Some((label, count)) = self.most_singletons {
            causes.push(format!(
                "{} are alone in a level of a fixed effect or categorical instrument ({count} in \
                 '{}', which should be a control if it is continuous)",
                self.singletons, model.labels[label].name
            ));
        }
        match causes.is_empty() {
            true => ". Use more rows.".into(),
            false => format!(": {}. Check those columns.", causes.join(", and ")),
        }
    }

    /// Whether the paper's tests can miss their level.
    pub fn is_small(&self, has_gmmf: bool) -> bool {
        self.effective.iter().any(|units| !units.are_ample(self.k, has_gmmf))
    }

    /// The share of an instrument's periods that a HAC covariance with these lags spans.
    pub fn bandwidth(&self, lags: usize) -> f64 {
        let (periods, window) = (self.periods as f64, lags as f64 + 1.0);
        if self.apart.is_empty() {
            return window.min(periods / self.panel.unwrap_or(1) as f64) / periods;
        }
        // The share that inflates F as much as the instruments' own shares do on average.
        let share = |rows: usize| (window * self.n as f64 / (periods * rows as f64)).min(0.9);
        let inflation: f64 = self.apart.iter().map(|&rows| (1.0 - share(rows)).recip()).sum();
        1.0 - self.apart.len() as f64 / inflation
    }

    fn record_terms(&mut self, layout: &Layout, stage: &FirstStage) {
        self.terms = vec![TermFate::default(); layout.model.terms.len()];
        for (&term, &status) in stage.ordering.terms.iter().zip(&stage.status) {
            let Some(fate) = term.map(|term| &mut self.terms[term]) else { continue };
            fate.columns += 1;
            fate.collinear += usize::from(matches!(status, Status::Collinear | Status::Lost));
            fate.lost |= status == Status::Lost;
            fate.absorbed += usize::from(status == Status::Absorbed);
            fate.rough |= status == Status::Rough;
        }
        for term in &layout.sparse {
            self.terms[term.term].columns = term.columns.len();
            if term.role == Role::Effect && term.value.is_some() {
                let fate = &mut self.terms[term.term];
                let vanished = term
                    .columns
                    .clone()
                    .zip(term.codes())
                    .filter(|&(raw, _)| stage.sizes[raw].is_infinite());
                fate.dropped_codes = vanished.map(|(_, code)| code).collect();
                (fate.collinear, fate.lost) =
                    (fate.dropped_codes.len(), stage.lost_slopes.contains(&term.term));
                fate.dropped_codes.truncate(5);
                continue;
            }
            let position =
                |raw| stage.projection.position(raw).filter(|_| term.role != Role::Effect);
            let dropped = |&(raw, _): &(usize, u32)| {
                position(raw).is_some_and(|j| stage.kept.binary_search(&j).is_err())
            };
            let levels = term.columns.clone().zip(term.codes()).filter(dropped);
            self.terms[term.term].dropped_codes = levels.map(|(_, code)| code).take(5).collect();
        }
    }

    /// Sets L, and returns the whole rank of the constant, controls and effects.
    fn record_rank(&mut self, layout: &Layout, stage: &FirstStage, nesting: &Nesting) -> usize {
        let pairs = &stage.pairs;
        let (mut all, mut free) = (Vec::new(), Vec::new());
        for effect in layout.plain_effects() {
            let mut clusterings = nesting.0.iter().take(layout.model.covariance.clusters().len());
            let nested = clusterings.any(|c| effect.columns.clone().all(|level| c.confines(level)));
            all.push(effect.columns.clone());
            free.extend((!nested).then(|| effect.columns.clone()));
        }
        let further = stage.kept.partition_point(|&j| j < stage.ordering.first_control);
        let iterative = stage.ordering.iterative;
        let slopes = layout.with_role(Role::Effect).filter(|term| term.value.is_some());
        let slopes: usize =
            slopes.map(|term| term.columns.len() - self.terms[term.term].collinear).sum();
        let absorbed = stage.sizes.iter().filter(|size| size.is_finite()).count();
        let rank = if iterative { effects_rank(&all, pairs) + slopes } else { absorbed + further };
        // Slopes count by what they add to all effects, even where those are excused.
        let plain = || match all.len() {
            _ if slopes == 0 => rank,
            3.. if !iterative => exact_rank(&all, pairs),
            _ => effects_rank(&all, pairs),
        };
        let counted = match free.len() == all.len() {
            true => rank,
            false => effects_rank(&free, pairs).max(1) + rank.saturating_sub(plain()),
        };
        self.rank_assumed =
            (free.len() > 2 && (iterative || free.len() < all.len())) || (iterative && slopes > 0);
        self.partialled = counted + stage.controls() - further;
        rank + stage.controls() - further
    }

    fn check_clusters(
        &mut self,
        layout: &Layout,
        stage: &FirstStage,
        nesting: &Nesting,
    ) -> Result<()> {
        let (model, first) = (&layout.model, stage.ordering.first_instrument);
        // A numeric instrument that was dropped has no score. A dropped level has: the omitted one.
        let scored = |&j: &usize| match stage.status[j] {
            Status::Absorbed => false,
            Status::Collinear | Status::Lost => stage.ordering.columns[j] < layout.width(),
            _ => true,
        };
        let instruments: Vec<usize> = (first..stage.status.len()).filter(scored).collect();
        let too_many = |count: usize| count as f64 > MOST_CONFINED * instruments.len() as f64;
        if let Some(units) = model.covariance.panel().and(nesting.0.last()) {
            let columns = instruments.iter().map(|&j| stage.ordering.columns[j]);
            let rows =
                |raw: usize| layout.counts.get(raw).copied().unwrap_or(self.n / units.clusters());
            let confined = Vec::from_iter(columns.filter(|&raw| units.confines(raw)).map(rows));
            self.panel = Some(units.clusters());
            if units.clusters() > 1 && too_many(confined.len()) {
                self.apart = confined;
            }
        }
        let (unit, remedy) = model.covariance.pooled_unit();
        for (clustering, &label) in nesting.0.iter().zip(model.covariance.pooling_labels()) {
            let name = &model.labels[label].name;
            if clustering.clusters() < 2 {
                return refuse!(
                    "'{name}' has a single {unit} in the sample, and at least two are needed. Use another column."
                );
            }
            let mut confined =
                instruments.iter().filter(|&&j| clustering.confines(stage.ordering.columns[j]));
            let Some(term) = confined.next().and_then(|&j| stage.ordering.terms[j]) else {
                continue;
            };
            let (count, all) = (1 + confined.count(), instruments.len());
            if too_many(count) {
                return refuse!(
                    "{count} of the {all} instrument columns (from '{}') each lie within a single \
                     {unit} of '{name}'. First-stage residuals sum to zero within each judge or \
                     group, so their variance would vanish and every robust statistic would be \
                     meaningless. {remedy}, or use the default robust covariance.",
                    model.terms[term].name
                );
            }
            if self.confined.is_none_or(|(_, most, _)| count > most) {
                self.confined = Some((label, count, all));
            }
        }
        Ok(())
    }
}
