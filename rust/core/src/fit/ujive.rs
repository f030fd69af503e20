//! Kolesar's unbiased jackknife IV estimator, as `docs/method.md` states it.

use std::sync::Arc;

use super::sample::Sample;
use super::setup::{Prepared, Setup, drive};
use crate::leave_out::forms::{Form, Space};
use crate::leave_out::leverages::{FULL_LEVERAGE, Leverages};
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::axpy;
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, block_of};
use crate::rows::layout::Layout;
use crate::rows::model::{Model, OUTCOME, TREATMENT};
use crate::rows::row_map::RowMap;
use crate::solve::first_stage::FirstStage;
use crate::solve::residuals::{Residual, Residuals};
use crate::stats::estimates::Estimate;
use crate::support::error::{Result, refuse};
use crate::support::work;

const CHUNK: usize = 64 * BLOCK;

#[derive(Clone, Copy)]
struct Row {
    leverage: f64,
    /// diag(P) / (1 - h).
    d: f64,
    residuals: Residuals,
    /// y and x, neither centred nor partialled.
    raw: [f64; 2],
}

impl Row {
    fn instrument(&self) -> f64 {
        let [_, v, _, x] = self.residuals;
        x - v - self.d * v
    }
}

/// Calls `visit(block, its rows, mapped, position)` on each block, and returns each chunk's state.
fn for_blocks<S: Send>(
    (layout, batch, map): (&Layout, &Batch, &RowMap),
    chunk: usize,
    start: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, &Block, Rows, &Matrix, usize) + Sync,
) -> Vec<S> {
    work::stage("jackknife", batch.rows().count());
    work::map(batch.rows().chunks(chunk).enumerate(), |(index, rows)| {
        let (mut state, mut block, mut mapped) =
            (start(), Block::new(layout), block_of(map.outputs()));
        for (rows, position) in rows.chunks(BLOCK).zip((index * chunk..).step_by(BLOCK)) {
            block.load(layout, batch, rows);
            map.apply(&block, &mut mapped);
            visit(&mut state, &block, rows, &mapped, position);
        }
        state
    })
}

/// `forms` are H and P.
fn describe_rows(layout: &Layout, batch: &Batch, map: &RowMap, forms: [&Form; 2]) -> Vec<Row> {
    let (scales, forms) = (layout.scales(), forms.map(Leverages::new));
    let start = || (Vec::with_capacity(CHUNK), block_of(layout.dense.len() - 2));
    let parts =
        for_blocks((layout, batch, map), CHUNK, start, |(out, room), block, rows, mapped, _| {
            let [whole, partialled] = forms.each_ref().map(|form| form.of(block, room));
            out.extend(rows.iter().enumerate().map(|(i, row)| {
                let (leverage, partialled) = (whole[i], partialled[i]);
                let raw = [OUTCOME, TREATMENT]
                    .map(|j| batch.numeric[j][row] * scales[j] * block.root_weights[i]);
                Row {
                    leverage,
                    d: partialled / (1.0 - leverage),
                    residuals: Residual::ALL.map(|which| mapped[(i, which as usize)]),
                    raw,
                }
            }));
        });
    parts.into_iter().flat_map(|(rows, _)| rows).collect()
}

/// The estimate, with the sample that it used.
pub fn ujive(model: Arc<Model>, batch: &mut Batch) -> Result<(Estimate, Sample)> {
    loop {
        let mut setup = Setup::new(model.clone(), true);
        let Prepared { layout, stage, sample } = drive(batch, |sums| setup.advance(sums))?;
        let (space, map) = (Space::new(&layout, &stage), stage.row_map(&Matrix::default()));
        let (_, instruments, hat) = space.projections();
        let hat = hat.expect("the effects were solved for exactly");
        let rows = describe_rows(&layout, batch, &map, [&hat, &instruments]);
        if rows.iter().all(|row| 1.0 - row.leverage > FULL_LEVERAGE) {
            return Ok((estimate(&layout, batch, &stage, &hat, &rows)?, sample));
        }
        let mut keep = vec![false; batch.screening.read];
        batch
            .rows()
            .iter()
            .zip(&rows)
            .for_each(|(i, row)| keep[i] = 1.0 - row.leverage > FULL_LEVERAGE);
        batch.retain(|_, row| keep[row]);
    }
}

fn estimate(
    layout: &Layout,
    batch: &Batch,
    stage: &FirstStage,
    hat: &Form,
    rows: &[Row],
) -> Result<Estimate> {
    let sum = |part: &dyn Fn(&Row) -> f64| rows.iter().map(part).sum::<f64>();
    if sum(&|row| row.residuals[Residual::FirstStage as usize].powi(2)) <= stage.floors[TREATMENT] {
        return refuse!(
            "'{}' is exactly linear in the instruments and controls, so there is nothing to \
             instrument. Remove the instrument that is built from it, or use OLS.",
            layout.model.numeric[TREATMENT]
        );
    }
    let [top, bread] = [OUTCOME, TREATMENT].map(|j| sum(&|row| row.instrument() * row.raw[j]));
    let (coef, width) = (top / bread, layout.width());
    let scaled_error = |row: &Row| row.d * (row.raw[OUTCOME] - coef * row.raw[TREATMENT]);

    let zeros = || vec![0.0; width + layout.dense.len()];
    let (nothing, chunk) =
        (RowMap::single(zeros()), rows.len().div_ceil(8).next_multiple_of(BLOCK));
    let parts =
        for_blocks((layout, batch, &nothing), chunk, zeros, |sums, block, _, _, position| {
            for (i, row) in rows[position..][..block.len].iter().enumerate() {
                block
                    .entries(width, i)
                    .for_each(|(raw, value)| sums[raw] += value * scaled_error(row));
            }
        });
    let mut products = zeros();
    parts.iter().for_each(|part| axpy(&mut products, 1.0, part));

    let map = RowMap::single(hat.times(&products));
    let meats = for_blocks(
        (layout, batch, &map),
        CHUNK,
        || 0.0,
        |meat, block, _, fitted, position| {
            for (row, fitted) in rows[position..][..block.len].iter().zip(fitted.col(0)) {
                let [v1, v2, y, x] = row.residuals;
                let (v, e) = (v1 + (stage.slope - coef) * v2, y + (stage.slope - coef) * x);
                let q = (e - v) - (scaled_error(row) - fitted);
                *meat += (row.instrument() * e + q * v2).powi(2);
            }
        },
    );
    let unit = layout.scales()[TREATMENT] / layout.scales()[OUTCOME];
    Ok(Estimate { coef: coef * unit, se: meats.iter().sum::<f64>().sqrt() / bread.abs() * unit })
}
