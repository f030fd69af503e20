//! What became of the rows and columns, for the report, and the checks that follow from it.

use serde::{Deserialize, Serialize};

use crate::meats::effective::EffectiveUnits;
use crate::products::nesting::Nesting;
use crate::rows::batch::Screening;
use crate::rows::layout::Layout;
use crate::rows::model::{Covariance, Role};
use crate::solve::absorb::effects_rank;
use crate::solve::first_stage::{FirstStage, Status};
use crate::support::error::{Result, refuse};

/// The share of instruments that may each lie in a single cluster.
const MOST_CONFINED: f64 = 0.1;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TermFate {
    /// The term's columns, and those of them that are collinear with earlier ones or absorbed.
    pub columns: usize,
    pub collinear: usize,
    pub absorbed: usize,
    /// The codes of the first few levels that were dropped.
    pub dropped_codes: Vec<u32>,
    pub rough: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sample {
    pub screening: Screening,
    pub singletons: usize,
    pub n: usize,
    pub k: usize,
    /// L: the rank of the constant, controls and effects, less nested effects.
    pub partialled: usize,
    pub rank_assumed: bool,
    pub terms: Vec<TermFate>,
    /// The number of clusters in each pooling label.
    pub clusters: Vec<usize>,
    /// The pooling label that confines the most instruments, their number, and the number in all.
    pub confined: Option<(usize, usize, usize)>,
    /// Whether an instrument is categorical.
    pub grouped: bool,
    /// The distinct periods, within units, of a HAC covariance, and its windows that hold a row.
    pub periods: usize,
    pub windows: usize,
    /// The units of a panel, and whether instruments each lie within one of them.
    pub panel: Option<(usize, bool)>,
    /// For each dimension of clustering, or for the rows or windows.
    pub effective: Vec<EffectiveUnits>,
}

impl Sample {
    pub fn record(&mut self, layout: &Layout, stage: &FirstStage, nesting: &Nesting) -> Result<()> {
        self.k = stage.k;
        self.clusters = nesting
            .0
            .iter()
            .take(layout.model.pooling_labels().len())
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
        if self.k == 0 {
            return refuse!(
                "No instrument is left: the constant, controls and fixed effects explain {} fully. \
                 Use an instrument that varies given them, or remove the term that absorbs it.",
                instruments(false)
            );
        }
        if self.n <= rank + self.k + 1 {
            return refuse!(
                "{} rows are too few for {} instruments and {rank} controls and effects. Use more \
                 rows or fewer terms.",
                self.n,
                self.k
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
        self.check_clusters(layout, stage, nesting)
    }

    /// Whether the paper's tests can miss their level.
    pub fn is_small(&self, has_gmmf: bool) -> bool {
        self.effective.iter().any(|units| !units.are_ample(self.k, has_gmmf))
    }

    /// The share of an instrument's periods that a HAC covariance with these lags spans.
    pub fn bandwidth(&self, lags: usize) -> f64 {
        let (units, apart) = self.panel.unwrap_or((1, false));
        let (all, each) = (self.periods as f64, self.periods as f64 / units as f64);
        each.min(lags as f64 + 1.0) / if apart { each } else { all }
    }

    fn record_terms(&mut self, layout: &Layout, stage: &FirstStage) {
        self.terms = vec![TermFate::default(); layout.model.terms.len()];
        for (&term, &status) in stage.ordering.terms.iter().zip(&stage.status) {
            let Some(fate) = term.map(|term| &mut self.terms[term]) else { continue };
            fate.columns += 1;
            fate.collinear += usize::from(status == Status::Collinear);
            fate.absorbed += usize::from(status == Status::Absorbed);
            fate.rough |= status == Status::Rough;
        }
        for term in &layout.sparse {
            self.terms[term.term].columns = term.columns.len();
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
        for effect in layout.with_role(Role::Effect) {
            let mut clusterings = nesting.0.iter().take(layout.model.clusters().len());
            let nested = clusterings.any(|c| effect.columns.clone().all(|level| c.confines(level)));
            all.push(effect.columns.clone());
            free.extend((!nested).then(|| effect.columns.clone()));
        }
        let further = stage.kept.partition_point(|&j| j < stage.ordering.first_control);
        let iterative = stage.ordering.iterative;
        let rank =
            if iterative { effects_rank(&all, pairs) } else { stage.ordering.absorbed + further };
        let counted =
            if free.len() == all.len() { rank } else { effects_rank(&free, pairs).max(1) };
        self.rank_assumed = free.len() > 2 && (iterative || free.len() < all.len());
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
            Status::Collinear => stage.ordering.columns[j] < layout.width(),
            _ => true,
        };
        let instruments: Vec<usize> = (first..stage.status.len()).filter(scored).collect();
        let too_many = |count: usize| count as f64 > MOST_CONFINED * instruments.len() as f64;
        if let (Covariance::Hac { panel: Some(_), .. }, [units]) =
            (&model.covariance, &nesting.0[..])
        {
            let confined =
                instruments.iter().filter(|&&j| units.confines(stage.ordering.columns[j]));
            self.panel =
                Some((units.clusters(), units.clusters() > 1 && too_many(confined.count())));
        }
        let (unit, remedy) = match model.covariance {
            Covariance::Cluster(_) => ("cluster", "Cluster on something that cuts across them"),
            _ => ("period", "Pass panel= as well"),
        };
        for (clustering, &label) in nesting.0.iter().zip(model.pooling_labels()) {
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
