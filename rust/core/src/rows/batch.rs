//! A batch of rows, read in place, and which of them are usable.

use std::ops::Range;

use faer::ColRef;
use serde::{Deserialize, Serialize};

use super::model::Model;
use crate::linalg::kernels::vectorized;
use crate::support::error::{Result, refuse};
use crate::support::work;

/// The code of a missing label.
pub const MISSING: u32 = u32::MAX;
const CHUNK: usize = 1 << 15;

/// Some rows of a batch.
#[derive(Clone, Copy)]
pub enum Rows<'a> {
    Span(usize, usize),
    List(&'a [u32]),
}

impl<'a> Rows<'a> {
    #[inline(always)]
    pub fn count(self) -> usize {
        match self {
            Self::Span(start, end) => end - start,
            Self::List(list) => list.len(),
        }
    }

    #[inline(always)]
    pub fn at(self, i: usize) -> usize {
        match self {
            Self::Span(start, _) => start + i,
            Self::List(list) => list[i] as usize,
        }
    }

    pub fn slice(self, range: Range<usize>) -> Self {
        match self {
            Self::Span(start, _) => Self::Span(start + range.start, start + range.end),
            Self::List(list) => Self::List(&list[range]),
        }
    }

    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = usize> + Clone + 'a {
        (0..self.count()).map(move |i| self.at(i))
    }

    pub fn chunks(self, size: usize) -> impl Iterator<Item = Self> {
        let count = self.count();
        (0..count).step_by(size).map(move |start| self.slice(start..count.min(start + size)))
    }
}

/// The rows that were read, and those that screening dropped.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Screening {
    pub read: usize,
    pub missing: usize,
    pub zero_weight: usize,
    /// Numeric columns first, and then labels.
    pub missing_by_column: Vec<usize>,
}

impl Screening {
    pub fn merge(&mut self, other: &Self) {
        self.read += other.read;
        self.missing += other.missing;
        self.zero_weight += other.zero_weight;
        self.missing_by_column.resize(other.missing_by_column.len(), 0);
        for (sum, count) in self.missing_by_column.iter_mut().zip(&other.missing_by_column) {
            *sum += count;
        }
    }

    pub fn usable(&self) -> usize {
        self.read - self.missing - self.zero_weight
    }
}

pub struct Batch<'a> {
    pub numeric: Vec<ColRef<'a, f64>>,
    pub labels: Vec<&'a [u32]>,
    pub screening: Screening,
    kept: Option<Vec<u32>>,
    pub(super) pruned: bool,
    /// Whether the numbers are only assumed to be finite.
    pub(crate) assumed: bool,
}

#[inline(always)]
pub fn contiguous(column: ColRef<'_, f64>) -> Option<&[f64]> {
    column.try_as_col_major().map(|column| column.as_slice())
}

fn all_finite(column: ColRef<f64>) -> bool {
    let finite = |all: bool, value: &f64| all & value.is_finite();
    match contiguous(column) {
        Some(values) => vectorized(
            #[inline(always)]
            || values.iter().fold(true, finite),
        ),
        None => column.iter().fold(true, finite),
    }
}

impl<'a> Batch<'a> {
    /// Runs `work`, a fit, on rows in memory. Screening costs a pass of its own, so a large table
    /// that starts and ends clean is first tried without it: any bad value makes that fit fail.
    pub fn fit_with<R>(
        model: &Model,
        numeric: Vec<ColRef<'a, f64>>,
        labels: Vec<&'a [u32]>,
        work: impl Fn(&mut Self) -> Result<R>,
    ) -> Result<R> {
        let clean_ends = |column: &ColRef<f64>| {
            let ends = column.nrows().checked_sub(CHUNK).map(|last| [0, last + CHUNK - 2048]);
            ends.is_some_and(|ends| {
                ends.iter().all(|&first| all_finite(column.subrows(first, 2048)))
            })
        };
        if numeric.iter().all(clean_ends)
            && let Ok(mut batch) = Self::screened(model, numeric.clone(), labels.clone(), true)
            && batch.kept.is_none()
            && let Ok(result) = work(&mut batch)
        {
            return Ok(result);
        }
        work(&mut Self::new(model, numeric, labels)?)
    }

    /// Drops rows with a missing value or no weight, and refuses values that no fit can use.
    pub fn new(
        model: &Model,
        numeric: Vec<ColRef<'a, f64>>,
        labels: Vec<&'a [u32]>,
    ) -> Result<Self> {
        Self::screened(model, numeric, labels, false)
    }

    pub(super) fn unscreened(numeric: Vec<ColRef<'a, f64>>, labels: Vec<&'a [u32]>) -> Self {
        let screening = Screening::default();
        Self { numeric, labels, screening, kept: None, pruned: false, assumed: false }
    }

    fn screened(
        model: &Model,
        numeric: Vec<ColRef<'a, f64>>,
        labels: Vec<&'a [u32]>,
        assumed: bool,
    ) -> Result<Self> {
        let len = numeric.first().map_or(0, |column| column.nrows());
        assert!(numeric.len() == model.numeric.len() && labels.len() == model.labels.len());
        assert!(numeric.iter().all(|c| c.nrows() == len) && labels.iter().all(|c| c.len() == len));
        if len >= MISSING as usize {
            return refuse!("A table holds at most 4 billion rows. Pass a larger one as a stream.");
        }
        let mut batch = Self { assumed, ..Self::unscreened(numeric, labels) };
        let spans = || (0..len).step_by(CHUNK).map(|start| start..len.min(start + CHUNK));
        let screened = work::map(spans(), |span| batch.screen(model, span));
        let screened = screened.into_iter().collect::<Result<Vec<_>>>()?;
        batch.screening.missing_by_column = vec![0; batch.numeric.len() + batch.labels.len()];
        screened.iter().for_each(|(screening, _)| batch.screening.merge(screening));
        if batch.screening.usable() < len {
            let mut kept = Vec::with_capacity(batch.screening.usable());
            for (span, (_, usable)) in spans().zip(screened) {
                let start = span.start;
                let keep = |row: &usize| usable.as_ref().is_none_or(|usable| usable[row - start]);
                kept.extend(span.filter(keep).map(|row| row as u32));
            }
            batch.kept = Some(kept);
        }
        Ok(batch)
    }

    fn screen(&self, model: &Model, span: Range<usize>) -> Result<(Screening, Option<Vec<bool>>)> {
        let (len, columns) = (span.len(), self.numeric.len() + self.labels.len());
        let part = |j: usize| self.numeric[j].subrows(span.start, len);
        let mut found =
            Screening { read: len, missing_by_column: vec![0; columns], ..Default::default() };
        let unclean: Vec<usize> = (0..self.numeric.len())
            .filter(|&j| (!self.assumed || model.weights == Some(j)) && !all_finite(part(j)))
            .collect();
        let labels_clean = self.labels.iter().all(|codes| !codes[span.clone()].contains(&MISSING));
        let weighty = model.weights.is_none_or(|j| part(j).iter().all(|&weight| weight > 0.0));
        if unclean.is_empty() && labels_clean && weighty {
            return Ok((found, None));
        }

        let mut usable = vec![true; len];
        let mut mark = |column: usize, missing: &dyn Fn(usize) -> bool| {
            for i in (0..len).filter(|&i| missing(i)) {
                found.missing_by_column[column] += 1;
                found.missing += usize::from(std::mem::take(&mut usable[i]));
            }
        };
        unclean.iter().for_each(|&j| mark(j, &|i| part(j)[i].is_nan()));
        for (j, codes) in self.labels.iter().enumerate() {
            mark(self.numeric.len() + j, &|i| codes[span.start + i] == MISSING);
        }
        if let Some(j) = model.weights {
            for (&weight, usable) in part(j).iter().zip(&mut usable) {
                if weight < 0.0 {
                    return refuse!(
                        "The weights '{}' hold a negative value, {weight}. Weights must be zero \
                         or more: correct or drop those rows.",
                        model.numeric[j]
                    );
                }
                found.zero_weight += usize::from(weight == 0.0 && std::mem::take(usable));
            }
        }
        let infinite =
            |&&j: &&usize| part(j).iter().zip(&usable).any(|(v, &u)| u && v.is_infinite());
        if let Some(&j) = unclean.iter().find(infinite) {
            return refuse!(
                "'{}' holds an infinite value, as log(0) or a division by zero gives. Correct \
                 those rows, or set them to missing so that they are dropped.",
                model.numeric[j]
            );
        }
        Ok((found, Some(usable)))
    }

    pub fn rows(&self) -> Rows<'_> {
        self.kept.as_deref().map_or(Rows::Span(0, self.screening.read), Rows::List)
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(&Self, usize) -> bool + Sync) {
        let parts = work::map(self.rows().chunks(CHUNK), |rows| {
            Vec::from_iter(rows.iter().filter(|&row| keep(self, row)).map(|row| row as u32))
        });
        (self.kept, self.pruned) = (Some(parts.concat()), false);
    }

    /// A checksum that adds across batches, whatever their order and size.
    pub fn fingerprint(&self) -> u64 {
        let stir = |hash: &mut u64, bits: u64| *hash = hash.rotate_left(23).wrapping_add(bits);
        let parts = work::map(Rows::Span(0, self.screening.read).chunks(2048), |rows| {
            let (start, mut hashes) = (rows.at(0), vec![0u64; rows.count()]);
            let bits = |value: f64| if value.is_nan() { 1 } else { value.to_bits() };
            vectorized(
                #[inline(always)]
                || {
                    for column in self.numeric.iter().map(|c| c.subrows(start, rows.count())) {
                        let hashes = hashes.iter_mut();
                        match contiguous(column) {
                            Some(values) => hashes.zip(values).for_each(|(h, &v)| stir(h, bits(v))),
                            None => hashes.zip(column.iter()).for_each(|(h, &v)| stir(h, bits(v))),
                        }
                    }
                    for codes in &self.labels {
                        hashes
                            .iter_mut()
                            .zip(&codes[start..])
                            .for_each(|(h, &c)| stir(h, c.into()));
                    }
                },
            );
            let scramble = |hash: u64| {
                let wide = u128::from(hash ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
                wide as u64 ^ (wide >> 64) as u64
            };
            hashes.into_iter().map(scramble).fold(0, u64::wrapping_add)
        });
        parts.into_iter().fold(0, u64::wrapping_add)
    }
}
