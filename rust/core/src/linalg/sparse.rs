//! Sparse containers. Each entry holds `N` values, one for each sum that is built at once.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{add, axpy};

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
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn row<const N: usize>(&self, i: usize) -> (&[u32], &[[f64; N]]) {
        self.span(i..i + 1)
    }

    /// The entries of several rows, one after another.
    #[inline(always)]
    pub fn span<const N: usize>(&self, rows: std::ops::Range<usize>) -> (&[u32], &[[f64; N]]) {
        let range = self.starts[rows.start]..self.starts[rows.end];
        (&self.index[range.clone()], &self.values.as_chunks().0[range])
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
    pub fn end_row(&mut self) {
        self.starts.push(self.index.len());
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

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let row = |i| self.entries(i).map(|(j, value)| value * vector[j]).sum();
        (0..self.rows()).map(row).collect()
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
                self.values.push(values.map(|value| scale * value));
                self.slots[at] = self.index.len() as u32;
            }
            slot => axpy(&mut self.values[slot as usize - 1], scale, &values),
        }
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
    keys: Vec<u64>,
    values: Vec<f64>,
}

impl PairSums {
    pub fn count(&self) -> usize {
        self.keys.len()
    }

    #[inline(always)]
    pub fn add<const N: usize>(&mut self, row: u32, column: u32, scale: f64, values: &[f64; N]) {
        axpy(self.at(u64::from(row) << 32 | u64::from(column), N), scale, values);
    }

    #[inline(always)]
    fn at(&mut self, key: u64, width: usize) -> &mut [f64] {
        let slot = match self.slots.get(&key) {
            Some(&slot) => slot as usize,
            None => self.insert(key, width),
        };
        &mut self.values[slot * width..][..width]
    }

    #[inline(never)]
    fn insert(&mut self, key: u64, width: usize) -> usize {
        let slot = self.keys.len();
        self.slots.insert(key, slot as u32);
        self.keys.push(key);
        self.values.resize((slot + 1) * width, 0.0);
        slot
    }

    pub fn merge(&mut self, other: Self) {
        if self.slots.len() != self.keys.len() {
            self.slots = self.keys.iter().copied().zip(0..).collect();
        }
        let width = (other.values.len() / other.keys.len().max(1)).max(1);
        for (&key, values) in other.keys.iter().zip(other.values.chunks(width)) {
            add(self.at(key, width), values);
        }
    }

    pub fn into_rows(self, rows: usize) -> SparseRows {
        let width = self.values.len() / self.keys.len().max(1);
        let slots = self.keys.iter().zip(0..).map(|(key, slot)| ((key >> 32) as usize, slot));
        let (starts, order): (_, Vec<u32>) = bucket_sort(rows, slots);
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
            crate::work::checkpoint();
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
    let mut sorted = vec![T::default(); starts[buckets + 1]];
    items.for_each(|(bucket, item)| {
        pace();
        sorted[starts[bucket + 1]] = item;
        starts[bucket + 1] += 1;
    });
    starts.pop();
    (starts, sorted)
}
