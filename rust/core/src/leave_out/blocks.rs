//! One cluster's rows and the columns that they touch, from which its block of a form such as H follows.
//!
//! H_cc u = R_c (C K C') R_c' u needs the form only on the m axes that the cluster touches, so a
//! product costs its rows' entries plus m^2, and no rows by rows matrix is formed. The axes are the
//! raw columns. That turns bad for a cluster that crosses many absorbed levels, whose axes are then
//! the kept columns that those levels meet. Levels that lie wholly within the cluster can instead be
//! partialled out of its other columns, which leaves X_c.

use std::ops::Range;

use super::forms::Space;
use super::loaded::{Loaded, add_by_level, add_from_level};
use crate::linalg::kernels::{fetch, vectorized};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{add_product_here, outer_products};
use crate::linalg::sparse::{SparseRows, SparseSum};
use crate::linalg::vector::{add_many, axpy, dot};
use crate::solve::basis::Basis;

/// With more kept columns, a cluster takes only those that it meets as its axes.
const MOST_WHOLE: usize = 96;

/// Numbers the raw columns in the order in which they are met.
type Numbering = SparseSum<0>;

/// How an absorbed level reaches the axes: through the kept columns that it meets, as one itself, or not.
#[derive(Clone, Copy)]
enum Way {
    Kept,
    Own,
    Out,
}

/// One cluster at a time. Its room is reused from one to the next.
pub struct Cluster<'a> {
    pub(super) space: &'a Space<'a>,
    pub(super) loaded: &'a Loaded,
    pub(super) rows: Range<usize>,
    /// The raw columns that it touches, the dense ones first.
    columns: Numbering,
    /// Each sparse entry's place among those, term after term.
    places: Vec<u32>,
    axes: Numbering,
    /// From the columns to the axes.
    pub(super) links: SparseRows,
    /// The columns that have any.
    pub(super) linked: Vec<u32>,
    /// Whether the axes are all the kept columns. The absorbed levels then have no links here: those
    /// that cross clusters are listed, and take theirs from `Space::full_links`.
    pub(super) is_whole: bool,
    /// Each one's column and raw column.
    pub(super) crossing: Vec<(u32, u32)>,
    /// Which columns are absorbed levels that lie wholly within it, and room to find those.
    pub(super) nested: Vec<bool>,
    counts: Vec<usize>,
}

/// The rows to load for each new `Cluster`, whose room grows with the raw columns.
pub fn rows_at_once(space: &Space) -> usize {
    (space.links().rows() / 8).max(1 << 13)
}

/// Adds each value times u to the sum at its place.
#[inline(always)]
pub(super) fn add_at(sums: &mut [f64], places: &[u32], values: &[f64], u: &[f64]) {
    for ((&place, value), u) in places.iter().zip(values).zip(u) {
        sums[place as usize] += value * u;
    }
}

impl<'a> Cluster<'a> {
    pub fn new(space: &'a Space, loaded: &'a Loaded) -> Self {
        let [columns, axes] = [(); 2].map(|()| Numbering::new(space.links().rows()));
        let (rows, places, links, linked, is_whole, crossing, nested, counts) = Default::default();
        Self {
            space,
            loaded,
            rows,
            columns,
            places,
            axes,
            links,
            linked,
            is_whole,
            crossing,
            nested,
            counts,
        }
    }

    fn meet(&mut self, rows: Range<usize>) {
        let Self { space, loaded, columns, places, .. } = self;
        columns.clear();
        places.clear();
        for j in 0..loaded.dense.cols {
            columns.place(space.layout.width() + j);
        }
        for (raw, _) in &loaded.sparse {
            places.extend(raw[rows.clone()].iter().map(|&raw| columns.place(raw as usize) as u32));
        }
        let mut counts = std::mem::take(&mut self.counts);
        counts.clear();
        counts.resize(columns.index.len(), 0);
        // A run of rows in one level is counted at once.
        let first =
            &places[..places.len().min(rows.len() * space.layout.eliminated().len().max(1))];
        first.chunk_by(|a, b| a == b).for_each(|run| counts[run[0] as usize] += run.len());
        let is_nested = |(&raw, &count): (&u32, &usize)| {
            (raw as usize) < space.projection.absorbed && count == space.layout.counts[raw as usize]
        };
        self.nested.clear();
        self.nested.extend(columns.index.iter().zip(&counts).map(is_nested));
        (self.rows, self.counts) = (rows, counts);
    }

    /// The ways are those of the levels that lie wholly `within` it, and of those that it has `shared`.
    fn link(&mut self, within: Way, shared: Way) {
        let Self { space, columns, axes, links, is_whole, crossing, nested, .. } = self;
        let way = |column: usize| if nested[column] { within } else { shared };
        *is_whole = false;
        crossing.clear();
        axes.clear();
        links.clear();
        for (column, raw) in columns.index.iter().map(|&raw| raw as usize).enumerate() {
            match if raw < space.projection.absorbed { way(column) } else { Way::Kept } {
                Way::Kept => {
                    let entries = space.links().entries(raw);
                    entries.for_each(|(j, c)| links.push_one(axes.place(space.raw[j] as usize), c));
                }
                Way::Own => links.push_one(axes.place(raw), 1.0),
                Way::Out => {}
            }
            links.end_row();
        }
        self.list_linked();
    }

    fn list_linked(&mut self) {
        self.linked.clear();
        let lengths = self.links.starts.windows(2).zip(0..);
        self.linked.extend(lengths.filter(|(ends, _)| ends[1] > ends[0]).map(|(_, column)| column));
    }

    fn link_whole(&mut self) {
        let Self { space, columns, links, is_whole, crossing, nested, .. } = self;
        *is_whole = true;
        crossing.clear();
        links.clear();
        for (column, raw) in columns.index.iter().map(|&raw| raw as usize).enumerate() {
            if raw >= space.projection.absorbed {
                space.links().entries(raw).for_each(|(j, c)| links.push_one(j, c));
            } else if !nested[column] {
                crossing.push((column as u32, raw as u32));
            }
            links.end_row();
        }
        self.list_linked();
    }

    /// Moves to the cluster with these of the loaded rows. It then serves vectors that are
    /// orthogonal to the effects, in which the levels that lie wholly within it have no part.
    pub fn select(&mut self, rows: Range<usize>) {
        self.meet(rows);
        let (space, p) = (self.space, self.space.raw.len());
        let crossing = self.shared_levels().map(|raw| space.links().row::<1>(raw).0.len());
        let (count, met) = crossing.fold((0, 0), |(count, met), own| (count + 1, met + own));
        let kept = self.columns().iter().filter(|&&raw| raw as usize >= space.projection.absorbed);
        let is_full = if count == 0 { 2 * kept.count() >= p } else { 2 * met >= count * p };
        if is_full && p <= MOST_WHOLE && matches!(space.basis, Basis::Dense(_)) {
            return self.link_whole();
        }
        self.link(Way::Out, Way::Kept);
        // Fewer axes cost more to set up, and less at each of several products.
        if count * met < 4 * self.axes().len().pow(2) && count > 0 {
            self.link(Way::Out, Way::Own);
        }
    }

    /// The same, with each absorbed level that it shares as an axis.
    pub fn select_crossing(&mut self, rows: Range<usize>) {
        self.meet(rows);
        self.link(Way::Out, Way::Own);
    }

    /// The same for any vector, with the columns of X_c as the axes.
    pub fn select_partialled(&mut self, rows: Range<usize>) {
        self.meet(rows);
        self.partial();
    }

    /// From `select` to `select_partialled`.
    pub fn partial(&mut self) {
        self.link(Way::Kept, Way::Own);
    }

    /// The absorbed levels that it shares with other clusters.
    fn shared_levels(&self) -> impl Iterator<Item = usize> {
        let columns = self.columns.index.iter().map(|&raw| raw as usize).zip(&self.nested);
        columns
            .filter(|&(raw, nested)| !nested && raw < self.space.projection.absorbed)
            .map(|own| own.0)
    }

    /// After `select`: whether its block is best diagonalized, which it is up to this size in any case.
    pub fn is_small(&self, most: usize) -> bool {
        let axes = self.kept_axes() + self.shared_levels().count();
        axes.min(self.rows()) <= most || axes * axes <= self.rows()
    }

    pub fn kept_axes(&self) -> usize {
        self.axes().iter().filter(|&&raw| raw as usize >= self.space.projection.absorbed).count()
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// Whether its row i is in a level that is partialled out.
    pub fn is_nested(&self, i: usize) -> bool {
        self.places.get(i).is_some_and(|&place| self.nested[place as usize])
    }

    /// As raw columns.
    pub fn columns(&self) -> &[u32] {
        &self.columns.index
    }

    /// As raw columns.
    pub fn axes(&self) -> &[u32] {
        if self.is_whole { &self.space.raw } else { &self.axes.index }
    }

    /// Each sparse term's places and values.
    #[inline(always)]
    pub(super) fn terms(&self) -> impl Iterator<Item = (&[u32], &[f64])> {
        let values = self.loaded.sparse.iter().map(|(_, values)| &values[self.rows.clone()]);
        self.places.chunks(self.rows.len()).zip(values)
    }

    /// R_c' u, on the columns and then on the axes.
    #[inline(always)]
    pub(super) fn gather(&self, u: &[f64], on_columns: &mut [f64], on_axes: &mut [f64]) {
        let dense = &self.loaded.dense;
        on_columns.fill(0.0);
        on_axes.fill(0.0);
        (0..dense.cols).for_each(|j| on_columns[j] = dot(&dense.col(j)[self.rows.clone()], u));
        self.terms().for_each(|(places, values)| add_at(on_columns, places, values, u));
        for column in self.linked.iter().map(|&column| column as usize) {
            self.links
                .entries(column)
                .for_each(|(axis, c)| on_axes[axis] += c * on_columns[column]);
        }
        if !self.crossing.is_empty() {
            let full = self.space.full_links();
            add_many(
                on_axes,
                self.crossing.len(),
                #[inline(always)]
                |i| {
                    let (column, links) = self.crossing_links(full, i);
                    (on_columns[column], links)
                },
            );
        }
    }

    /// The column of a listed level, and its links. Those of a later one are fetched meanwhile.
    #[inline(always)]
    pub(super) fn crossing_links<'b>(&self, full: &'b Matrix, i: usize) -> (usize, &'b [f64]) {
        if let Some(&(_, soon)) = self.crossing.get(i + 16) {
            fetch(full.col(soon as usize));
        }
        (self.crossing[i].0 as usize, full.col(self.crossing[i].1 as usize))
    }

    /// The score R_c' u, on the axes.
    pub fn score(&self, u: &[f64]) -> Vec<f64> {
        let mut score = vec![0.0; self.axes().len()];
        self.gather(u, &mut vec![0.0; self.links.rows()], &mut score);
        score
    }

    /// `values` R_c, on the columns and on the axes, where `values` has a column for each row.
    pub fn products(&self, values: &Matrix) -> [Matrix; 2] {
        let dense = self.loaded.dense_rows(self.rows.clone());
        let [mut on_columns, mut on_axes] =
            [self.columns(), self.axes()].map(|along| Matrix::zeros(values.rows, along.len()));
        add_product_here(
            on_columns.view_mut().subcols_mut(0, dense.ncols()),
            1.0,
            values.view(),
            dense,
        );
        self.terms().for_each(|(places, scales)| {
            add_by_level(&mut on_columns, places, scales, &values.data)
        });
        for column in 0..on_columns.cols {
            let links = self.links.entries(column);
            links.for_each(|(axis, c)| axpy(on_axes.col_mut(axis), c, on_columns.col(column)));
        }
        [on_columns, on_axes]
    }

    /// `coefficients` X_c', with a column for each row.
    pub fn fitted(&self, coefficients: &Matrix) -> Matrix {
        let dense = self.loaded.dense_rows(self.rows.clone());
        let [mut on_columns, mut out] =
            [self.columns().len(), self.rows()].map(|cols| Matrix::zeros(coefficients.rows, cols));
        for column in 0..on_columns.cols {
            let links = self.links.entries(column);
            links.for_each(|(axis, c)| axpy(on_columns.col_mut(column), c, coefficients.col(axis)));
        }
        add_product_here(
            out.view_mut(),
            1.0,
            on_columns.view().subcols(0, dense.ncols()),
            dense.transpose(),
        );
        self.terms().for_each(|(places, scales)| {
            add_from_level(&mut out.data, places, scales, &on_columns)
        });
        out
    }

    /// X_c' X_c, and its diagonal before the nested levels were partialled out.
    pub fn gram(&self) -> (Matrix, Vec<f64>) {
        let (dense, count) = (&self.loaded.dense, self.axes().len());
        let own =
            |column: usize| self.links.entries(column).next().filter(|_| !self.nested[column]);
        let own =
            Vec::from_iter((0..self.nested.len()).map(|column| own(column).map(|(axis, _)| axis)));
        let kept =
            (0..dense.cols).filter_map(|j| Some((own[j]?, &dense.col(j)[self.rows.clone()])));
        let (kept, mut gram) = (Vec::from_iter(kept), Matrix::zeros(count, count));
        vectorized(
            #[inline(always)]
            || {
                for (j, &(b, right)) in kept.iter().enumerate() {
                    kept[..j].iter().for_each(|&(a, left)| gram[(a, b)] = dot(left, right));
                    gram[(b, b)] = dot(right, right) / 2.0;
                }
            },
        );
        let terms = Vec::from_iter(self.terms());
        for (t, (places, values)) in terms.iter().enumerate() {
            for (i, (&place, value)) in places.iter().zip(*values).enumerate() {
                let Some(b) = own[place as usize] else { continue };
                let sums = gram.col_mut(b);
                sums[b] += value * value / 2.0;
                kept.iter().for_each(|&(a, left)| sums[a] += left[i] * value);
                for (places, values) in &terms[..t] {
                    own[places[i] as usize].inspect(|&a| sums[a] += values[i] * value);
                }
            }
        }
        gram.symmetrize(|lower, upper| lower + upper);
        let squares = (0..count).map(|j| gram[(j, j)]).collect();
        let size =
            |column: usize| (column, self.space.stage.sizes[self.columns()[column] as usize]);
        let nested = (0..own.len()).filter(|&column| self.nested[column]).map(size);
        let mut means = outer_products(&self.links, nested.filter(|own| own.1.is_finite()), count);
        means.symmetrize(|lower, _| lower);
        axpy(&mut gram.data, -1.0, &means.data);
        (gram, squares)
    }
}
