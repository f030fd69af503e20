//! Matrices with a row for each variable, which may differ greatly in scale.
//!
//! With one regressor they need no heap, and the loops are plain, so that a simulation can afford
//! the formulas for any number of regressors.

use super::matrix::{ColumnMajor, Few, Small, Storage};
use super::spectrum;
use super::vector::dot;
use crate::support::error::Result;
use crate::support::work;

/// A pivot below this share of its diagonal entry is zero.
const ZERO: f64 = 1e-14;

/// A vector with a one at `position`.
pub fn unit(len: usize, position: usize) -> Few {
    (0..len).map(|i| f64::from(i == position)).collect()
}

/// The upper triangular F with F F' the inverse, unless the matrix is singular or indefinite.
pub fn inverse_root(matrix: &Small) -> Option<Small> {
    let mut root = Small::identity(matrix.rows);
    // Gram-Schmidt on the unit vectors, in the matrix's inner product.
    let mut left = matrix.clone();
    for j in 0..matrix.rows {
        let pivot = left[(j, j)];
        if pivot.is_nan() || pivot <= ZERO * matrix[(j, j)].abs() {
            return None;
        }
        for later in j + 1..matrix.rows {
            let share = left[(later, j)] / pivot;
            for i in later..matrix.rows {
                left[(i, later)] -= share * left[(i, j)];
            }
            for i in 0..=j {
                root[(i, later)] -= share * root[(i, j)];
            }
        }
        let scale = pivot.sqrt().recip();
        root.col_mut(j).iter_mut().for_each(|entry| *entry *= scale);
    }
    Some(root)
}

/// Of a symmetric matrix, unless it is singular or indefinite.
#[inline]
pub fn inverse(matrix: &Small) -> Option<Small> {
    if let [only] = matrix.data[..] {
        return (only > 0.0).then(|| Small::from_fn(1, 1, |_, _| only.recip()));
    }
    inverse_root(matrix).map(|root| product(&root, &root.transposed()))
}

/// a b.
#[inline]
pub fn product(a: &Small, b: &Small) -> Small {
    Small::from_fn(a.rows, b.cols, |i, j| (0..a.cols).map(|l| a[(i, l)] * b[(l, j)]).sum())
}

/// t' h t, for a symmetric h.
#[inline]
pub fn congruence(h: &Small, t: &Small) -> Small {
    let half = product(h, t);
    Small::from_fn(t.cols, t.cols, |i, j| dot(t.col(i.min(j)), half.col(i.max(j))))
}

/// a' a.
#[inline]
pub fn gram<S: Storage>(a: &ColumnMajor<S>) -> Small {
    Small::symmetric(a.cols, |i, j| dot(a.col(i), a.col(j)))
}

/// All eigenvalues, ascending, with their vectors.
pub fn eigen(matrix: &Small) -> Result<(Few, Small)> {
    if matrix.rows == 1 {
        return Ok((matrix.data.clone(), Small::identity(1)));
    }
    let (values, vectors) = work::serial(|| spectrum::eigen(matrix.converted()))?;
    Ok((values.into(), vectors.converted()))
}

/// The same for b^-1 a, where b is definite. The vectors have a length of one in b.
pub fn pencil(a: &Small, b: &Small) -> Option<(Few, Small)> {
    let root = inverse_root(b)?;
    let (values, vectors) = eigen(&congruence(a, &root)).ok()?;
    Some((values, product(&root, &vectors)))
}

/// The largest eigenvalue, or NaN.
pub fn largest(matrix: &Small) -> f64 {
    eigen(matrix).map_or(f64::NAN, |(values, _)| values[values.len() - 1])
}
