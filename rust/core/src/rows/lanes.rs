//! Sums over rows, in parallel and in a fixed order.
//!
//! A lane is a run of rows that one thread sums alone. The lanes' sums are merged from first to last.

use super::batch::Rows;
use crate::support::work;

/// The numbers in the finished sums that a thread may hold, unless those of one lane are more.
const HELD_CELLS: usize = 1 << 17;

/// Sums that can be taken in parts.
pub trait Merge {
    /// Adds the part that follows.
    fn merge(&mut self, other: Self);
}

/// How many lanes to cut rows into, given the numbers in a lane's sums. Lanes are few where sums
/// are costly to merge, and never depend on the thread count.
pub fn lane_count(rows: usize, cells: usize) -> usize {
    let most = (rows / (1 << 14)).clamp(1, 32);
    1 << (rows / cells.max(1)).max(2).min(most).ilog2()
}

pub fn sum_lanes<S: Merge + Send>(rows: Rows, cells: usize, sum: impl Fn(Rows) -> S + Sync) -> S {
    let lanes = lane_count(rows.count(), cells);
    let mut total: Option<S> = None;
    let lane = |lane| sum(rows.slice(work::piece(rows.count(), lanes, lane)));
    work::in_order(lanes, (HELD_CELLS / cells.max(1)).max(1), lane, |part| match &mut total {
        Some(total) => total.merge(part),
        None => total = Some(part),
    });
    total.expect("there is at least one lane")
}
