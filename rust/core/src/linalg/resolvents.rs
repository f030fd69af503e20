//! The inverse root of an operator with eigenvalues in [0, 1], from shifted linear systems.
//!
//! x^(-1/2) is 2 / pi times the integral of 1 / (x + t^2) over t > 0. With t an elliptic function,
//! the midpoint rule has eleven digits at 32 nodes (Hale, Higham and Trefethen 2008). Each node costs a
//! few products if the shifted systems have a good preconditioner, however many distinct
//! eigenvalues there are.

use std::f64::consts::PI;

use super::matrix::Matrix;
use super::vector::{axpy, dot};
use crate::support::work;

/// The least eigenvalue for which the rule holds.
const LEAST: f64 = 1e-8;
const NODES: usize = 32;
const MOST_STEPS: usize = 5000;

/// Each shift and its weight.
fn nodes() -> Vec<(f64, f64)> {
    // The arithmetic-geometric mean gives the quarter period, and then Jacobi's amplitude.
    let (mut a, mut b, mut ratios) = (1.0, LEAST.sqrt(), Vec::new());
    while a - b > 1e-15 * a {
        ratios.push((a - b) / (a + b));
        (a, b) = ((a + b) / 2.0, (a * b).sqrt());
    }
    let node = |j: usize| {
        let start = 2f64.powi(ratios.len() as i32) * PI / 2.0 * (j as f64 + 0.5) / NODES as f64;
        let amplitude =
            ratios.iter().rfold(start, |phi, ratio| (phi + (ratio * phi.sin()).asin()) / 2.0);
        let (sn, cn) = amplitude.sin_cos();
        let dn = (cn * cn + LEAST * sn * sn).sqrt();
        (LEAST * (sn / cn).powi(2), LEAST.sqrt() * dn / (cn * cn) / (a * NODES as f64))
    };
    (0..NODES).map(node).collect()
}

/// (A + shift)^-1 u by conjugate gradients. `precondition(shift, r)` stands for the same inverse.
pub fn shifted_solve(
    times: &mut impl FnMut(&[f64], &mut [f64]),
    precondition: &impl Fn(f64, &[f64]) -> Vec<f64>,
    shift: f64,
    u: &[f64],
) -> Vec<f64> {
    solve_to(1e-23, times, precondition, shift, u).0
}

/// u_a' (A + shift)^-1 u_b for each two `vectors`. Its error is the product of two solutions' errors,
/// so it takes half the steps.
pub fn inverse_products(
    times: &mut impl FnMut(&[f64], &mut [f64]),
    precondition: &impl Fn(f64, &[f64]) -> Vec<f64>,
    shift: f64,
    vectors: &[&[f64]],
) -> Matrix {
    let solved =
        Vec::from_iter(vectors.iter().map(|u| solve_to(1e-13, times, precondition, shift, u)));
    Matrix::symmetric(vectors.len(), |a, b| {
        dot(vectors[a], &solved[b].0) + dot(&solved[a].0, &solved[b].1)
    })
}

/// The solution and its residual, whose square is then this share of the first.
fn solve_to(
    tolerance: f64,
    times: &mut impl FnMut(&[f64], &mut [f64]),
    precondition: &impl Fn(f64, &[f64]) -> Vec<f64>,
    shift: f64,
    u: &[f64],
) -> (Vec<f64>, Vec<f64>) {
    let (mut solution, mut image, mut left) = (vec![0.0; u.len()], vec![0.0; u.len()], u.to_vec());
    let mut direction = precondition(shift, u);
    let first = dot(u, &direction);
    let mut size = first;
    for _ in 0..MOST_STEPS {
        if size <= tolerance * first {
            break;
        }
        work::checkpoint();
        times(&direction, &mut image);
        axpy(&mut image, shift, &direction);
        let step = size / dot(&direction, &image);
        axpy(&mut solution, step, &direction);
        axpy(&mut left, -step, &image);
        let mut next = precondition(shift, &left);
        let before = std::mem::replace(&mut size, dot(&left, &next));
        axpy(&mut next, size / before, &direction);
        direction = next;
    }
    (solution, left)
}

/// A^(-1/2) u, for a u with no part where A is singular.
pub fn inverse_root_times(
    times: &mut impl FnMut(&[f64], &mut [f64]),
    precondition: &impl Fn(f64, &[f64]) -> Vec<f64>,
    u: &[f64],
) -> Vec<f64> {
    let mut out = vec![0.0; u.len()];
    for (shift, weight) in nodes() {
        axpy(&mut out, weight, &shifted_solve(times, precondition, shift, u));
    }
    out
}
