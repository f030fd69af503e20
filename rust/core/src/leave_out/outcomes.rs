//! The outcomes of a leave-out analysis: y, and those of the diagnostics.
//!
//! Each is loaded roughly centred. The constant is one of them, so exact centring can come last.

use std::ops::Range;

use crate::linalg::matrix::Matrix;
use crate::products::pilots::Pilots;
use crate::rows::batch::{Batch, Rows};
use crate::rows::layout::{Layout, Scaled};
use crate::rows::model::{OUTCOME, TREATMENT};
use crate::support::work;

/// The positions of the constant, x, and y less its OLS fit by x.
pub const ONE: usize = 0;
pub const X: usize = 1;
pub const Y: usize = 2;
const MOST_BINS: usize = 10;

/// The bins of y, by their upper ends.
#[derive(Clone)]
pub struct Bins {
    pub ends: Vec<f64>,
    /// Whether each holds one value. Otherwise they are deciles, less those that ties leave empty.
    pub by_value: bool,
}

/// The values of these ascending `ranks`, where the least of `values` has the rank `first`.
fn ranked(values: &mut [f64], first: usize, ranks: &[usize]) -> Vec<f64> {
    let Some(&middle) = ranks.get(ranks.len() / 2) else { return Vec::new() };
    let (low, &mut found, high) = values.select_nth_unstable_by(middle - first, f64::total_cmp);
    let [below, above] = [middle, middle + 1].map(|end| ranks.partition_point(|&rank| rank < end));
    let sides = [(low, first, &ranks[..below]), (high, middle + 1, &ranks[above..])];
    work::map(sides, |(values, first, ranks)| ranked(values, first, ranks)).join(&found)
}

impl Bins {
    fn of(values: impl Iterator<Item = f64> + Clone) -> Self {
        let mut ends = Vec::new();
        let by_value = values.clone().all(|value| {
            if !ends.contains(&value) {
                ends.push(value);
            }
            ends.len() <= MOST_BINS
        });
        if !by_value {
            let mut values = Vec::from_iter(values);
            let ranks =
                Vec::from_iter((1..=MOST_BINS).map(|bin| (values.len() - 1) * bin / MOST_BINS));
            ends = ranked(&mut values, 0, &ranks);
        }
        ends.sort_by(f64::total_cmp);
        ends.dedup();
        Self { ends, by_value }
    }
}

pub struct Outcomes {
    pub y: Scaled,
    pub x: Scaled,
    pub slope: f64,
    pub covariates: Vec<Scaled>,
    /// With a 0/1 treatment.
    pub bins: Option<Bins>,
}

impl Outcomes {
    pub fn plain(layout: &Layout, slope: f64) -> Self {
        let [y, x] = [OUTCOME, TREATMENT].map(|variable| layout.source(variable));
        Self { y, x, slope, covariates: Vec::new(), bins: None }
    }

    /// `covariates` are positions among the numeric columns.
    pub fn with_diagnostics(self, batch: &Batch, covariates: &[usize]) -> Self {
        let values =
            |column: usize| batch.rows().iter().map(move |row| batch.numeric[column].at(row));
        let (binary, pilots) = (values(TREATMENT).all(|x| x == 0.0 || x == 1.0), Pilots::of(batch));
        let covariates =
            covariates.iter().map(|&j| Scaled::new(j, pilots.columns[j], true)).collect();
        Self { covariates, bins: binary.then(|| Bins::of(values(OUTCOME))), ..self }
    }

    pub fn balance(&self) -> Range<usize> {
        Y + 1..Y + 1 + self.covariates.len()
    }

    /// Each covariate times 2x - 1.
    pub fn compliers(&self) -> Range<usize> {
        let first = self.balance().end;
        first..first + self.bins.as_ref().map_or(0, |_| self.covariates.len())
    }

    /// Each bin times x, and then each times 1 - x.
    pub fn shares(&self) -> Range<usize> {
        let first = self.compliers().end;
        first..first + self.bins.as_ref().map_or(0, |bins| 2 * bins.ends.len())
    }

    pub fn count(&self) -> usize {
        self.shares().end
    }

    /// A column for each row, which has room for `spare` more numbers.
    pub fn load(&self, batch: &Batch, rows: Rows, root_weights: &[f64], spare: usize) -> Matrix {
        let (compliers, shares) = (self.compliers().start, self.shares().start);
        let mut out = Matrix::zeros(self.count() + spare, rows.count());
        for ((out, row), &root) in out.data.chunks_mut(out.rows).zip(rows.iter()).zip(root_weights)
        {
            let raw = |source: Scaled| batch.numeric[source.column].at(row);
            let loaded = |source: Scaled| (raw(source) - source.shift) * source.scale * root;
            (out[ONE], out[X]) = (root, loaded(self.x));
            out[Y] = loaded(self.y) - self.slope * out[X];
            self.covariates.iter().zip(Y + 1..).for_each(|(&source, j)| out[j] = loaded(source));
            if let Some(Bins { ends, .. }) = &self.bins {
                let (y, x) = (raw(self.y), raw(self.x));
                (0..self.covariates.len())
                    .for_each(|j| out[compliers + j] = out[Y + 1 + j] * (2.0 * x - 1.0));
                let bin = ends[..ends.len() - 1].iter().filter(|&&end| end < y).count();
                out[shares + bin + ends.len() * usize::from(x == 0.0)] = root;
            }
        }
        out
    }
}
