//! The diagonal of a form, row by row: for H, the leverages.
//!
//! A row needs the form only between columns that share a row, so those entries are tabulated once.
//! A row with t sparse terms and d dense columns then costs d^2 / 2 + t d + t^2 / 2.

use super::forms::Form;
use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::products::pairs::term_pairs;
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, block_of, columns};
use crate::rows::layout::Layout;
use crate::rows::row_map::RowMap;
use crate::support::work;

/// A leverage within this of one is one.
pub const FULL_LEVERAGE: f64 = 1e-8;
const COLUMNS_AT_ONCE: usize = 256;

pub struct Leverages<'a> {
    /// To what each dense column is multiplied by.
    map: RowMap,
    /// Each sparse column with itself, and twice each entry of `pattern`.
    squares: Vec<f64>,
    pairs: Vec<f64>,
    pattern: &'a SparseRows,
}

impl<'a> Leverages<'a> {
    pub fn new(form: &Form<'a>) -> Self {
        let (layout, pattern) = (form.space.layout, &form.space.stage.pairs);
        let (width, d) = (layout.width(), layout.exogenous());
        let parts = work::map((0..width).step_by(COLUMNS_AT_ONCE), |first| {
            let [mut mixed, mut squares, mut pairs] = [const { Vec::new() }; 3];
            for a in first..width.min(first + COLUMNS_AT_ONCE) {
                mixed.extend((0..d).map(|j| 2.0 * form.entry(a, width + j)));
                squares.push(form.entry(a, a) + form.own(a));
                pairs.extend(pattern.entries(a).map(|(b, _)| 2.0 * form.entry(a, b)));
            }
            (mixed, squares, pairs)
        });
        let [mut data, mut squares, mut pairs] = [const { Vec::new() }; 3];
        for part in parts {
            data.extend(part.0);
            squares.extend(part.1);
            pairs.extend(part.2);
        }
        // One triangle, which halves the work on the dense columns.
        for j in 0..layout.dense.len() {
            let share = |i: usize| if i == j { 1.0 } else { 2.0 * f64::from(i > j) };
            data.extend((0..d).map(|i| share(i) * form.entry(width + i, width + j)));
        }
        let map =
            RowMap { coefficients: Matrix { rows: d, cols: width + layout.dense.len(), data } };
        Self { map, squares, pairs, pattern }
    }

    /// For each of some rows.
    pub fn in_rows(&self, layout: &Layout, batch: &Batch, rows: Rows) -> Vec<f64> {
        let (mut block, mut room, mut found) =
            (Block::new(layout), block_of(layout.exogenous()), Vec::new());
        for rows in rows.chunks(BLOCK) {
            block.load(layout, batch, rows);
            found.extend_from_slice(&self.of(&block, &mut room)[..block.len]);
        }
        found
    }

    /// `room` is a block with a column for each dense regressor.
    pub fn of(&self, block: &Block, room: &mut Matrix) -> [f64; BLOCK] {
        let (mut out, len) = ([0.0; BLOCK], block.len.min(BLOCK));
        self.map.apply(block, room);
        vectorized(
            #[inline(always)]
            || {
                for (a, b) in columns(room).iter().zip(columns(&block.dense)) {
                    (0..len).for_each(|i| out[i] += a[i] * b[i]);
                }
            },
        );
        for term in &block.sparse {
            let square = |i: usize| self.squares[term.column[i] as usize];
            (0..len).for_each(|i| out[i] += term.value[i].powi(2) * square(i));
        }
        for (a, b) in term_pairs(&block.sparse) {
            let pair = |i: usize| self.pairs[self.pattern.position(a.column[i], b.column[i])];
            (0..len).for_each(|i| out[i] += a.value[i] * b.value[i] * pair(i));
        }
        out
    }
}

/// Each form's diagonal, in the order of the rows.
pub fn diagonals<const N: usize>(batch: &Batch, forms: [&Form; N]) -> [Vec<f64>; N] {
    const CHUNK: usize = 32 * BLOCK;
    work::stage("jackknife", batch.rows().count());
    let (layout, forms) = (forms[0].space.layout, forms.map(Leverages::new));
    let parts = work::map(batch.rows().chunks(CHUNK), |rows| {
        let (mut block, mut room) = (Block::new(layout), block_of(layout.exogenous()));
        let mut found = [(); N].map(|()| Vec::with_capacity(rows.count()));
        for rows in rows.chunks(BLOCK) {
            block.load(layout, batch, rows);
            for (found, form) in found.iter_mut().zip(&forms) {
                found.extend_from_slice(&form.of(&block, &mut room)[..block.len]);
            }
        }
        found
    });
    std::array::from_fn(|form| Vec::from_iter(parts.iter().map(|part| &part[form][..])).concat())
}
