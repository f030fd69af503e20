//! Symmetric matrices with a row for each variable, which may differ greatly in scale.

use super::cholesky::{factor_in_order, inverse_transposed};
use super::matrix::Matrix;
use super::products::{congruence, product};
use super::spectrum;
use crate::support::error::Result;
use crate::support::work;

/// A pivot below this share of its diagonal entry is zero.
const ZERO: f64 = 1e-14;

/// The upper triangular F with F F' the inverse, unless the matrix is singular or indefinite.
pub fn inverse_root(matrix: &Matrix) -> Option<Matrix> {
    let mut factor = matrix.clone();
    let kept = factor_in_order(&mut factor, &[], |j, pivot, _| pivot > ZERO * matrix[(j, j)].abs());
    (!kept.contains(&false)).then(|| inverse_transposed(&factor, 0))
}

pub fn inverse(matrix: &Matrix) -> Option<Matrix> {
    inverse_root(matrix).map(|root| product(root.view(), root.view().transpose()))
}

/// a' a.
pub fn gram(a: &Matrix) -> Matrix {
    product(a.view().transpose(), a.view())
}

/// All eigenvalues, ascending, with their vectors.
pub fn eigen(matrix: Matrix) -> Result<(Vec<f64>, Matrix)> {
    work::serial(|| spectrum::eigen(matrix))
}

/// The same for b^-1 a, where b is definite. The vectors have a length of one in b.
pub fn pencil(a: &Matrix, b: &Matrix) -> Option<(Vec<f64>, Matrix)> {
    let root = inverse_root(b)?;
    let (values, vectors) = eigen(congruence(a, &root, true)).ok()?;
    Some((values, product(root.view(), vectors.view())))
}

/// The largest eigenvalue, or NaN.
pub fn largest(matrix: Matrix) -> f64 {
    eigen(matrix).map_or(f64::NAN, |(values, _)| values[values.len() - 1])
}
