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

/// Adds `count` scaled vectors of its own length, which may be too short for a plain loop to vectorize.
#[inline(always)]
pub fn add_many<'a>(target: &mut [f64], count: usize, part: impl Fn(usize) -> (f64, &'a [f64])) {
    #[inline(always)]
    fn eight(parts: [(f64, &[f64]); 4], top: usize) -> [f64; 8] {
        let mut sum = [0.0; 8];
        for (scale, source) in parts {
            add_array(&mut sum, scale, *source[top..].first_chunk().expect("eight follow"));
        }
        sum
    }
    let (len, whole) = (target.len(), if target.len() < 8 { 0 } else { count - count % 4 });
    for j in (0..whole).step_by(4) {
        let parts = [part(j), part(j + 1), part(j + 2), part(j + 3)];
        let (eights, rest) = target.as_chunks_mut::<8>();
        eights
            .iter_mut()
            .enumerate()
            .for_each(|(i, sums)| add_array(sums, 1.0, eight(parts, 8 * i)));
        if !rest.is_empty() {
            add(rest, &eight(parts, len - 8)[8 - len % 8..]);
        }
    }
    for j in whole..count {
        let (scale, source) = part(j);
        axpy(target, scale, source);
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
