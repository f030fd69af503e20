//! Sweeping the rows a few units at a time, in one order that every sweep shares.

use std::ops::Range;

use crate::rows::batch::{Batch, Rows};
use crate::rows::copies::Reordered;
use crate::rows::lanes::{Merge, lane_count};
use crate::rows::runs::Runs;
use crate::support::work;

/// The rows in a chunk, unless a cluster has more, and the most that a lane should copy.
const CHUNK: usize = 512;
const MOST_COPIED: usize = 1 << 19;

/// Some whole units.
pub struct Chunk<'a> {
    pub batch: &'a Batch<'a>,
    pub rows: Rows<'a>,
    /// Where it starts in the sweep's order, and where its units do.
    pub position: usize,
    starts: &'a [usize],
}

impl Chunk<'_> {
    /// The rows of each cluster, counted within the chunk.
    pub fn clusters(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts.windows(2).map(|ends| ends[0] - self.position..ends[1] - self.position)
    }
}

pub struct Sweep<'a> {
    pub batch: &'a Batch<'a>,
    /// None where each row is a unit.
    pub clusters: Option<&'a Runs>,
}

impl Sweep<'_> {
    pub fn order(&self) -> Rows<'_> {
        self.clusters.map_or(self.batch.rows(), |runs| Rows::List(runs.rows(0..runs.count())))
    }

    /// Sums over the chunks, in order. `cells` counts the numbers in the sums.
    pub fn sum<S: Merge + Send>(
        &self,
        cells: usize,
        zero: impl Fn() -> S + Sync,
        add: impl Fn(&mut S, Chunk) + Sync,
    ) -> S {
        let (order, n) = (self.order(), self.order().count());
        work::stage("jackknife", n);
        let least = (n >> 12).clamp(1, if self.clusters.is_some() { 4 } else { 2 });
        let lanes = lane_count(n, cells).max(least).max(n / MOST_COPIED);
        let lane = |lane: usize| {
            let mut sums = zero();
            let Some(runs) = self.clusters else {
                let own = work::piece(n, lanes, lane);
                for (rows, position) in
                    order.slice(own.clone()).chunks(CHUNK).zip(own.step_by(CHUNK))
                {
                    add(&mut sums, Chunk { batch: self.batch, rows, position, starts: &[] });
                }
                return sums;
            };
            let own = runs.lane(lanes, lane);
            let (list, mut starts) = (runs.rows(own.clone()), &runs.starts[own.start..=own.end]);
            let copy = (list.len() <= 2 * MOST_COPIED && !list.is_sorted())
                .then(|| Reordered::new(self.batch, list));
            let copy = copy.as_ref().map(Reordered::batch);
            let rows = if copy.is_some() { Rows::Span(0, list.len()) } else { Rows::List(list) };
            let (batch, offset) = (copy.as_ref().unwrap_or(self.batch), starts[0]);
            while let &[position, _, ..] = starts {
                let last = starts.partition_point(|&start| start <= position + CHUNK).max(2) - 1;
                let rows = rows.slice(position - offset..starts[last] - offset);
                add(&mut sums, Chunk { batch, rows, position, starts: &starts[..=last] });
                starts = &starts[last..];
            }
            sums
        };
        let mut total: Option<S> = None;
        work::in_order(lanes, lane, |part| match &mut total {
            Some(total) => total.merge(part),
            None => total = Some(part),
        });
        total.expect("there is at least one lane")
    }
}
