//! The passes that one covariance needs, and the signed sum of their meats.

use std::sync::Arc;

use super::passes::Pass;
use crate::meats::halves::Halves;
use crate::meats::pass::{MeatPass, MeatSums, Schedule, Tallies};
use crate::meats::scores::Plan;
use crate::support::error::Result;
use crate::support::work;

pub struct Queue {
    pub plan: Arc<Plan>,
    pending: Vec<(Schedule, f64)>,
    pub tallies: Option<Tallies>,
    /// For each pair of variables, unless errors are iid.
    pub halves: Vec<Halves>,
}

impl Queue {
    pub fn new(plan: Plan) -> Self {
        let pending = Schedule::all(&plan);
        Self { plan: Arc::new(plan), pending, tallies: None, halves: Vec::new() }
    }

    /// The pass that is still needed.
    pub fn pass(&self) -> Option<Pass> {
        let (schedule, _) = self.pending.first()?;
        Some(Pass::Meat(MeatPass { plan: self.plan.clone(), schedule: schedule.clone() }))
    }

    /// Takes the sums of that pass, and shows their halves to `inspect`.
    pub fn add(&mut self, sums: MeatSums, inspect: impl FnOnce(&Plan, &[Halves])) -> Result<()> {
        work::stage("covariances", 0);
        let (plan, (schedule, sign)) = (&*self.plan, self.pending.remove(0));
        if let Schedule::Table(labels) = schedule
            && sums.overflowed()
        {
            self.pending.insert(0, (Schedule::Whole(labels), sign));
            return Ok(());
        }
        let halves = sums.scores.into_iter().filter_map(|scores| scores.fold(plan).transpose());
        let halves = halves.collect::<Result<Vec<_>>>()?;
        inspect(plan, &halves);
        self.tallies.get_or_insert(sums.tallies);
        if self.halves.is_empty() {
            self.halves = halves;
        } else {
            self.halves.iter_mut().zip(halves).for_each(|(total, halves)| total.add(sign, halves));
        }
        Ok(())
    }
}
