//! Linear combinations of the raw columns, applied to a block of rows.

use serde::{Deserialize, Serialize};

use super::block::{Block, HEIGHT};
use crate::linalg::kernels::combine_columns;
use crate::linalg::matrix::Matrix;

/// Such as residuals or partialled instruments.
#[derive(Clone, Serialize, Deserialize)]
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
        for entries in &block.sparse {
            let rows = entries.column.iter().zip(&entries.value).take(block.len);
            for (first, outputs) in out.data.chunks_mut(4 * HEIGHT).enumerate() {
                let at = |column: u32| &self.coefficients.col(column as usize)[4 * first..];
                match outputs.as_chunks_mut::<HEIGHT>().0 {
                    [a, b, c, d] => {
                        for (i, (&column, value)) in rows.clone().enumerate() {
                            let scales = &at(column)[..4];
                            a[i] += value * scales[0];
                            b[i] += value * scales[1];
                            c[i] += value * scales[2];
                            d[i] += value * scales[3];
                        }
                    }
                    rest => {
                        for (i, (&column, value)) in rows.clone().enumerate() {
                            rest.iter_mut()
                                .zip(at(column))
                                .for_each(|(out, c)| out[i] += value * c);
                        }
                    }
                }
            }
        }
    }
}
