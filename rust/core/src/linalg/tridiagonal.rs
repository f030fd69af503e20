//! The two extreme eigenvalues of a symmetric tridiagonal matrix, at O(k) a step.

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
