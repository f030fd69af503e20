//! R' diag(w) R for several weights w at once, called layers, with categoricals kept as codes.
//!
//! A row with t sparse terms and d dense columns costs d^2 / 2 + t d + t^2 / 2 updates a layer.
//! The first pass finds which pairs of levels meet, and the second reuses that pattern.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use crate::linalg::kernels::{add_gram, fetch, vectorized};
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::{add, add_array, scaled};
use crate::rows::block::{BLOCK, Block, Entries, columns};
use crate::rows::lanes::Merge;

/// A block's dense regressors row by row, with a spare slot, in whole vectors of four.
pub struct ByRow {
    d: usize,
    pub rows: Matrix,
}

impl ByRow {
    pub fn new(d: usize) -> Self {
        Self { d, rows: Matrix::zeros(Self::height(d), BLOCK) }
    }

    pub fn height(d: usize) -> usize {
        (d + 1).next_multiple_of(4)
    }

    pub fn load(&mut self, dense: &Matrix, len: usize) {
        let (fours, rest) = columns(dense)[..self.d].as_chunks::<4>();
        for (first, [a, b, c, d]) in (0..).step_by(4).zip(fours) {
            for (i, row) in
                self.rows.data.chunks_exact_mut(self.rows.rows).take(len.min(BLOCK)).enumerate()
            {
                row[first..first + 4].copy_from_slice(&[a[i], b[i], c[i], d[i]]);
            }
        }
        rest.iter().zip(4 * fours.len()..).for_each(|(column, j)| self.set(j, &column[..len]));
    }

    #[inline(always)]
    fn set(&mut self, j: usize, values: &[f64]) {
        let rows = self.rows.data.chunks_exact_mut(self.rows.rows);
        rows.zip(values).for_each(|(row, &value)| row[j] = value);
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[[f64; 4]] {
        self.rows.col(i).as_chunks().0
    }
}

/// The products in which a dense column takes part, and those of each sparse column with itself.
#[derive(Serialize, Deserialize)]
pub struct Cross {
    /// Dense by dense: a lower triangle for each layer.
    pub dense: Vec<Matrix>,
    /// A column for each sparse column, which `mixed` reads.
    table: Matrix,
}

impl Cross {
    pub fn new(layers: usize, width: usize, d: usize) -> Self {
        let table = Matrix::zeros(ByRow::height(d) * layers, width);
        Self { dense: vec![Matrix::zeros(d, d); layers], table }
    }

    /// The layers of a sparse column with dense column j, or with itself if j is past the last.
    #[inline(always)]
    pub fn mixed<const N: usize>(&self, column: usize, j: usize) -> [f64; N] {
        from_fn(|layer| self.table[((j / 4 * N + layer) * 4 + j % 4, column)])
    }

    /// The first layer of a raw column with itself.
    pub fn square(&self, raw: usize) -> f64 {
        let dense = &self.dense[0];
        let own = || self.mixed::<1>(raw, dense.rows)[0];
        raw.checked_sub(self.table.cols).map_or_else(own, |j| dense[(j, j)])
    }

    /// Adds a block to the one layer of the plain cross products.
    pub fn add_block(&mut self, block: &Block, by_row: &mut ByRow) {
        add_gram(&mut self.dense[0], &block.dense, block.padded(), &block.ahead);
        if !block.sparse.is_empty() {
            by_row.load(&block.dense, block.len);
        }
        self.add_mixed(&block.sparse, by_row, &[[1.0]; BLOCK][..block.len]);
    }

    pub fn add_mixed<const N: usize>(
        &mut self,
        sparse: &[Entries],
        by_row: &mut ByRow,
        weights: &[[f64; N]],
    ) {
        for term in sparse {
            by_row.set(by_row.d, &term.value[..weights.len()]);
            vectorized(
                #[inline(always)]
                || {
                    for (i, &weights) in weights.iter().take(BLOCK).enumerate() {
                        fetch(self.table.col(term.column[(i + 6) % BLOCK] as usize));
                        let weights = scaled(term.value[i], weights);
                        let sums =
                            self.table.col_mut(term.column[i] as usize).as_chunks_mut::<4>().0;
                        for (sums, &row) in
                            sums.as_chunks_mut::<N>().0.iter_mut().zip(by_row.row(i))
                        {
                            for layer in 0..N {
                                add_array(&mut sums[layer], weights[layer], row);
                            }
                        }
                    }
                },
            );
        }
    }
}

impl Merge for Cross {
    fn merge(&mut self, other: Self) {
        self.dense
            .iter_mut()
            .zip(other.dense)
            .for_each(|(sum, other)| add(&mut sum.data, &other.data));
        add(&mut self.table.data, &other.table.data);
    }
}
