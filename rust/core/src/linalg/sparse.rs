//! Sparse containers. Each entry holds `N` values, one for each sum that is built at once.

use std::ops::Range;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::kernels::prefetch;
use super::vector::{add, add_array, scaled};
use crate::support::work;

/// Compressed sparse rows.
#[derive(Clone, Serialize, Deserialize)]
pub struct SparseRows {
    pub starts: Vec<usize>,
    pub index: Vec<u32>,
    pub values: Vec<f64>,
}

impl Default for SparseRows {
    fn default() -> Self {
        Self { starts: vec![0], index: Vec::new(), values: Vec::new() }
    }
}

impl SparseRows {
    /// So many `rows` of about so many `entries` in all, which `fill` adds a range at a time, in parallel.
    pub fn build(
        rows: usize,
        entries: usize,
        fill: impl Fn(Range<usize>, &mut Self) + Sync,
    ) -> Self {
        // Parts stay in cache, and their memory is used again.
        let (count, mut all) = ((entries >> 15).clamp(1, rows.max(1)), Self::default());
        all.reserve(entries, 1);
        if count == 1 {
            fill(0..rows, &mut all);
            return all;
        }
        let part = |part: usize| {
            let mut own = Self::default();
            own.reserve(entries / count + 64, 1);
            fill(work::piece(rows, count, part), &mut own);
            own
        };
        work::in_order(count, 8, part, |part| all.append(&part));
        all
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn row<const N: usize>(&self, i: usize) -> (&[u32], &[[f64; N]]) {
        self.span(i..i + 1)
    }

    /// The entries of several rows, one after another.
    #[inline(always)]
    pub fn span<const N: usize>(&self, rows: Range<usize>) -> (&[u32], &[[f64; N]]) {
        let range = self.starts[rows.start]..self.starts[rows.end];
        (&self.index[range.clone()], &self.values.as_chunks().0[range])
    }

    /// Where a sorted row holds a column, or else the position of some other entry.
    #[inline(always)]
    pub fn position(&self, row: u32, column: u32) -> usize {
        let (start, end) = (self.starts[row as usize], self.starts[row as usize + 1]);
        // A court's judges are often numbered in a run.
        let guess =
            start + column.wrapping_sub(self.index.get(start).copied().unwrap_or(0)) as usize;
        if guess < end && self.index[guess] == column {
            return guess;
        }
        (start + self.index[start..end].partition_point(|&other| other < column))
            .min(self.index.len() - 1)
    }

    /// The same entries with other values.
    pub fn with_values(&self, values: Vec<f64>) -> Self {
        Self { starts: self.starts.clone(), index: self.index.clone(), values }
    }

    /// The entries of a row that holds one value each.
    #[inline(always)]
    pub fn entries(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let (index, values) = self.row::<1>(i);
        index.iter().zip(values).map(|(&j, &[value])| (j as usize, value))
    }

    #[inline(always)]
    pub fn push(&mut self, column: usize, values: &[f64]) {
        self.index.push(column as u32);
        self.values.extend_from_slice(values);
    }

    #[inline(always)]
    pub fn push_one(&mut self, column: usize, value: f64) {
        self.index.push(column as u32);
        self.values.push(value);
    }

    #[inline(always)]
    pub fn end_row(&mut self) {
        self.starts.push(self.index.len());
    }

    #[inline(always)]
    pub fn push_row(&mut self, index: &[u32], values: &[f64]) {
        self.index.extend_from_slice(index);
        self.values.extend_from_slice(values);
        self.end_row();
    }

    /// Moves `sum` to a new row.
    #[inline(always)]
    pub fn take<const N: usize>(&mut self, sum: &mut SparseSum<N>) {
        self.push_row(&sum.index, sum.values.as_flattened());
        sum.clear();
    }

    pub fn reserve(&mut self, entries: usize, layers: usize) {
        work::claim::<f64>(entries * (layers + 1));
        self.index.reserve(entries);
        self.values.reserve(entries * layers);
    }

    pub fn append(&mut self, other: &Self) {
        let offset = self.index.len();
        self.starts.extend(other.starts[1..].iter().map(|start| offset + start));
        self.index.extend_from_slice(&other.index);
        self.values.extend_from_slice(&other.values);
    }

    pub fn clear(&mut self) {
        self.starts.truncate(1);
        self.index.clear();
        self.values.clear();
    }

    /// In four sums, which do not wait for each other.
    #[inline(always)]
    pub fn row_times(&self, i: usize, vector: &[f64]) -> f64 {
        let (index, values) = self.row::<1>(i);
        let ((fours, rest), mut sums) = (index.as_chunks::<4>(), [0.0; 4]);
        for (index, values) in fours.iter().zip(values.as_chunks::<4>().0) {
            sums = std::array::from_fn(|j| sums[j] + values[j][0] * vector[index[j] as usize]);
        }
        let last = rest.iter().zip(&values[4 * fours.len()..]);
        last.fold((sums[0] + sums[1]) + (sums[2] + sums[3]), |sum, (&j, [value])| {
            sum + value * vector[j as usize]
        })
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        (0..self.rows()).map(|i| self.row_times(i, vector)).collect()
    }
}

/// A sparse vector under construction, which sums repeated entries.
pub struct SparseSum<const N: usize> {
    slots: Vec<u32>,
    pub index: Vec<u32>,
    pub values: Vec<[f64; N]>,
}

impl<const N: usize> SparseSum<N> {
    pub fn new(len: usize) -> Self {
        Self { slots: vec![0; len], index: Vec::new(), values: Vec::new() }
    }

    #[inline(always)]
    pub fn add(&mut self, at: usize, scale: f64, values: [f64; N]) {
        match self.slots[at] {
            0 => {
                self.index.push(at as u32);
                self.values.push(scaled(scale, values));
                self.slots[at] = self.index.len() as u32;
            }
            slot => add_array(&mut self.values[slot as usize - 1], scale, values),
        }
    }

    /// Where an entry lies in `index`, to which it is added if need be.
    #[inline(always)]
    pub fn place(&mut self, at: usize) -> usize {
        self.add(at, 0.0, [0.0; N]);
        self.slots[at] as usize - 1
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.index.drain(..).for_each(|at| self.slots[at as usize] = 0);
        self.values.clear();
    }
}

/// Sums by a pair of indices, for pairs that are too many to lay out in full.
#[derive(Default, Serialize, Deserialize)]
pub struct PairSums {
    #[serde(skip)]
    slots: FxHashMap<u64, u32>,
    #[serde(skip)]
    found: Vec<usize>,
    keys: Vec<u64>,
    values: Vec<f64>,
}

impl PairSums {
    pub fn count(&self) -> usize {
        self.keys.len()
    }

    /// Adds `values(i)` at (rows[i], columns[i]). All the slots are looked up first, so that the
    /// cache misses overlap.
    #[inline(always)]
    pub fn add<const N: usize>(
        &mut self,
        rows: &[u32],
        columns: &[u32],
        values: impl Fn(usize) -> [f64; N],
    ) {
        let mut found = std::mem::take(&mut self.found);
        found.clear();
        for (&row, &column) in rows.iter().zip(columns) {
            let slot = self.slot(u64::from(row) << 32 | u64::from(column), N);
            prefetch(self.values.as_ptr().wrapping_add(slot * N));
            found.push(slot);
        }
        let sums = self.values.as_chunks_mut::<N>().0;
        for (i, &slot) in found.iter().enumerate() {
            add_array(&mut sums[slot], 1.0, values(i));
        }
        self.found = found;
    }

    #[inline(always)]
    fn slot(&mut self, key: u64, width: usize) -> usize {
        match self.slots.get(&key) {
            Some(&slot) => slot as usize,
            None => self.insert(key, width),
        }
    }

    #[inline(never)]
    fn insert(&mut self, key: u64, width: usize) -> usize {
        let slot = self.keys.len();
        self.slots.insert(key, slot as u32);
        self.keys.push(key);
        self.values.resize((slot + 1) * width, 0.0);
        slot
    }

    /// The row, column and sum of each pair, where those hold one value.
    pub fn entries(&self) -> impl Iterator<Item = (u32, u32, f64)> + Clone {
        self.keys
            .iter()
            .zip(&self.values)
            .map(|(&key, &value)| ((key >> 32) as u32, key as u32, value))
    }

    pub fn merge(&mut self, other: Self) {
        if self.slots.len() != self.keys.len() {
            self.slots = self.keys.iter().copied().zip(0..).collect();
        }
        let width = (other.values.len() / other.keys.len().max(1)).max(1);
        for (&key, values) in other.keys.iter().zip(other.values.chunks(width)) {
            let slot = self.slot(key, width);
            add(&mut self.values[slot * width..], values);
        }
    }

    /// Each row comes sorted by column.
    pub fn into_rows(self, rows: usize) -> SparseRows {
        let width = self.values.len() / self.keys.len().max(1);
        let slots = self.keys.iter().zip(0..).map(|(key, slot)| ((key >> 32) as usize, slot));
        let (starts, mut order): (_, Vec<u32>) = bucket_sort(rows, slots);
        for ends in starts.windows(2) {
            order[ends[0]..ends[1]].sort_unstable_by_key(|&slot| self.keys[slot as usize]);
        }
        let index = order.iter().map(|&slot| self.keys[slot as usize] as u32).collect();
        let values = order.iter().flat_map(|&slot| &self.values[slot as usize * width..][..width]);
        SparseRows { starts, index, values: values.copied().collect() }
    }
}

/// A stable counting sort of (bucket, item) pairs. Returns where each bucket starts, and the items.
pub fn bucket_sort<T: Copy + Default>(
    buckets: usize,
    items: impl Iterator<Item = (usize, T)> + Clone,
) -> (Vec<usize>, Vec<T>) {
    let mut seen = 0usize;
    let mut pace = || {
        seen += 1;
        if seen.is_multiple_of(1 << 20) {
            work::checkpoint();
        }
    };
    let mut starts = vec![0; buckets + 2];
    items.clone().for_each(|(bucket, _)| {
        pace();
        starts[bucket + 2] += 1;
    });
    for bucket in 2..buckets + 2 {
        starts[bucket] += starts[bucket - 1];
    }
    work::claim::<T>(starts[buckets + 1]);
    let mut sorted = vec![T::default(); starts[buckets + 1]];
    items.for_each(|(bucket, item)| {
        pace();
        sorted[starts[bucket + 1]] = item;
        starts[bucket + 1] += 1;
    });
    starts.pop();
    (starts, sorted)
}
