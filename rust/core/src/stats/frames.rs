//! |H(F)| and its gradient, for many frames at once: k by N matrices F with orthonormal columns.
//!
//! H_ic = tr Psi_ic - sum_p f_p' Psi_ic f_p - sum_p f_i' Psi_pc f_p. One frame on ten instruments
//! is too small to fill vector registers, so each number here is a row of `Lanes`, one for each
//! frame. The work is then two matrix products, of N^2 (N + 1) k^2 for each lane.

use faer::{MatMut, MatRef};

use super::blocks::Blocks;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::add_product_here;

pub const LANES: usize = 16;
pub type Lanes = [f64; LANES];
const ZERO: Lanes = [0.0; LANES];

#[inline(always)]
pub fn each(value: impl Fn(usize) -> f64) -> Lanes {
    let mut out = ZERO;
    out.iter_mut().enumerate().for_each(|(lane, out)| *out = value(lane));
    out
}

/// out += sign * scale * x.
#[inline(always)]
fn add_scaled(out: &mut [Lanes], sign: f64, scale: Lanes, x: &[Lanes]) {
    let scale = each(|l| sign * scale[l]);
    for (out, x) in out.iter_mut().zip(x) {
        *out = each(|l| out[l] + scale[l] * x[l]);
    }
}

#[inline(always)]
pub fn dots(a: &[Lanes], b: &[Lanes]) -> Lanes {
    let mut sum = ZERO;
    for (a, b) in a.iter().zip(b) {
        sum = each(|l| sum[l] + a[l] * b[l]);
    }
    sum
}

#[inline(always)]
fn normalize(vector: &mut [Lanes]) -> Lanes {
    let squares = dots(vector, vector);
    let scale = each(|l| (squares[l] + f64::MIN_POSITIVE).sqrt().recip());
    for entry in vector {
        *entry = each(|l| entry[l] * scale[l]);
    }
    each(|l| squares[l] * scale[l])
}

/// Frames, column after column, with H's top left singular vector and value, and the gradient.
pub struct Frames {
    pub frame: Vec<Lanes>,
    pub left: Vec<Lanes>,
    pub value: Lanes,
    pub gradient: Vec<Lanes>,
}

impl Frames {
    pub fn zeros(k: usize, count: usize) -> Self {
        let frame = vec![ZERO; k * count];
        Self { gradient: frame.clone(), frame, left: vec![ZERO; count], value: ZERO }
    }

    pub fn copy_lane(&mut self, other: &Self, lane: usize) {
        let own = [&mut self.frame, &mut self.left, &mut self.gradient].into_iter().flatten();
        let others = [&other.frame, &other.left, &other.gradient].into_iter().flatten();
        own.zip(others).for_each(|(own, other)| own[lane] = other[lane]);
        self.value[lane] = other.value[lane];
    }
}

pub struct Psi {
    /// The transposed blocks side by side, row after row.
    stack: Matrix,
    traces: Matrix,
}

impl Psi {
    pub fn new(blocks: &Blocks) -> Self {
        let (k, count) = (blocks.at(0, 0).size(), blocks.rows * blocks.cols);
        let mut data = Vec::with_capacity(k * k * count);
        for b in 0..count {
            data.extend(blocks.at(b / blocks.cols, b % blocks.cols).dense().transposed().data);
        }
        Self {
            stack: Matrix { rows: k, cols: k * count, data },
            traces: blocks.traces().converted(),
        }
    }

    /// k and N.
    pub fn shape(&self) -> (usize, usize) {
        (self.stack.rows, self.traces.rows)
    }
}

/// out += x matrix, where each lane is a row.
fn add_product(out: &mut [Lanes], sign: f64, x: &[Lanes], matrix: MatRef<f64>) {
    let x = MatRef::from_column_major_slice(x.as_flattened(), LANES, matrix.nrows());
    let out = MatMut::from_column_major_slice_mut(out.as_flattened_mut(), LANES, matrix.ncols());
    add_product_here(out, sign, x, matrix);
}

/// One thread's room.
pub struct Evaluator<'a> {
    psi: &'a Psi,
    /// Psi_ic f_p, by p, i and c.
    images: Vec<Lanes>,
    /// Row after row.
    h: Vec<Lanes>,
    right: Vec<Lanes>,
    /// What each transposed block multiplies, for one column of the gradient.
    factors: Vec<Lanes>,
    vectors: [Vec<Lanes>; 2],
    overlaps: Vec<Lanes>,
}

impl<'a> Evaluator<'a> {
    pub fn new(psi: &'a Psi) -> Self {
        let ((k, count), room) = (psi.shape(), |len: usize| vec![ZERO; len]);
        Self {
            psi,
            images: room(count * psi.stack.cols),
            h: room(psi.traces.data.len()),
            right: room(psi.traces.cols),
            factors: room(psi.stack.cols),
            vectors: [room(k), room(k)],
            overlaps: room(count * count),
        }
    }

    /// Makes the frames orthonormal, and sets the rest. `left` is the start for power steps, whose
    /// stopping early only understates the value.
    #[inline(always)]
    pub fn evaluate(&mut self, frames: &mut Frames) {
        let k = self.psi.stack.rows;
        for p in 0..frames.left.len() {
            let (earlier, rest) = frames.frame.split_at_mut(p * k);
            for other in earlier.chunks(k) {
                let overlap = dots(&rest[..k], other);
                add_scaled(&mut rest[..k], -1.0, overlap, other);
            }
            normalize(&mut rest[..k]);
        }
        self.set_h(&frames.frame);
        let (right, left) = (&mut self.right, &mut frames.left);
        for _ in 0..4 {
            right.fill(ZERO);
            for (row, &share) in self.h.chunks(right.len()).zip(&*left) {
                add_scaled(right, 1.0, share, row);
            }
            normalize(right);
            for (row, share) in self.h.chunks(right.len()).zip(&mut *left) {
                *share = dots(row, right);
            }
            frames.value = normalize(left);
        }
        self.differentiate(frames);
        self.project(frames);
    }

    #[inline(always)]
    fn set_h(&mut self, frame: &[Lanes]) {
        let (Psi { stack, traces }, h) = (self.psi, &mut self.h);
        let (k, width) = (stack.rows, traces.cols);
        for (b, entry) in h.iter_mut().enumerate() {
            *entry = [traces[(b / width, b % width)]; LANES];
        }
        self.images.fill(ZERO);
        for (p, (images, own)) in
            self.images.chunks_mut(stack.cols).zip(frame.chunks(k)).enumerate()
        {
            add_product(images, 1.0, own, stack.view());
            for (entry, image) in h.iter_mut().zip(images.chunks(k)) {
                let form = dots(own, image);
                *entry = each(|l| entry[l] - form[l]);
            }
            for (row, other) in h.chunks_mut(width).zip(frame.chunks(k)) {
                for (entry, image) in row.iter_mut().zip(images[p * width * k..].chunks(k)) {
                    let form = dots(other, image);
                    *entry = each(|l| entry[l] - form[l]);
                }
            }
        }
    }

    #[inline(always)]
    fn differentiate(&mut self, Frames { frame, left, gradient, .. }: &mut Frames) {
        let Self { psi: Psi { stack, .. }, images, right, factors, vectors: [along, sum], .. } =
            self;
        let (k, width) = (stack.rows, right.len());
        for room in [&mut *along, sum, gradient] {
            room.fill(ZERO);
        }
        for (p, (own, images)) in frame.chunks(k).zip(images.chunks(stack.cols)).enumerate() {
            add_scaled(along, 1.0, left[p], own);
            for (image, &scale) in images[p * width * k..].chunks(k).zip(&*right) {
                add_scaled(sum, 1.0, scale, image);
            }
        }
        for (p, (out, own)) in gradient.chunks_mut(k).zip(frame.chunks(k)).enumerate() {
            let blocks = images[p * stack.cols..].chunks(k).zip(factors.chunks_mut(k));
            for (b, (image, factor)) in blocks.enumerate() {
                let (i, scale) = (b / width, right[b % width]);
                let both = each(|l| left[i][l] * scale[l]);
                add_scaled(out, -1.0, both, image);
                for (factor, own) in factor.iter_mut().zip(own) {
                    *factor = each(|l| both[l] * own[l]);
                }
                if i == p {
                    add_scaled(factor, 1.0, scale, along);
                }
            }
            add_scaled(out, -1.0, left[p], sum);
            add_product(out, -1.0, factors, stack.view().transpose());
        }
    }

    /// Onto the directions that keep the columns orthonormal.
    #[inline(always)]
    fn project(&mut self, Frames { frame, gradient, .. }: &mut Frames) {
        let ((k, count), overlaps) = (self.psi.shape(), &mut self.overlaps);
        for (row, column) in overlaps.chunks_mut(count).zip(gradient.chunks(k)) {
            for (overlap, other) in row.iter_mut().zip(frame.chunks(k)) {
                *overlap = dots(column, other);
            }
        }
        for (p, column) in gradient.chunks_mut(k).enumerate() {
            for (q, other) in frame.chunks(k).enumerate() {
                let both = each(|l| overlaps[p * count + q][l] + overlaps[q * count + p][l]);
                add_scaled(column, -0.5, both, other);
            }
        }
    }
}
