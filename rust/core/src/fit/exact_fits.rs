//! Refusing a model that fits exactly, where every statistic would be rounding noise.

use std::fmt::Display;

use crate::linalg::matrix::Matrix;
use crate::linalg::small;
use crate::linalg::vector::dot;
use crate::rows::model::{Model, OUTCOME, TREATMENT};
use crate::stats::joint_moments::JointMoments;
use crate::stats::moments::Moments;
use crate::support::error::{Result, refuse};

/// Below this share of the largest, an eigenvalue of the first stages' covariance has too few digits.
const SINGULAR: f64 = 1e-11;

/// `floors` are the sums of squares below which the variables are zero.
pub fn check_residuals(moments: &Moments, floors: &[f64], y: &str, x: &str) -> Result<()> {
    let sigma = moments.sigma;
    if sigma.xx <= floors[TREATMENT] {
        return exact_first_stage(&format!("'{x}'"));
    }
    let left = [moments.total().conditional(), sigma.conditional() - 1e-13 * sigma.yy];
    check_outcome(left, floors[OUTCOME], y, format_args!("'{x}'"))
}

pub fn check_joint_residuals(model: &Model, moments: &JointMoments, floors: &[f64]) -> Result<()> {
    let (sigma, (values, vectors)) =
        (&moments.sigma, small::eigen(moments.sigma.corner(TREATMENT))?);
    let floor: f64 = floors[TREATMENT..].iter().sum();
    if values[0] <= SINGULAR * values[values.len() - 1] + floor {
        let involved = model.involved(&moments.standardized(&[&[0.0], vectors.col(0)].concat()));
        let names = model.named(involved.iter().copied());
        if involved.len() == 1 {
            return exact_first_stage(&names);
        }
        return refuse!(
            "A combination of {names} is exactly linear in the instruments and controls, as schooling \
             plus experience is in age. It is then exogenous, and the test is undefined. Remove one of \
             those regressors, and move the instrument that they add up to among the controls. That changes \
             what the others' coefficients mean: schooling's would be its own less that of experience."
        );
    }
    let conditional = |sums: &Matrix| {
        let root = small::inverse_root(&sums.corner(TREATMENT)).unwrap_or_default();
        let explained = root.transpose_times(&sums.col(OUTCOME)[TREATMENT..]);
        sums[(OUTCOME, OUTCOME)] - dot(&explained, &explained)
    };
    let left =
        [conditional(&moments.total()), conditional(sigma) - 1e-13 * sigma[(OUTCOME, OUTCOME)]];
    check_outcome(
        left,
        floors[OUTCOME],
        &model.numeric[OUTCOME],
        model.named(TREATMENT..model.variables()),
    )
}

fn exact_first_stage(x: &str) -> Result<()> {
    refuse!(
        "{x} is exactly linear in the instruments and controls, so the first stage has no residual \
         and no F exists. Remove the instrument that is built from it, or take it as exogenous."
    )
}

/// `left` is what the regressors leave of y: without the instruments, and with them.
fn check_outcome(left: [f64; 2], floor: f64, y: &str, x: impl Display) -> Result<()> {
    if left[0] <= floor {
        return refuse!(
            "'{y}' is exactly linear in {x} and the controls, so there is no error term to test. \
             Check how the outcome was built."
        );
    }
    if left[1] <= floor {
        return refuse!(
            "'{y}' is exactly linear in {x}, the instruments and the controls, so the two stages' \
             residuals are perfectly correlated and the bias has no benchmark. Check how the outcome \
             was built."
        );
    }
    Ok(())
}
