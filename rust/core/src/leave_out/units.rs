//! The units that are left out in turn: clusters, rows, or the cells of an effect that has few rows.

use super::forms::Space;
use super::tables::{Table, tabulate};
use crate::products::nesting::Clustering;
use crate::rows::batch::{Batch, Rows};
use crate::rows::layout::Layout;
use crate::rows::model::Role;
use crate::rows::runs::Runs;
use crate::solve::first_stage::FirstStage;

/// An effect ties the residuals of so few rows together that they do not count as independent.
const FEW_ROWS: usize = 4;

pub struct Units {
    /// The rows that are units by themselves, unless all are.
    alone: Option<Vec<u32>>,
    /// Clusters are held in one of these two ways.
    pub clusters: Runs,
    pub tables: Vec<Table>,
    /// The label whose levels those are.
    pub label: Option<usize>,
}

impl Units {
    pub fn clusters(space: &Space, batch: &Batch, clustering: &Clustering) -> Self {
        let (clusters, tables) = match tabulate(space, batch, clustering) {
            Some(tables) => (Runs::default(), tables),
            None => (Runs::by(&space.layout.model, batch, &[clustering.label]), Vec::new()),
        };
        Self { alone: Some(Vec::new()), clusters, tables, label: Some(clustering.label) }
    }

    pub fn every_row() -> Self {
        Self { alone: None, clusters: Runs::default(), tables: Vec::new(), label: None }
    }

    pub fn count(&self, batch: &Batch) -> usize {
        self.alone(batch).count() + self.clusters.count() + self.tables.len()
    }

    /// Rows, except in the small cells of the largest effect. A cell that holds all of a judge's
    /// rows stays as rows, since the judge's score would sum to zero in it.
    pub fn rows(layout: &Layout, stage: &FirstStage, batch: &Batch) -> Self {
        let is_few = |cell: usize| layout.counts[cell] <= FEW_ROWS;
        let effect = layout.plain_effects().into_iter().next();
        let Some(effect) = effect.filter(|effect| effect.columns.clone().any(is_few)) else {
            return Self::every_row();
        };
        let first_judge = layout.with_role(Role::Instrument).next();
        let first_judge = first_judge.map_or(layout.width(), |term| term.columns.start);
        let met = |cell: usize| stage.pairs.entries(cell).map(|(raw, _)| raw);
        let mut cells_met = vec![0u32; layout.width()];
        effect.columns.clone().flat_map(met).for_each(|raw| cells_met[raw] += 1);
        let holds_a_judge = |cell| met(cell).any(|raw| raw >= first_judge && cells_met[raw] == 1);
        let is_unit =
            Vec::from_iter(effect.columns.clone().map(|c| is_few(c) && !holds_a_judge(c)));

        let codes = batch.labels[effect.label];
        let cell = |row: u32| effect.column_of[codes[row as usize] as usize] as usize;
        let in_unit = |&row: &u32| is_unit[cell(row) - effect.columns.start];
        let (together, alone): (Vec<_>, _) =
            batch.rows().iter().map(|row| row as u32).partition(in_unit);
        let clusters = Runs::of(Rows::List(&together), codes, effect.column_of.len());
        Self { alone: Some(alone), clusters, tables: Vec::new(), label: Some(effect.label) }
    }

    pub fn alone<'a>(&'a self, batch: &'a Batch) -> Rows<'a> {
        self.alone.as_deref().map_or(batch.rows(), Rows::List)
    }
}
