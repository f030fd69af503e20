//! Large dense products, in fixed tiles.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatRef, Par};

use super::kernels::{Ahead, PADDING, add_gram};
use super::matrix::Matrix;
use super::sparse::SparseRows;
use crate::support::work;

/// Rows multiplied between checkpoints.
const STRIP: usize = 1024;

pub fn tile_width(size: usize) -> usize {
    if size <= 1024 { 64 } else { 192 }
}

/// Calls `fill(first column, tile)` on each tile of columns, in parallel.
pub fn for_column_tiles(out: &mut Matrix, fill: impl Fn(usize, faer::MatMut<f64>) + Sync) {
    let (rows, width) = (out.rows, tile_width(out.cols));
    if rows == 0 {
        return;
    }
    work::map(out.data.chunks_mut(rows * width).enumerate(), |(tile, data)| {
        let columns = data.len() / rows;
        fill(tile * width, faer::MatMut::from_column_major_slice_mut(data, rows, columns));
    });
}

/// out += scale * a * b, on this thread.
pub fn add_product_here(mut out: faer::MatMut<f64>, scale: f64, a: MatRef<f64>, b: MatRef<f64>) {
    for top in (0..a.nrows()).step_by(STRIP) {
        work::checkpoint();
        let rows = STRIP.min(a.nrows() - top);
        let strip = out.as_mut().subrows_mut(top, rows);
        matmul(strip, Accum::Add, a.subrows(top, rows), b, scale, Par::Seq);
    }
}

/// out += scale * a * b.
pub fn add_product(out: &mut Matrix, scale: f64, a: MatRef<f64>, b: MatRef<f64>) {
    for_column_tiles(out, |left, tile| {
        let b = b.subcols(left, tile.ncols());
        add_product_here(tile, scale, a, b);
    });
}

pub fn product(a: MatRef<f64>, b: MatRef<f64>) -> Matrix {
    let mut out = Matrix::zeros(a.nrows(), b.ncols());
    add_product(&mut out, 1.0, a, b);
    out
}

/// t' h t. Zeros at the foot of t's columns are skipped, which halves the work for a triangular t,
/// and `symmetric` halves it again.
pub fn congruence(h: &Matrix, t: &Matrix, symmetric: bool) -> Matrix {
    let (k, width) = (t.cols, tile_width(t.cols));
    let height = |j| t.col(j).iter().rposition(|&entry| entry != 0.0).map_or(0, |last| last + 1);
    let mut depth = 0;
    let depths: Vec<usize> = (0..k)
        .step_by(width)
        .map(|left| {
            depth = (left..k.min(left + width)).map(height).fold(depth, usize::max);
            depth
        })
        .collect();
    let mut out = Matrix::zeros(k, k);
    for_column_tiles(&mut out, |left, mut tile| {
        let (columns, inner) = (tile.ncols(), depths[left / width]);
        let (rows, bottom) = if symmetric { (inner, left + columns) } else { (t.rows, k) };
        let mut half = Matrix::zeros(rows, columns);
        let right = t.view().submatrix(0, left, inner, columns);
        add_product_here(half.view_mut(), 1.0, h.view().submatrix(0, 0, rows, inner), right);
        for top in (0..bottom).step_by(width) {
            let (rows, inner) = (width.min(bottom - top), depths[top / width]);
            let strip = tile.as_mut().subrows_mut(top, rows);
            let left = t.view().submatrix(0, top, inner, rows).transpose();
            add_product_here(strip, 1.0, left, half.view().subrows(0, inner));
        }
    });
    if symmetric {
        out.symmetrize(|_, upper| upper);
    }
    out
}

/// t t'. Zeros at the start of t's rows are skipped, so a triangular t costs a third as much.
pub fn row_products(t: &Matrix) -> Matrix {
    let mut out = Matrix::zeros(t.rows, t.rows);
    for_column_tiles(&mut out, |left, mut tile| {
        let (columns, bottom) = (tile.ncols(), left + tile.ncols());
        let is_zero = |&j: &usize| t.col(j)[left..bottom].iter().all(|&entry| entry == 0.0);
        let used = Vec::from_iter((0..t.cols).filter(|j| !is_zero(j)));
        // Short gaps are multiplied along, so that the products stay large.
        for run in used.chunk_by(|a, b| b - a < 32) {
            let used = t.view().subcols(run[0], run[run.len() - 1] + 1 - run[0]);
            let (above, own) = (used.subrows(0, bottom), used.subrows(left, columns));
            add_product_here(tile.as_mut().subrows_mut(0, bottom), 1.0, above, own.transpose());
        }
    });
    out.symmetrize(|_, upper| upper);
    out
}

/// The matrix with these columns.
pub fn by_columns(rows: usize, cols: usize, column: impl Fn(usize) -> Vec<f64> + Sync) -> Matrix {
    const STEP: usize = 32;
    let mut out = Matrix::zeros(rows, cols);
    work::map(out.data.chunks_mut(STEP * rows).enumerate(), |(part, data)| {
        data.chunks_mut(rows)
            .zip(part * STEP..)
            .for_each(|(out, j)| out.copy_from_slice(&column(j)));
    });
    out
}

/// The matrix of a linear map.
pub fn of_map(rows: usize, cols: usize, map: impl Fn(&[f64]) -> Vec<f64> + Sync) -> Matrix {
    by_columns(rows, cols, |j| map(&Vec::from_iter((0..cols).map(|i| f64::from(i == j)))))
}

/// A sum of outer products of rows that are mostly full, taken a block at a time.
pub struct RowGram {
    sum: Matrix,
    held: Matrix,
    count: usize,
}

impl RowGram {
    /// Not a power of two, at which the columns would share cache sets.
    const HELD: usize = 9 * PADDING;

    pub fn new(size: usize) -> Self {
        Self { sum: Matrix::zeros(size, size), held: Matrix::default(), count: 0 }
    }

    /// Adds a row's outer product times a positive scale.
    #[inline(always)]
    pub fn add(&mut self, entries: impl Iterator<Item = (usize, f64)>, scale: f64) {
        if self.held.data.is_empty() {
            self.held = Matrix::zeros(Self::HELD, self.sum.cols);
        }
        let (root, row) = (scale.sqrt(), &mut self.held.data[self.count..]);
        entries.for_each(|(j, value)| row[j * Self::HELD] = root * value);
        self.count += 1;
        if self.count == Self::HELD {
            self.flush();
        }
    }

    fn flush(&mut self) {
        work::checkpoint();
        add_gram(
            &mut self.sum,
            &self.held,
            self.count.next_multiple_of(PADDING),
            &Ahead::default(),
        );
        self.held.data.fill(0.0);
        self.count = 0;
    }

    /// As a lower triangle.
    pub fn finish(mut self) -> Matrix {
        if self.count > 0 {
            self.flush();
        }
        self.sum
    }
}

/// The sum of the outer products of some sparse `rows` of `matrix`, each times a positive scale, as a
/// lower triangle of this `size`.
pub fn outer_products(
    matrix: &SparseRows,
    rows: impl Iterator<Item = (usize, f64)>,
    size: usize,
) -> Matrix {
    let (mut gram, mut in_order) = (RowGram::new(size), true);
    for (row, scale) in rows {
        let (index, values) = matrix.row::<1>(row);
        if 3 * index.len() >= size {
            gram.add(matrix.entries(row), scale);
            continue;
        }
        for (at, (&j, [right])) in index.iter().zip(values).enumerate() {
            let (column, right) = (gram.sum.col_mut(j as usize), right * scale);
            let rest = index[at..].iter().zip(&values[at..]);
            rest.for_each(|(&i, [left])| column[i as usize] += left * right);
        }
        in_order &= index.is_sorted();
    }
    let mut sum = gram.finish();
    if !in_order {
        (0..size).for_each(|j| (0..j).for_each(|i| sum[(j, i)] += sum[(i, j)]));
    }
    sum
}
