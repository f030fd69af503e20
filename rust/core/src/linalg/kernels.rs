//! Vector kernels for tall, narrow blocks, where a general matrix product spends its time packing.
//! The instruction set is chosen at run time.

use std::array::from_fn;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatRef, Par};
use pulp::{Arch, Simd, WithSimd};

use super::matrix::Matrix;
use super::vector::{axpy, dot};

/// Blocks are padded with zero rows to a multiple of two of the widest vectors.
pub const PADDING: usize = 16;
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

#[inline(always)]
pub fn fetch(values: &[f64]) {
    let mut i = 0;
    while i < values.len() + 7 {
        prefetch(values.as_ptr().wrapping_add(i));
        i += 8;
    }
}

/// The addresses at which the next block's columns start. Fetching them while this block is
/// multiplied hides the wait for memory.
#[derive(Default)]
pub struct Ahead(pub Vec<*const f64>);

impl Ahead {
    #[inline(always)]
    fn column(&self, j: usize, otherwise: &Matrix) -> *const f64 {
        self.0.get(j).copied().unwrap_or(otherwise.data.as_ptr())
    }

    /// Row i's share of the fetching, for loops that go row by row.
    #[inline(always)]
    pub fn fetch(&self, i: usize) {
        let mut j = i % 8;
        while let Some(column) = self.0.get(j) {
            prefetch(column.wrapping_add(i));
            j += 8;
        }
    }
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
pub fn add_gram(sum: &mut Matrix, block: &Matrix, rows: usize, ahead: &Ahead) {
    struct Gram<'a>(&'a mut Matrix, &'a Matrix, usize, &'a Ahead);
    impl WithSimd for Gram<'_> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let (Self(sum, block, rows, ahead), mut tiles) = (self, 0);
            let (width, len) = (sum.rows, vectors::<S>(block, 0, rows).len());
            let column = |j: usize| &vectors::<S>(block, j.min(width - 1), rows)[..len];
            for left in (0..width).step_by(3) {
                let b = [column(left), column(left + 1), column(left + 2)];
                for top in (left..width).step_by(4) {
                    let a = [column(top), column(top + 1), column(top + 2), column(top + 3)];
                    let mut tile = [[simd.splat_f64s(0.0); 3]; 4];
                    let next = ahead.column(tiles, block).cast::<S::f64s>();
                    tiles += 1;
                    for row in 0..len {
                        prefetch(next.wrapping_add(row));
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
    } else if sum.rows > 0 {
        Arch::new().dispatch(Gram(sum, block, rows, ahead));
    }
}

/// As `add_gram`, once for each of the six columns of `weights`.
pub fn add_weighted_grams(
    sums: &mut [Matrix],
    block: &Matrix,
    weights: &Matrix,
    rows: usize,
    ahead: &Ahead,
) {
    struct Grams<'a>(&'a mut [Matrix], &'a Matrix, &'a Matrix, usize, &'a Ahead);
    impl WithSimd for Grams<'_> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let (Self(sums, block, weights, rows, ahead), mut tiles) = (self, 0);
            let (width, len) = (sums[0].rows, vectors::<S>(weights, 0, rows).len());
            let column = |j: usize| &vectors::<S>(block, j.min(width - 1), rows)[..len];
            let weight = |layer| &vectors::<S>(weights, layer, rows)[..len];
            let weights = [weight(0), weight(1), weight(2), weight(3), weight(4), weight(5)];
            for j in 0..width {
                for top in (j..width).step_by(2) {
                    let (b, first, second) = (column(j), column(top), column(top + 1));
                    let mut tile = [[simd.splat_f64s(0.0); 2]; 6];
                    let next = ahead.column(tiles, block).cast::<S::f64s>();
                    tiles += 1;
                    for row in 0..len {
                        prefetch(next.wrapping_add(row));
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
        return Arch::new().dispatch(Grams(sums, block, weights, rows, ahead));
    }
    for (layer, sum) in sums.iter_mut().enumerate() {
        let scaled = Matrix::from_fn(rows, width, |i, j| block[(i, j)] * weights[(i, layer)]);
        add_lower_product(sum, scaled.view(), block.view().submatrix(0, 0, rows, width));
    }
}

/// The sums of w v^2 and of its square, over a padded column. The compiler leaves the plain loop
/// scalar.
pub fn weighted_powers(values: &[f64], weights: &[f64]) -> [f64; 2] {
    struct Powers<'a>(&'a [f64], &'a [f64]);
    impl WithSimd for Powers<'_> {
        type Output = [f64; 2];

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> [f64; 2] {
            let [values, weights] =
                [self.0, self.1].map(|x| S::as_simd_f64s(x).0.as_chunks::<2>().0);
            let [mut squares, mut fourths] = [[simd.splat_f64s(0.0); 2]; 2];
            for (values, weights) in values.iter().zip(weights) {
                for i in 0..2 {
                    let square = simd.mul_f64s(simd.mul_f64s(values[i], values[i]), weights[i]);
                    squares[i] = simd.add_f64s(squares[i], square);
                    fourths[i] = simd.mul_add_e_f64s(square, square, fourths[i]);
                }
            }
            [
                simd.reduce_sum_f64s(simd.add_f64s(squares[0], squares[1])),
                simd.reduce_sum_f64s(simd.add_f64s(fourths[0], fourths[1])),
            ]
        }
    }
    Arch::new().dispatch(Powers(values, weights))
}

/// Sets the leading `rows` of `out` to those of `block` times the transpose of `coefficients`.
pub fn combine_columns(out: &mut Matrix, block: &Matrix, coefficients: MatRef<f64>, rows: usize) {
    const OUTPUTS: usize = 5;
    struct Combine<'a>(&'a mut Matrix, &'a Matrix, MatRef<'a, f64>, usize);
    impl WithSimd for Combine<'_> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let Self(out, block, coefficients, rows) = self;
            let (outputs, len) = (coefficients.nrows(), vectors::<S>(block, 0, rows).len());
            let (source, height) =
                (S::as_simd_f64s(&block.data).0, vectors::<S>(block, 0, block.rows).len());
            let target = S::as_mut_simd_f64s(&mut out.data).0;
            // Orthonormalizing is triangular, so many columns add nothing to a group of outputs.
            let (mut used, mut ends) = (Vec::with_capacity(outputs * block.cols), vec![0]);
            for first in (0..outputs).step_by(OUTPUTS) {
                for j in 0..block.cols {
                    let at =
                        |o| if first + o < outputs { coefficients[(first + o, j)] } else { 0.0 };
                    let scales: [f64; OUTPUTS] = from_fn(at);
                    used.extend((scales != [0.0; OUTPUTS]).then_some((j * height, scales)));
                }
                ends.push(used.len());
            }
            // Rows go outermost, so that each group finds them in the first-level cache.
            for row in (0..len).step_by(2) {
                for (first, ends) in (0..outputs).step_by(OUTPUTS).zip(ends.windows(2)) {
                    let mut tile = [[simd.splat_f64s(0.0); 2]; OUTPUTS];
                    for (start, scales) in &used[ends[0]..ends[1]] {
                        let values = &source[start + row..start + row + 2];
                        for (sums, &scale) in tile.iter_mut().zip(scales) {
                            let scale = simd.splat_f64s(scale);
                            sums[0] = simd.mul_add_e_f64s(scale, values[0], sums[0]);
                            sums[1] = simd.mul_add_e_f64s(scale, values[1], sums[1]);
                        }
                    }
                    for (o, sums) in tile.into_iter().enumerate() {
                        if first + o < outputs {
                            target[(first + o) * height + row..][..2].copy_from_slice(&sums);
                        }
                    }
                }
            }
        }
    }
    if block.cols <= NARROW {
        return Arch::new().dispatch(Combine(out, block, coefficients, rows));
    }
    let (target, source) = (out.view_mut().subrows_mut(0, rows), block.view().subrows(0, rows));
    faer::linalg::matmul::matmul(
        target,
        Accum::Replace,
        source,
        coefficients.transpose(),
        1.0,
        Par::Seq,
    );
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
                axpy(out_rest, scale, rest);
                out[j] += sums.iter().sum::<f64>() + dot(rest, x_rest) + matrix[(j, j)] * scale;
            }
        },
    );
    out
}
