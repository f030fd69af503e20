//! Exact fits, where a statistic would be rounding noise: refused, or marked as undefined.

use crate::linalg::cholesky::factor_in_order;
use crate::linalg::matrix::{Few, Matrix, Small};
use crate::linalg::small::{self, gram};
use crate::linalg::vector::add;
use crate::rows::model::{involved, listed};
use crate::stats::moments::Moments;
use crate::support::error::{Result, refuse};

/// Below this share of the largest, an eigenvalue of the first stages' covariance has too few digits.
const SINGULAR: f64 = 1e-11;

/// For the loaded y and each regressor, the sums of squares that rounding can leave of a zero.
pub struct Floors {
    /// Of its residuals.
    pub residual: Few,
    /// Of what the instruments explain.
    pub explained: Few,
}

/// The floor of a combination of the variables.
fn floor(moments: &Moments, floors: &[f64], combination: &[f64]) -> f64 {
    moments.mix.times(combination).iter().zip(floors).map(|(c, floor)| c * c * floor).sum()
}

/// What the regressors leave of y in these sums, where some may be redundant.
fn conditional(sums: &Small) -> f64 {
    let (count, mut left) = (sums.rows, 0.0);
    if count == 2 {
        return sums[(0, 0)] - sums[(1, 0)].powi(2) / sums[(1, 1)];
    }
    let mut y_last = Matrix::from_fn(count, count, |a, b| sums[((a + 1) % count, (b + 1) % count)]);
    let largest = (1..count).fold(0.0f64, |most, a| most.max(sums[(a, a)]));
    factor_in_order(&mut y_last, &[], |_, pivot, _| {
        left = pivot;
        pivot > SINGULAR * largest
    });
    left
}

/// Sets `full_rank` and `identified`. `names` are those of y and each regressor.
pub fn check_exact_fits(moments: &mut Moments, floors: &Floors, names: &[&str]) -> Result<()> {
    let (count, explained) = (moments.g.cols, gram(&moments.g));
    let (values, vectors) = small::eigen(&moments.sigma.corner(1))?;
    let weakest = Few::from_iter([0.0].into_iter().chain(vectors.col(0).iter().copied()));
    if values[0] <= SINGULAR * values[count - 2] + floor(moments, &floors.residual, &weakest) {
        moments.full_rank = false;
        let is_exact = |&j: &usize| {
            let left = moments.sigma.quadratic(&moments.loaded(j));
            left <= floors.residual[j] || involved(&moments.standardized(&weakest)) == [j]
        };
        if let Some(j) = (1..count).find(is_exact) {
            return refuse!(
                "'{}' is exactly linear in the instruments and controls, so the first stage has no \
                 residual and no F exists. Remove the instrument that is built from it, or take it \
                 as exogenous.",
                names[j]
            );
        }
    }
    let mut total = explained.clone();
    add(&mut total.data, &moments.sigma.data);
    let (y, x) = (names[0], || listed(names[1..].iter().copied()));
    let zero = floor(moments, &floors.residual, &small::unit(count, 0));
    if conditional(&total) <= zero {
        return refuse!(
            "'{y}' is exactly linear in {} and the controls, so there is no error term to test. \
             Check how the outcome was built.",
            x()
        );
    }
    if conditional(&moments.sigma) - 1e-13 * moments.sigma[(0, 0)] <= zero {
        return refuse!(
            "'{y}' is exactly linear in {}, the instruments and the controls, so the two stages' \
             residuals are perfectly correlated and the bias has no benchmark. Check how the outcome \
             was built.",
            x()
        );
    }
    let vectors = small::eigen(&explained.corner(1))?.1;
    let weakest = Few::from_iter([0.0].into_iter().chain(vectors.col(0).iter().copied()));
    if moments.g.square_of(&weakest) <= floor(moments, &floors.explained, &weakest) {
        moments.identified = false;
        if count == 2 {
            moments.g.col_mut(1).fill(0.0);
        }
    }
    Ok(())
}
