//! A batch of rows, read in place, and which of them are usable.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::column::Column;
use super::model::Model;
use crate::linalg::kernels::vectorized;
use crate::support::error::{Result, refuse};
use crate::support::work;

/// The code of a missing label.
pub const MISSING: u32 = u32::MAX;
const CHUNK: usize = 1 << 15;
/// A column is sampled in this many places, this many rows at each.
const SAMPLES: (usize, usize) = (32, 256);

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

    /// A label's codes in these rows, which are copied to `room` unless they are adjacent.
    #[inline(always)]
    pub fn codes<'b>(self, all: &'b [u32], room: &'b mut [u32]) -> &'b [u32] {
        match self {
            Self::Span(start, end) => &all[start..end],
            Self::List(list) => {
                room.iter_mut().zip(list).for_each(|(code, &row)| *code = all[row as usize]);
                &room[..list.len()]
            }
        }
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

/// Columns of equal length, borrowed from the caller.
pub struct Batch<'a> {
    /// In the model's order.
    pub numeric: Vec<Column<'a>>,
    /// The codes of each label.
    pub labels: Vec<&'a [u32]>,
    /// What was dropped on reading.
    pub screening: Screening,
    kept: Option<Vec<u32>>,
    pub(super) pruned: bool,
    /// The numeric columns that are only assumed to be finite.
    pub(crate) assumed: Vec<bool>,
}

impl<'a> Batch<'a> {
    /// Runs `work`, a fit, on rows in memory. Screening costs a pass of its own, so the columns of a
    /// large table that look clean are first tried without it: any bad value makes that fit fail.
    pub fn fit_with<R>(
        model: &Model,
        numeric: Vec<Column<'a>>,
        labels: Vec<&'a [u32]>,
        work: impl Fn(&mut Self) -> Result<R>,
    ) -> Result<R> {
        let looks_clean = |(j, column): (usize, &Column)| {
            let ((places, rows), len) = (SAMPLES, column.rows());
            let mut firsts = (0..places).map(|place| (len - rows) * place / (places - 1));
            len > CHUNK
                && model.weights != Some(j)
                && !model.covariance.columns().contains(&j)
                && firsts.all(|first| column.is_finite(first..first + rows))
        };
        let assumed = Vec::from_iter(numeric.iter().enumerate().map(looks_clean));
        if assumed.contains(&true)
            && let Ok(mut batch) = Self::screened(model, numeric.clone(), labels.clone(), assumed)
            && let Ok(result) = work(&mut batch)
        {
            return Ok(result);
        }
        work(&mut Self::new(model, numeric, labels)?)
    }

    /// Drops rows with a missing value or no weight, and refuses values that no fit can use.
    pub fn new(model: &Model, numeric: Vec<Column<'a>>, labels: Vec<&'a [u32]>) -> Result<Self> {
        Self::screened(model, numeric, labels, Vec::new())
    }

    pub(super) fn unscreened(numeric: Vec<Column<'a>>, labels: Vec<&'a [u32]>) -> Self {
        let screening = Screening::default();
        Self { numeric, labels, screening, kept: None, pruned: false, assumed: Vec::new() }
    }

    fn screened(
        model: &Model,
        numeric: Vec<Column<'a>>,
        labels: Vec<&'a [u32]>,
        assumed: Vec<bool>,
    ) -> Result<Self> {
        let len = numeric.first().map_or(0, |column| column.rows());
        assert!(numeric.len() == model.numeric.len() && labels.len() == model.labels.len());
        assert!(numeric.iter().all(|c| c.rows() == len) && labels.iter().all(|c| c.len() == len));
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
                kept.extend(usable.unwrap_or_else(|| span.map(|row| row as u32).collect()));
            }
            batch.kept = Some(kept);
        }
        Ok(batch)
    }

    /// Also returns the usable rows, unless all are.
    fn screen(&self, model: &Model, span: Range<usize>) -> Result<(Screening, Option<Vec<u32>>)> {
        let (len, columns) = (span.len(), self.numeric.len() + self.labels.len());
        let mut found =
            Screening { read: len, missing_by_column: vec![0; columns], ..Default::default() };
        let (assumed, checked): (Vec<usize>, Vec<usize>) =
            (0..self.numeric.len()).partition(|&j| self.assumed.get(j) == Some(&true));
        let unclean = Vec::from_iter(
            checked.into_iter().filter(|&j| !self.numeric[j].is_finite(span.clone())),
        );
        let gappy = Vec::from_iter(
            (0..self.labels.len()).filter(|&j| self.labels[j][span.clone()].contains(&MISSING)),
        );
        let weighty =
            model.weights.is_none_or(|j| span.clone().all(|row| self.numeric[j].at(row) > 0.0));
        if unclean.is_empty() && gappy.is_empty() && weighty {
            return Ok((found, None));
        }

        // Each row's flaws: bits for a missing value, a zero weight and an infinite value.
        let (missing, weightless, infinite, mut flaws) = (1u8, 2u8, 4u8, vec![0u8; len]);
        vectorized(
            #[inline(always)]
            || {
                for &j in &unclean {
                    self.numeric[j].zip_span(span.start, &mut flaws, |flaws, value| {
                        *flaws |= (missing * u8::from(value.is_nan()))
                            | (infinite * u8::from(value.is_infinite()));
                    });
                }
                for &j in &gappy {
                    let codes = flaws.iter_mut().zip(&self.labels[j][span.clone()]);
                    codes.for_each(|(flaws, &code)| *flaws |= missing * u8::from(code == MISSING));
                }
            },
        );
        if let Some(j) = model.weights {
            for (flaws, weight) in
                flaws.iter_mut().zip(span.clone().map(|row| self.numeric[j].at(row)))
            {
                if weight < 0.0 {
                    return refuse!(
                        "The weights '{}' hold a negative value, {weight}. Weights must be zero \
                         or more: correct or drop those rows.",
                        model.numeric[j]
                    );
                }
                *flaws |= weightless * u8::from(weight == 0.0);
            }
        }
        let mut usable = Vec::with_capacity(len);
        for (row, flaws) in span.zip(flaws) {
            if flaws == 0 {
                usable.push(row as u32);
            } else if flaws & missing != 0 {
                found.missing += 1;
                // No pass will see this row, so the assumed columns are counted here too.
                for &j in unclean.iter().chain(&assumed) {
                    found.missing_by_column[j] += usize::from(self.numeric[j].at(row).is_nan());
                }
                for &j in &gappy {
                    found.missing_by_column[self.numeric.len() + j] +=
                        usize::from(self.labels[j][row] == MISSING);
                }
            } else if flaws & weightless != 0 {
                found.zero_weight += 1;
                if assumed.iter().any(|&j| self.numeric[j].at(row).is_nan()) {
                    return refuse!("The rows need screening.");
                }
            } else if let Some(&j) =
                unclean.iter().find(|&&j| self.numeric[j].at(row).is_infinite())
            {
                return refuse!(
                    "'{}' holds an infinite value, as log(0) or a division by zero gives. Correct \
                     those rows, or set them to missing so that they are dropped.",
                    model.numeric[j]
                );
            }
        }
        Ok((found, Some(usable)))
    }

    /// Those that are in use.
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
                    for column in &self.numeric {
                        column.zip_span(start, &mut hashes, |hash, value| stir(hash, bits(value)));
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
