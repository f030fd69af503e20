//! Folding: from sums over the raw columns to sums over those that are not absorbed.
//!
//! For a symmetric sum H over raw columns, the result is C' H C. It is returned as a half, which
//! added to its transpose gives the whole, so that each pair of columns is visited once. See
//! `projection` for the cost.

use super::folded::Folded;
use super::limits::Room;
use super::projection::Projection;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::outer_products;
use crate::linalg::sparse::{SparseRows, SparseSum};
use crate::linalg::vector::add;
use crate::products::cross::Cross;
use crate::support::work;

/// For `eliminate`: the most columns, and the most that a level meets on average.
const MOST_COLUMNS: usize = 2000;
const MOST_MET: usize = 100;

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

/// The lower triangle of the plain cross products, where effects with these `sizes` were eliminated exactly.
/// Each absorbed level then only takes away its outer product. None where the general way is quicker.
pub fn eliminate(
    projection: &Projection,
    cross: &Cross,
    pairs: &SparseRows,
    sizes: &[f64],
) -> Option<Matrix> {
    let (p, width, d) = (projection.columns, pairs.rows(), cross.dense[0].rows);
    let (levels, entries) = (sizes.len(), projection.rows.starts[sizes.len()]);
    if levels == 0 || p > MOST_COLUMNS || entries > MOST_MET * levels {
        return None;
    }
    let lanes = if entries > p * p / 2 { 2 } else { 1 };
    let mut parts = work::map(0..lanes, |lane| {
        let own = work::piece(levels, lanes, lane).map(|level| (level, sizes[level]));
        work::serial(|| outer_products(&projection.rows, own.filter(|own| own.1.is_finite()), p))
    });
    let mut gram = parts.remove(0);
    parts.into_iter().for_each(|part| add(&mut gram.data, &part.data));
    gram.data.iter_mut().for_each(|entry| *entry = -*entry);
    let mut put = |a: usize, b: usize, product: f64| {
        if let (Some(i), Some(j)) = (projection.position(a), projection.position(b)) {
            gram[(i.max(j), i.min(j))] += product;
        }
    };
    for a in levels..width {
        put(a, a, cross.square(a));
        (0..d).for_each(|j| put(a, width + j, cross.mixed::<1>(a, j)[0]));
        pairs.entries(a).for_each(|(b, product)| put(a, b, product));
    }
    (0..d).for_each(|j| (j..d).for_each(|i| put(width + i, width + j, cross.dense[0][(i, j)])));
    Some(gram)
}
