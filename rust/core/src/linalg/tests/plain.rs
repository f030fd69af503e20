//! Seeded inputs, and the plain expressions.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::linalg::matrix::Matrix;

pub fn random(rows: usize, cols: usize, seed: u64) -> Matrix {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    Matrix { rows, cols, data: (0..rows * cols).map(|_| random.random::<f64>() - 0.5).collect() }
}

pub fn transposed(a: &Matrix) -> Matrix {
    Matrix::from_fn(a.cols, a.rows, |i, j| a[(j, i)])
}

/// a' b.
pub fn cross(a: &Matrix, b: &Matrix) -> Matrix {
    let entry = |i, j| a.col(i).iter().zip(b.col(j)).map(|(a, b)| a * b).sum();
    Matrix::from_fn(a.cols, b.cols, entry)
}

pub fn times(a: &Matrix, b: &Matrix) -> Matrix {
    cross(&transposed(a), b)
}

pub fn top(a: &Matrix, rows: usize) -> Matrix {
    Matrix::from_fn(rows, a.cols, |i, j| a[(i, j)])
}

pub fn lower(a: &Matrix) -> Matrix {
    Matrix::from_fn(a.rows, a.cols, |i, j| if i >= j { a[(i, j)] } else { 0.0 })
}

pub fn symmetric(size: usize, seed: u64) -> Matrix {
    let a = random(size, size, seed);
    Matrix::from_fn(size, size, |i, j| a[(i, j)] + a[(j, i)])
}

/// Dominated by its diagonal.
pub fn definite(size: usize, seed: u64) -> Matrix {
    let mut a = symmetric(size, seed);
    (0..size).for_each(|j| a[(j, j)] += 1.0 + size as f64);
    a
}

pub fn identity(size: usize) -> Matrix {
    Matrix::from_fn(size, size, |i, j| f64::from(i == j))
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    let size = expected.iter().fold(1.0f64, |size, entry| size.max(entry.abs()));
    for (i, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= 1e-11 * size, "entry {i}: {found} for {expected}");
    }
}
