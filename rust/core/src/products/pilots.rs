//! Pilots: each numeric column's centre and size in a few rows, by which it is shifted and scaled.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use crate::linalg::kernels::vectorized;
use crate::linalg::vector::add_array;
use crate::rows::batch::Batch;
use crate::rows::column::Column;
use crate::rows::lanes::Merge;

const PILOT_ROWS: usize = 32;

#[derive(Serialize, Deserialize)]
pub struct Pilots {
    sampled: usize,
    /// Each column's median, which one wild value cannot move, and its largest size.
    pub columns: Vec<(f64, f64)>,
}

/// Of the leading values. Counting the smaller ones has no branches, which selecting would mispredict.
fn median(values: &[f64; PILOT_ROWS], count: usize) -> f64 {
    let mut below = [0.0; PILOT_ROWS];
    vectorized(
        #[inline(always)]
        || {
            for &other in &values[..count] {
                add_array(&mut below, 1.0, from_fn(|i| if other < values[i] { 1.0 } else { 0.0 }));
            }
        },
    );
    let lower = |i: usize| if below[i] <= (count / 2) as f64 { values[i] } else { f64::MIN };
    (0..count).map(lower).fold(f64::MIN, f64::max)
}

impl Pilots {
    pub fn of(batch: &Batch) -> Self {
        let (rows, sampled) = (batch.rows(), batch.rows().count().min(PILOT_ROWS));
        let sample = Vec::from_iter((0..sampled).map(|i| rows.at(i * rows.count() / sampled)));
        let pilot = |column: &Column| {
            let mut values = [0.0; PILOT_ROWS];
            values.iter_mut().zip(&sample).for_each(|(value, &row)| *value = column.at(row));
            let mut size = values.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
            if size == 0.0 {
                size =
                    rows.iter().map(|row| column.at(row).abs()).find(|&v| v > 0.0).unwrap_or(0.0);
            }
            (median(&values, sampled.max(1)), size)
        };
        Self { sampled, columns: batch.numeric.iter().map(pilot).collect() }
    }
}

impl Merge for Pilots {
    fn merge(&mut self, other: Self) {
        self.sampled += other.sampled;
        let share = other.sampled as f64 / self.sampled.max(1) as f64;
        for (pilot, (centre, size)) in self.columns.iter_mut().zip(other.columns) {
            *pilot = (pilot.0 * (1.0 - share) + centre * share, pilot.1.max(size));
        }
    }
}
