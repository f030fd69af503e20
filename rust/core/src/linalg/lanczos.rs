//! A function of a symmetric operator times a vector, by Lanczos iteration.
//!
//! f(A) u is Q f(T) Q' u, where Q spans u, A u, A^2 u, ... and T = Q' A Q is tridiagonal. It is exact
//! after as many steps as A has distinct eigenvalues, and takes a handful where most are close
//! together. Each step costs one product with A.

use super::kernels::vectorized;
use super::matrix::Matrix;
use super::tridiagonal::Tridiagonal;
use super::vector::{axpy, dot};
use crate::support::work;

/// Added to A in the stopping rule, which then holds for a singular A too.
const RIDGE: f64 = 1e-8;

/// The space of one operator and one vector u.
pub struct Krylov {
    len: usize,
    size: f64,
    basis: Vec<f64>,
    /// Of T.
    values: Vec<f64>,
    vectors: Matrix,
}

impl Krylov {
    /// For A with eigenvalues in [0, 1]. It stops when the same steps would solve A x = u to the
    /// `tolerance`, which is harder than any power down to -1. None if that takes over `most` steps.
    pub fn new(
        mut times: impl FnMut(&[f64], &mut [f64]),
        u: &[f64],
        tolerance: f64,
        most: usize,
    ) -> Option<Self> {
        let (len, size, mut next) = (u.len(), dot(u, u).sqrt(), u.to_vec());
        let (mut basis, mut reduced) =
            (Vec::with_capacity(len * len.min(8)), Tridiagonal::default());
        if size == 0.0 {
            return Some(Self { len, size, basis, values: Vec::new(), vectors: Matrix::default() });
        }
        let (mut norm, mut pivot, mut residual) = (size, 1.0, 1.0);
        while residual > tolerance && basis.len() < len * len {
            if reduced.diagonal.len() == most {
                return None;
            }
            let (start, inverse) = (basis.len(), norm.recip());
            let link = if start == 0 { 0.0 } else { norm };
            basis.extend(next.iter().map(|entry| entry * inverse));
            times(&basis[start..], &mut next);
            let centre = orthogonalize(&mut next, &basis, true);
            norm = dot(&next, &next).sqrt();
            reduced.diagonal.push(centre);
            reduced.links.push(link);
            pivot = centre + RIDGE - link * link / pivot;
            residual = if norm > 1e-14 { residual * norm / pivot.abs() } else { 0.0 };
            if basis.len() > 1 << 14 {
                work::checkpoint();
            }
        }
        let (values, vectors) = reduced.eigen();
        Some(Self { len, size, basis, values, vectors })
    }

    /// f(A) u.
    pub fn times(&self, function: impl Fn(f64) -> f64) -> Vec<f64> {
        let weights = self
            .values
            .iter()
            .enumerate()
            .map(|(j, &value)| function(value) * self.vectors[(0, j)]);
        let mut out = vec![0.0; self.len];
        for (direction, weight) in
            self.basis.chunks(self.len).zip(self.vectors.times(&Vec::from_iter(weights)))
        {
            axpy(&mut out, self.size * weight, direction);
        }
        out
    }

    /// u' f(A) u, whose error is about the square of the tolerance.
    pub fn form(&self, function: impl Fn(f64) -> f64) -> f64 {
        let parts = self
            .values
            .iter()
            .enumerate()
            .map(|(j, &value)| function(value) * self.vectors[(0, j)].powi(2));
        self.size * self.size * parts.sum::<f64>()
    }
}

/// Takes the last two vectors out of `next`, and with `sweep` all, and returns its overlap with the last vector.
pub fn orthogonalize(next: &mut [f64], basis: &[f64], sweep: bool) -> f64 {
    vectorized(
        #[inline(always)]
        || {
            let vectors = basis.chunks_exact(next.len());
            let centre = dot(next, &basis[basis.len() - next.len()..]);
            // The recurrence first, and then a sweep against the loss of orthogonality.
            for earlier in vectors.clone().rev().take(2).chain(vectors.take(if sweep {
                usize::MAX
            } else {
                0
            })) {
                let overlap = dot(next, earlier);
                axpy(next, -overlap, earlier);
            }
            centre
        },
    )
}
