//! The meats of a covariance that pairs the rows' scores itself.

use super::clusters::ClusterSums;
use super::folding::Folding;
use super::halves::Halves;
use super::layers::MEATS;
use super::scores::{Plan, ScoreBlock};
use crate::covariance::pairing::{Pairing, RowScores};
use crate::linalg::matrix::Matrix;
use crate::rows::batch::Batch;
use crate::rows::block::BLOCK;
use crate::support::error::Result;

/// For each pair of variables. `visit` sees each block once. The plan's regressors must be dense.
pub fn paired(
    plan: &Plan,
    batch: &Batch,
    pairing: &dyn Pairing,
    mut visit: impl FnMut(&mut ScoreBlock),
) -> Result<Vec<Halves>> {
    let (model, d, n) = (&plan.layout.model, plan.dense(), batch.rows().count());
    let (count, value) = (model.variables(), |column: usize, row| batch.numeric[column].at(row));
    let mut all = RowScores {
        rows: batch.rows().iter().collect(),
        root_weights: Vec::with_capacity(n),
        regressors: Matrix::zeros(d + model.endogenous, n),
        instruments: d,
        residuals: Matrix::zeros(2 * count, n),
        value: &value,
    };
    let mut scores = ScoreBlock::new(plan);
    for (rows, first) in batch.rows().chunks(BLOCK).zip((0..).step_by(BLOCK)) {
        scores.load(batch, rows);
        visit(&mut scores);
        all.root_weights.extend(&scores.block.root_weights[..rows.count()]);
        let copy = |to: &mut Matrix, j: usize, output: usize| {
            let column = scores.dense().col(output).iter().take(rows.count());
            column.zip(first..).for_each(|(&value, i)| to[(j, i)] = value);
        };
        (0..d).for_each(|j| copy(&mut all.regressors, j, j));
        (0..model.endogenous).for_each(|j| copy(&mut all.regressors, d + j, d + plan.dual(1 + j)));
        (0..2 * count).for_each(|j| copy(&mut all.residuals, j, d + j));
    }
    let (covariance, reach) = pairing.pair(&all)?;

    let of_pair = |(a, b): (usize, usize)| {
        let (own, mut sums) = ([a, b, count + a, count + b], ClusterSums::new(0, d));
        for (gram, [_, across, _]) in sums.grams.iter_mut().zip(MEATS) {
            let (of_y, of_x) = across.residuals();
            let at = |j: usize| 2 * count * (j % d) + own[if j < d { of_y } else { of_x } as usize];
            *gram = Matrix::from_fn(2 * d, 2 * d, |i, j| covariance[(at(i), at(j))]);
        }
        let ols = 2 * count * (d + b - 1) + count + a;
        sums.ols = covariance[(ols, ols)];
        for (i, j) in (0..n).flat_map(|i| (0..d).map(move |j| (i, j))) {
            sums.powers.add(j, (all.regressors[(j, i)] * all.residuals[(b, i)]).powi(2));
        }
        let mut folding = Folding::new(plan);
        folding.add(sums);
        Halves { reach, ..folding.finish() }
    };
    Ok(model.pairs().map(of_pair).collect())
}
