//! Sums by level of a categorical instrument, from which each group's share of an estimate follows.

use serde::{Deserialize, Serialize};

use super::scores::{Plan, ScoreBlock};
use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::{add, add_array, dot};
use crate::products::cross::ByRow;
use crate::rows::block::BLOCK;
use crate::rows::lanes::Merge;
use crate::rows::layout::SparseTerm;
use crate::solve::residuals::Residual;

/// With weights w: the sums of w, w y, w x, w v^2 and (w v)^2, and then padding.
const TOTALS: usize = 8;
const SUM_OF_X: usize = 2;

#[derive(Serialize, Deserialize)]
pub struct GroupSums {
    /// A column a group: the totals, and then x times each dense regressor.
    pub table: Matrix,
    /// x times the other sparse regressors, at their entries with the groups in the plan's pattern.
    pairs: Vec<f64>,
}

impl GroupSums {
    pub fn new(term: &SparseTerm, plan: &Plan) -> Self {
        let table = Matrix::zeros(TOTALS + ByRow::height(plan.dense()), term.columns.len());
        Self { table, pairs: vec![0.0; plan.pattern.index.len()] }
    }

    /// The instrument is the last of the block's sparse terms.
    pub fn add(&mut self, term: &SparseTerm, scores: &ScoreBlock) {
        let (own, len) = (&scores.block.sparse[scores.block.sparse.len() - 1], scores.block.len);
        let residuals = scores.residuals();
        vectorized(
            #[inline(always)]
            || {
                for i in 0..len.min(BLOCK) {
                    let ([_, v, y, x], root) = (residuals.at(i), own.value[i]);
                    let sums = self.table.col_mut(own.column[i] as usize - term.columns.start);
                    let ([totals, meat], dense) =
                        sums.as_chunks_mut().0.split_first_chunk_mut().expect("totals");
                    add_array(totals, 1.0, [root * root, root * y, root * x, v * v]);
                    meat[0] += (root * v).powi(2);
                    for (sums, &row) in dense.iter_mut().zip(scores.by_row.row(i)) {
                        add_array(sums, x, row);
                    }
                }
            },
        );
        let others = &scores.sparse()[..scores.sparse().len().saturating_sub(1)];
        for (other, slots) in others.iter().rev().zip(scores.slots.iter().rev()) {
            for ((&slot, value), x) in
                slots[..len].iter().zip(&other.value).zip(scores.residual(Residual::Treatment))
            {
                self.pairs[slot] += x * value;
            }
        }
    }

    /// Each group's sum of x times a fitted instrument, given by its coefficients on the regressors.
    pub fn fitted_sums(&self, term: &SparseTerm, plan: &Plan, coefficients: &[f64]) -> Vec<f64> {
        let (sparse, dense) = coefficients.split_at(plan.width());
        let own = |group: usize| {
            sparse
                .get(term.columns.start + group)
                .map_or(0.0, |c| c * self.table[(SUM_OF_X, group)])
        };
        let start = |group: usize| own(group) + dot(&self.table.col(group)[TOTALS..], dense);
        let mut sums: Vec<f64> = (0..self.table.cols).map(start).collect();
        for (coefficient, ends) in sparse.iter().zip(plan.pattern.starts.windows(2)) {
            for entry in ends[0]..ends[1] {
                if let Some(group) =
                    (plan.pattern.index[entry] as usize).checked_sub(term.columns.start)
                {
                    sums[group] += coefficient * self.pairs[entry];
                }
            }
        }
        sums
    }
}

impl Merge for GroupSums {
    fn merge(&mut self, other: Self) {
        add(&mut self.table.data, &other.table.data);
        add(&mut self.pairs, &other.pairs);
    }
}
