//! Eigenvalues of symmetric matrices. The tests need only the extreme ones, which Householder
//! reduction gives for small matrices and Lanczos, at O(k^2) a step, for large ones.

use faer::Side;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::kernels::{symmetric_times, vectorized};
use super::lanczos::orthogonalize;
use super::matrix::Matrix;
use super::tridiagonal::Tridiagonal;
use super::vector::{add, dot};
use crate::support::error::{Result, refuse};
use crate::support::work;

const LANCZOS_FROM: usize = 64;
/// On the residual of a Ritz pair. The eigenvalue's error is about its square over the gap.
const TOLERANCE: f64 = 1e-8;
/// The same for a rough bound, against the spread of the spectrum.
const ROUGH: f64 = 0.0014;
/// Among close eigenvalues, the extreme one can lie several residuals beyond its Ritz value.
const MARGIN: f64 = 10.0;

/// The largest absolute eigenvalue of a symmetric matrix. A result below `floor` may be only an
/// upper bound, and an infinite floor asks for a rough one. A large matrix is read in its lower triangle alone.
pub fn radius(matrix: Matrix, floor: f64) -> f64 {
    if matrix.rows >= LANCZOS_FROM {
        return operator_radius(matrix.rows, |vector| times(&matrix, vector), floor);
    }
    let reduced = vectorized(
        #[inline(always)]
        || Tridiagonal::reduce(matrix),
    );
    let sign = reduced.diagonal.iter().sum::<f64>().signum();
    let likely = reduced.largest(sign, 0.0);
    likely.max(reduced.largest(-sign, likely))
}

/// Whether `radius` needs the upper triangle of a matrix of this size.
pub fn reads_both_triangles(size: usize) -> bool {
    size < LANCZOS_FROM
}

/// A fixed vector that is unlikely to be orthogonal to any other.
pub fn probe(len: usize, seed: u64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| random.random::<f64>() - 0.5).collect()
}

fn times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    let k = matrix.rows;
    let lanes = (k / 200).clamp(1, 16).next_power_of_two();
    // Equal areas of the triangle.
    let edge = |lane| k - (k as f64 * (1.0 - lane as f64 / lanes as f64).sqrt()) as usize;
    let mut parts = work::map(0..lanes, |i| symmetric_times(matrix, edge(i)..edge(i + 1), vector));
    let mut sum = parts.swap_remove(0);
    parts.iter().for_each(|part| add(&mut sum, part));
    sum
}

/// As `radius`, for a matrix of size k that is known by its products.
pub fn operator_radius(k: usize, times: impl Fn(&[f64]) -> Vec<f64>, floor: f64) -> f64 {
    let mut next = probe(k, 0);
    let mut norm = dot(&next, &next).sqrt();
    let (mut basis, mut reduced) = (Vec::new(), Tridiagonal::default());
    let mut scale = 0.0f64;
    loop {
        reduced.links.push(if basis.is_empty() { 0.0 } else { norm });
        next.iter_mut().for_each(|entry| *entry /= norm);
        let current = next;
        work::checkpoint();
        next = times(&current);
        basis.extend(current);
        // Long vectors are swept only now and then, which keeps them orthogonal enough.
        let centre = orthogonalize(&mut next, &basis, k < 1000 || reduced.diagonal.len() % 10 < 2);
        reduced.diagonal.push(centre);
        norm = dot(&next, &next).sqrt();
        scale = scale.max(centre.abs()).max(norm);
        let steps = reduced.diagonal.len();
        let exhausted = steps == k || norm <= 1e-13 * scale || !norm.is_finite();
        if !exhausted && (steps < 16 || !steps.is_multiple_of(4)) {
            continue;
        }
        let ends = [1.0, -1.0].map(|sign| {
            let value = reduced.largest(sign, f64::NEG_INFINITY);
            (value, if exhausted { 0.0 } else { norm * reduced.last_component(sign, value) })
        });
        let best = ends[0].0.max(ends[1].0);
        let spread = ends[0].0 + ends[1].0;
        let bound = |(value, residual): (f64, f64)| match residual <= TOLERANCE * best {
            true => Some(value),
            false if floor.is_infinite() && residual > ROUGH * spread => None,
            false => {
                (value + MARGIN * residual < best.max(floor)).then_some(value + MARGIN * residual)
            }
        };
        match (bound(ends[0]), bound(ends[1])) {
            (Some(top), Some(bottom)) => return top.max(bottom),
            _ if exhausted => return best,
            _ => {}
        }
    }
}

fn unconverged<T>(_: faer::linalg::evd::EvdError) -> Result<T> {
    refuse!("An eigenvalue calculation did not converge. Check the data for extreme values.")
}

/// All eigenvalues, ascending.
pub fn eigenvalues(matrix: Matrix) -> Result<Vec<f64>> {
    work::abandonable(move || matrix.view().self_adjoint_eigenvalues(Side::Lower))
        .or_else(unconverged)
}

/// All eigenvalues, ascending, with their vectors.
pub fn eigen(matrix: Matrix) -> Result<(Vec<f64>, Matrix)> {
    let found = work::abandonable(move || matrix.view().self_adjoint_eigen(Side::Lower))
        .or_else(unconverged)?;
    Ok((found.S().column_vector().iter().copied().collect(), Matrix::from_view(found.U())))
}

/// The eigenvalues of any square matrix, as (real, imaginary).
pub fn general_eigenvalues(matrix: Matrix) -> Result<Vec<(f64, f64)>> {
    let found = work::abandonable(move || matrix.view().eigenvalues()).or_else(unconverged)?;
    Ok(found.iter().map(|value| (value.re, value.im)).collect())
}
