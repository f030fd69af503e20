//! The sum of the outer products of units' sparse scores, for W and for the jackknife.
//!
//! It is built column by column from the units that touch each, and projected as it goes. A unit
//! with m entries costs m^2 / 2 scattered updates.

use crate::linalg::kernels::prefetch;
use crate::linalg::sparse::{SparseRows, SparseSum, bucket_sort};

/// An entry of a score, and how many follow it in its unit.
#[derive(Clone, Copy, Default)]
struct Place {
    entry: u32,
    rest: u32,
    piece: u32,
}

/// Scores with R numbers in each entry, sorted by raw column.
pub struct ScoresByColumn<'a, const R: usize> {
    pieces: &'a [SparseRows],
    starts: Vec<usize>,
    places: Vec<Place>,
}

impl<'a, const R: usize> ScoresByColumn<'a, R> {
    /// Each row of the `pieces` is a unit. Those with more than `most` entries are left out.
    pub fn new(pieces: &'a [SparseRows], columns: usize, most: usize) -> Self {
        let units = pieces.iter().zip(0..).flat_map(|(rows, piece)| {
            rows.starts.windows(2).map(move |ends| (piece, rows, ends[0]..ends[1]))
        });
        let entries =
            units.filter(|(_, _, own)| own.len() <= most).flat_map(|(piece, rows, own)| {
                own.clone().map(move |entry| {
                    let rest = (own.end - entry - 1) as u32;
                    (rows.index[entry] as usize, Place { entry: entry as u32, rest, piece })
                })
            });
        let (starts, places) = bucket_sort(columns, entries);
        Self { pieces, starts, places }
    }

    /// Adds one column of half the sum to `row`, in the L layers that `outer` gives of two entries.
    #[inline(always)]
    pub fn add_half<const L: usize>(
        &self,
        column: usize,
        row: &mut SparseSum<L>,
        outer: impl Fn(&[f64; R], &[f64; R]) -> [f64; L],
    ) {
        for i in self.starts[column]..self.starts[column + 1] {
            if let Some(soon) = self.places.get(i + 12) {
                let (rows, entry) = (&self.pieces[soon.piece as usize], soon.entry as usize);
                prefetch(&rows.index[entry]);
                prefetch(&rows.values[R * entry]);
                prefetch(&rows.values[R * (entry + soon.rest as usize)]);
            }
            let Place { entry, rest, piece } = self.places[i];
            let (rows, entry) = (&self.pieces[piece as usize], entry as usize);
            let values = rows.values.as_chunks::<R>().0;
            row.add(column, 0.5, outer(&values[entry], &values[entry]));
            for later in entry + 1..=entry + rest as usize {
                row.add(rows.index[later] as usize, 1.0, outer(&values[entry], &values[later]));
            }
        }
    }
}
