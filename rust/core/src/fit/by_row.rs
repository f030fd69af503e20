//! What needs the first stage's value in each row, and no meat: residuals, and the choice of lags.

use std::sync::Arc;

use super::sample::Sample;
use super::setup::{Prepared, Setup, drive};
use crate::covariance::kind::Clock;
use crate::linalg::matrix::Matrix;
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, block_of};
use crate::rows::model::{Model, TREATMENT};
use crate::rows::runs::Runs;
use crate::support::error::Result;

fn prepare(model: Arc<Model>, batch: &mut Batch) -> Result<Prepared> {
    let mut setup = Setup::new(model, false);
    drive(batch, |sums| setup.advance(sums))
}

/// Calls `visit(position, root of the weight, [v2, fitted Z pi])` of a loaded variable in each row.
fn for_each_row(
    Prepared { layout, stage, .. }: &Prepared,
    batch: &Batch,
    rows: Rows,
    variable: usize,
    mut visit: impl FnMut(usize, f64, [f64; 2]),
) {
    let map = stage.row_map(&stage.residual_and_fit(&stage.variables.loaded(variable)));
    let (mut block, mut both) = (Block::new(layout), block_of(2));
    for (rows, first) in rows.chunks(BLOCK).zip((0..).step_by(BLOCK)) {
        block.load(layout, batch, rows);
        map.apply(&block, &mut both);
        (0..block.len)
            .for_each(|i| visit(first + i, block.root_weights[i], [0, 1].map(|j| both[(i, j)])));
    }
}

/// y and each regressor, less their fit on the controls and effects. Rows that are not used hold NaN.
pub fn partialled(model: Arc<Model>, batch: &mut Batch) -> Result<(Matrix, Sample)> {
    let (count, prepared) = (model.variables(), prepare(model, batch)?);
    let (rows, mut out) =
        (batch.rows(), Matrix::from_fn(batch.screening.read, count, |_, _| f64::NAN));
    for (variable, scale) in prepared.layout.scales().into_iter().enumerate() {
        for_each_row(&prepared, batch, rows, variable, |i, root, [residual, fitted]| {
            out[(rows.at(i), variable)] = (residual + fitted) / root / scale;
        });
    }
    Ok((out, prepared.sample))
}

/// The distinct periods. With no time column, they are the rows of the longest unit.
fn periods(model: &Model, batch: &Batch, clock: &Clock) -> usize {
    if let Some(time) = clock.time {
        return Runs::by(model, batch, &[time]).count();
    }
    let units = Runs::by(model, batch, clock.panel.as_slice());
    units.starts.windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0)
}

/// Newey and West's (1994) rule, on the first stage's fit times its residual: see `docs/covariances.md`.
pub fn automatic_lags(model: Arc<Model>, batch: &mut Batch) -> Result<usize> {
    let prepared = prepare(model.clone(), batch)?;
    let clock = model.covariance.clock().expect("the covariance has lags");
    let count = periods(&model, batch, clock);
    let pilot = (4.0 * (count as f64 / 100.0).powf(2.0 / 9.0)) as usize;
    let (runs, times) = Runs::in_time(&model, batch, &Clock { lags: pilot, ..clock.clone() });
    let of_regressor = |variable: usize| {
        let (mut sums, mut run) = (vec![0.0; runs.count()], 0);
        let rows = Rows::List(runs.rows(0..runs.count()));
        for_each_row(&prepared, batch, rows, variable, |i, _, [residual, fitted]| {
            run += usize::from(i == runs.starts[run + 1]);
            sums[run] += residual * fitted;
        });
        let (mut tilted, mut total) = (0.0, 0.0);
        for (t, own) in sums.iter().enumerate() {
            total += own * own;
            for earlier in (0..t).rev().take_while(|&s| times[t] - times[s] <= pilot) {
                total += 2.0 * own * sums[earlier];
                tilted += 2.0 * (times[t] - times[earlier]) as f64 * own * sums[earlier];
            }
        }
        // Scores that are all zero give NaN, and so no lag.
        (1.1447 * ((tilted / total).powi(2) * count as f64).cbrt()) as usize
    };
    Ok((TREATMENT..=model.endogenous).map(of_regressor).max().unwrap_or(0).min(count - 1))
}
