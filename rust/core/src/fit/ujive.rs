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
    root_weight: f64,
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
                    .map(|j| batch.numeric[j].at(row) * scales[j] * block.root_weights[i]);
                Row {
                    leverage,
                    d: partialled / (1.0 - leverage),
                    residuals: Residual::ALL.map(|which| mapped[(i, which as usize)]),
                    raw,
                    root_weight: block.root_weights[i],
                }
            }));
        });
    parts.into_iter().flat_map(|(rows, _)| rows).collect()
}

/// The estimate as published and with y and x centred, and the sample that they used.
pub fn ujive(model: Arc<Model>, batch: &mut Batch) -> Result<([Estimate; 2], Sample)> {
    loop {
        let mut setup = Setup::new(model.clone(), true);
        let Prepared { layout, stage, sample } = drive(batch, |sums| setup.advance(sums))?;
        let (space, map) =
            (Space::new(&layout, &stage, stage.basis()), stage.row_map(&Matrix::default()));
        let (instruments, hat) = space.projections();
        let hat = hat.expect("the effects were solved for exactly");
        let rows = describe_rows(&layout, batch, &map, [&hat, &instruments]);
        if rows.iter().all(|row| 1.0 - row.leverage > FULL_LEVERAGE) {
            return Ok((estimate(&layout, batch, &stage, &space, &rows)?, sample));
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
    space: &Space,
    rows: &[Row],
) -> Result<[Estimate; 2]> {
    let sum = |part: &dyn Fn(&Row) -> f64| rows.iter().map(part).sum::<f64>();
    if sum(&|row| row.residuals[Residual::FirstStage as usize].powi(2)) <= stage.floors[TREATMENT] {
        return refuse!(
            "'{}' is exactly linear in the instruments and controls, so there is nothing to \
             instrument. Remove the instrument that is built from it, or use OLS.",
            layout.model.numeric[TREATMENT]
        );
    }
    let weight = sum(&|row| row.root_weight.powi(2));
    let means = [OUTCOME, TREATMENT].map(|j| sum(&|row| row.root_weight * row.raw[j]) / weight);
    let origins = [[0.0; 2], means];
    let value =
        |row: &Row, origin: usize, j: usize| row.raw[j] - origins[origin][j] * row.root_weight;
    let [tops, breads] = [OUTCOME, TREATMENT]
        .map(|j| [0, 1].map(|origin| sum(&|row| row.instrument() * value(row, origin, j))));
    let (coefs, width) = ([0, 1].map(|origin| tops[origin] / breads[origin]), layout.width());
    let scaled_errors = |row: &Row| {
        [0, 1].map(|o| row.d * (value(row, o, OUTCOME) - coefs[o] * value(row, o, TREATMENT)))
    };

    let raw = width + layout.dense.len();
    let (nothing, chunk) =
        (RowMap::single(vec![0.0; raw]), rows.len().div_ceil(8).next_multiple_of(BLOCK));
    let zeros = || vec![[0.0; 2]; raw];
    let parts =
        for_blocks((layout, batch, &nothing), chunk, zeros, |sums, block, _, _, position| {
            for (i, row) in rows[position..][..block.len].iter().enumerate() {
                let errors = scaled_errors(row);
                block
                    .entries(width, i)
                    .for_each(|(raw, value)| axpy(&mut sums[raw], value, &errors));
            }
        });
    let fitted = [0, 1].map(|origin| {
        space.fit(&Vec::from_iter(
            (0..raw).map(|j| parts.iter().map(|part| part[j][origin]).sum::<f64>()),
        ))
    });

    let map = RowMap { coefficients: Matrix::from_fn(2, raw, |origin, j| fitted[origin][j]) };
    let meats = for_blocks(
        (layout, batch, &map),
        CHUNK,
        || [0.0; 2],
        |meats, block, _, fitted, position| {
            for (i, row) in rows[position..][..block.len].iter().enumerate() {
                let [v1, v2, y, x] = row.residuals;
                for (origin, error) in scaled_errors(row).into_iter().enumerate() {
                    let step = stage.slope - coefs[origin];
                    let (v, e) = (v1 + step * v2, y + step * x);
                    let q = (e - v) - (error - fitted[(i, origin)]);
                    meats[origin] += (row.instrument() * e + q * v2).powi(2);
                }
            }
        },
    );
    let unit = layout.scales()[TREATMENT] / layout.scales()[OUTCOME];
    Ok([0, 1].map(|origin| {
        let meat: f64 = meats.iter().map(|meats| meats[origin]).sum();
        Estimate { coef: coefs[origin] * unit, se: meat.sqrt() / breads[origin].abs() * unit }
    }))
}
