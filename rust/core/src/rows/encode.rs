//! Labels to codes.

use std::array::from_fn;
use std::hash::Hash;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustc_hash::FxHashMap;

use crate::linalg::kernels::vectorized;
use crate::support::work;

const CHUNK: usize = 1 << 15;

/// Writes each value's rank among the distinct values, and returns those in ascending order.
pub fn encode(values: &[i64], codes: &mut [u32]) -> Vec<i64> {
    let widen = |(low, high): (i64, i64), (a, b): (i64, i64)| (low.min(a), high.max(b));
    let empty = (i64::MAX, i64::MIN);
    let ranges = work::map(values.chunks(CHUNK), |chunk| {
        vectorized(
            #[inline(always)]
            || chunk.iter().fold(empty, |range, &value| widen(range, (value, value))),
        )
    });
    let (low, high) = ranges.into_iter().fold(empty, widen);
    let span = high.abs_diff(low);
    let (levels, ranks) = if span < (2 * values.len() as u64).min(u64::from(u32::MAX)) {
        by_offset(values, codes, low, span as usize + 1)
    } else {
        let firsts = by_hash(codes, |i| values[i]);
        let mut sorted = Vec::from_iter(firsts.into_iter().map(|row| values[row]).zip(0..));
        sorted.sort_unstable();
        let mut ranks = vec![0; sorted.len()];
        sorted.iter().zip(0..).for_each(|(&(_, code), rank)| ranks[code] = rank);
        (sorted.into_iter().map(|(value, _)| value).collect(), ranks)
    };
    if ranks.iter().zip(0..).any(|(&rank, code)| rank != code) {
        work::map(codes.chunks_mut(CHUNK), |chunk| recode(chunk, &ranks));
    }
    levels
}

/// As `encode` for Arrow's strings, whose distinct values come in order of appearance.
pub fn encode_text<'a>(offsets: &[i64], bytes: &'a [u8], codes: &mut [u32]) -> Vec<&'a [u8]> {
    let text = |i: usize| &bytes[offsets[i] as usize..offsets[i + 1] as usize];
    // A short label is compared as a number, which holds its bytes and its length.
    let packed = |i: usize| {
        let (own, rest) = (text(i), &bytes[offsets[i] as usize..]);
        let word =
            rest.first_chunk().copied().unwrap_or_else(|| from_fn(|j| *own.get(j).unwrap_or(&0)));
        u128::from_le_bytes(word) & ((1 << (8 * own.len().min(15))) - 1)
            | (own.len() as u128) << 120
    };
    let is_short = offsets.windows(2).fold(true, |all, ends| all & (ends[1] - ends[0] < 16));
    let firsts = if is_short { by_hash(codes, packed) } else { by_hash(codes, text) };
    firsts.into_iter().map(text).collect()
}

fn recode(codes: &mut [u32], new: &[u32]) {
    codes.iter_mut().for_each(|code| *code = new[*code as usize]);
}

fn by_offset(values: &[i64], codes: &mut [u32], low: i64, span: usize) -> (Vec<i64>, Vec<u32>) {
    let seen: Vec<AtomicBool> = (0..span).map(|_| AtomicBool::new(false)).collect();
    work::map(values.chunks(CHUNK).zip(codes.chunks_mut(CHUNK)), |(values, codes)| {
        for (value, code) in values.iter().zip(codes) {
            // Another thread may have written a value outside the range since that was found.
            *code = (value.wrapping_sub(low) as u32).min(span as u32 - 1);
            // Reading first keeps the cache line shared between threads.
            if !seen[*code as usize].load(Relaxed) {
                seen[*code as usize].store(true, Relaxed);
            }
        }
    });
    let (mut levels, mut ranks) = (Vec::new(), Vec::with_capacity(span));
    for (offset, seen) in seen.into_iter().enumerate() {
        ranks.push(levels.len() as u32);
        if seen.into_inner() {
            levels.push(low + offset as i64);
        }
    }
    (levels, ranks)
}

/// Codes in order of appearance, and the first row with each.
struct Dictionary<K>(FxHashMap<K, u32>, Vec<usize>);

impl<K: Hash + Eq + Copy> Dictionary<K> {
    fn new() -> Self {
        Self(FxHashMap::default(), Vec::new())
    }

    #[inline(always)]
    fn code(&mut self, key: K, row: usize) -> u32 {
        self.0.get(&key).copied().unwrap_or_else(|| {
            self.1.push(row);
            *self.0.entry(key).or_insert(self.1.len() as u32 - 1)
        })
    }
}

/// Returns the first row with each code.
fn by_hash<K: Hash + Eq + Copy + Send>(
    codes: &mut [u32],
    key: impl Fn(usize) -> K + Sync,
) -> Vec<usize> {
    // Each part meets most labels again, so there are no more parts than threads. No code depends on that.
    let step = codes.len().div_ceil(work::threads()).max(CHUNK);
    let parts = work::map(codes.chunks_mut(step).enumerate(), |(part, codes)| {
        let mut local = Dictionary::new();
        for (codes, first) in codes.chunks_mut(CHUNK).zip((part * step..).step_by(CHUNK)) {
            work::checkpoint();
            codes.iter_mut().zip(first..).for_each(|(code, i)| *code = local.code(key(i), i));
        }
        local
    });
    let mut parts = parts.into_iter();
    let mut all = parts.next().unwrap_or_else(Dictionary::new);
    for (codes, Dictionary(_, firsts)) in codes.chunks_mut(step).skip(1).zip(parts) {
        let shared = Vec::from_iter(firsts.into_iter().map(|row| all.code(key(row), row)));
        work::map(codes.chunks_mut(CHUNK), |codes| recode(codes, &shared));
    }
    all.1
}
