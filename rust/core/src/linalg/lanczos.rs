//! A function of a symmetric operator times a vector, by Lanczos iteration.
//!
//! f(A) u is Q f(T) Q' u, where Q spans u, A u, A^2 u, ... and T = Q' A Q is tridiagonal. It is exact
//! after as many steps as A has distinct eigenvalues, and takes a handful where most are close
//! together. Each step costs one product with A.

use super::kernels::vectorized;
use super::tridiagonal::Tridiagonal;
use super::vector::{axpy, dot};
use crate::support::work;

/// Added to A in the stopping rule, which then holds for a singular A too.
const RIDGE: f64 = 1e-8;

/// For A with eigenvalues in [0, 1]. It stops when the same steps would solve A x = u to the
/// `tolerance`, which is harder than any power down to -1. None if that takes over `most` steps.
pub fn function_times(
    mut times: impl FnMut(&[f64], &mut [f64]),
    function: impl Fn(f64) -> f64,
    (tolerance, most): (f64, usize),
    u: &[f64],
) -> Option<Vec<f64>> {
    let (len, size) = (u.len(), dot(u, u).sqrt());
    let mut next = u.to_vec();
    if size == 0.0 {
        return Some(next);
    }
    let (mut basis, mut reduced) = (Vec::with_capacity(len * len.min(8)), Tridiagonal::default());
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
    let weights = Vec::from_iter((0..values.len()).map(|j| function(values[j]) * vectors[(0, j)]));
    next.fill(0.0);
    for (direction, weight) in basis.chunks(len).zip(vectors.times(&weights)) {
        axpy(&mut next, size * weight, direction);
    }
    Some(next)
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
