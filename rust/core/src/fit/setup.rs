//! From rows to the first stage: the sample, singletons, effects, collinearity, degrees of freedom.

use std::sync::Arc;

use super::passes::{Pass, Sums};
use super::sample::Sample;
use crate::products::census::Census;
use crate::products::nesting::Nesting;
use crate::products::pass::Products;
use crate::rows::batch::Batch;
use crate::rows::layout::Layout;
use crate::rows::model::Model;
use crate::solve::absorb::Ordering;
use crate::solve::first_stage::FirstStage;
use crate::solve::rank::{Refining, Solved, Unconfirmed};
use crate::support::error::{Result, refuse};

/// The most instruments, controls and levels of further effects in the dense problem.
pub const MOST_COLUMNS: usize = 15_000;
/// The square matrices of that size alive at once, at worst.
const SQUARE_MATRICES: f64 = 14.0;
/// The numbers held for each absorbed level and numeric column.
const BY_LEVEL: usize = 6;

/// What a computation in passes needs next.
pub enum Step<T> {
    Run(Pass),
    Done(T),
}

/// Runs the passes that `advance` asks for over rows in memory, from which it drops singletons.
pub fn drive<T>(
    batch: &mut Batch,
    mut advance: impl FnMut(Option<Sums>) -> Result<Step<T>>,
) -> Result<T> {
    let mut sums = None;
    loop {
        match advance(sums)? {
            Step::Done(result) => return Ok(result),
            // A missing value in a singleton's row would go unseen.
            Step::Run(Pass::Links(_)) if batch.assumed => {
                return refuse!("The rows need screening.");
            }
            Step::Run(pass) => sums = Some(pass.run(batch)),
        }
    }
}

pub struct Prepared {
    pub layout: Arc<Layout>,
    pub stage: FirstStage,
    pub sample: Sample,
}

/// What is kept while a pass runs.
enum Waiting {
    Census,
    Links(Census),
    Pilots(Census),
    Products(Arc<Layout>),
    Square(Arc<Layout>, Box<FirstStage>, Nesting, Unconfirmed),
}

pub struct Setup {
    model: Arc<Model>,
    exact_effects: bool,
    waiting: Waiting,
    refining: Refining,
    sample: Sample,
}

impl Setup {
    /// `exact_effects` solves for every effect directly, as leverages need.
    pub fn new(model: Arc<Model>, exact_effects: bool) -> Self {
        let (refining, sample) = Default::default();
        Self { model, exact_effects, waiting: Waiting::Census, refining, sample }
    }

    fn ask(&mut self, pass: Pass, waiting: Waiting) -> Result<Step<Prepared>> {
        self.waiting = waiting;
        Ok(Step::Run(pass))
    }

    /// Takes the sums of the pass that it last asked for.
    pub fn advance(&mut self, sums: Option<Sums>) -> Result<Step<Prepared>> {
        match (sums, std::mem::replace(&mut self.waiting, Waiting::Census)) {
            (None, _) => Ok(Step::Run(Pass::Census(self.model.clone()))),
            (Some(Sums::Census(census)), _) => {
                self.sample.most_singletons = census.most_singletons(&self.model);
                if self.sample.most_singletons.is_some() {
                    return self.ask(Pass::Links(self.model.clone()), Waiting::Links(census));
                }
                let layout = self.lay_out(&census)?;
                self.sum_products(layout)
            }
            // A wild value in a dropped row must not set its column's scale.
            (Some(Sums::Links(links)), Waiting::Links(mut census)) => {
                self.sample.singletons = census.peel(&self.model, links);
                let layout = self.lay_out(&census)?;
                self.ask(Pass::Pilots(layout), Waiting::Pilots(census))
            }
            (Some(Sums::Pilots(pilots)), Waiting::Pilots(census)) => {
                let layout = self.lay_out(&Census { pilots, ..census })?;
                self.sum_products(layout)
            }
            (
                Some(Sums::Products(Products { cross, pairs, nesting })),
                Waiting::Products(mut layout),
            ) => {
                match self.refining.solve(&layout, &cross, pairs, self.exact_effects)? {
                    Solved::Detrend(more) => Arc::make_mut(&mut layout).detrendings.extend(more),
                    Solved::Refine(more) => Arc::make_mut(&mut layout).refinements.push(more),
                    Solved::Done(stage, None) => return self.finish(layout, *stage, &nesting),
                    Solved::Done(stage, Some(unconfirmed)) => {
                        let pass = Pass::Square(layout.clone(), unconfirmed.residual.clone());
                        return self
                            .ask(pass, Waiting::Square(layout, stage, nesting, unconfirmed));
                    }
                }
                self.sum_products(layout)
            }
            (
                Some(Sums::Square(square)),
                Waiting::Square(layout, mut stage, nesting, unconfirmed),
            ) => {
                unconfirmed.judge(square.0, &mut stage);
                self.finish(layout, *stage, &nesting)
            }
            _ => panic!("these are the sums of another pass"),
        }
    }

    fn sum_products(&mut self, layout: Arc<Layout>) -> Result<Step<Prepared>> {
        self.ask(Pass::Products(layout.clone()), Waiting::Products(layout))
    }

    fn finish(
        &mut self,
        layout: Arc<Layout>,
        stage: FirstStage,
        nesting: &Nesting,
    ) -> Result<Step<Prepared>> {
        let mut sample = std::mem::take(&mut self.sample);
        sample.record(&layout, &stage, nesting)?;
        Ok(Step::Done(Prepared { layout, stage, sample }))
    }

    fn lay_out(&mut self, census: &Census) -> Result<Arc<Layout>> {
        let Census { screening, rows, counts, pilots } = census;
        (self.sample.screening, self.sample.n) = (screening.clone(), rows - self.sample.singletons);
        if self.sample.n == 0 {
            return refuse!(
                "No rows are left of {}{}",
                screening.read,
                self.sample.why_few_rows(&self.model)
            );
        }
        let layout =
            Layout::new(self.model.clone(), self.sample.singletons, &counts.0, &pilots.columns);
        check_size(&layout, self.exact_effects)?;
        Ok(Arc::new(layout))
    }
}

fn check_size(layout: &Layout, exact_effects: bool) -> Result<()> {
    if layout.width() + layout.dense.len() < 1000 {
        return Ok(());
    }
    let ordering = Ordering::new(layout, exact_effects);
    let columns = ordering.columns.len() - 2;
    let coefficients = if ordering.iterative { 4 * ordering.absorbed * columns } else { 0 };
    let by_level = BY_LEVEL * ordering.absorbed * layout.dense.len();
    // The jackknife check keeps each dimension of two-way clusters apart.
    let copies = if layout.model.clusters().len() == 2 && layout.model.jackknife != Some(false) {
        2.0
    } else {
        1.0
    };
    let bytes = 8.0
        * (copies * SQUARE_MATRICES * (columns as f64).powi(2) + (coefficients + by_level) as f64);
    let limit = match layout.model.memory {
        _ if columns > MOST_COLUMNS => format!("The limit is {MOST_COLUMNS} columns"),
        Some(memory) if bytes > memory as f64 => {
            format!("Only {:.1} GB are available", memory as f64 / 1e9)
        }
        _ => return Ok(()),
    };
    let dense_terms = layout.sparse.iter().filter(|term| term.columns.start >= ordering.absorbed);
    let largest = dense_terms.max_by_key(|term| term.columns.len()).map_or(String::new(), |term| {
        format!(" ('{}' has {} levels)", layout.model.terms[term.term].name, term.columns.len())
    });
    refuse!(
        "The model has {columns} columns that cannot be absorbed{largest}, and would need about \
         {:.1} GB of memory. {limit}. Pool small levels, use fewer columns, or absorb a categorical \
         control as a fixed effect.",
        bytes / 1e9
    )
}
