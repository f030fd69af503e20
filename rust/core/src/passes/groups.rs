//! Sums by level of a categorical instrument, from which each group's share of an estimate follows.

use serde::{Deserialize, Serialize};

use super::Merge;
use super::meat::ScoreBlock;
use crate::linalg::kernels::vectorized;
use crate::linalg::sparse::PairSums;
use crate::linalg::{Matrix, add, axpy, dot};
use crate::rows::layout::SparseTerm;

/// With weights w: the sums of w, w y, w x, w v^2 and (w v)^2.
pub const TOTALS: usize = 5;

#[derive(Serialize, Deserialize)]
pub struct GroupSums {
    /// A column a group: the totals, and then x times each dense regressor.
    pub table: Matrix,
    /// x times the other sparse regressors, by group and column.
    pairs: PairSums,
}

impl GroupSums {
    pub fn new(term: &SparseTerm, d: usize) -> Self {
        Self { table: Matrix::zeros(TOTALS + d, term.columns.len()), pairs: PairSums::default() }
    }

    /// The instrument is the last of the block's sparse terms.
    pub fn add(&mut self, term: &SparseTerm, scores: &ScoreBlock) {
        let (rows, own) =
            (scores.regressors(), &scores.block.sparse[scores.block.sparse.len() - 1]);
        let others = &rows.sparse[..rows.sparse.len().saturating_sub(1)];
        vectorized(
            #[inline(always)]
            || {
                for i in 0..rows.len {
                    let group = own.column[i] - term.columns.start as u32;
                    let ([_, v, y, x], root) = (scores.residuals(i), own.value[i]);
                    let (totals, dense) = self.table.col_mut(group as usize).split_at_mut(TOTALS);
                    axpy(
                        totals,
                        1.0,
                        &[root * root, root * y, root * x, v * v, (root * v).powi(2)],
                    );
                    dense
                        .iter_mut()
                        .zip(rows.dense_row(i))
                        .for_each(|(sum, entry)| *sum += x * entry);
                    others
                        .iter()
                        .for_each(|t| self.pairs.add(group, t.column[i], t.value[i], &[x]));
                }
            },
        );
    }

    /// Each group's sum of x times each fitted instrument, given by its coefficients on the
    /// regressors, of which `width` are sparse.
    pub fn fitted_sums(self, term: &SparseTerm, width: usize, fits: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let pairs = self.pairs.into_rows(self.table.cols);
        let sums = |coefficients: &Vec<f64>| {
            let mut sums = pairs.times(coefficients);
            for (group, sum) in sums.iter_mut().enumerate() {
                *sum += dot(&self.table.col(group)[TOTALS..], &coefficients[width..]);
                if width > 0 {
                    *sum += self.table[(2, group)] * coefficients[term.columns.start + group];
                }
            }
            sums
        };
        fits.iter().map(sums).collect()
    }
}

impl Merge for GroupSums {
    fn merge(&mut self, other: Self) {
        add(&mut self.table.data, &other.table.data);
        self.pairs.merge(other.pairs);
    }
}
