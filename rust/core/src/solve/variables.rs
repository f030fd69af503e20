//! The variables that the passes after the first stage work with, in place of each y and x.
//!
//! An outcome becomes its OLS residual. The regressors become orthogonal given the controls, each as
//! long as the first, which stays as it is. Sums of their products then do not cancel, however
//! closely the user's own are related.

use super::pivots::{NOISE, ROUGH};
use crate::linalg::cholesky::{factor_in_order, inverse_transposed, solve_transposed};
use crate::linalg::matrix::{ColumnMajor, Few, Matrix, Storage};
use crate::linalg::vector::axpy;
use crate::rows::model::{Model, OUTCOME, TREATMENT, involved};
use crate::support::error::{Result, refuse};

pub struct Variables {
    /// Each one, as a column of coefficients on the loaded outcomes and regressors.
    pub mix: Matrix,
    /// Sums of squares below which each loaded one is zero.
    pub floors: Vec<f64>,
    regressors: usize,
}

/// A combination of the first outcome and the regressors as loaded, as one of the variables.
pub fn inward<S: Storage>(mix: &ColumnMajor<S>, loaded: &[f64]) -> Few {
    let mut own = Few::from(loaded);
    axpy(&mut own[1..], -loaded[0], &mix.col(0)[1..]);
    for j in (1..own.len()).rev() {
        own[j] /= mix[(j, j)];
        let share = own[j];
        axpy(&mut own[1..j], -share, &mix.col(j)[1..]);
    }
    own
}

impl Variables {
    /// `partialled` holds the loaded variables' products given the controls, and `squares` their
    /// sums of squares before that.
    pub fn new(
        model: &Model,
        partialled: &Matrix,
        squares: &[f64],
        floors: Vec<f64>,
    ) -> Result<Self> {
        let (regressors, mut mix) = (model.endogenous, Matrix::identity(model.variables()));
        let root = orthonormal(model, partialled, squares, &floors)?;
        for y in (0..model.outcomes).map(|outcome| model.outcome(outcome)) {
            let slopes = root.times(&root.transpose_times(&partialled.col(y)[TREATMENT..]));
            axpy(&mut mix.col_mut(y)[TREATMENT..], -1.0, &slopes);
        }
        for (i, j) in (0..regressors).flat_map(|j| (0..=j).map(move |i| (i, j))) {
            mix[(TREATMENT + i, TREATMENT + j)] = root[(i, j)] / root[(0, 0)];
        }
        Ok(Self { mix, floors, regressors })
    }

    /// The OLS coefficient of a single regressor.
    pub fn slope(&self) -> f64 {
        -self.mix[(TREATMENT, OUTCOME)]
    }

    /// The sum of squares below which a variable is zero.
    pub fn floor(&self, variable: usize) -> f64 {
        self.mix.col(variable).iter().zip(&self.floors).map(|(c, floor)| c * c * floor).sum()
    }

    /// The first outcome or a regressor as loaded, as a combination of the variables.
    pub fn loaded(&self, which: usize) -> Few {
        inward(&self.mix, &self.unit(which))
    }

    pub fn unit(&self, variable: usize) -> Vec<f64> {
        (0..self.mix.rows).map(|a| f64::from(a == variable)).collect()
    }

    /// For each regressor, the combination whose product with y is its OLS coefficient, up to the
    /// regressors' length. A single one is its own, and is left out.
    pub fn duals(&self) -> impl Iterator<Item = Vec<f64>> {
        let own = TREATMENT..TREATMENT + self.regressors;
        own.clone().filter(|_| self.regressors > 1).map(move |j| {
            let part = |a: usize| if own.contains(&a) { self.mix[(j, a)] } else { 0.0 };
            (0..self.mix.cols).map(part).collect()
        })
    }
}

fn orthonormal(
    model: &Model,
    partialled: &Matrix,
    squares: &[f64],
    floors: &[f64],
) -> Result<Matrix> {
    let (count, own) = (model.endogenous, |j: usize| partialled[(j + 1, j + 1)]);
    let mut factor = Matrix::from_fn(count, count, |i, j| partialled[(i + 1, j + 1)]);
    // The first one was checked alone.
    let kept =
        factor_in_order(&mut factor, &Vec::from_iter((0..count).map(own)), |j, pivot, reach| {
            j == 0 || pivot > ROUGH * reach + NOISE * squares[j + 1] + floors[j + 1]
        });
    let Some(last) = kept.iter().position(|&kept| !kept) else {
        return Ok(inverse_transposed(&factor, 0..factor.rows));
    };
    let mut parts = solve_transposed(&factor, factor.row(last)[..last].to_vec());
    parts.push(1.0);
    parts.iter_mut().enumerate().for_each(|(j, part)| *part *= own(j).sqrt());
    refuse!(
        "The endogenous regressors {} are collinear, or too nearly so, once the constant, controls \
         and fixed effects are taken out. Remove one of them, or centre a column before its powers.",
        model.named(involved(&parts))
    )
}
