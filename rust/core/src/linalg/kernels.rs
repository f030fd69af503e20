//! Vector kernels for tall, narrow blocks, where a general matrix product spends its time packing.
//! The instruction set is chosen at run time.

use std::array::from_fn;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatRef, Par};
use pulp::{Arch, Simd, WithSimd};

use super::{Matrix, dot};

/// Blocks are padded with zero rows to a multiple of the widest vector.
pub const PADDING: usize = 8;
/// Beyond this many columns faer's kernels win.
const NARROW: usize = 64;

/// Compiles an `#[inline(always)]` closure for the best instruction set of this machine.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    struct Inline<F>(F);
    impl<R, F: FnOnce() -> R> WithSimd for Inline<F> {
        type Output = R;

        #[inline(always)]
        fn with_simd<S: Simd>(self, _: S) -> R {
            (self.0)()
        }
    }
    Arch::new().dispatch(Inline(work))
}

#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint, and never faults whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Adds a' b to the lower triangle of `sum`.
pub fn add_lower_product(sum: &mut Matrix, a: MatRef<f64>, b: MatRef<f64>) {
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    matmul(sum.view_mut(), lower, Accum::Add, a.transpose(), full, b, full, 1.0, Par::Seq);
}

#[inline(always)]
fn vectors<S: Simd>(block: &Matrix, column: usize, rows: usize) -> &[S::f64s] {
    S::as_simd_f64s(&block.col(column)[..rows]).0
}

/// Adds the cross products of the leading `rows` and columns of `block` to a lower triangle.
pub fn add_gram(sum: &mut Matrix, block: &Matrix, rows: usize) {
    struct Gram<'a>(&'a mut Matrix, &'a Matrix, usize);
    impl WithSimd for Gram<'_> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let Self(sum, block, rows) = self;
            let (width, len) = (sum.rows, vectors::<S>(block, 0, rows).len());
            let column = |j: usize| &vectors::<S>(block, j.min(width - 1), rows)[..len];
            for left in (0..width).step_by(3) {
                let b = [column(left), column(left + 1), column(left + 2)];
                for top in (left..width).step_by(4) {
                    let a = [column(top), column(top + 1), column(top + 2), column(top + 3)];
                    let mut tile = [[simd.splat_f64s(0.0); 3]; 4];
                    for row in 0..len {
                        let b = [b[0][row], b[1][row], b[2][row]];
                        for (sums, a) in tile.iter_mut().zip(&a) {
                            for (sum, b) in sums.iter_mut().zip(b) {
                                *sum = simd.mul_add_e_f64s(a[row], b, *sum);
                            }
                        }
                    }
                    for (i, sums) in (top..width).zip(tile) {
                        for (j, lanes) in (left..=i).zip(sums) {
                            sum[(i, j)] += simd.reduce_sum_f64s(lanes);
                        }
                    }
                }
            }
        }
    }
    if sum.rows > NARROW {
        let block = block.view().submatrix(0, 0, rows, sum.rows);
        add_lower_product(sum, block, block);
    } else {
        Arch::new().dispatch(Gram(sum, block, rows));
    }
}

/// As `add_gram`, once for each of the six columns of `weights`.
pub fn add_weighted_grams(sums: &mut [Matrix], block: &Matrix, weights: &Matrix, rows: usize) {
    struct Grams<'a>(&'a mut [Matrix], &'a Matrix, &'a Matrix, usize);
    impl WithSimd for Grams<'_> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let Self(sums, block, weights, rows) = self;
            let (width, len) = (sums[0].rows, vectors::<S>(weights, 0, rows).len());
            let column = |j: usize| &vectors::<S>(block, j.min(width - 1), rows)[..len];
            let weight = |layer| &vectors::<S>(weights, layer, rows)[..len];
            let weights = [weight(0), weight(1), weight(2), weight(3), weight(4), weight(5)];
            for j in 0..width {
                for top in (j..width).step_by(2) {
                    let (b, first, second) = (column(j), column(top), column(top + 1));
                    let mut tile = [[simd.splat_f64s(0.0); 2]; 6];
                    for row in 0..len {
                        let first = simd.mul_f64s(first[row], b[row]);
                        let second = simd.mul_f64s(second[row], b[row]);
                        for (pair, weight) in tile.iter_mut().zip(&weights) {
                            pair[0] = simd.mul_add_e_f64s(first, weight[row], pair[0]);
                            pair[1] = simd.mul_add_e_f64s(second, weight[row], pair[1]);
                        }
                    }
                    for (sum, pair) in sums.iter_mut().zip(tile) {
                        for (i, lanes) in (top..width).zip(pair) {
                            sum[(i, j)] += simd.reduce_sum_f64s(lanes);
                        }
                    }
                }
            }
        }
    }
    let width = sums[0].rows;
    if width <= NARROW {
        return Arch::new().dispatch(Grams(sums, block, weights, rows));
    }
    for (layer, sum) in sums.iter_mut().enumerate() {
        let scaled = Matrix::from_fn(rows, width, |i, j| block[(i, j)] * weights[(i, layer)]);
        add_lower_product(sum, scaled.view(), block.view().submatrix(0, 0, rows, width));
    }
}

/// The part of `matrix * x` that comes from some columns of the lower triangle and their mirror.
pub fn symmetric_times(matrix: &Matrix, columns: std::ops::Range<usize>, x: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; x.len()];
    vectorized(
        #[inline(always)]
        || {
            for j in columns {
                let (below, rest) = matrix.col(j)[j + 1..].as_chunks::<8>();
                let (x_head, x_rest) = x[j + 1..].as_chunks::<8>();
                let (out_head, out_rest) = out[j + 1..].as_chunks_mut::<8>();
                let (mut sums, scale) = ([0.0; 8], x[j]);
                for ((entries, x), out) in below.iter().zip(x_head).zip(out_head) {
                    let (entries, x, before) = (*entries, *x, *out);
                    sums = from_fn(|lane| sums[lane] + entries[lane] * x[lane]);
                    *out = from_fn(|lane| before[lane] + entries[lane] * scale);
                }
                super::axpy(out_rest, scale, rest);
                out[j] += sums.iter().sum::<f64>() + dot(rest, x_rest) + matrix[(j, j)] * scale;
            }
        },
    );
    out
}
