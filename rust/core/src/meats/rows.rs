//! The meats when each row stands alone: R' diag(w) R, where w is the product of two residuals.

use serde::{Deserialize, Serialize};

use super::effective::ScorePowers;
use super::halves::Halves;
use super::layers::{Layer, ROW_LAYERS};
use super::scores::{Plan, ScoreBlock};
use crate::linalg::kernels::{add_weighted_grams, prefetch, vectorized};
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::{add, add_array, dot, scaled};
use crate::products::cross::Cross;
use crate::products::pairs::term_pairs;
use crate::rows::block::{BLOCK, block_of, columns};
use crate::rows::lanes::Merge;
use crate::rows::model::Role;
use crate::solve::fold::fold_rows;

#[derive(Serialize, Deserialize)]
pub struct RowSums {
    cross: Cross,
    /// The layers at each entry of the plan's pattern.
    pairs: Vec<f64>,
    ols: f64,
    powers: ScorePowers,
    /// Room for the weights of a block.
    #[serde(skip)]
    weights: Matrix,
}

impl RowSums {
    pub fn new(plan: &Plan) -> Self {
        Self {
            cross: Cross::new(ROW_LAYERS, plan.width(), plan.dense()),
            pairs: vec![0.0; ROW_LAYERS * plan.pattern.index.len()],
            ols: 0.0,
            powers: ScorePowers::new(plan.width() + plan.dense()),
            weights: block_of(ROW_LAYERS),
        }
    }

    pub fn add(&mut self, scores: &mut ScoreBlock) {
        fill_weights(&mut self.weights, scores);
        let (block, weights, len) = (&scores.block, &self.weights, scores.block.len.min(BLOCK));
        add_weighted_grams(
            &mut self.cross.dense,
            scores.dense(),
            weights,
            block.padded(),
            &block.ahead,
        );
        let residuals = scores.residuals();
        self.ols += vectorized(
            #[inline(always)]
            || {
                let ols_scores: [f64; BLOCK] = std::array::from_fn(|i| residuals.ols(i));
                dot(&ols_scores[..len], &ols_scores)
            },
        );
        add_powers(&mut self.powers, scores, weights.col(Layer::W2 as usize));
        if !scores.plan.is_sparse() {
            return;
        }
        let mut by_row = [[0.0; ROW_LAYERS]; BLOCK];
        for (layer, column) in columns(weights).iter().enumerate() {
            by_row.iter_mut().zip(column).for_each(|(row, &weight)| row[layer] = weight);
        }
        self.cross.add_mixed(&block.sparse, &mut scores.by_row, &by_row[..len]);
        let sums = self.pairs.as_chunks_mut::<ROW_LAYERS>().0;
        for (slots, (a, b)) in scores.slots.iter().zip(term_pairs(&block.sparse)) {
            for i in 0..len {
                prefetch(sums.as_ptr().wrapping_add(slots[(i + 16) % BLOCK]));
                add_array(&mut sums[slots[i]], a.value[i], scaled(b.value[i], by_row[i]));
            }
        }
    }

    pub fn fold(self, plan: &Plan) -> Halves {
        let layers = fold_rows::<ROW_LAYERS>(
            &plan.projection,
            &self.cross,
            &plan.pattern.with_values(self.pairs),
            plan.room,
        );
        Halves::new(layers, self.ols, self.powers)
    }
}

impl Merge for RowSums {
    fn merge(&mut self, other: Self) {
        self.cross.merge(other.cross);
        add(&mut self.pairs, &other.pairs);
        self.ols += other.ols;
        self.powers.merge(other.powers);
    }
}

fn fill_weights(weights: &mut Matrix, scores: &ScoreBlock) {
    vectorized(
        #[inline(always)]
        || {
            for &layer in &Layer::ALL[..ROW_LAYERS] {
                let (a, b) = layer.residuals();
                let products = scores.residual(a).iter().zip(scores.residual(b));
                let weights = weights.col_mut(layer as usize).iter_mut();
                weights.zip(products).for_each(|(weight, (a, b))| *weight = a * b);
            }
        },
    );
}

fn add_powers(powers: &mut ScorePowers, scores: &ScoreBlock, squares: &[f64]) {
    let (plan, len, padded) = (scores.plan, scores.block.len, scores.block.padded());
    for j in 0..plan.dense() {
        if !plan.is_sparse() || plan.layout.is_instrument(j) {
            powers.add_rows(plan.width() + j, &scores.dense().col(j)[..padded], squares, len);
        }
    }
    let terms = scores.sparse().iter().zip(&plan.layout.sparse);
    for (entries, _) in terms.filter(|(_, term)| term.role == Role::Instrument) {
        for ((&level, value), square) in
            entries.column.iter().zip(&entries.value).zip(&squares[..len])
        {
            powers.add(level as usize, value * value * square);
        }
    }
}
