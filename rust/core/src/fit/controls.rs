//! The last passes, for the controls' standard errors. Only a fit that shows controls runs them.
//!
//! They are the passes of W and U, with the controls' duals and each estimator's instruments in
//! place of Z. GMMf's instruments need W, so they cannot join the earlier passes.

use std::sync::Arc;

use super::analyse::meats;
use super::fitted::Fitted;
use super::passes::Sums;
use super::queue::Queue;
use super::setup::Step;
use crate::linalg::matrix::Matrix;
use crate::meats::scores::Plan;
use crate::rows::layout::Layout;
use crate::solve::basis::Basis;
use crate::solve::controls::{ControlColumn, Duals};
use crate::solve::first_stage::FirstStage;
use crate::stats::analysis::{Analysis, Estimator};
use crate::stats::controls::{ControlMoments, INSTRUMENTED};
use crate::support::error::Result;

/// The fits, which may still lack their controls.
pub struct Finishing {
    each: Vec<Fitted>,
    shown: Option<(Vec<ControlColumn>, Vec<Duals>, Queue)>,
}

/// The columns of the passes, on those of the ordering. No outcome has a part in them.
fn columns(stage: &FirstStage, basis: &Basis, duals: &[Duals], analysis: &Analysis) -> Matrix {
    let (m, mut all) = (&analysis.moments, Vec::new());
    for Duals { along, .. } in duals {
        all.extend((0..along.cols).map(|j| stage.spread(&stage.coefficients(along.col(j)))));
    }
    for estimator in INSTRUMENTED {
        let Some(weighted) = analysis.weighted(estimator) else { continue };
        all.extend((1..=m.regressors()).map(|j| match estimator {
            Estimator::Ols => stage.partialled(j),
            _ => stage.spread(&basis.times(weighted.instruments(m).col(j))),
        }));
    }
    Matrix { rows: stage.ordering.columns.len(), cols: all.len(), data: all.concat() }
}

impl Finishing {
    /// `basis` is that of the fits' moments, unless it is the stage's own.
    pub fn new(
        each: Vec<Fitted>,
        layout: &Arc<Layout>,
        stage: &FirstStage,
        basis: Option<Basis>,
    ) -> Result<Self> {
        if layout.model.shown.is_none() {
            return Ok(Self { each, shown: None });
        }
        let ((named, duals), basis) =
            (stage.duals(layout)?, basis.unwrap_or_else(|| stage.basis()));
        let columns = columns(stage, &basis, &duals, &each[0].analysis);
        let queue = Queue::new(Plan::on_columns(layout.clone(), stage, columns));
        Ok(Self { each, shown: Some((named, duals, queue)) })
    }

    /// Takes the sums of the pass that it last asked for, or none at the start.
    pub fn advance(&mut self, sums: Option<Sums>) -> Result<Step<Vec<Fitted>>> {
        let Some((named, duals, queue)) = &mut self.shown else {
            return Ok(Step::Done(std::mem::take(&mut self.each)));
        };
        if let Some(Sums::Meat(sums)) = sums {
            queue.add(*sums, |_, _| ())?;
        }
        let iid = self.each[0].analysis.moments.iid;
        if let Some(pass) = queue.pass().filter(|_| !iid) {
            return Ok(Step::Run(pass));
        }
        let model = &queue.plan.layout.model;
        let [mut w, mut u] = [0, 1].map(|meat| match iid {
            true => Vec::new().into_iter(),
            false => meats(model, &mut queue.halves, None, meat).into_iter(),
        });
        for (outcome, fitted) in self.each.iter_mut().enumerate() {
            let (analysis, variables) = (&fitted.analysis, model.variables_of(outcome));
            let meats = w.next().zip(u.next()).map(Into::into);
            fitted.controls =
                ControlMoments { analysis, duals, variables, meats }.finish(named.clone());
        }
        Ok(Step::Done(std::mem::take(&mut self.each)))
    }
}
