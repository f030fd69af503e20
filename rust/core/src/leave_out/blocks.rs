//! One cluster's diagonal block of a form, such as H_cc, as an operator on the cluster's rows.
//!
//! H_cc u = R_c (C K C') R_c' u needs the form only on the m axes that the cluster touches, so a
//! product costs its rows' entries plus m^2, and no rows by rows matrix is formed. The axes are the
//! raw columns. That turns bad for a cluster that crosses many absorbed levels, whose axes are then
//! the kept columns that those levels meet.

use std::ops::Range;

use super::forms::{Form, Space};
use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::linalg::vector::{axpy, dot};
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, block_of};
use crate::rows::row_map::RowMap;

/// The rows of some whole clusters, loaded one cluster after another.
pub struct Loaded {
    dense: Matrix,
    /// For each sparse term, each row's raw column and value.
    sparse: Vec<(Vec<u32>, Vec<f64>)>,
    /// The outputs of a `RowMap`.
    pub mapped: Matrix,
}

impl Loaded {
    pub fn new(space: &Space, batch: &Batch, rows: Rows, map: &RowMap) -> Self {
        let (layout, len) = (space.layout, rows.count());
        let (mut block, mut outputs) = (Block::new(layout), block_of(map.outputs()));
        let mut dense = Matrix::zeros(len, layout.dense.len() - 2);
        let mut mapped = Matrix::zeros(len, map.outputs());
        let mut sparse = vec![(Vec::new(), Vec::new()); layout.sparse.len()];
        for (rows, top) in rows.chunks(BLOCK).zip((0..).step_by(BLOCK)) {
            block.load(layout, batch, rows);
            map.apply(&block, &mut outputs);
            for (whole, part) in [(&mut dense, &block.dense), (&mut mapped, &outputs)] {
                for j in 0..whole.cols {
                    whole.col_mut(j)[top..][..block.len].copy_from_slice(&part.col(j)[..block.len]);
                }
            }
            for ((columns, values), term) in sparse.iter_mut().zip(&block.sparse) {
                columns.extend_from_slice(&term.column[..block.len]);
                values.extend_from_slice(&term.value[..block.len]);
            }
        }
        Self { dense, sparse, mapped }
    }
}

/// Numbers the raw columns in the order in which they are met.
struct Numbering {
    slots: Vec<u32>,
    met: Vec<u32>,
}

impl Numbering {
    fn new(len: usize) -> Self {
        Self { slots: vec![0; len], met: Vec::new() }
    }

    #[inline(always)]
    fn number(&mut self, raw: usize) -> u32 {
        if self.slots[raw] == 0 {
            self.met.push(raw as u32);
            self.slots[raw] = self.met.len() as u32;
        }
        self.slots[raw] - 1
    }

    fn clear(&mut self) {
        self.met.drain(..).for_each(|raw| self.slots[raw as usize] = 0);
    }
}

/// One cluster at a time. Its room is reused from one to the next.
pub struct Cluster<'a> {
    space: &'a Space<'a>,
    loaded: &'a Loaded,
    rows: Range<usize>,
    /// The raw columns that it touches, the dense ones first.
    columns: Numbering,
    /// Each sparse entry's place among those, term after term.
    places: Vec<u32>,
    axes: Numbering,
    /// From the columns to the axes.
    links: SparseRows,
}

impl<'a> Cluster<'a> {
    pub fn new(space: &'a Space, loaded: &'a Loaded) -> Self {
        let [columns, axes] = [(); 2].map(|()| Numbering::new(space.links().rows()));
        let (rows, places, links) = Default::default();
        Self { space, loaded, rows, columns, places, axes, links }
    }

    /// Moves to the cluster with these of the loaded rows.
    pub fn select(&mut self, rows: Range<usize>) {
        let Self { space, loaded, columns, places, axes, links, .. } = self;
        columns.clear();
        places.clear();
        axes.clear();
        links.clear();
        for j in 0..loaded.dense.cols {
            columns.number(space.layout.width() + j);
        }
        for (raw, _) in &loaded.sparse {
            places.extend(raw[rows.clone()].iter().map(|&raw| columns.number(raw as usize)));
        }
        let touched = || columns.met.iter().map(|&raw| raw as usize);
        let levels = touched().filter(|&raw| raw < space.projection.absorbed);
        let (count, met) = levels.fold((0, 0), |(count, met), raw| {
            (count + 1, met + space.links().row::<1>(raw).0.len())
        });
        let on_kept = count * met > met.min(space.raw.len()).pow(2);
        for raw in touched() {
            if on_kept || raw >= space.projection.absorbed {
                let entries = space.links().entries(raw);
                entries.for_each(|(j, c)| links.push(axes.number(space.raw[j]) as usize, &[c]));
            } else {
                links.push(axes.number(raw) as usize, &[1.0]);
            }
            links.end_row();
        }
        self.rows = rows;
    }

    /// As raw columns.
    pub fn axes(&self) -> &[u32] {
        &self.axes.met
    }

    /// Each sparse term's places and values.
    #[inline(always)]
    fn terms(&self) -> impl Iterator<Item = (&[u32], &[f64])> {
        let values = self.loaded.sparse.iter().map(|(_, values)| &values[self.rows.clone()]);
        self.places.chunks(self.rows.len()).zip(values)
    }

    /// R_c' u, on the columns and then on the axes.
    #[inline(always)]
    fn gather(&self, u: &[f64], on_columns: &mut [f64], on_axes: &mut [f64]) {
        let dense = &self.loaded.dense;
        on_columns.fill(0.0);
        on_axes.fill(0.0);
        (0..dense.cols).for_each(|j| on_columns[j] = dot(&dense.col(j)[self.rows.clone()], u));
        for (places, values) in self.terms() {
            for ((&place, value), u) in places.iter().zip(values).zip(u) {
                on_columns[place as usize] += value * u;
            }
        }
        for (column, sum) in on_columns.iter().enumerate() {
            self.links.entries(column).for_each(|(axis, c)| on_axes[axis] += c * sum);
        }
    }

    /// The score R_c' u, on the axes.
    pub fn score(&self, u: &[f64]) -> Vec<f64> {
        let mut score = vec![0.0; self.axes().len()];
        self.gather(u, &mut vec![0.0; self.links.rows()], &mut score);
        score
    }

    /// I - form_cc, as a function that sets its second argument to the product with its first.
    pub fn annihilator(&self, form: &Form) -> impl FnMut(&[f64], &mut [f64]) {
        let (axes, dense) = (self.axes(), &self.loaded.dense);
        let mut kernel = Matrix::zeros(axes.len(), axes.len());
        for (j, &b) in axes.iter().enumerate() {
            (j..axes.len()).for_each(|i| kernel[(i, j)] = form.entry(axes[i] as usize, b as usize));
        }
        kernel.symmetrize(|lower, _| lower);
        let (mut sums, mut on_axes) = (vec![0.0; self.links.rows()], vec![0.0; axes.len()]);
        let mut image = on_axes.clone();
        move |u: &[f64], out: &mut [f64]| {
            vectorized(
                #[inline(always)]
                || {
                    self.gather(u, &mut sums, &mut on_axes);
                    image
                        .iter_mut()
                        .enumerate()
                        .for_each(|(j, entry)| *entry = dot(kernel.col(j), &on_axes));
                    for (column, (sum, &raw)) in sums.iter_mut().zip(&self.columns.met).enumerate()
                    {
                        let shared = self.links.entries(column).map(|(axis, c)| c * image[axis]);
                        *sum = shared.sum::<f64>() + form.own(raw as usize) * *sum;
                    }
                    out.copy_from_slice(u);
                    (0..dense.cols)
                        .for_each(|j| axpy(out, -sums[j], &dense.col(j)[self.rows.clone()]));
                    for (places, values) in self.terms() {
                        for ((&place, value), out) in places.iter().zip(values).zip(&mut *out) {
                            *out -= value * sums[place as usize];
                        }
                    }
                },
            );
        }
    }
}
