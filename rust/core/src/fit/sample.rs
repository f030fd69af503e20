//! What became of the rows and columns, for the report, and the checks that follow from it.

use serde::{Deserialize, Serialize};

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
    /// The number and the harmonic mean size of the levels of categorical instruments.
    pub groups: Option<(usize, f64)>,
    /// The distinct periods, within units, of a HAC covariance.
    pub periods: usize,
}

impl Sample {
    pub fn record(&mut self, layout: &Layout, stage: &FirstStage, nesting: &Nesting) -> Result<()> {
        self.k = stage.k;
        self.clusters = nesting.0.iter().map(|clustering| clustering.clusters()).collect();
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
        let sizes = layout
            .with_role(Role::Instrument)
            .flat_map(|term| &layout.counts[term.columns.clone()]);
        self.record_groups(sizes.copied());
        self.check_clusters(layout, stage, nesting)
    }

    pub fn record_groups(&mut self, sizes: impl Iterator<Item = usize>) {
        let (count, inverse) =
            sizes.fold((0, 0.0), |(count, sum), n| (count + 1, sum + 1.0 / n as f64));
        self.groups = (count > 0).then(|| (count, count as f64 / inverse));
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
            if count as f64 > MOST_CONFINED * all as f64 {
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
