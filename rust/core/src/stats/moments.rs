//! All that the statistics need from the rows, for one outcome and any number of regressors.
//!
//! The instruments Z are partialled and orthonormal. Variable 0 stands for y's OLS residual, and the
//! others for orthogonal combinations of the regressors, all of one length, which avoids
//! cancellation. No test depends on which combinations, so only what names a regressor goes back
//! through `mix`. Sums carry no 1/n and no small-sample factor.

use serde::{Deserialize, Serialize};

use super::meat::Meat;
use super::pair::Scaling;
use super::sizes::Sizes;
use crate::linalg::matrix::{Few, Matrix, Small};
use crate::linalg::small::{self, gram};
use crate::linalg::square::Square;
use crate::linalg::vector::add;
use crate::solve::variables::inward;

/// The sums of one outcome and its regressors.
#[derive(Clone, Serialize, Deserialize)]
pub struct Moments {
    /// The counts behind the sums.
    pub sizes: Sizes,
    /// Whether W and U follow from `sigma`.
    pub iid: bool,
    /// Those at which y and each regressor were loaded.
    pub scales: Few,
    /// Each variable, as a column of coefficients on the loaded ones.
    pub mix: Small,
    /// Z' times each variable.
    pub g: Matrix,
    /// The sums of products of the reduced-form and first-stage residuals: n Sigma_v.
    pub sigma: Small,
    /// From those residuals.
    pub w: Meat,
    /// From the partialled variables themselves, which gives the structural meat at any beta.
    pub u: Meat,
    /// For each loaded regressor, that of y's score with the regressor's row of `mix`.
    pub ols_meats: Few,
    /// False where some combination of the regressors has a first stage of exactly zero.
    pub identified: bool,
    /// False where some combination of the regressors has no first-stage residual.
    pub full_rank: bool,
}

impl Moments {
    /// With no meats yet.
    pub fn new(sizes: Sizes, scales: Few, mix: Small, g: Matrix, sigma: Small) -> Self {
        let (w, u, ols_meats) = Default::default();
        let (iid, identified, full_rank) = (false, true, true);
        Self { sizes, iid, scales, mix, g, sigma, w, u, ols_meats, identified, full_rank }
    }

    /// Fills the meats from Sigma_v.
    pub fn assume_iid(&mut self) {
        let (n, total) = (self.sizes.n as f64, self.total());
        let meat = |sums: &Small| {
            Meat::from_fn(sums.rows, |a, b| Square::Diagonal(vec![sums[(a, b)] / n; self.sizes.k]))
        };
        let on_regressors = total.corner(1);
        let ols_meat = |j| total[(0, 0)] / n * on_regressors.quadratic(&self.mix.row(j)[1..]);
        self.ols_meats = (1..self.g.cols).map(ols_meat).collect();
        (self.w, self.u, self.iid) = (meat(&self.sigma), meat(&total), true);
    }

    /// N.
    pub fn regressors(&self) -> usize {
        self.g.cols - 1
    }

    /// The products of the partialled variables.
    pub fn total(&self) -> Small {
        let mut total = gram(&self.g);
        add(&mut total.data, &self.sigma.data);
        total
    }

    /// Of the first regressor, where it is the only one.
    pub fn scaling(&self) -> Scaling {
        Scaling { origin: -self.mix[(1, 0)], unit: self.scales[1] / self.scales[0] }
    }

    /// A combination of the loaded variables, as one of the variables.
    pub fn inward(&self, loaded: &[f64]) -> Few {
        inward(&self.mix, loaded)
    }

    /// The loaded y or regressor, as a combination of the variables.
    pub fn loaded(&self, which: usize) -> Few {
        self.inward(&small::unit(self.g.cols, which))
    }

    /// Each regressor's part in a combination, in units of its standard deviation.
    pub fn standardized(&self, combination: &[f64]) -> Vec<f64> {
        let (total, parts) = (self.total(), self.mix.times(combination));
        (1..parts.len()).map(|j| parts[j] * total.quadratic(&self.loaded(j)).sqrt()).collect()
    }
}
