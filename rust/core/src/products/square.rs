//! The sum of squares of one combination of columns. Taken row by row, it is accurate where the
//! cross products would cancel.

use serde::{Deserialize, Serialize};

use crate::linalg::vector::dot;
use crate::rows::batch::Batch;
use crate::rows::block::{BLOCK, Block, block_of};
use crate::rows::lanes::{Merge, sum_lanes};
use crate::rows::layout::Layout;
use crate::rows::row_map::RowMap;

#[derive(Serialize, Deserialize)]
pub struct SumOfSquares(pub f64);

impl SumOfSquares {
    pub fn of(layout: &Layout, combination: &RowMap, batch: &Batch) -> Self {
        sum_lanes(batch.rows(), 1, |rows| {
            let (mut block, mut values, mut sum) = (Block::new(layout), block_of(1), 0.0);
            for rows in rows.chunks(BLOCK) {
                block.load(layout, batch, rows);
                combination.apply(&block, &mut values);
                sum += dot(&values.data[..block.len], &values.data);
            }
            Self(sum)
        })
    }
}

impl Merge for SumOfSquares {
    fn merge(&mut self, other: Self) {
        self.0 += other.0;
    }
}
