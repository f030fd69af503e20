//! A block of rows that fits in cache: centred, scaled, and multiplied by the root of the weight.

use faer::ColRef;
use serde::{Deserialize, Serialize};

use super::batch::{Batch, Rows, contiguous};
use super::layout::{Layout, Scaled};
use crate::linalg::Matrix;
use crate::linalg::kernels::{Ahead, PADDING, combine_columns, vectorized};
use crate::work;

pub const BLOCK: usize = 256;
/// The extra rows keep columns from sharing cache sets.
const HEIGHT: usize = BLOCK + 8;

/// Space for a block's worth of some columns.
pub fn block_of(columns: usize) -> Matrix {
    Matrix::zeros(HEIGHT, columns)
}

/// The columns of a block, with a length that the compiler knows.
#[inline(always)]
pub fn columns(block: &Matrix) -> &[[f64; HEIGHT]] {
    block.data.as_chunks().0
}

/// One sparse term in a block: each row's raw column, and its value there.
pub struct Entries {
    pub column: [u32; BLOCK],
    pub value: [f64; BLOCK],
}

pub struct Block {
    pub len: usize,
    pub dense: Matrix,
    pub sparse: Vec<Entries>,
    pub root_weights: [f64; BLOCK],
    pub ahead: Ahead,
}

#[inline(always)]
fn read(column: ColRef<f64>, rows: Rows, out: &mut [f64], convert: impl Fn(f64) -> f64) {
    match (contiguous(column), rows) {
        (Some(values), Rows::Span(start, end)) => {
            out.iter_mut().zip(&values[start..end]).for_each(|(out, &v)| *out = convert(v));
        }
        (Some(values), Rows::List(list)) => {
            out.iter_mut().zip(list).for_each(|(out, &row)| *out = convert(values[row as usize]));
        }
        (None, Rows::Span(start, end)) => {
            let values = column.subrows(start, end - start);
            out.iter_mut().zip(values.iter()).for_each(|(out, &v)| *out = convert(v));
        }
        (None, _) => out.iter_mut().zip(rows.iter()).for_each(|(out, i)| *out = convert(column[i])),
    }
}

impl Block {
    pub fn new(layout: &Layout) -> Self {
        let entries = |_| Entries { column: [0; BLOCK], value: [1.0; BLOCK] };
        Self {
            len: 0,
            dense: block_of(layout.dense.len()),
            sparse: layout.sparse.iter().map(entries).collect(),
            root_weights: [1.0; BLOCK],
            ahead: Ahead::default(),
        }
    }

    /// The length with the zero rows that the vector kernels need.
    pub fn padded(&self) -> usize {
        self.len.next_multiple_of(PADDING)
    }

    /// Row i as (raw column, value), where the dense columns start at `width`.
    #[inline(always)]
    pub fn entries(&self, width: usize, i: usize) -> impl Iterator<Item = (usize, f64)> {
        let sparse = self.sparse.iter().map(move |term| (term.column[i] as usize, term.value[i]));
        sparse.chain((0..self.dense.cols).map(move |j| (width + j, self.dense[(i, j)])))
    }

    pub fn load(&mut self, layout: &Layout, batch: &Batch, rows: Rows) {
        self.len = rows.count();
        work::advance(self.len);
        self.ahead.0.clear();
        if let Rows::Span(_, end) = rows {
            let columns = batch.numeric.iter().filter_map(|&column| contiguous(column));
            self.ahead.0.extend(columns.map(|column| column.as_ptr().wrapping_add(end)));
        }
        vectorized(
            #[inline(always)]
            || self.read_columns(layout, batch, rows),
        );
        for refinement in &layout.refinements {
            let mut residuals = block_of(refinement.targets.len());
            refinement.residuals.apply(self, &mut residuals);
            for (j, &target) in refinement.targets.iter().enumerate() {
                self.dense.col_mut(target).copy_from_slice(residuals.col(j));
            }
        }
    }

    #[inline(always)]
    fn read_columns(&mut self, layout: &Layout, batch: &Batch, rows: Rows) {
        let (len, padded) = (self.len, self.padded());
        let roots = &mut self.root_weights[..len];
        if let Some(Scaled { column, scale, .. }) = layout.weights {
            read(batch.numeric[column], rows, roots, |weight| (weight * scale).sqrt());
        }
        let (roots, weighted) = (&*roots, layout.weights.is_some());
        for (j, dense) in layout.dense.iter().enumerate() {
            let (out, padding) = self.dense.col_mut(j)[..padded].split_at_mut(len);
            padding.fill(0.0);
            fill(out, dense.source, batch, rows, weighted.then_some(roots));
        }
        for (term, entries) in layout.sparse.iter().zip(&mut self.sparse) {
            let codes = batch.labels[term.label];
            for (column, row) in entries.column.iter_mut().zip(rows.iter()) {
                // A level has no column only if a stream changed, which its checksum then shows.
                *column = term.column_of[codes[row] as usize].min(term.columns.end as u32 - 1);
            }
            fill(&mut entries.value[..len], term.value, batch, rows, weighted.then_some(roots));
        }
    }
}

#[inline(always)]
fn fill(out: &mut [f64], source: Option<Scaled>, batch: &Batch, rows: Rows, roots: Option<&[f64]>) {
    match source {
        Some(Scaled { column, shift, scale }) => {
            read(batch.numeric[column], rows, out, |value| (value - shift) * scale);
        }
        None => out.fill(1.0),
    }
    if let Some(roots) = roots {
        out.iter_mut().zip(roots).for_each(|(out, root)| *out *= root);
    }
}

/// Linear combinations of the raw columns, such as residuals or partialled instruments.
#[derive(Clone, Serialize, Deserialize)]
pub struct RowMap {
    /// Outputs by raw columns, so that the coefficients of one level are adjacent.
    pub coefficients: Matrix,
}

impl RowMap {
    pub fn outputs(&self) -> usize {
        self.coefficients.rows
    }

    pub fn apply(&self, block: &Block, out: &mut Matrix) {
        let (rows, d) = (block.padded(), block.dense.cols);
        let on_dense = self.coefficients.view().subcols(self.coefficients.cols - d, d);
        combine_columns(out, &block.dense, on_dense, rows);
        for entries in &block.sparse {
            let rows = entries.column.iter().zip(&entries.value).take(block.len);
            for (first, outputs) in out.data.chunks_mut(4 * HEIGHT).enumerate() {
                let at = |column: u32| &self.coefficients.col(column as usize)[4 * first..];
                match outputs.as_chunks_mut::<HEIGHT>().0 {
                    [a, b, c, d] => {
                        for (i, (&column, value)) in rows.clone().enumerate() {
                            let scales = &at(column)[..4];
                            a[i] += value * scales[0];
                            b[i] += value * scales[1];
                            c[i] += value * scales[2];
                            d[i] += value * scales[3];
                        }
                    }
                    rest => {
                        for (i, (&column, value)) in rows.clone().enumerate() {
                            rest.iter_mut()
                                .zip(at(column))
                                .for_each(|(out, c)| out[i] += value * c);
                        }
                    }
                }
            }
        }
    }
}
