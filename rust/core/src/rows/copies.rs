//! Copies of a few rows, where reading them in place would be slower.

use super::batch::{Batch, Rows};
use super::block::BLOCK;
use super::column::Column;
use super::layout::{Layout, SparseTerm};
use crate::linalg::kernels::prefetch;
use crate::linalg::sparse::bucket_sort;

const STRIP: usize = 128;
/// Sums by level of more numbers than this are out of cache, and rows are then taken band by band.
const CACHED: usize = 1 << 21;
const BANDS: usize = 64;
const BANDED_ROWS: usize = 1 << 19;

/// Columns, with the strided ones of a small sample copied, which costs less than reading them thrice.
pub struct Gathered<'a>(Vec<Column<'a>>, Vec<f64>);

impl<'a> Gathered<'a> {
    /// Copies those that need it.
    pub fn new(columns: Vec<Column<'a>>) -> Self {
        let (rows, mut copies) = (columns.first().map_or(0, |column| column.rows()), Vec::new());
        if rows * columns.len() <= 1 << 18 && rows > 0 {
            let strided =
                Vec::from_iter(columns.iter().filter(|c| matches!(c, Column::Strided(_))));
            copies = vec![0.0; rows * strided.len()];
            // A strip of a row-major matrix stays in cache while its columns are taken.
            for top in (0..rows).step_by(STRIP) {
                for (column, copy) in strided.iter().zip(copies.chunks_exact_mut(rows)) {
                    let (strip, len) = (&mut copy[top..], STRIP.min(rows - top));
                    column.zip_span(top, &mut strip[..len], |entry, value| *entry = value);
                }
            }
        }
        Self(columns, copies)
    }

    /// In their original order.
    pub fn columns(&self) -> Vec<Column<'_>> {
        let mut copies = &self.1[..];
        let pick = |&column: &Column<'a>| match column {
            Column::Strided(_) => copies.split_off(..column.rows()).map_or(column, Column::F64),
            _ => column,
        };
        self.0.iter().map(pick).collect()
    }
}

/// Scattered rows of a batch, copied into the order in which they are wanted.
pub struct Reordered {
    numeric: Vec<Vec<f64>>,
    labels: Vec<Vec<u32>>,
}

/// The rows that a lane of whole units should copy at most.
pub const MOST_COPIED: usize = 1 << 19;

impl Reordered {
    /// A few huge clusters can fill a lane, and their rows are close together anyway.
    pub fn pays(rows: &[u32]) -> bool {
        rows.len() <= 2 * MOST_COPIED && !rows.is_sorted()
    }

    /// The rows are read in nearly the batch's own order, which spares most page-table walks.
    pub fn new(batch: &Batch, rows: &[u32]) -> Self {
        const BAND: usize = 1 << 12;
        let places =
            rows.iter().zip(0u32..).map(|(&row, place)| (row as usize / BAND, (row, place)));
        let (_, places) = bucket_sort(batch.screening.read.div_ceil(BAND), places);
        let numeric = batch.numeric.iter().map(|column| match *column {
            Column::F64(values) => copy(&places, |row| &raw const values[row], |row| values[row]),
            other => {
                copy(&places, |row| other.address(row).unwrap_or_default(), |row| other.at(row))
            }
        });
        let labels = batch
            .labels
            .iter()
            .map(|codes| copy(&places, |row| &raw const codes[row], |row| codes[row]));
        Self { numeric: numeric.collect(), labels: labels.collect() }
    }

    /// The same rows, in `BANDS` groups by the code of a label.
    fn by_band(batch: &Batch, rows: Rows, label: usize, levels: usize) -> Self {
        let (codes, shift) =
            (batch.labels[label], levels.div_ceil(BANDS).next_power_of_two().ilog2());
        let mut next = [0u32; BANDS + 1];
        rows.iter().for_each(|row| next[(codes[row] >> shift) as usize + 1] += 1);
        (1..BANDS).for_each(|band| next[band] += next[band - 1]);
        let place = |row: usize| {
            let next = &mut next[(codes[row] >> shift) as usize];
            std::mem::replace(next, *next + 1)
        };
        let places = Vec::from_iter(rows.iter().map(place));
        let numeric = batch.numeric.iter().map(|&column| match column {
            Column::F64(values) => scatter(rows, &places, |row| values[row]),
            other => scatter(rows, &places, |row| other.at(row)),
        });
        let labels = batch.labels.iter().map(|codes| scatter(rows, &places, |row| codes[row]));
        Self { numeric: numeric.collect(), labels: labels.collect() }
    }

    pub fn batch(&self) -> Batch<'_> {
        let numeric = self.numeric.iter().map(|column| Column::F64(column));
        Batch::unscreened(numeric.collect(), self.labels.iter().map(Vec::as_slice).collect())
    }
}

fn copy<T: Copy + Default>(
    places: &[(u32, u32)],
    address: impl Fn(usize) -> *const T,
    at: impl Fn(usize) -> T,
) -> Vec<T> {
    crate::support::work::checkpoint();
    let mut out = vec![T::default(); places.len()];
    for (i, &(row, place)) in places.iter().enumerate() {
        if let Some(&(soon, _)) = places.get(i + 24) {
            prefetch(address(soon as usize));
        }
        out[place as usize] = at(row as usize);
    }
    out
}

fn scatter<T: Copy + Default>(rows: Rows, places: &[u32], at: impl Fn(usize) -> T) -> Vec<T> {
    crate::support::work::checkpoint();
    let mut out = vec![T::default(); places.len()];
    rows.iter().zip(places).for_each(|(row, &place)| out[place as usize] = at(row));
    out
}

/// Visits the rows a block at a time, in an order that keeps sums of so many `numbers` by level in
/// cache. Cells of one court are mostly numbered together, so their judges are then near too.
pub fn in_blocks(
    layout: &Layout,
    batch: &Batch,
    rows: Rows,
    numbers: usize,
    mut visit: impl FnMut(&Batch, Rows),
) {
    let is_scattered = |term: &&SparseTerm| {
        let code = |i: usize| batch.labels[term.label][rows.at(i)];
        let steps = (1..rows.count()).step_by(rows.count() / 64 + 1);
        steps.filter(|&i| code(i).abs_diff(code(i - 1)) > 8).count() > 16
    };
    let first = layout.sparse.first().filter(|_| numbers > CACHED && layout.sparse.len() > 1);
    let Some(term) = first.filter(is_scattered) else {
        return rows.chunks(BLOCK).for_each(|rows| visit(batch, rows));
    };
    for rows in rows.chunks(rows.count().div_ceil(rows.count().div_ceil(BANDED_ROWS).max(1)).max(1))
    {
        let copy = Reordered::by_band(batch, rows, term.label, term.column_of.len());
        let batch = copy.batch();
        Rows::Span(0, rows.count()).chunks(BLOCK).for_each(|rows| visit(&batch, rows));
    }
}
