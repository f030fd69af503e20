//! A Cholesky factorization that keeps the column order and skips dependent columns, so that of two
//! collinear columns the earlier stays. faer's pivoted one reorders them.
//!
//! It is blocked, and costs p^3 / 3. With no pivoting, a pivot is only as accurate as its `reach` allows.

use std::ops::Range;

use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{MatMut, Par};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::matrix::Matrix;
use super::products::{add_product_here, for_column_tiles, tile_width};
use super::vector::{axpy, dot};
use crate::support::work;

/// Beyond this ratio of the mean eigenvalue to the smallest, a covariance counts as singular.
const SINGULAR: f64 = 1e10;

const PROBES: usize = 8;

/// A pivot's rounding error is about epsilon times its reach: the sum of the columns' squares times
/// their squared coefficients in its residual. Random vectors that ride through the elimination
/// estimate it.
pub struct Reach<'a> {
    squares: &'a [f64],
    probes: Vec<[f64; PROBES]>,
}

impl<'a> Reach<'a> {
    pub fn new(squares: &'a [f64]) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let probe = |square: &f64| {
            let size = (12.0 * square / PROBES as f64).sqrt();
            std::array::from_fn(|_| size * (random.random::<f64>() - 0.5))
        };
        Self { squares, probes: squares.iter().map(probe).collect() }
    }

    /// As `column` loses this multiple of the residual of an `earlier` one.
    #[inline(always)]
    pub fn subtract(&mut self, column: usize, multiple: f64, earlier: usize) {
        let probe = self.probes[earlier];
        axpy(&mut self.probes[column], -multiple, &probe);
    }

    pub fn of(&self, column: usize) -> f64 {
        self.probes.get(column).map_or(0.0, |probe| dot(probe, probe).max(self.squares[column]))
    }
}

/// Factors the lower triangle in place. A skipped column becomes a unit vector, and its row keeps
/// its projection on the earlier columns.
///
/// `keep(column, pivot, reach)` rules on each column in turn. With no `squares`, the reach is zero.
pub fn factor_in_order(
    a: &mut Matrix,
    squares: &[f64],
    mut keep: impl FnMut(usize, f64, f64) -> bool,
) -> Vec<bool> {
    let (size, width) = (a.rows, tile_width(a.rows));
    let mut reach = Reach::new(squares);
    let carry = |reach: &mut Reach, a: &Matrix, j: usize, rows: Range<usize>| {
        if !squares.is_empty() {
            let inverse = a[(j, j)].recip();
            let met = rows.clone().zip(&a.col(j)[rows]).filter(|(_, entry)| **entry != 0.0);
            met.for_each(|(i, entry)| reach.subtract(i, entry * inverse, j));
        }
    };
    let mut kept = vec![false; size];
    for left in (0..size).step_by(width) {
        let right = size.min(left + width);
        for j in left..right {
            let (head, tail) = a.data.split_at_mut((j + 1) * size);
            let column = &mut head[j * size..][..right];
            kept[j] = keep(j, column[j], reach.of(j));
            if !kept[j] {
                column[j..].fill(0.0);
                column[j] = 1.0;
                continue;
            }
            let inverse = column[j].sqrt().recip();
            column[j..].iter_mut().for_each(|entry| *entry *= inverse);
            for (i, later) in (j + 1..right).zip(tail.chunks_mut(size)) {
                axpy(&mut later[i..right], -column[i], &column[i..]);
            }
            carry(&mut reach, a, j, j + 1..right);
        }
        if right < size {
            update_rest(a, left, right, &kept);
            (left..right).for_each(|j| carry(&mut reach, a, j, right..size));
        }
    }
    kept
}

fn update_rest(a: &mut Matrix, left: usize, right: usize, kept: &[bool]) {
    let (size, width) = (a.rows, right - left);
    let (head, rest) = a.data.split_at_mut(right * size);
    let panel = MatMut::from_column_major_slice_mut(&mut head[left * size..], size, width);
    let (top, mut below) = panel.split_at_row_mut(right);
    let diagonal = top.as_ref().subrows(left, width);
    solve_lower_triangular_in_place(diagonal, below.as_mut().transpose_mut(), Par::Seq);
    for j in (0..width).filter(|j| !kept[left + j]) {
        below.as_mut().col_mut(j).fill(0.0);
    }
    let below = below.as_ref();
    work::map(rest.chunks_mut(size * width).enumerate(), |(tile, data)| {
        let (first, columns) = (tile * width, data.len() / size);
        let rows = size - right - first;
        let out = MatMut::from_column_major_slice_mut(data, size, columns);
        let (a, b) = (below.subrows(first, rows), below.subrows(first, columns));
        // Effects that are nested in groups leave most tiles empty.
        if b.col_iter().all(|column| column.iter().all(|&entry| entry == 0.0)) {
            return;
        }
        add_product_here(out.subrows_mut(right + first, rows), -1.0, a, b.transpose());
    });
}

/// L with L L' = `gram`, which may be singular, and the rows in which L is triangular. A pivot is
/// judged against its entry of `squares`.
pub fn pivoted_root(gram: &Matrix, squares: &[f64]) -> (Matrix, Vec<usize>) {
    const ROUNDING: f64 = 1e-13;
    let (size, mut pivots) = (gram.rows, Vec::new());
    let (mut root, mut left) =
        (Matrix::zeros(size, 0), Vec::from_iter((0..size).map(|j| gram[(j, j)])));
    loop {
        work::checkpoint();
        let clear = (0..size).filter(|&j| left[j] > ROUNDING * squares[j] && squares[j] > 0.0);
        let Some(pivot) =
            clear.max_by(|&a, &b| (left[a] / squares[a]).total_cmp(&(left[b] / squares[b])))
        else {
            return (root, pivots);
        };
        let (mut column, scale) = (gram.col(pivot).to_vec(), left[pivot].sqrt().recip());
        (0..root.cols).for_each(|j| axpy(&mut column, -root[(pivot, j)], root.col(j)));
        pivots.iter().for_each(|&earlier| column[earlier] = 0.0);
        for (entry, left) in column.iter_mut().zip(&mut left) {
            *entry *= scale;
            *left -= *entry * *entry;
        }
        left[pivot] = 0.0;
        pivots.push(pivot);
        root.data.extend(column);
        root.cols += 1;
    }
}

/// Solves L' b = rhs for the leading `rhs.len()` columns.
pub fn solve_transposed(l: &Matrix, mut rhs: Vec<f64>) -> Vec<f64> {
    for j in (0..rhs.len()).rev() {
        rhs[j] = (rhs[j] - dot(&l.col(j)[j + 1..], &rhs[j + 1..])) / l[(j, j)];
    }
    rhs
}

/// Some columns of the inverse of L'.
pub fn inverse_transposed(l: &Matrix, columns: Range<usize>) -> Matrix {
    const STEP: usize = 1024;
    let (first, mut out) = (columns.start, Matrix::zeros(l.rows, columns.len()));
    // Whether a column of L has an entry in these rows.
    let reaches = |j: usize, rows: Range<usize>| l.col(j)[rows].iter().any(|&entry| entry != 0.0);
    for_column_tiles(&mut out, |left, mut tile| {
        (0..tile.ncols()).for_each(|j| tile[(first + left + j, j)] = 1.0);
        let depth = first + left + tile.ncols();
        // Above the block of L that holds these columns, the inverse is zero.
        let start = (0..first + left)
            .rfold(first + left, |start, j| if reaches(j, start..depth) { j } else { start });
        for top in (start..depth).step_by(STEP).rev() {
            let (upper, rows) = (l.view().transpose(), STEP.min(depth - top));
            let (above, rest) = tile.as_mut().split_at_row_mut(top);
            let (above, mut strip) =
                (above.subrows_mut(start, top - start), rest.subrows_mut(0, rows));
            let diagonal = upper.submatrix(top, top, rows, rows);
            solve_upper_triangular_in_place(diagonal, strip.as_mut(), Par::Seq);
            add_product_here(
                above,
                -1.0,
                upper.submatrix(start, top, top - start, rows),
                strip.as_ref(),
            );
        }
    });
    out
}

/// Whether eigenvalues with this mean, and this sum of reciprocals, are safely positive.
pub fn well_conditioned(mean: f64, reciprocal_sum: f64) -> bool {
    mean > 0.0 && mean * reciprocal_sum < SINGULAR
}

/// The upper triangular F with F F' the inverse of `covariance`, unless that is singular.
pub fn inverse_root(mut covariance: Matrix) -> Option<Matrix> {
    let k = covariance.rows;
    let mean = (0..k).map(|i| covariance[(i, i)]).sum::<f64>() / k as f64;
    let kept = factor_in_order(&mut covariance, &[], |_, pivot, _| pivot * SINGULAR > mean.abs());
    if kept.contains(&false) {
        return None;
    }
    // Pivots can hide a tiny eigenvalue, but the inverse cannot.
    let root = inverse_transposed(&covariance, 0..k);
    well_conditioned(mean, dot(&root.data, &root.data)).then_some(root)
}
