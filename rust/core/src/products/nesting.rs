//! Which columns are nonzero in a single cluster. An effect like that costs no degrees of freedom,
//! and an instrument like that has a score of zero.

use serde::{Deserialize, Serialize};

use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block};
use crate::rows::lanes::Merge;
use crate::rows::layout::Layout;

pub const NOWHERE: u32 = u32::MAX;
pub const SEVERAL: u32 = u32::MAX - 1;

#[inline(always)]
pub fn visit(home: &mut u32, cluster: u32) {
    if *home != SEVERAL && *home != cluster && cluster != NOWHERE {
        *home = if *home == NOWHERE { cluster } else { SEVERAL };
    }
}

#[derive(Serialize, Deserialize)]
pub struct Clustering {
    pub label: usize,
    /// A bit for each cluster that has rows.
    seen: Vec<u64>,
    /// The cluster of each raw column.
    pub homes: Vec<u32>,
}

impl Clustering {
    pub fn clusters(&self) -> usize {
        self.seen.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn confines(&self, column: usize) -> bool {
        self.homes[column] < SEVERAL
    }
}

/// One entry for each of the model's nesting labels.
#[derive(Serialize, Deserialize)]
pub struct Nesting(pub Vec<Clustering>);

impl Nesting {
    pub fn new(layout: &Layout, labels: &[usize]) -> Self {
        let clustering = |label: usize| Clustering {
            label,
            seen: vec![0; layout.model.labels[label].levels.div_ceil(64)],
            homes: vec![NOWHERE; layout.width() + layout.dense.len()],
        };
        Self(labels.iter().copied().map(clustering).collect())
    }

    pub fn add(&mut self, layout: &Layout, batch: &Batch, rows: Rows, block: &Block) {
        for &mut Clustering { label, ref mut seen, ref mut homes } in &mut self.0 {
            let mut room = [0; BLOCK];
            let codes = rows.codes(batch.labels[label], &mut room);
            let clusters = || codes.iter().copied();
            for (word, bit) in
                clusters().map(|cluster| (cluster as usize / 64, 1 << (cluster % 64)))
            {
                // Reading first spares a chain of stores.
                if seen[word] & bit == 0 {
                    seen[word] |= bit;
                }
            }
            for (term, entries) in layout.sparse.iter().zip(&block.sparse) {
                let own = &homes[term.columns.clone()];
                if own.len() <= BLOCK && own.iter().all(|&home| home == SEVERAL) {
                    continue;
                }
                for ((cluster, &column), &value) in
                    clusters().zip(&entries.column).zip(&entries.value)
                {
                    if value != 0.0 {
                        visit(&mut homes[column as usize], cluster);
                    }
                }
            }
            for j in layout.dense_instruments() {
                let home = &mut homes[layout.width() + j];
                let Some(source) = layout.dense[j].source.filter(|_| *home != SEVERAL) else {
                    continue;
                };
                for (cluster, row) in clusters().zip(rows.iter()) {
                    if batch.numeric[source.column].at(row) != 0.0 {
                        visit(home, cluster);
                    }
                }
            }
        }
    }
}

impl Merge for Nesting {
    fn merge(&mut self, other: Self) {
        for (ours, theirs) in self.0.iter_mut().zip(other.0) {
            ours.seen.iter_mut().zip(theirs.seen).for_each(|(word, other)| *word |= other);
            ours.homes.iter_mut().zip(theirs.homes).for_each(|(home, other)| visit(home, other));
        }
    }
}
