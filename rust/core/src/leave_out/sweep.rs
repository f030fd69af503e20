//! Sweeping the rows a few units at a time, in one order that every sweep shares.

use std::ops::Range;
use std::sync::OnceLock;

use crate::rows::batch::{Batch, Rows};
use crate::rows::copies::{MOST_COPIED, Reordered};
use crate::rows::lanes::{Merge, lane_count};
use crate::rows::runs::Runs;
use crate::support::work;

/// The rows in a chunk, unless a cluster has more.
const CHUNK: usize = 512;
/// The most numbers whose copies are kept for the next sweep.
const MOST_KEPT: usize = 1 << 25;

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

/// A value for each row, held chunk by chunk so that merging copies none.
pub struct ByRow<T>(Vec<(usize, Vec<T>)>);

impl<T> Default for ByRow<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> ByRow<T> {
    pub fn start(&mut self, chunk: &Chunk) {
        self.0.push((chunk.position, Vec::with_capacity(chunk.rows.count())));
    }

    /// Those of the chunk last started.
    pub fn current(&mut self) -> &mut Vec<T> {
        &mut self.0.last_mut().expect("a chunk was started").1
    }

    pub fn of(&self, chunk: &Chunk) -> &[T] {
        &self.0[self.0.partition_point(|&(position, _)| position < chunk.position)].1
    }

    /// In the order of the sweep.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().flat_map(|(_, values)| values)
    }

    pub fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }
}

/// `clusters` is None where each row is a unit.
pub fn order<'a>(batch: &'a Batch, clusters: Option<&'a Runs>) -> Rows<'a> {
    clusters.map_or(batch.rows(), |runs| Rows::List(runs.rows(0..runs.count())))
}

pub struct Sweep<'a> {
    batch: &'a Batch<'a>,
    pub clusters: Option<&'a Runs>,
    /// For each lane, its rows in order, once a sweep has copied them.
    copies: Vec<OnceLock<Reordered>>,
}

impl<'a> Sweep<'a> {
    /// `cells` counts the numbers in the largest sums.
    pub fn new(batch: &'a Batch<'a>, clusters: Option<&'a Runs>, cells: usize) -> Self {
        let n = batch.rows().count();
        let least = (n >> 12).clamp(1, if clusters.is_some() { 4 } else { 2 });
        let lanes = lane_count(n, cells).max(least).max(n / MOST_COPIED);
        Self { batch, clusters, copies: (0..lanes).map(|_| OnceLock::new()).collect() }
    }

    /// Sums over the chunks, in order.
    pub fn sum<S: Merge + Send>(
        &self,
        zero: impl Fn() -> S + Sync,
        add: impl Fn(&mut S, Chunk) + Sync,
    ) -> S {
        let (order, lanes) = (order(self.batch, self.clusters), self.copies.len());
        let n = order.count();
        work::stage("jackknife", n);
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
            let (unkept, keeps) =
                (OnceLock::new(), (lane + 1) * n / lanes * self.batch.numeric.len() <= MOST_KEPT);
            let copy = Reordered::pays(list).then(|| {
                let place = if keeps { &self.copies[lane] } else { &unkept };
                place.get_or_init(|| Reordered::new(self.batch, list)).batch()
            });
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
        work::in_order(lanes, 1, lane, |part| match &mut total {
            Some(total) => total.merge(part),
            None => total = Some(part),
        });
        total.expect("there is at least one lane")
    }
}
