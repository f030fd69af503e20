//! Copies of a few rows, where reading them in place would be slower.

use faer::ColRef;

use super::batch::{Batch, contiguous};
use crate::linalg::kernels::prefetch;
use crate::linalg::sparse::bucket_sort;

const STRIP: usize = 128;

/// Columns, with the strided ones of a small sample copied, which costs less than reading them thrice.
pub struct Gathered<'a>(Vec<ColRef<'a, f64>>, Vec<f64>);

impl<'a> Gathered<'a> {
    pub fn new(columns: Vec<ColRef<'a, f64>>) -> Self {
        let (rows, mut copies) = (columns.first().map_or(0, |column| column.nrows()), Vec::new());
        if rows * columns.len() <= 1 << 18 && rows > 0 {
            let strided = Vec::from_iter(columns.iter().filter(|&&c| contiguous(c).is_none()));
            copies = vec![0.0; rows * strided.len()];
            // A strip of a row-major matrix stays in cache while its columns are taken.
            for top in (0..rows).step_by(STRIP) {
                for (column, copy) in strided.iter().zip(copies.chunks_exact_mut(rows)) {
                    let (strip, len) = (&mut copy[top..], STRIP.min(rows - top));
                    let values = column.subrows(top, len);
                    strip[..len].iter_mut().enumerate().for_each(|(i, entry)| *entry = values[i]);
                }
            }
        }
        Self(columns, copies)
    }

    pub fn columns(&self) -> Vec<ColRef<'_, f64>> {
        let mut copies = &self.1[..];
        let pick = |&column: &ColRef<'a, f64>| match contiguous(column) {
            None => copies.split_off(..column.nrows()).map_or(column, ColRef::from_slice),
            Some(_) => column,
        };
        self.0.iter().map(pick).collect()
    }
}

/// Scattered rows of a batch, copied into the order in which they are wanted.
pub struct Reordered {
    numeric: Vec<Vec<f64>>,
    labels: Vec<Vec<u32>>,
}

impl Reordered {
    /// The rows are read in nearly the batch's own order, which spares most page-table walks.
    pub fn new(batch: &Batch, rows: &[u32]) -> Self {
        const BAND: usize = 1 << 12;
        let places =
            rows.iter().zip(0u32..).map(|(&row, place)| (row as usize / BAND, (row, place)));
        let (_, places) = bucket_sort(batch.screening.read.div_ceil(BAND), places);
        let numeric = batch.numeric.iter().map(|column| copy(&places, |row| &column[row]));
        let labels = batch.labels.iter().map(|codes| copy(&places, |row| &codes[row]));
        Self { numeric: numeric.collect(), labels: labels.collect() }
    }

    pub fn batch(&self) -> Batch<'_> {
        let numeric = self.numeric.iter().map(|column| ColRef::from_slice(column));
        Batch::unscreened(numeric.collect(), self.labels.iter().map(Vec::as_slice).collect())
    }
}

fn copy<'a, T: Copy + Default + 'a>(places: &[(u32, u32)], at: impl Fn(usize) -> &'a T) -> Vec<T> {
    crate::support::work::checkpoint();
    let mut out = vec![T::default(); places.len()];
    for (i, &(row, place)) in places.iter().enumerate() {
        if let Some(&(soon, _)) = places.get(i + 24) {
            prefetch(at(soon as usize));
        }
        out[place as usize] = *at(row as usize);
    }
    out
}
