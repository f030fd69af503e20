//! Operations on slices, inlined so that they take the caller's instruction set.

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let len = a.len().min(b.len());
    let ((a_head, a_tail), (b_head, b_tail)) =
        (a[..len].as_chunks::<8>(), b[..len].as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a_head.iter().zip(b_head) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let tail: f64 = a_tail.iter().zip(b_tail).map(|(a, b)| a * b).sum();
    let [s0, s1, s2, s3] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    (s0 + s2) + (s1 + s3) + tail
}

#[inline(always)]
pub fn axpy(target: &mut [f64], scale: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += scale * source;
    }
}

#[inline(always)]
pub fn add(target: &mut [f64], source: &[f64]) {
    axpy(target, 1.0, source);
}

/// `axpy` at a fixed length. Reading before writing lets the compiler use whole vectors.
#[inline(always)]
pub fn add_array<const N: usize>(target: &mut [f64; N], scale: f64, source: [f64; N]) {
    let mut sums = *target;
    for lane in 0..N {
        sums[lane] += scale * source[lane];
    }
    *target = sums;
}

#[inline(always)]
pub fn scaled<const N: usize>(scale: f64, mut source: [f64; N]) -> [f64; N] {
    for value in &mut source {
        *value *= scale;
    }
    source
}
