//! Loading a block from a batch: centred, scaled, and multiplied by the root of the weight.

use faer::ColRef;

use super::batch::{Batch, Rows, contiguous};
use super::block::{BLOCK, Block, Entries, block_of};
use super::layout::{Detrending, Layout, Scaled};
use crate::linalg::kernels::{Ahead, vectorized};
use crate::support::work;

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
        for Detrending { term, on, coefficients } in &layout.detrendings {
            let (earlier, rest) = self.sparse.split_at_mut(*term);
            let (own, first) = (&mut rest[0], layout.sparse[*term].columns.start);
            for i in 0..self.len {
                let coefficients = coefficients.col(own.column[i] as usize - first);
                own.value[i] -= coefficients[0] * self.root_weights[i];
                on.iter()
                    .zip(&coefficients[1..])
                    .for_each(|(&t, c)| own.value[i] -= c * earlier[t].value[i]);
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
