//! From rows to the first stage: the sample, singletons, effects, collinearity, degrees of freedom.

use std::sync::Arc;

use super::passes::{Pass, Sums};
use super::sample::Sample;
use crate::products::census::Census;
use crate::products::nesting::Nesting;
use crate::products::pass::Products;
use crate::rows::batch::Batch;
use crate::rows::layout::Layout;
use crate::rows::model::{Model, Role};
use crate::solve::absorb::Ordering;
use crate::solve::first_stage::FirstStage;
use crate::solve::judges::may_be_sparse;
use crate::solve::limits::Room;
use crate::solve::rank::{Refining, Solved, Unconfirmed};
use crate::support::error::{Result, refuse};

/// The numbers held for each absorbed level and numeric column.
const BY_LEVEL: usize = 6;

/// What a computation in passes needs next.
pub enum Step<T> {
    /// The sums of this pass.
    Run(Pass),
    /// Nothing: this is its result.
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
            Step::Run(Pass::Links(_)) if !batch.assumed.is_empty() => {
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
    pub nesting: Nesting,
}

/// What is kept while a pass runs.
enum Waiting {
    Census,
    Links(Census),
    Pilots(Census),
    Slopes(Arc<Layout>),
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
                self.start_sums(layout)
            }
            // A wild value in a dropped row must not set its column's scale.
            (Some(Sums::Links(links)), Waiting::Links(mut census)) => {
                self.sample.singletons = census.peel(&self.model, links);
                let layout = self.lay_out(&census)?;
                self.ask(Pass::Pilots(layout), Waiting::Pilots(census))
            }
            (Some(Sums::Pilots(pilots)), Waiting::Pilots(census)) => {
                let layout = self.lay_out(&Census { pilots, ..census })?;
                self.start_sums(layout)
            }
            (Some(Sums::Products(Products { cross, pairs, .. })), Waiting::Slopes(mut layout)) => {
                let more = self.refining.detrend(&layout.eliminated_alone(), &cross, pairs);
                let is_settled =
                    more.is_empty() || layout.detrendings.len() >= layout.eliminated().len() - 1;
                Arc::make_mut(&mut layout).detrendings.extend(more);
                if is_settled { self.sum_products(layout) } else { self.start_sums(layout) }
            }
            (
                Some(Sums::Products(Products { cross, pairs, nesting })),
                Waiting::Products(mut layout),
            ) => {
                match self.refining.solve(&layout, &cross, pairs, self.exact_effects)? {
                    Solved::Detrend(more) => Arc::make_mut(&mut layout).detrendings.extend(more),
                    Solved::Refine(more) => Arc::make_mut(&mut layout).refinements.push(more),
                    Solved::Done(stage, None) => return self.finish(layout, *stage, nesting),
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
                unconfirmed.confirm(square.0, &mut stage);
                self.finish(layout, *stage, nesting)
            }
            _ => panic!("these are the sums of another pass"),
        }
    }

    /// An effect's slopes take up to two rounds by themselves, which cost far less than whole ones.
    fn start_sums(&mut self, layout: Arc<Layout>) -> Result<Step<Prepared>> {
        match layout.eliminated() {
            [plain, _, ..] if plain.value.is_none() => {
                self.ask(Pass::Slopes(layout.clone()), Waiting::Slopes(layout))
            }
            _ => self.sum_products(layout),
        }
    }

    fn sum_products(&mut self, layout: Arc<Layout>) -> Result<Step<Prepared>> {
        self.ask(Pass::Products(layout.clone()), Waiting::Products(layout))
    }

    fn finish(
        &mut self,
        layout: Arc<Layout>,
        stage: FirstStage,
        nesting: Nesting,
    ) -> Result<Step<Prepared>> {
        let mut sample = std::mem::take(&mut self.sample);
        sample.record(&layout, &stage, &nesting)?;
        Ok(Step::Done(Prepared { layout, stage, sample, nesting }))
    }

    fn lay_out(&mut self, census: &Census) -> Result<Arc<Layout>> {
        let Census { screening, rows, counts, pilots } = census;
        (self.sample.screening, self.sample.n) = (screening.clone(), rows - self.sample.singletons);
        self.refining.rows = self.sample.n;
        if self.sample.n == 0 {
            return refuse!(
                "No rows are left of {}{}",
                screening.read,
                self.sample.why_few_rows(&self.model)
            );
        }
        let layout = Layout::new(
            self.model.clone(),
            self.sample.singletons,
            &counts.0,
            &pilots.columns,
            self.exact_effects,
        );
        check_size(&layout, self.exact_effects)?;
        Ok(Arc::new(layout))
    }
}

fn check_size(layout: &Layout, exact_effects: bool) -> Result<()> {
    if (layout.width() + layout.dense.len()) * layout.model.endogenous < 1000 {
        return Ok(());
    }
    let ordering = Ordering::new(layout, exact_effects);
    let sparse = may_be_sparse(layout, &ordering);
    let columns = if sparse { ordering.first_instrument } else { ordering.exogenous };
    // Only categorical instruments keep their meats by level.
    let is_grouped = layout.with_role(Role::Instrument).next().is_some();
    let pairs = if is_grouped { layout.model.pairs().count() } else { 1 };
    let by_level =
        BY_LEVEL * layout.dense.len() * pairs + if ordering.iterative { 4 * columns } else { 0 };
    let remedy = "Pool small levels, or absorb a categorical control as a fixed effect. Instruments \
        take far less if all are plain categoricals, with at most one large effect.";
    Room::new(&layout.model, false).require_dense(
        layout,
        columns,
        ordering.absorbed * by_level,
        remedy,
    )
}
