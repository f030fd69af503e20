//! Loading a block from a batch: centred, scaled, and multiplied by the root of the weight.

use super::batch::{Batch, Rows};
use super::block::{BLOCK, Block, Entries, block_of};
use super::column::Column;
use super::layout::{Detrending, Layout, Scaled};
use crate::linalg::kernels::{Ahead, vectorized};
use crate::support::work;

/// A list with fewer gaps than this is read as spans, which vectorize.
const MOST_SPANS: usize = 24;

/// Some rows, as spans of consecutive ones if those are few.
struct Reading<'a> {
    list: Option<&'a [u32]>,
    /// Each one's first row, and where it ends in the block.
    spans: [(usize, usize); MOST_SPANS],
    count: usize,
}

impl<'a> Reading<'a> {
    fn new(rows: Rows<'a>) -> Self {
        let mut reading =
            Self { list: None, spans: [(rows.at(0), rows.count()); MOST_SPANS], count: 1 };
        let Rows::List(list) = rows else { return reading };
        for i in (1..list.len()).filter(|&i| list[i] != list[i - 1] + 1) {
            if reading.count == MOST_SPANS {
                return Self { list: Some(list), ..reading };
            }
            reading.spans[reading.count - 1].1 = i;
            reading.spans[reading.count].0 = list[i] as usize;
            reading.count += 1;
        }
        reading
    }

    #[inline(always)]
    fn read(&self, column: Column, out: &mut [f64], convert: impl Fn(f64) -> f64) {
        if let Some(list) = self.list {
            return column.zip_list(list, out, |out, value| *out = convert(value));
        }
        let mut start = 0;
        for &(first, end) in &self.spans[..self.count] {
            column.zip_span(first, &mut out[start..end], |out, value| *out = convert(value));
            start = end;
        }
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

    pub fn load(&mut self, layout: &Layout, batch: &Batch, rows: Rows) {
        self.len = rows.count();
        work::advance(self.len);
        self.ahead.0.clear();
        let (reading, next) = (Reading::new(rows), rows.at(self.len - 1) + 1);
        if next.abs_diff(rows.at(0)) <= 2 * self.len {
            self.ahead.0.extend(batch.numeric.iter().filter_map(|column| column.address(next)));
        }
        vectorized(
            #[inline(always)]
            || self.read_columns(layout, batch, rows, &reading),
        );
        for Detrending { term, on, coefficients } in &layout.detrendings {
            let (earlier, rest) = self.sparse.split_at_mut(*term);
            let (own, first) = (&mut rest[0], layout.sparse[*term].columns.start);
            let sources =
                [&self.root_weights].into_iter().chain(on.iter().map(|&t| &earlier[t].value));
            for (j, source) in sources.enumerate() {
                let rows = own.value[..self.len].iter_mut().zip(&own.column).zip(source);
                rows.for_each(|((value, &raw), source)| {
                    *value -= coefficients[(j, raw as usize - first)] * source
                });
            }
        }
        for refinement in &layout.refinements {
            let mut residuals = block_of(refinement.targets.len());
            refinement.residuals.apply(self, &mut residuals);
            for (j, &target) in refinement.targets.iter().enumerate() {
                self.dense.col_mut(target).copy_from_slice(residuals.col(j));
            }
        }
    }

    #[inline(always)]
    fn read_columns(&mut self, layout: &Layout, batch: &Batch, rows: Rows, reading: &Reading) {
        let (len, padded) = (self.len, self.padded());
        let roots = &mut self.root_weights[..len];
        if let Some(Scaled { column, scale, .. }) = layout.weights {
            reading.read(batch.numeric[column], roots, |weight| (weight * scale).sqrt());
        }
        let (roots, weighted) = (&*roots, layout.weights.is_some());
        for (j, dense) in layout.dense.iter().enumerate() {
            let (out, padding) = self.dense.col_mut(j)[..padded].split_at_mut(len);
            padding.fill(0.0);
            fill(out, dense.source, batch, reading, weighted.then_some(roots));
        }
        let mut room = [0; BLOCK];
        for (term, entries) in layout.sparse.iter().zip(&mut self.sparse) {
            let (codes, last) =
                (rows.codes(batch.labels[term.label], &mut room), term.columns.end as u32 - 1);
            for (column, &code) in entries.column.iter_mut().zip(codes) {
                // A level has no column only if a stream changed, which its checksum then shows.
                *column = term.column_of[code as usize].min(last);
            }
            fill(&mut entries.value[..len], term.value, batch, reading, weighted.then_some(roots));
        }
    }
}

#[inline(always)]
fn fill(
    out: &mut [f64],
    source: Option<Scaled>,
    batch: &Batch,
    reading: &Reading,
    roots: Option<&[f64]>,
) {
    match source {
        Some(Scaled { column, shift, scale }) => {
            reading.read(batch.numeric[column], out, |value| (value - shift) * scale);
        }
        None => out.fill(1.0),
    }
    if let Some(roots) = roots {
        out.iter_mut().zip(roots).for_each(|(out, root)| *out *= root);
    }
}
