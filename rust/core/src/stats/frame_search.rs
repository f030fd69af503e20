//! The largest |H(F)| over frames: k by N matrices F with orthonormal columns.
//!
//! H_ic = tr Psi_ic - sum_p f_p' Psi_ic f_p - sum_p f_i' Psi_pc f_p. It has local maxima, so the
//! search climbs from many random frames, by projected gradients with Barzilai-Borwein steps. A step
//! costs N^2 (N + 1) k^2. Nothing certifies the result, which can only be too low.

use std::borrow::Cow;
use std::mem::swap;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::blocks::Blocks;
use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::square::Square;
use crate::linalg::vector::{axpy, dot};
use crate::support::random::random_stream;
use crate::support::work;

const STARTS: usize = 1000;
/// Starts that share a random stream. The best of each is a candidate for polishing.
const BATCH: usize = 20;
const POLISHED: usize = 6;
/// The shares of its first gradient at which a climb stops: from a start, and when polishing.
const ROUGH: f64 = 1e-3;
const FINE: f64 = 1e-6;
const MOST_STEPS: usize = 2000;

/// A frame, with H's top singular vectors and value there, and the gradient.
#[derive(Clone)]
struct Point {
    frame: Matrix,
    left: Vec<f64>,
    right: Vec<f64>,
    value: f64,
    gradient: Matrix,
}

#[inline(always)]
fn normalize(vector: &mut [f64]) -> f64 {
    let norm = dot(vector, vector).sqrt();
    let scale = if norm > 0.0 { norm.recip() } else { 0.0 };
    vector.iter_mut().for_each(|entry| *entry *= scale);
    norm
}

#[inline(always)]
fn orthonormalize(frame: &mut Matrix) {
    for p in 0..frame.cols {
        let (earlier, rest) = frame.data.split_at_mut(p * frame.rows);
        let own = &mut rest[..frame.rows];
        for other in earlier.chunks(own.len()) {
            let overlap = dot(own, other);
            axpy(own, -overlap, other);
        }
        normalize(own);
    }
}

/// out += scale * matrix * x.
#[inline(always)]
fn add_times(out: &mut [f64], scale: f64, matrix: &Matrix, x: &[f64]) {
    for (column, x) in matrix.data.chunks_exact(matrix.rows).zip(x) {
        axpy(out, scale * x, column);
    }
}

/// out += scale * matrix' * x.
#[inline(always)]
fn add_transpose_times(out: &mut [f64], scale: f64, matrix: &Matrix, x: &[f64]) {
    for (out, column) in out.iter_mut().zip(matrix.data.chunks_exact(matrix.rows)) {
        *out += scale * dot(column, x);
    }
}

/// One thread's search. Its room is reused, since a step on a few instruments takes a microsecond.
struct Climber<'a> {
    /// Row after row.
    psi: &'a [Cow<'a, Matrix>],
    traces: &'a Matrix,
    h: Matrix,
    /// P_p, and P.
    blocks: [Matrix; 2],
    vectors: [Vec<f64>; 2],
    overlaps: Matrix,
}

impl<'a> Climber<'a> {
    fn new(psi: &'a [Cow<'a, Matrix>], traces: &'a Matrix) -> Self {
        let (k, overlaps) = (psi[0].rows, Matrix::zeros(traces.rows, traces.rows));
        let (blocks, vectors) =
            ([(); 2].map(|()| Matrix::zeros(k, k)), [vec![0.0; k], vec![0.0; k]]);
        Self { psi, traces, h: traces.clone(), blocks, vectors, overlaps }
    }

    /// Sets the value, by power steps from the point's `left`. Stopping early only understates it.
    #[inline(always)]
    fn evaluate(&mut self, Point { frame, left, right, value, .. }: &mut Point) {
        let (h, image) = (&mut self.h, &mut self.vectors[0]);
        h.data.copy_from_slice(&self.traces.data);
        for (i, row) in self.psi.chunks(h.cols).enumerate() {
            for (c, block) in row.iter().enumerate() {
                for p in 0..frame.cols {
                    image.fill(0.0);
                    add_times(image, 1.0, block, frame.col(p));
                    h[(i, c)] -= dot(frame.col(p), image);
                    if p == i {
                        add_transpose_times(h.col_mut(c), -1.0, frame, image);
                    }
                }
            }
        }
        *value = 0.0;
        for _ in 0..4 {
            right.fill(0.0);
            add_transpose_times(right, 1.0, h, left);
            normalize(right);
            left.fill(0.0);
            add_times(left, 1.0, h, right);
            *value = normalize(left);
        }
    }

    #[inline(always)]
    fn differentiate(&mut self, Point { frame, left, right, gradient, .. }: &mut Point) {
        let ([own, whole], [along, sum]) = (&mut self.blocks, &mut self.vectors);
        for room in [&mut whole.data, along, sum, &mut gradient.data] {
            room.fill(0.0);
        }
        add_times(along, 1.0, frame, left);
        for (p, row) in self.psi.chunks(right.len()).enumerate() {
            own.data.fill(0.0);
            row.iter()
                .zip(&*right)
                .for_each(|(block, &scale)| axpy(&mut own.data, scale, &block.data));
            axpy(&mut whole.data, left[p], &own.data);
            add_times(sum, 1.0, own, frame.col(p));
            add_transpose_times(gradient.col_mut(p), -1.0, own, along);
        }
        for (p, &share) in left.iter().enumerate() {
            add_times(gradient.col_mut(p), -1.0, whole, frame.col(p));
            add_transpose_times(gradient.col_mut(p), -1.0, whole, frame.col(p));
            axpy(gradient.col_mut(p), -share, sum);
            (0..frame.cols)
                .for_each(|q| self.overlaps[(q, p)] = dot(frame.col(q), gradient.col(p)));
        }
        for p in 0..frame.cols {
            for q in 0..frame.cols {
                axpy(
                    gradient.col_mut(p),
                    -(self.overlaps[(q, p)] + self.overlaps[(p, q)]) / 2.0,
                    frame.col(q),
                );
            }
        }
    }

    fn climb(&mut self, mut point: Point, tolerance: f64) -> Point {
        vectorized(
            #[inline(always)]
            || {
                self.evaluate(&mut point);
                self.differentiate(&mut point);
                let first = dot(&point.gradient.data, &point.gradient.data).sqrt();
                let (mut next, mut length, mut reference) =
                    (point.clone(), 0.1 / first, point.value);
                for step in 0..MOST_STEPS {
                    let slope = dot(&point.gradient.data, &point.gradient.data);
                    if slope.sqrt() <= tolerance * first + 1e-13 * point.value
                        || length * slope <= 1e-17 * point.value
                    {
                        break;
                    }
                    if step % 16 == 0 {
                        work::checkpoint();
                    }
                    length = length.min(slope.sqrt().recip());
                    next.frame.data.copy_from_slice(&point.frame.data);
                    next.left.copy_from_slice(&point.left);
                    axpy(&mut next.frame.data, length, &point.gradient.data);
                    orthonormalize(&mut next.frame);
                    self.evaluate(&mut next);
                    // Steps may dip, though not below a running mean of the values.
                    if next.value < reference + 1e-4 * length * slope {
                        length /= 4.0;
                        continue;
                    }
                    self.differentiate(&mut next);
                    let (old, new) = (&point.gradient.data, &next.gradient.data);
                    let (fall, change) =
                        (slope - dot(old, new), slope - 2.0 * dot(old, new) + dot(new, new));
                    length *= if fall <= 0.0 {
                        4.0
                    } else if step % 2 == 0 {
                        slope / fall
                    } else {
                        fall / change
                    };
                    reference += 0.2 * (next.value - reference);
                    swap(&mut point, &mut next);
                }
                point
            },
        )
    }
}

/// The starts are drawn on `axes`, which are orthonormal.
pub fn largest_bias(psi: &Blocks, axes: &Matrix, seed: u64) -> f64 {
    work::stage("bias bound", STARTS);
    let (k, count, traces) = (axes.rows, psi.rows, psi.map(Square::trace));
    let blocks =
        Vec::from_iter((0..count * psi.cols).map(|i| psi.at(i / psi.cols, i % psi.cols).dense()));
    let mut best = work::map(0..STARTS / BATCH, |batch| {
        let (mut random, mut climber) =
            (random_stream(seed, batch), Climber::new(&blocks, &traces));
        let mut draw =
            |len: usize| Vec::from_iter((0..len).map(|_| random.sample::<f64, _>(StandardNormal)));
        let climbed = (0..BATCH).map(|_| {
            let mut frame = Matrix {
                rows: k,
                cols: count,
                data: (0..count).flat_map(|_| axes.times(&draw(k))).collect(),
            };
            orthonormalize(&mut frame);
            let (gradient, right) = (frame.clone(), vec![0.0; psi.cols]);
            work::advance(1);
            climber.climb(Point { frame, left: draw(count), right, value: 0.0, gradient }, ROUGH)
        });
        climbed.max_by(|a, b| a.value.total_cmp(&b.value)).expect("a batch has starts")
    });
    best.sort_by(|a, b| b.value.total_cmp(&a.value));
    let polish =
        |point: Point| point.value.max(Climber::new(&blocks, &traces).climb(point, FINE).value);
    work::map(best.into_iter().take(POLISHED), polish).into_iter().fold(0.0, f64::max)
}
