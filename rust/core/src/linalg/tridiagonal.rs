//! Eigenvalues of a symmetric tridiagonal matrix: the two extreme ones at O(k) a step, or all of a
//! tiny one, where a general routine would spend its time setting up.

use super::matrix::Matrix;
use super::vector::{axpy, dot};

#[derive(Default)]
pub struct Tridiagonal {
    pub diagonal: Vec<f64>,
    /// Entry i joins rows i - 1 and i, so the first is zero.
    pub links: Vec<f64>,
}

impl Tridiagonal {
    /// Householder reduction of a small symmetric matrix.
    #[inline(always)]
    pub fn reduce(mut a: Matrix) -> Self {
        let k = a.rows;
        let (mut diagonal, mut links, mut image) = (vec![0.0; k], vec![0.0; k], vec![0.0; k]);
        for i in (1..k).rev() {
            let (rest, last) = a.data.split_at_mut(i * k);
            diagonal[i] = last[i];
            let (normal, image) = (&mut last[..i], &mut image[..i]);
            let square = dot(normal, normal);
            links[i] = square.sqrt().copysign(-normal[i - 1]);
            if i == 1 || square < f64::MIN_POSITIVE {
                continue;
            }
            let scale = (square - normal[i - 1] * links[i]).recip();
            normal[i - 1] -= links[i];
            image.fill(0.0);
            for (column, &entry) in rest.chunks_exact(k).zip(&*normal) {
                axpy(image, entry * scale, column);
            }
            axpy(image, -0.5 * scale * dot(image, normal), normal);
            for (j, column) in rest.chunks_exact_mut(k).enumerate() {
                for ((entry, n), m) in column.iter_mut().zip(&*normal).zip(&*image) {
                    *entry -= n * image[j] + m * normal[j];
                }
            }
        }
        diagonal[0] = a.data[0];
        Self { diagonal, links }
    }

    /// Gershgorin's bound on the largest eigenvalue of `sign * self`.
    fn ceiling(&self, sign: f64) -> f64 {
        let link = |i: usize| self.links.get(i).map_or(0.0, |link| link.abs());
        let disc = |(i, centre): (usize, &f64)| sign * centre + link(i) + link(i + 1);
        self.diagonal.iter().enumerate().map(disc).fold(f64::NEG_INFINITY, f64::max)
    }

    fn scale(&self) -> f64 {
        self.ceiling(1.0).max(self.ceiling(-1.0))
    }

    /// The largest eigenvalue of `sign * self`, or any upper bound on it that is below `floor`.
    /// Laguerre's iteration descends on it from above without overshooting.
    pub fn largest(&self, sign: f64, floor: f64) -> f64 {
        let k = self.diagonal.len() as f64;
        let tolerance = f64::EPSILON * self.scale();
        let mut x = self.ceiling(sign) + tolerance;
        while x >= floor {
            // The first two logarithmic derivatives of det(x - T), from its pivots.
            let (mut first, mut second) = (0.0, 0.0);
            let (mut inverse, mut slope, mut bend) = (0.0, 0.0, 0.0);
            for (centre, link) in self.diagonal.iter().zip(&self.links) {
                let carried = link * link * inverse;
                let pivot = x - sign * centre - carried;
                if pivot <= 0.0 {
                    return x;
                }
                inverse = pivot.recip();
                bend = carried * (bend - 2.0 * slope * slope) * inverse;
                slope = (1.0 + carried * slope) * inverse;
                first += slope;
                second += slope * slope - bend;
            }
            let step = k / (first + ((k - 1.0) * (k * second - first * first)).max(0.0).sqrt());
            if step.is_nan() || step <= tolerance {
                break;
            }
            x -= step;
        }
        x
    }

    /// The eigenvalues in no order, and their vectors, by QR steps with Wilkinson's shift.
    pub fn eigen(self) -> (Vec<f64>, Matrix) {
        let (negligible, k) = (f64::EPSILON * self.scale(), self.diagonal.len());
        let Self { diagonal: mut d, links: mut e } = self;
        let mut vectors = Matrix::identity(k);
        for last in (1..k).rev() {
            while e[last].abs() > negligible {
                let first = (1..last).rev().find(|&i| e[i].abs() <= negligible).unwrap_or(0);
                let (half, link) = ((d[last - 1] - d[last]) / 2.0, e[last]);
                let gap = half + (half * half + link * link).sqrt().copysign(half);
                let (mut x, mut bulge) = (d[first] - d[last] + link * link / gap, e[first + 1]);
                // Each rotation of rows i and i + 1 moves the bulge one step down.
                for i in first..last {
                    let length = (x * x + bulge * bulge).sqrt();
                    let (cos, sin) =
                        if length > 0.0 { (x / length, bulge / length) } else { (1.0, 0.0) };
                    if i > first {
                        e[i] = length;
                    }
                    let turn = sin * (d[i + 1] - d[i]) + 2.0 * cos * e[i + 1];
                    (d[i], d[i + 1]) = (d[i] + sin * turn, d[i + 1] - sin * turn);
                    e[i + 1] = cos * turn - e[i + 1];
                    if i + 1 < last {
                        (x, bulge) = (e[i + 1], sin * e[i + 2]);
                        e[i + 2] *= cos;
                    }
                    let (left, right) = vectors.data[i * k..(i + 2) * k].split_at_mut(k);
                    for (a, b) in left.iter_mut().zip(right) {
                        (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
                    }
                }
            }
        }
        (d, vectors)
    }

    /// The last entry of the unit eigenvector for `largest`, by inverse iteration.
    pub fn last_component(&self, sign: f64, largest: f64) -> f64 {
        let (k, shift) = (self.diagonal.len(), largest + 1e-13 * self.scale() + 1e-150);
        // Flipping the links' signs changes only the signs in the vector, and makes it positive.
        let link = |i: usize| self.links[i].abs();
        let mut pivots = vec![0.0; k];
        for i in 0..k {
            let carried = if i > 0 { link(i).powi(2) / pivots[i - 1] } else { 0.0 };
            pivots[i] = shift - sign * self.diagonal[i] - carried;
        }
        let mut vector = vec![1.0; k];
        for _ in 0..2 {
            (1..k).for_each(|i| vector[i] += link(i) * vector[i - 1] / pivots[i - 1]);
            vector[k - 1] /= pivots[k - 1];
            for i in (0..k - 1).rev() {
                vector[i] = (vector[i] + link(i + 1) * vector[i + 1]) / pivots[i];
            }
            let norm = dot(&vector, &vector).sqrt();
            vector.iter_mut().for_each(|entry| *entry /= norm);
        }
        vector[k - 1].abs()
    }
}
