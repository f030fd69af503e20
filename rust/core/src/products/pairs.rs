//! The products of the sparse columns with each other, for the pairs of levels that meet.
//!
//! Each two terms are summed in the way that suits them. A table serves where the pairs that can meet
//! are few. Otherwise they are hashed, until it shows that few repeat, as in a panel: they are then
//! listed, and sorted once.

use serde::{Deserialize, Serialize};

use crate::linalg::sparse::{PairSums, SparseRows, bucket_sort};
use crate::rows::block::{Block, Entries};
use crate::rows::lanes::Merge;
use crate::rows::layout::{Layout, SparseTerm};
use crate::support::work;

/// A table may have this many cells for each row.
const CELLS_PER_ROW: usize = 3;
/// Hashing stops if the first so many rows show that over this share of the pairs are new.
const TRIAL: (usize, f64) = (1 << 13, 0.9);
/// More parts of one pair of terms are joined, so that a stream's do not pile up.
const MOST_PARTS: usize = 8;

enum Sums {
    /// With a cell for each later level, or only one where both terms have the same label.
    Table {
        stride: usize,
        values: Vec<f64>,
        seen: Vec<bool>,
    },
    Hashed(PairSums, usize),
    /// What was hashed, and the entries since.
    Listed(PairSums, Vec<(u32, u32, f64)>),
}

/// The sums of one lane of rows.
pub struct PairLane<'a>(Vec<([&'a SparseTerm; 2], Sums)>);

/// Each item with each later one. The pairs with the last come last.
#[inline(always)]
pub fn term_pairs<T>(terms: &[T]) -> impl Iterator<Item = (&T, &T)> {
    terms.iter().enumerate().flat_map(|(t, later)| terms[..t].iter().map(move |a| (a, later)))
}

impl<'a> PairLane<'a> {
    /// For so many `rows`.
    pub fn new(layout: &'a Layout, rows: usize) -> Self {
        let start = |(a, b): (&'a SparseTerm, &'a SparseTerm)| {
            let stride = if a.label == b.label { 1 } else { b.columns.len() };
            let cells = stride * a.columns.len();
            if stride > 1 && cells > CELLS_PER_ROW * rows {
                return ([a, b], Sums::Hashed(PairSums::default(), 0));
            }
            work::claim::<f64>(cells);
            ([a, b], Sums::Table { stride, values: vec![0.0; cells], seen: vec![false; cells] })
        };
        Self(term_pairs(&layout.sparse).map(start).collect())
    }

    pub fn add(&mut self, block: &Block) {
        for (([first, second], sums), (a, b)) in self.0.iter_mut().zip(term_pairs(&block.sparse)) {
            let entries = || products(a, b, block.len);
            match sums {
                Sums::Table { stride, values, seen } => {
                    let (top, left) = (first.columns.start, second.columns.start);
                    let step = usize::from(*stride > 1);
                    for (row, column, value) in entries() {
                        let cell = (row as usize - top) * *stride + (column as usize - left) * step;
                        (values[cell], seen[cell]) = (values[cell] + value, true);
                    }
                }
                Sums::Listed(_, list) => list.extend(entries()),
                Sums::Hashed(hashed, rows) => {
                    hashed.add(&a.column[..block.len], &b.column, |i| [a.value[i] * b.value[i]]);
                    *rows += block.len;
                    if *rows >= TRIAL.0 && hashed.count() as f64 > TRIAL.1 * *rows as f64 {
                        *sums = Sums::Listed(std::mem::take(hashed), Vec::new());
                    }
                }
            }
        }
    }

    pub fn finish(self) -> Pairs {
        let part = |([a, b], sums): ([&SparseTerm; 2], Sums)| {
            let (first, count) = (a.columns.start, a.columns.len());
            let rows = match sums {
                Sums::Table { stride, values, seen } => {
                    let mut rows = SparseRows::default();
                    rows.reserve(seen.iter().filter(|&&seen| seen).count(), 1);
                    for (i, own) in values.chunks(stride).zip(seen.chunks(stride)).enumerate() {
                        let left = b.columns.start + if a.label == b.label { i } else { 0 };
                        let met = (0..stride).filter(|&j| own.1[j]);
                        met.for_each(|j| rows.push_one(left + j, own.0[j]));
                        rows.end_row();
                    }
                    rows
                }
                Sums::Hashed(hashed, _) => sorted(first, count, hashed.entries()),
                Sums::Listed(hashed, list) => {
                    sorted(first, count, hashed.entries().chain(list.iter().copied()))
                }
            };
            (first, vec![rows])
        };
        Pairs(self.0.into_iter().map(part).collect())
    }
}

#[inline(always)]
fn products<'a>(
    a: &'a Entries,
    b: &'a Entries,
    len: usize,
) -> impl Iterator<Item = (u32, u32, f64)> + 'a {
    let (columns, values) = (a.column[..len].iter().zip(&b.column), a.value.iter().zip(&b.value));
    columns.zip(values).map(|((&row, &column), (a, b))| (row, column, a * b))
}

/// Adds entries to the open row, in order of their columns, with those of one column summed.
fn push_summed(rows: &mut SparseRows, entries: &mut [(u32, f64)]) {
    entries.sort_by_key(|&(column, _)| column);
    for same in entries.chunk_by(|a, b| a.0 == b.0) {
        rows.push_one(same[0].0 as usize, same.iter().map(|&(_, value)| value).sum());
    }
}

fn sorted(
    first: usize,
    count: usize,
    entries: impl Iterator<Item = (u32, u32, f64)> + Clone,
) -> SparseRows {
    let by_row = entries.map(|(row, column, value)| (row as usize - first, (column, value)));
    let ((starts, mut entries), mut rows) = (bucket_sort(count, by_row), SparseRows::default());
    rows.reserve(entries.len(), 1);
    for ends in starts.windows(2) {
        push_summed(&mut rows, &mut entries[ends[0]..ends[1]]);
        rows.end_row();
    }
    rows
}

/// Adds the sum of row i of the `parts` to the open row.
fn push_row(rows: &mut SparseRows, parts: &[SparseRows], i: usize, room: &mut Vec<(u32, f64)>) {
    let mut holders = parts.iter().map(|part| part.row::<1>(i)).filter(|row| !row.0.is_empty());
    match (holders.next(), holders.next()) {
        (Some((index, values)), None) => {
            rows.index.extend_from_slice(index);
            rows.values.extend_from_slice(values.as_flattened());
        }
        _ => {
            room.clear();
            parts.iter().for_each(|part| room.extend(part.entries(i).map(|(j, v)| (j as u32, v))));
            push_summed(rows, room);
        }
    }
}

/// For each of `term_pairs`: the earlier term's first column, and parts whose rows start there.
#[derive(Default, Serialize, Deserialize)]
pub struct Pairs(Vec<(usize, Vec<SparseRows>)>);

impl Pairs {
    /// Each of the `width` sparse columns with the later ones, in order.
    pub fn into_rows(self, width: usize) -> SparseRows {
        let parts = self.0.iter().flat_map(|(_, parts)| parts);
        SparseRows::build(width, parts.map(|part| part.index.len()).sum(), |range, rows| {
            let mut room = Vec::new();
            for a in range {
                for (first, parts) in &self.0 {
                    if let Some(i) = a.checked_sub(*first).filter(|&i| i < parts[0].rows()) {
                        push_row(rows, parts, i, &mut room);
                    }
                }
                rows.end_row();
            }
        })
    }
}

impl Merge for Pairs {
    fn merge(&mut self, other: Self) {
        for ((_, parts), (_, others)) in self.0.iter_mut().zip(other.0) {
            parts.extend(others);
            if parts.len() > MOST_PARTS {
                let all = Self(vec![(0, std::mem::take(parts))]);
                let count = all.0[0].1[0].rows();
                parts.push(all.into_rows(count));
            }
        }
    }
}
