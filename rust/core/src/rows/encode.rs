//! Integer labels to codes.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustc_hash::FxHashMap;

use crate::linalg::kernels::vectorized;
use crate::work;

const CHUNK: usize = 1 << 17;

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
        by_hash(values, codes)
    };
    if ranks.iter().zip(0..).any(|(&rank, code)| rank != code) {
        work::map(codes.chunks_mut(CHUNK), |chunk| {
            chunk.iter_mut().for_each(|code| *code = ranks[*code as usize]);
        });
    }
    levels
}

fn by_offset(values: &[i64], codes: &mut [u32], low: i64, span: usize) -> (Vec<i64>, Vec<u32>) {
    let seen: Vec<AtomicBool> = (0..span).map(|_| AtomicBool::new(false)).collect();
    work::map(values.chunks(CHUNK).zip(codes.chunks_mut(CHUNK)), |(values, codes)| {
        for (value, code) in values.iter().zip(codes) {
            *code = (value - low) as u32;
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

fn by_hash(values: &[i64], codes: &mut [u32]) -> (Vec<i64>, Vec<u32>) {
    let mut first_seen = FxHashMap::default();
    for (values, codes) in values.chunks(CHUNK).zip(codes.chunks_mut(CHUNK)) {
        work::checkpoint();
        for (&value, code) in values.iter().zip(codes) {
            let next = first_seen.len() as u32;
            *code = *first_seen.entry(value).or_insert(next);
        }
    }
    let mut sorted: Vec<(i64, u32)> = first_seen.into_iter().collect();
    sorted.sort_unstable();
    let mut ranks = vec![0; sorted.len()];
    sorted.iter().zip(0..).for_each(|(&(_, code), rank)| ranks[code as usize] = rank);
    (sorted.into_iter().map(|(value, _)| value).collect(), ranks)
}
