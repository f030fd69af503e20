//! The variables that the passes after the first stage work with, in place of y and each x.
//!
//! y becomes its OLS residual, and several regressors become orthonormal given the controls. Sums
//! of their products then do not cancel, however closely the user's own are related.

use super::pivots::{NOISE, ROUGH};
use crate::linalg::cholesky::{factor_in_order, inverse_transposed, solve_transposed};
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::axpy;
use crate::rows::model::{Model, OUTCOME, TREATMENT};
use crate::support::error::{Result, refuse};

pub struct Variables {
    /// Each one, as a column of coefficients on the loaded y and regressors.
    pub mix: Matrix,
    /// Sums of squares below which each is zero.
    pub floors: Vec<f64>,
}

impl Variables {
    /// `partialled` holds the loaded variables' products given the controls, and `squares` their
    /// sums of squares before that.
    pub fn new(
        model: &Model,
        partialled: &Matrix,
        squares: &[f64],
        floors: &[f64],
    ) -> Result<Self> {
        let (count, mut mix) = (model.variables(), Matrix::identity(model.variables()));
        if model.endogenous == 1 {
            mix[(TREATMENT, OUTCOME)] =
                -partialled[(TREATMENT, OUTCOME)] / partialled[(TREATMENT, TREATMENT)];
        } else {
            let root = orthonormal(model, partialled, squares, floors)?;
            let slopes = root.times(&root.transpose_times(&partialled.col(OUTCOME)[TREATMENT..]));
            axpy(&mut mix.col_mut(OUTCOME)[TREATMENT..], -1.0, &slopes);
            (0..root.cols)
                .for_each(|j| mix.col_mut(TREATMENT + j)[TREATMENT..].copy_from_slice(root.col(j)));
        }
        let floor = |a: usize| mix.col(a).iter().zip(floors).map(|(c, floor)| c * c * floor).sum();
        Ok(Self { floors: (0..count).map(floor).collect(), mix })
    }

    /// The OLS coefficient of a single regressor.
    pub fn slope(&self) -> f64 {
        -self.mix[(TREATMENT, OUTCOME)]
    }

    pub fn unit(&self, variable: usize) -> Vec<f64> {
        (0..self.mix.rows).map(|a| f64::from(a == variable)).collect()
    }

    /// With several regressors: for each, the combination whose product with y is its OLS coefficient.
    pub fn duals(&self) -> impl Iterator<Item = Vec<f64>> {
        (TREATMENT..self.mix.rows).filter(|_| self.mix.rows > 2).map(|j| {
            let mut dual = self.mix.row(j);
            dual[OUTCOME] = 0.0;
            dual
        })
    }
}

fn orthonormal(
    model: &Model,
    partialled: &Matrix,
    squares: &[f64],
    floors: &[f64],
) -> Result<Matrix> {
    let (mut factor, own) = (partialled.corner(TREATMENT), |j: usize| partialled[(j + 1, j + 1)]);
    let kept = factor_in_order(
        &mut factor,
        &Vec::from_iter((0..model.endogenous).map(own)),
        |j, pivot, reach| pivot > ROUGH * reach + NOISE * squares[j + 1] + floors[j + 1],
    );
    let Some(last) = kept.iter().position(|&kept| !kept) else {
        return Ok(inverse_transposed(&factor, 0));
    };
    let mut parts = solve_transposed(&factor, factor.row(last)[..last].to_vec());
    parts.push(1.0);
    parts.iter_mut().enumerate().for_each(|(j, part)| *part *= own(j).sqrt());
    refuse!(
        "The endogenous regressors {} are collinear, or too nearly so, once the constant, controls \
         and fixed effects are taken out. Remove one of them, or centre a column before its powers.",
        model.named(model.involved(&parts))
    )
}
