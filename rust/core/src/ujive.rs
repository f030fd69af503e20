//! Kolesar's unbiased jackknife IV estimator, with exact leverages and no n by k matrix.
//!
//! A row's leverage is its share of its level of the largest effect, plus r' K r, where r is the row
//! less that level's means and K the inverse cross products. K times the means is needed only where
//! the level has entries, so it is as sparse as the design.

use std::sync::Arc;

use crate::linalg::cholesky::inverse_transposed;
use crate::linalg::products::product;
use crate::linalg::{Matrix, axpy, dot};
use crate::model::{Model, OUTCOME, TREATMENT};
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, RowMap, block_of};
use crate::rows::layout::Layout;
use crate::sample::Sample;
use crate::setup::{Prepared, Setup, drive};
use crate::solve::first_stage::FirstStage;
use crate::solve::projection::Projection;
use crate::stats::estimates::Estimate;
use crate::{Result, refuse, work};

/// A leverage this close to one is one.
const FULL_LEVERAGE: f64 = 1.0 - 1e-8;
const CHUNK: usize = 64 * BLOCK;

struct Leverages<'a> {
    projection: Projection,
    sizes: &'a [f64],
    /// K for the whole first stage, and for the partialled instruments alone.
    inverses: [Matrix; 2],
    levels: Vec<Level>,
}

/// For one level of the largest effect, with c its row of the projection.
struct Level {
    /// K c at each of c's columns, in order.
    images: Vec<(usize, [f64; 2])>,
    square: [f64; 2],
}

impl<'a> Leverages<'a> {
    fn new(layout: &Layout, stage: &'a FirstStage) -> Self {
        let projection = stage.projection.select(&stage.kept, layout.width() + layout.dense.len());
        let basis = inverse_transposed(&stage.factor, 0);
        let inverses = [0, stage.controls()].map(|first| {
            let columns = basis.view().subcols(first, basis.cols - first);
            product(columns, columns.transpose())
        });
        let level = |level: usize| {
            let entries = projection.rows.entries(level);
            let image =
                |k: &Matrix, j: usize| entries.clone().map(|(i, c)| k[(i, j)] * c).sum::<f64>();
            let mut images = Vec::from_iter(
                entries.clone().map(|(j, _)| (j, inverses.each_ref().map(|k| image(k, j)))),
            );
            let mut square = [0.0; 2];
            entries
                .clone()
                .zip(&images)
                .for_each(|((_, c), (_, image))| axpy(&mut square, c, image));
            images.sort_unstable_by_key(|&(j, _)| j);
            Level { images, square }
        };
        let levels = work::map(0..projection.absorbed, level);
        Self { projection, sizes: &stage.sizes, inverses, levels }
    }

    /// Row i's leverage in the whole first stage, and in the partialled instruments.
    fn of(&self, block: &Block, width: usize, i: usize, own: &mut Vec<(usize, f64)>) -> [f64; 2] {
        let largest = block.sparse.first().filter(|_| !self.levels.is_empty());
        let others = block.entries(width, i).skip(usize::from(largest.is_some()));
        own.clear();
        own.extend(others.filter_map(|(raw, value)| Some((self.projection.position(raw)?, value))));
        let mut sums = self.inverses.each_ref().map(|k| {
            own.iter().map(|&(j, b)| b * own.iter().map(|&(l, a)| a * k[(l, j)]).sum::<f64>()).sum()
        });
        if let Some(effect) = largest {
            let (level, root) = (effect.column[i] as usize, effect.value[i]);
            let Level { images, square } = &self.levels[level];
            for &(j, value) in own.iter() {
                let at = images.partition_point(|&(column, _)| column < j);
                axpy(&mut sums, 2.0 * root * value, &images[at].1);
            }
            axpy(&mut sums, root * root, square);
            sums[0] += root * root / self.sizes[level];
        }
        sums
    }

    /// The fitted values of a column whose products with the raw columns are given.
    fn fitted(&self, products: &[f64]) -> RowMap {
        let mut projected = vec![0.0; self.projection.columns];
        for (raw, product) in products.iter().enumerate() {
            self.projection.rows.entries(raw).for_each(|(j, c)| projected[j] += c * product);
        }
        let mut data = self.projection.rows.times(&self.inverses[0].times(&projected));
        data.iter_mut().zip(products).zip(self.sizes).for_each(|((c, sum), size)| *c += sum / size);
        RowMap { coefficients: Matrix { rows: 1, cols: data.len(), data } }
    }
}

#[derive(Clone, Copy)]
struct Row {
    leverage: f64,
    /// diag(P) / (1 - h).
    d: f64,
    /// v1, v2, and the partialled y and x.
    residuals: [f64; 4],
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

fn describe_rows(layout: &Layout, batch: &Batch, map: &RowMap, leverages: &Leverages) -> Vec<Row> {
    let scales = layout.scales();
    let start = || Vec::with_capacity(CHUNK);
    let parts = for_blocks((layout, batch, map), CHUNK, start, |out, block, rows, mapped, _| {
        let mut own = Vec::new();
        out.extend(rows.iter().enumerate().map(|(i, row)| {
            let [leverage, partialled] = leverages.of(block, layout.width(), i, &mut own);
            let raw = [OUTCOME, TREATMENT]
                .map(|j| batch.numeric[j][row] * scales[j] * block.root_weights[i]);
            Row {
                leverage,
                d: partialled / (1.0 - leverage),
                residuals: [0, 1, 2, 3].map(|j| mapped[(i, j)]),
                raw,
            }
        }));
    });
    parts.concat()
}

/// The estimate, with the sample that it used.
pub fn ujive(model: Arc<Model>, batch: &mut Batch) -> Result<(Estimate, Sample)> {
    loop {
        let mut setup = Setup::new(model.clone(), true);
        let Prepared { layout, stage, sample } = drive(batch, |sums| setup.advance(sums))?;
        let (leverages, map) = (Leverages::new(&layout, &stage), stage.row_map(&Matrix::default()));
        let rows = describe_rows(&layout, batch, &map, &leverages);
        if rows.iter().all(|row| row.leverage < FULL_LEVERAGE) {
            return Ok((estimate(&layout, batch, &stage, &leverages, &rows)?, sample));
        }
        let mut keep = vec![false; batch.screening.read];
        batch.rows().iter().zip(&rows).for_each(|(i, row)| keep[i] = row.leverage < FULL_LEVERAGE);
        batch.retain(|_, row| keep[row]);
    }
}

fn estimate(
    layout: &Layout,
    batch: &Batch,
    stage: &FirstStage,
    leverages: &Leverages,
    rows: &[Row],
) -> Result<Estimate> {
    let sum = |part: &dyn Fn(&Row) -> f64| rows.iter().map(part).sum::<f64>();
    if sum(&|row| row.residuals[1].powi(2)) <= stage.floors[TREATMENT] {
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
        (leverages.fitted(&zeros()), rows.len().div_ceil(8).next_multiple_of(BLOCK));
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

    let map = leverages.fitted(&products);
    let meats = for_blocks(
        (layout, batch, &map),
        CHUNK,
        || 0.0,
        |meat, block, _, fitted, position| {
            for (row, fitted) in rows[position..][..block.len].iter().zip(fitted.col(0)) {
                let [v, e] =
                    [0, 2].map(|j| dot(&row.residuals[j..j + 2], &[1.0, stage.slope - coef]));
                let q = (e - v) - (scaled_error(row) - fitted);
                *meat += (row.instrument() * e + q * row.residuals[1]).powi(2);
            }
        },
    );
    let unit = layout.scales()[TREATMENT] / layout.scales()[OUTCOME];
    Ok(Estimate { coef: coef * unit, se: meats.iter().sum::<f64>().sqrt() / bread.abs() * unit })
}
