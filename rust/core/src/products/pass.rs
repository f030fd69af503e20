//! The pass that sums the cross products of all columns.

use serde::{Deserialize, Serialize};

use super::cross::{ByRow, Cross};
use super::nesting::Nesting;
use super::pairs::{PairLane, Pairs};
use crate::rows::batch::Batch;
use crate::rows::block::Block;
use crate::rows::copies::in_blocks;
use crate::rows::lanes::{Merge, sum_lanes};
use crate::rows::layout::Layout;

/// The cross products of [R y x], and how the columns lie in the clusters.
#[derive(Serialize, Deserialize)]
pub struct Products {
    pub cross: Cross,
    /// Sparse by sparse, the smaller index first.
    pub pairs: Pairs,
    pub nesting: Nesting,
}

impl Products {
    /// The nesting is found for the `pooled` labels.
    pub fn of(layout: &Layout, batch: &Batch, pooled: &[usize]) -> Self {
        let (width, d) = (layout.width(), layout.dense.len());
        sum_lanes(batch.rows(), width * (d + 100) + d * d, |rows| {
            let (mut cross, mut nesting) = (Cross::new(1, width, d), Nesting::new(layout, pooled));
            let mut pairs = PairLane::new(layout, rows.count());
            let (mut block, mut by_row) =
                (Block::new(layout), ByRow::new(if width > 0 { d } else { 0 }));
            in_blocks(layout, batch, rows, width * (d + 30), |batch, rows| {
                block.load(layout, batch, rows);
                cross.add_block(&block, &mut by_row);
                pairs.add(&block);
                nesting.add(layout, batch, rows, &block);
            });
            Self { cross, pairs: pairs.finish(), nesting }
        })
    }
}

impl Merge for Products {
    fn merge(&mut self, other: Self) {
        self.cross.merge(other.cross);
        self.pairs.merge(other.pairs);
        self.nesting.merge(other.nesting);
    }
}
