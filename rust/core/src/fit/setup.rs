//! From rows to the first stage: the sample, singletons, effects, collinearity, degrees of freedom.

use std::sync::Arc;

use super::passes::{Pass, Sums};
use super::sample::Sample;
use crate::products::census::Census;
use crate::rows::batch::Batch;
use crate::rows::layout::Layout;
use crate::rows::model::Model;
use crate::solve::absorb::Ordering;
use crate::solve::first_stage::{FirstStage, Refining, Solved};
use crate::support::error::{Result, refuse};

/// The most instruments, controls and levels of further effects in the dense problem.
pub const MOST_COLUMNS: usize = 15_000;
/// The square matrices of that size alive at once, at worst.
const SQUARE_MATRICES: f64 = 14.0;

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

pub struct Setup {
    model: Arc<Model>,
    exact_effects: bool,
    census: Option<Census>,
    layout: Option<Arc<Layout>>,
    refining: Refining,
    sample: Sample,
}

impl Setup {
    /// `exact_effects` solves for every effect directly, as leverages need.
    pub fn new(model: Arc<Model>, exact_effects: bool) -> Self {
        let (refining, sample) = Default::default();
        Self { model, exact_effects, census: None, layout: None, refining, sample }
    }

    /// Takes the sums of the pass that it last asked for.
    pub fn advance(&mut self, sums: Option<Sums>) -> Result<Step<Prepared>> {
        match (sums, self.census.take(), self.layout.take()) {
            (None, ..) => Ok(Step::Run(Pass::Census(self.model.clone()))),
            (Some(Sums::Census(census)), ..) if census.has_singletons(&self.model) => {
                self.census = Some(census);
                Ok(Step::Run(Pass::Links(self.model.clone())))
            }
            (Some(Sums::Census(census)), ..) => self.lay_out(census),
            (Some(Sums::Links(links)), Some(mut census), _) => {
                self.sample.singletons = census.peel(&self.model, links);
                self.lay_out(census)
            }
            (Some(Sums::Products(products)), _, Some(mut layout)) => {
                match self.refining.solve(
                    &layout,
                    &products.cross,
                    products.pairs,
                    self.exact_effects,
                )? {
                    Solved::Refine(refinement) => {
                        Arc::make_mut(&mut layout).refinements.push(refinement);
                        Ok(Step::Run(Pass::Products(self.layout.insert(layout).clone())))
                    }
                    Solved::Done(stage) => {
                        let mut sample = std::mem::take(&mut self.sample);
                        sample.record(&layout, &stage, &products.nesting)?;
                        Ok(Step::Done(Prepared { layout, stage: *stage, sample }))
                    }
                }
            }
            _ => panic!("these are the sums of another pass"),
        }
    }

    fn lay_out(&mut self, census: Census) -> Result<Step<Prepared>> {
        let Census { screening, rows, counts, pilots, .. } = census;
        let n = rows - self.sample.singletons;
        if n == 0 {
            let names =
                self.model.numeric.iter().chain(self.model.labels.iter().map(|label| &label.name));
            let worst = names.zip(&screening.missing_by_column).max_by_key(|(_, count)| **count);
            let worst = worst.filter(|(_, count)| **count > 0);
            return refuse!(
                "No rows are left of {}: {} have missing values{}, {} have zero weight, and {} are \
                 alone in a level of a fixed effect or categorical instrument. Check those columns.",
                screening.read,
                screening.missing,
                worst.map_or(String::new(), |(name, count)| format!(" ({count} in '{name}')")),
                screening.zero_weight,
                screening.usable()
            );
        }
        (self.sample.screening, self.sample.n) = (screening, n);
        let layout = Layout::new(self.model.clone(), self.sample.singletons, &counts.0, &pilots);
        check_size(&layout, self.exact_effects)?;
        Ok(Step::Run(Pass::Products(self.layout.insert(Arc::new(layout)).clone())))
    }
}

fn check_size(layout: &Layout, exact_effects: bool) -> Result<()> {
    if layout.width() + layout.dense.len() < 1000 {
        return Ok(());
    }
    let ordering = Ordering::new(layout, exact_effects);
    let columns = ordering.columns.len() - 2;
    let coefficients = if ordering.iterative { 4 * ordering.absorbed * columns } else { 0 };
    let bytes = 8.0 * (SQUARE_MATRICES * (columns as f64).powi(2) + coefficients as f64);
    let limit = match layout.model.memory {
        _ if columns > MOST_COLUMNS => format!("The limit is {MOST_COLUMNS} columns"),
        Some(memory) if bytes > memory as f64 => {
            format!("This machine has {:.1} GB", memory as f64 / 1e9)
        }
        _ => return Ok(()),
    };
    let dense_terms = layout.sparse.iter().filter(|term| term.columns.start >= ordering.absorbed);
    let largest = dense_terms.max_by_key(|term| term.columns.len()).map_or(String::new(), |term| {
        format!(" ('{}' has {} levels)", layout.model.terms[term.term].name, term.columns.len())
    });
    refuse!(
        "The model has {columns} columns that cannot be absorbed{largest}, and would need about \
         {:.1} GB of memory. {limit}. Pool small levels, or absorb a categorical control as a fixed \
         effect.",
        bytes / 1e9
    )
}
