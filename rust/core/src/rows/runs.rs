//! Putting the rows of each cluster, or of each period of each unit, next to each other.

use super::batch::{Batch, Rows};
use super::model::Model;
use crate::covariance::kind::Clock;
use crate::linalg::sparse::bucket_sort;
use crate::support::work;

/// Rows in runs whose scores are summed whole.
pub struct Runs {
    order: Vec<u32>,
    /// Where each run starts in `order`, and then the end.
    pub starts: Vec<usize>,
}

/// A stable counting sort by code. With many levels it first splits them into bands, which are then
/// sorted in cache and in parallel.
fn sort_rows(rows: Rows, codes: &[u32], levels: usize) -> (Vec<usize>, Vec<u32>) {
    const BAND: usize = 1 << 15;
    if levels <= 2 * BAND {
        return bucket_sort(levels, rows.iter().map(|row| (codes[row] as usize, row as u32)));
    }
    let items = rows.iter().map(|row| (codes[row] as usize / BAND, (codes[row], row as u32)));
    let (bands, items) = bucket_sort(levels.div_ceil(BAND), items);
    let sorted = work::map(bands.windows(2), |ends| {
        let band = items[ends[0]..ends[1]].iter().map(|&(code, row)| (code as usize % BAND, row));
        let (mut starts, order) = bucket_sort(BAND, band);
        starts.dedup();
        starts.iter_mut().for_each(|start| *start += ends[0]);
        (starts, order)
    });
    let (starts, orders): (Vec<_>, Vec<_>) =
        sorted.into_iter().chain([(vec![rows.count()], Vec::new())]).unzip();
    (starts.concat(), orders.concat())
}

impl Default for Runs {
    fn default() -> Self {
        Self { order: Vec::new(), starts: vec![0] }
    }
}

impl Runs {
    /// One run for each code that occurs in some rows.
    pub fn of(rows: Rows, codes: &[u32], levels: usize) -> Self {
        let (mut starts, order) = sort_rows(rows, codes, levels);
        starts.dedup();
        Self { order, starts }
    }

    /// One run for each combination of `labels` that occurs, ascending.
    pub fn by(model: &Model, batch: &Batch, labels: &[usize]) -> Self {
        let sort = |rows: Rows, label: usize| {
            sort_rows(rows, batch.labels[label], model.labels[label].levels)
        };
        let Some((&last, outer)) = labels.split_last() else {
            let order = Vec::from_iter(batch.rows().iter().map(|i| i as u32));
            let mut starts = vec![0, order.len()];
            starts.dedup();
            return Self { order, starts };
        };
        let (mut starts, order) = outer
            .iter()
            .rev()
            .fold(sort(batch.rows(), last), |(_, order), &label| sort(Rows::List(&order), label));
        for &inner in &labels[1..] {
            let code = |i: usize| batch.labels[inner][order[i] as usize];
            starts.extend((1..order.len()).filter(|&i| code(i) != code(i - 1)));
            starts.sort();
        }
        starts.dedup();
        Self { order, starts }
    }

    /// Runs by unit and period, with a clock on which units lie more than the lags apart.
    pub fn in_time(model: &Model, batch: &Batch, clock: &Clock) -> (Self, Vec<usize>) {
        let Clock { lags, time, ref periods, panel } = *clock;
        let mut runs = Self::by(model, batch, &Vec::from_iter(panel.into_iter().chain(time)));
        if time.is_none() {
            runs.starts = (0..=runs.order.len()).collect();
        }
        let code =
            |label: usize, run: usize| batch.labels[label][runs.order[runs.starts[run]] as usize];
        let period = |time: usize, run: usize| periods[code(time, run) as usize];
        let mut clock = vec![0; runs.count()];
        for run in 1..runs.count() {
            let same_unit = panel.is_none_or(|panel| code(panel, run) == code(panel, run - 1));
            let gap = time.map_or(1, |time| period(time, run).abs_diff(period(time, run - 1)));
            clock[run] =
                clock[run - 1] + if same_unit { (gap as usize).min(lags + 1) } else { lags + 1 };
        }
        (runs, clock)
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn rows(&self, runs: std::ops::Range<usize>) -> &[u32] {
        &self.order[self.starts[runs.start]..self.starts[runs.end]]
    }

    /// Lane `lane` of `lanes`, which hold about as many rows each.
    pub fn lane(&self, lanes: usize, lane: usize) -> std::ops::Range<usize> {
        let rows = work::piece(self.order.len(), lanes, lane);
        let run_at = |row| self.starts.partition_point(|&start| start < row);
        run_at(rows.start)..run_at(rows.end)
    }
}
