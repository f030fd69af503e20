//! Each cluster's cross products, summed with the rows in their own order.
//!
//! Where no absorbed level crosses clusters, the residuals and instruments in a cluster are combinations
//! of its own columns less their levels' means. So a few clusters with few columns need no sorted
//! rows: one pass serves the check, the influence and the bootstrap.

use super::forms::Space;
use super::leverages::FULL_LEVERAGE;
use super::spans::Span;
use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{RowGram, outer_products, product};
use crate::linalg::sparse::bucket_sort;
use crate::linalg::vector::{add, add_array, axpy};
use crate::products::cross::ByRow;
use crate::products::nesting::{Clustering, NOWHERE, SEVERAL};
use crate::products::pairs::term_pairs;
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block};
use crate::rows::lanes::{Merge, sum_lanes};
use crate::rows::layout::Layout;
use crate::support::work;

/// The most numbers in all tables. They may also be no more than the rows.
const MOST_CELLS: usize = 1 << 21;
/// With more dense columns, a row's outer product costs more than sorting it.
const MOST_DENSE: usize = 24;
/// With more columns, the same costs more than iterating.
const MOST_TAKEN: usize = 96;

/// One cluster.
pub struct Table {
    pub first_row: usize,
    pub rows: usize,
    /// Of the ordering's columns, with the absorbed levels partialled out.
    gram: Matrix,
    /// Its diagonal before that.
    squares: Vec<f64>,
}

impl Table {
    pub fn span<'a>(&self, space: &'a Space) -> Span<'a> {
        let kept = &space.stage.kept;
        let gram = self.gram.gathered(kept);
        Span::of_gram(&space.raw, &gram, &Vec::from_iter(kept.iter().map(|&j| self.squares[j])))
    }

    /// The products of some combinations of the ordering's columns: with the kept columns, and with
    /// each other.
    pub fn products(&self, space: &Space, combinations: &Matrix) -> [Matrix; 2] {
        let all = product(combinations.view().transpose(), self.gram.view());
        let kept = &space.stage.kept;
        [
            Matrix::from_fn(all.rows, kept.len(), |a, j| all[(a, kept[j])]),
            product(all.view(), combinations.view()),
        ]
    }
}

/// Over the raw columns that are not absorbed, for one cluster after another.
struct Sums {
    /// Each column with the dense ones, up to itself.
    mixed: Matrix,
    /// Each sparse column with the sparse ones, up to itself.
    pairs: Matrix,
    /// The first row, and the number of rows.
    rows: Vec<(usize, usize)>,
}

impl Merge for Sums {
    fn merge(&mut self, other: Self) {
        add(&mut self.mixed.data, &other.mixed.data);
        add(&mut self.pairs.data, &other.pairs.data);
        for (ours, theirs) in self.rows.iter_mut().zip(other.rows) {
            *ours = (ours.0.min(theirs.0), ours.1 + theirs.1);
        }
    }
}

fn sum_rows(layout: &Layout, batch: &Batch, rows: Rows, label: usize, absorbed: usize) -> Sums {
    let (count, d) = (layout.model.labels[label].levels, layout.dense.len());
    let (sparse, vectors) = (layout.width() - absorbed, ByRow::height(d) / 4);
    let mut mixed = Matrix::zeros(4 * vectors, count * (sparse + d));
    let mut pairs = Matrix::zeros(sparse, count * sparse);
    let (mut block, mut by_row) = (Block::new(layout), ByRow::new(d));
    let (mut met, mut room) = (vec![(usize::MAX, 0); count], [0; BLOCK]);
    let triangle =
        (0..d).flat_map(|j| (0..=j / 4).map(move |v| ((sparse + j) * vectors + v, j, v)));
    let triangle = Vec::from_iter(triangle);
    for rows in rows.chunks(BLOCK) {
        block.load(layout, batch, rows);
        by_row.load(&block.dense, block.len);
        let terms = &block.sparse[layout.eliminated().len()..];
        let codes = rows.codes(batch.labels[label], &mut room);
        vectorized(
            #[inline(always)]
            || {
                let all = mixed.data.as_chunks_mut::<4>().0;
                for (i, &code) in codes.iter().enumerate() {
                    block.ahead.fetch(i);
                    let (own, row) =
                        (&mut all[code as usize * (sparse + d) * vectors..], by_row.row(i));
                    for &(place, j, vector) in &triangle {
                        add_array(&mut own[place], row.as_flattened()[j], row[vector]);
                    }
                    for term in terms {
                        let sums = &mut own[(term.column[i] as usize - absorbed) * vectors..];
                        sums.iter_mut()
                            .zip(row)
                            .for_each(|(sum, &row)| add_array(sum, term.value[i], row));
                    }
                    let (first, count) = met[code as usize];
                    met[code as usize] = (if count == 0 { rows.at(i) } else { first }, count + 1);
                }
            },
        );
        for (a, b) in term_pairs(terms).chain(terms.iter().zip(terms)) {
            for (i, &code) in codes.iter().enumerate() {
                let [left, right] = [a, b].map(|term| term.column[i] as usize - absorbed);
                pairs[(left, code as usize * sparse + right)] += a.value[i] * b.value[i];
            }
        }
    }
    Sums { mixed, pairs, rows: met }
}

/// For each cluster that has rows, in order of their codes. None if the design is not of this kind.
pub fn tabulate(space: &Space, batch: &Batch, clustering: &Clustering) -> Option<Vec<Table>> {
    let (Space { layout, stage, .. }, label) = (space, clustering.label);
    let (ordering, count) = (&stage.ordering, layout.model.labels[label].levels);
    let (absorbed, size, d) = (ordering.absorbed, ordering.columns.len(), layout.dense.len());
    let (homes, cells) = (&clustering.homes[..absorbed], count.saturating_mul(size * size));
    let is_small = cells <= MOST_CELLS.min(batch.rows().count()) && d <= MOST_DENSE;
    if !is_small || ordering.iterative || stage.sparse.is_some() || homes.contains(&SEVERAL) {
        return None;
    }
    work::stage("clusters", batch.rows().count());
    let sums =
        sum_lanes(batch.rows(), 4 * cells, |rows| sum_rows(layout, batch, rows, label, absorbed));
    let stands = |&level: &usize| homes[level] != NOWHERE && stage.sizes[level].is_finite();
    let levels = (0..absorbed).filter(stands).map(|level| (homes[level] as usize, level));
    let ((starts, levels), sparse) = (bucket_sort(count, levels), layout.width() - absorbed);
    let table = |code: usize| {
        let gram = Matrix::symmetric(size, |i, j| {
            let [a, b] = [i, j].map(|i| ordering.columns[i] - absorbed);
            let mixed =
                |dense: usize, other| sums.mixed[(dense - sparse, code * (sparse + d) + other)];
            match (a.min(b), a.max(b)) {
                (a, b) if b < sparse => sums.pairs[(a, code * sparse + b)],
                (a, b) if a < sparse => mixed(b, a),
                (a, b) => mixed(a, b),
            }
        });
        let squares = (0..size).map(|j| gram[(j, j)]).collect();
        let own =
            levels[starts[code]..starts[code + 1]].iter().map(|&level| (level, stage.sizes[level]));
        let means = outer_products(&stage.projection.rows, own, size);
        let gram = Matrix::symmetric(size, |i, j| gram[(i, j)] - means[(j, i)]);
        let (first_row, rows) = sums.rows[code];
        Table { first_row, rows, gram, squares }
    };
    Some(work::map((0..count).filter(|&code| sums.rows[code].1 > 0), table))
}

/// Whether `taken_out` serves this design, and is quicker than iterating on units of so many rows.
pub fn pays_to_take_out(space: &Space, rows: usize) -> bool {
    let size = space.stage.ordering.columns.len();
    space.stage.sparse.is_none()
        && space.layout.eliminated().len() == 1
        && size <= MOST_TAKEN
        && size * size <= rows
}

/// What the cross products lose without these rows, whose absorbed levels may have others. That is
/// their own, plus t t' / (the weight that is left) for each level, where t sums its rows.
pub fn taken_out(space: &Space, batch: &Batch, rows: &[u32]) -> Table {
    let (Space { layout, stage, .. }, mut sorted) = (space, rows.to_vec());
    let (links, size) = (&stage.projection.rows, stage.projection.columns);
    let code = |row: u32| batch.labels[layout.sparse[0].label][row as usize];
    sorted.sort_by_cached_key(|&row| code(row));
    let (mut block, mut gram) = (Block::new(layout), RowGram::new(size));
    let ([mut row, mut sum], mut inside, mut count) = ([(); 2].map(|()| vec![0.0; size]), 0.0, 0);
    for (rows, top) in Rows::List(&sorted).chunks(BLOCK).zip((0..).step_by(BLOCK)) {
        block.load(layout, batch, rows);
        for i in 0..block.len {
            let (level, value) = (block.sparse[0].column[i] as usize, block.sparse[0].value[i]);
            row.fill(0.0);
            for (raw, value) in block.entries(layout.width(), i) {
                links.entries(raw).for_each(|(j, c)| row[j] += value * c);
            }
            (inside, count) = (inside + value * value, count + 1);
            let is_last =
                sorted.get(top + i + 1).is_none_or(|&next| code(next) != code(sorted[top + i]));
            let left = stage.sizes[level] - inside;
            let is_shared =
                count < layout.counts[level] && left > FULL_LEVERAGE * stage.sizes[level];
            let scale = if is_shared { left.recip() } else { 0.0 };
            if is_last && count == 1 {
                gram.add(row.iter().copied().enumerate(), 1.0 + inside * scale);
            } else {
                gram.add(row.iter().copied().enumerate(), 1.0);
                axpy(&mut sum, value, &row);
                if is_last {
                    gram.add(sum.iter_mut().map(std::mem::take).enumerate(), scale);
                }
            }
            if is_last {
                (inside, count) = (0.0, 0);
            }
        }
    }
    let mut gram = gram.finish();
    gram.symmetrize(|lower, _| lower);
    let squares = (0..size).map(|j| gram[(j, j)]).collect();
    Table { first_row: rows[0] as usize, rows: rows.len(), gram, squares }
}
