//! Linear combinations of the raw columns, applied to a block of rows.

use serde::{Deserialize, Serialize};

use super::block::{BLOCK, Block, HEIGHT};
use crate::linalg::kernels::{combine_columns, vectorized};
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::add_array;

/// Such as residuals or partialled instruments.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RowMap {
    /// Outputs by raw columns, so that the coefficients of one level are adjacent.
    pub coefficients: Matrix,
}

impl RowMap {
    pub fn single(coefficients: Vec<f64>) -> Self {
        Self { coefficients: Matrix { rows: 1, cols: coefficients.len(), data: coefficients } }
    }

    pub fn outputs(&self) -> usize {
        self.coefficients.rows
    }

    pub fn apply(&self, block: &Block, out: &mut Matrix) {
        let (rows, d) = (block.padded(), block.dense.cols);
        let on_dense = self.coefficients.view().subcols(self.coefficients.cols - d, d);
        combine_columns(out, &block.dense, on_dense, rows);
        if block.sparse.is_empty() {
            return;
        }
        let outputs = &mut out.data.as_chunks_mut::<HEIGHT>().0[..self.outputs()];
        for (outputs, first) in outputs.chunks_mut(8).zip((0..).step_by(8)) {
            match outputs.len() {
                1 => self.add_levels::<1>(block, outputs, first),
                2 => self.add_levels::<2>(block, outputs, first),
                3 => self.add_levels::<3>(block, outputs, first),
                4 => self.add_levels::<4>(block, outputs, first),
                5 => self.add_levels::<5>(block, outputs, first),
                6 => self.add_levels::<6>(block, outputs, first),
                7 => self.add_levels::<7>(block, outputs, first),
                _ => self.add_levels::<8>(block, outputs, first),
            }
        }
    }

    /// Adds the sparse terms' part of N `outputs` from the `first` on. It is summed row by row, as
    /// the coefficients lie, and turned once.
    fn add_levels<const N: usize>(
        &self,
        block: &Block,
        outputs: &mut [[f64; HEIGHT]],
        first: usize,
    ) {
        let (stride, data) = (self.outputs(), &self.coefficients.data[first..]);
        vectorized(
            #[inline(always)]
            || {
                let mut sums = [[0.0; N]; BLOCK];
                for entries in &block.sparse {
                    let rows = entries.column.iter().zip(&entries.value);
                    for (sum, (&column, &value)) in sums[..block.len].iter_mut().zip(rows) {
                        let own = data[column as usize * stride..].first_chunk().expect("N follow");
                        add_array(sum, value, *own);
                    }
                }
                for (j, out) in outputs.iter_mut().enumerate().take(N) {
                    out.iter_mut().zip(&sums[..block.len]).for_each(|(out, sum)| *out += sum[j]);
                }
            },
        );
    }
}
