//! From sums over the raw columns to dense matrices over the remaining ones.

use serde::{Deserialize, Serialize};

use super::projection::Projection;
use crate::linalg::kernels::prefetch;
use crate::linalg::products::add_product;
use crate::linalg::sparse::{SparseRows, SparseSum, bucket_sort};
use crate::linalg::{Matrix, add, axpy};
use crate::passes::clusters::{ClusterSums, outer};
use crate::passes::cross::Cross;
use crate::work;

/// Sparse entries held before their products are folded in.
const HELD_ENTRIES: usize = 10 << 20;
/// Large clusters multiplied at once.
const LARGE_AT_ONCE: usize = 256;

/// The halves of the meats: six layers from rows, and eight from clusters.
#[derive(Serialize, Deserialize)]
pub struct Halves {
    pub layers: Vec<Matrix>,
    pub ols: f64,
    /// The clusters or periods that were summed, where counted.
    pub runs: usize,
}

impl Halves {
    pub fn add(&mut self, sign: f64, other: Self) {
        self.layers
            .iter_mut()
            .zip(other.layers)
            .for_each(|(a, b)| axpy(&mut a.data, sign, &b.data));
        self.ols += sign * other.ols;
        self.runs += other.runs;
    }

    /// W1, W2, U1, U2, W12 and U12, each with whether it is symmetric.
    pub fn into_blocks(self) -> impl Iterator<Item = (Matrix, bool)> {
        let (from_rows, mut layers) = (self.layers.len() == 6, self.layers.into_iter());
        (0..6).filter_map(move |block| {
            let mut half = layers.next()?;
            if from_rows || block < 4 {
                half.symmetrize(|lower, upper| lower + upper);
                return Some((half, true));
            }
            let mut whole = layers.next()?;
            whole.add_transpose_of(&half);
            Some((whole, false))
        })
    }
}

fn zero_layers(projection: &Projection, layers: usize) -> Vec<Matrix> {
    (0..layers).map(|_| Matrix::zeros(projection.columns, projection.columns)).collect()
}

#[inline(always)]
fn half_of(lower: &Matrix, i: usize, j: usize) -> f64 {
    lower[(i.max(j), i.min(j))] / 2.0
}

/// The halves of a `Cross` with N layers, and of its pairs.
pub fn fold_rows<const N: usize>(
    projection: &Projection,
    cross: &Cross,
    pairs: &SparseRows,
) -> Vec<Matrix> {
    let (mut layers, width, d) = (zero_layers(projection, N), pairs.rows(), cross.dense[0].rows);
    for (out, lower) in layers.iter_mut().zip(&cross.dense) {
        projection.add_dense(out, width, |i, j| half_of(lower, i, j));
    }
    projection.add_sparse(
        &mut layers,
        width,
        #[inline(always)]
        |a, row: &mut SparseSum<N>| {
            row.add(a, 0.5, cross.mixed(a, d));
            (0..d).for_each(|j| row.add(width + j, 1.0, cross.mixed(a, j)));
            let (index, values) = pairs.row::<N>(a);
            index.iter().zip(values).for_each(|(&b, &values)| row.add(b as usize, 1.0, values));
        },
    );
    layers
}

/// An entry of a held score, and how many follow it in its cluster.
#[derive(Clone, Copy, Default)]
struct Place {
    entry: u32,
    rest: u16,
    piece: u16,
}

/// Gathers the sums of clusters, lane after lane.
pub struct Folding<'a> {
    projection: &'a Projection,
    layers: Vec<Matrix>,
    sums: ClusterSums,
    held: Vec<SparseRows>,
}

impl<'a> Folding<'a> {
    pub fn new(projection: &'a Projection, width: usize, d: usize) -> Self {
        let (layers, sums) = (zero_layers(projection, 8), ClusterSums::new(width, d));
        Self { projection, layers, sums, held: Vec::new() }
    }

    pub fn add(&mut self, part: ClusterSums) {
        self.sums.grams.iter_mut().zip(&part.grams).for_each(|(a, b)| add(&mut a.data, &b.data));
        add(&mut self.sums.mixed.data, &part.mixed.data);
        self.sums.ols += part.ols;
        self.held.push(part.sparse);
        let entries: usize = self.held.iter().map(|piece| piece.index.len()).sum();
        if entries > HELD_ENTRIES || self.held.len() == usize::from(u16::MAX) {
            self.fold_held(false);
        }
    }

    pub fn finish(mut self) -> Halves {
        self.fold_held(true);
        let (width, d) = (self.sums.mixed.cols, self.sums.grams[0].rows / 2);
        for (meat, gram) in self.sums.grams.iter().enumerate() {
            let mut place = |layer: usize, entry: &dyn Fn(usize, usize) -> f64| {
                self.projection.add_dense(&mut self.layers[layer], width, entry);
            };
            place(2 * meat, &|i, j| half_of(gram, i, j));
            place(2 * meat + 1, &|i, j| half_of(gram, d + i, d + j));
            place(2 * meat + 5, &|i, j| gram[(d + j, i)]);
        }
        Halves { layers: self.layers, ols: self.sums.ols, runs: 0 }
    }

    /// Multiplies the sparse parts of the held scores: small clusters entry by entry, and large
    /// ones as dense vectors.
    fn fold_held(&mut self, with_mixed: bool) {
        let (held, mixed) = (std::mem::take(&mut self.held), &self.sums.mixed);
        let (width, most) = (mixed.cols, (self.projection.columns / 3).min(u16::MAX.into()));
        let clusters = held.iter().zip(0..).flat_map(|(rows, piece)| {
            rows.starts.windows(2).map(move |ends| (piece, rows, ends[0]..ends[1]))
        });
        let small = clusters.clone().filter(|(_, _, entries)| entries.len() <= most);
        let (starts, places) = bucket_sort(
            width,
            small.flat_map(|(piece, rows, entries)| {
                entries.clone().map(move |entry| {
                    let rest = (entries.end - entry - 1) as u16;
                    (rows.index[entry] as usize, Place { entry: entry as u32, rest, piece })
                })
            }),
        );
        self.projection.add_sparse(
            &mut self.layers,
            width,
            #[inline(always)]
            |a, row: &mut SparseSum<8>| {
                for i in starts[a]..starts[a + 1] {
                    if let Some(soon) = places.get(i + 12) {
                        let (rows, entry) = (&held[usize::from(soon.piece)], soon.entry as usize);
                        prefetch(&rows.index[entry]);
                        prefetch(&rows.values[4 * entry]);
                        prefetch(&rows.values[4 * (entry + usize::from(soon.rest))]);
                    }
                    let Place { entry, rest, piece } = places[i];
                    let (rows, entry) = (&held[usize::from(piece)], entry as usize);
                    let values = rows.values.as_chunks::<4>().0;
                    row.add(a, 0.5, outer(&values[entry], &values[entry]));
                    for later in entry + 1..=entry + usize::from(rest) {
                        row.add(
                            rows.index[later] as usize,
                            1.0,
                            outer(&values[entry], &values[later]),
                        );
                    }
                }
                let sums = mixed.col(a).as_chunks::<8>().0.iter().filter(|_| with_mixed);
                sums.enumerate().for_each(|(j, &sums)| row.add(width + j, 1.0, sums));
            },
        );
        let large = clusters.filter(|(_, _, entries)| entries.len() > most);
        let large = large
            .map(|(_, rows, e)| (&rows.index[e.clone()], &rows.values[4 * e.start..4 * e.end]));
        Vec::from_iter(large).chunks(LARGE_AT_ONCE).for_each(|scores| self.fold_large(scores));
    }

    fn fold_large(&mut self, scores: &[(&[u32], &[f64])]) {
        let (c, p) = (&self.projection.rows, self.projection.columns);
        let projected = work::map(scores, |(index, values)| {
            let mut dense = vec![[0.0; 4]; p];
            for (&raw, values) in index.iter().zip(values.as_chunks::<4>().0) {
                c.entries(raw as usize).for_each(|(j, scale)| axpy(&mut dense[j], scale, values));
            }
            dense
        });
        let by_residual =
            [0, 1, 2, 3].map(|r| Matrix::from_fn(p, scores.len(), |j, g| projected[g][j][r]));
        for (layer, a, b) in [(0, 0, 0), (1, 1, 1), (2, 2, 2), (3, 3, 3), (5, 0, 1), (7, 2, 3)] {
            let (share, right) =
                (if a == b { 0.5 } else { 1.0 }, by_residual[b].view().transpose());
            add_product(&mut self.layers[layer], share, by_residual[a].view(), right);
        }
    }
}
