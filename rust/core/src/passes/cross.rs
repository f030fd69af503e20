//! R' diag(w) R for several weights w at once, called layers, with categoricals kept as codes.
//!
//! A row with t sparse terms and d dense columns costs d^2 / 2 + t d + t^2 / 2 updates a layer.

use serde::{Deserialize, Serialize};

use super::Merge;
use crate::linalg::kernels::{add_gram, add_weighted_grams, vectorized};
use crate::linalg::sparse::PairSums;
use crate::linalg::{Matrix, add, axpy};
use crate::rows::block::{BLOCK, Block, Entries};

#[derive(Serialize, Deserialize)]
pub struct Cross {
    /// Dense by dense: a lower triangle for each layer.
    pub dense: Vec<Matrix>,
    /// A column for each sparse column: its layers with each dense column, and then with itself.
    pub mixed: Matrix,
    /// Sparse by sparse, the smaller index first.
    pub pairs: PairSums,
}

impl Cross {
    pub fn new(layers: usize, width: usize, d: usize) -> Self {
        Self {
            dense: vec![Matrix::zeros(d, d); layers],
            mixed: Matrix::zeros((d + 1) * layers, width),
            pairs: PairSums::default(),
        }
    }

    /// Adds a block to the one layer of the plain cross products.
    pub fn add_block(&mut self, block: &Block) {
        add_gram(&mut self.dense[0], &block.dense, block.padded());
        self.add_sparse(&block.dense, &block.sparse, block.len, |_| [1.0]);
    }

    /// Adds a block to six layers, with the columns of `weights`.
    pub fn add_weighted(&mut self, rows: &Regressors, weights: &Matrix) {
        add_weighted_grams(&mut self.dense, rows.dense, weights, rows.padded);
        let layers = |i| std::array::from_fn::<_, 6, _>(|layer| weights[(i, layer)]);
        self.add_sparse(rows.dense, rows.sparse, rows.len, layers);
    }

    fn add_sparse<const N: usize>(
        &mut self,
        dense: &Matrix,
        sparse: &[Entries],
        len: usize,
        weights: impl Fn(usize) -> [f64; N],
    ) {
        if sparse.is_empty() {
            return;
        }
        let d = self.dense[0].rows;
        let mut row = vec![0.0; d];
        vectorized(
            #[inline(always)]
            || {
                for i in 0..len.min(BLOCK) {
                    let weights = weights(i);
                    row.iter_mut()
                        .zip(dense.data.chunks_exact(dense.rows))
                        .for_each(|(x, c)| *x = c[i]);
                    for (t, term) in sparse.iter().enumerate() {
                        let (column, value) = (term.column[i], term.value[i]);
                        let scaled = weights.map(|weight| weight * value);
                        let sums = self.mixed.col_mut(column as usize).as_chunks_mut::<N>().0;
                        for (sums, &entry) in sums.iter_mut().zip(&row) {
                            axpy(sums, entry, &scaled);
                        }
                        axpy(&mut sums[d], value, &scaled);
                        for later in &sparse[t + 1..] {
                            self.pairs.add(column, later.column[i], later.value[i], &scaled);
                        }
                    }
                }
            },
        );
    }
}

impl Merge for Cross {
    fn merge(&mut self, other: Self) {
        self.dense
            .iter_mut()
            .zip(other.dense)
            .for_each(|(sum, other)| add(&mut sum.data, &other.data));
        add(&mut self.mixed.data, &other.mixed.data);
        self.pairs.merge(other.pairs);
    }
}

/// The columns that residuals multiply to give scores: R, or the partialled instruments.
pub struct Regressors<'a> {
    pub dense: &'a Matrix,
    pub sparse: &'a [Entries],
    pub len: usize,
    pub padded: usize,
}

impl Regressors<'_> {
    /// Row i of the dense block, which may run on past the regressors.
    #[inline(always)]
    pub fn dense_row(&self, i: usize) -> impl Iterator<Item = f64> {
        self.dense.data.chunks_exact(self.dense.rows).map(move |column| column[i])
    }
}
