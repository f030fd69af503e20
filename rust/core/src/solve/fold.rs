//! Folding: from sums over the raw columns to sums over those that are not absorbed.
//!
//! For a symmetric sum H over raw columns, the result is C' H C. It is returned as a half, which
//! added to its transpose gives the whole, so that each pair of columns is visited once. See
//! `projection` for the cost.

use super::folded::Folded;
use super::limits::Room;
use super::projection::Projection;
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::{SparseRows, SparseSum};
use crate::products::cross::Cross;

#[inline(always)]
pub fn half_of(lower: &Matrix, i: usize, j: usize) -> f64 {
    lower[(i.max(j), i.min(j))] / 2.0
}

/// The halves of a `Cross` with N layers, and of its pairs.
pub fn fold_rows<const N: usize>(
    projection: &Projection,
    cross: &Cross,
    pairs: &SparseRows,
    room: Room,
) -> Folded {
    let (mut layers, width, d) =
        (Folded::zeros(projection.columns, N, room), pairs.rows(), cross.dense[0].rows);
    projection.add_dense(&mut layers, width, |layer, i, j| half_of(&cross.dense[layer], i, j));
    projection.add_sparse(
        &mut layers,
        width,
        #[inline(always)]
        |a, row: &mut SparseSum<N>| {
            row.add(a, 0.5, cross.mixed(a, d));
            (0..d).for_each(|j| row.add(width + j, 1.0, cross.mixed(a, j)));
            let (index, values) = pairs.row::<N>(a);
            index.iter().zip(values).for_each(|(&b, &values)| row.add(b as usize, 1.0, values));
        },
    );
    layers
}
