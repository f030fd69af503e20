//! Kolesar's unbiased jackknife IV estimator, as `docs/method.md` states it.

use std::sync::Arc;

use super::left_out::{Convention, LeftOut};
use super::sample::Sample;
use crate::leave_out::outcomes::{ONE, Outcomes, X, Y};
use crate::rows::batch::Batch;
use crate::rows::model::Model;
use crate::stats::estimates::Estimate;
use crate::support::error::Result;

/// The estimate as published and with y and x centred, and the sample that they used.
pub fn ujive(model: Arc<Model>, batch: &mut Batch) -> Result<([Estimate; 2], Sample)> {
    let found = LeftOut::new(model, batch, Convention::Published)?;
    let (Outcomes { y, x, slope, .. }, ratios) = (&found.outcomes, found.ratios());
    let (x_shift, unit) = (x.shift * x.scale, x.scale / y.scale);
    let constants =
        [(y.shift * y.scale - slope * x_shift, x_shift), (-found.mean(Y), -found.mean(X))];
    let estimates = constants.map(|(in_y, in_x)| {
        let bread = ratios.top(&[(X, 1.0), (ONE, in_x)]);
        let coef = ratios.top(&[(Y, 1.0), (ONE, in_y)]) / bread;
        let error = [(Y, 1.0), (X, -coef), (ONE, in_y - coef * in_x)];
        let meat = ratios.covariance(&error, &error).max(0.0);
        Estimate { coef: (slope + coef) * unit, se: meat.sqrt() / bread.abs() * unit }
    });
    Ok((estimates, found.prepared.sample))
}
