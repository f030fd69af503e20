//! For a covariance that pairs the rows' scores in a way of its own. It needs all rows at once.

use serde::{Deserialize, Serialize};

use crate::linalg::matrix::Matrix;
use crate::support::error::Result;

/// Each matrix has a column for each row in use, times the root of that row's weight.
pub struct RowScores<'a> {
    /// Their positions in the data.
    pub rows: Vec<usize>,
    pub root_weights: Vec<f64>,
    /// The instruments, and then the columns that OLS has in their place.
    pub regressors: Matrix,
    pub instruments: usize,
    pub residuals: Matrix,
    /// That of a numeric column in a row of the data.
    pub value: &'a dyn Fn(usize, usize) -> f64,
}

/// How much of the sample a variance spans.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Reach {
    /// The share of all pairs of an instrument's squares that it takes to be correlated.
    pub share: f64,
    /// The degrees of freedom that it has for one instrument.
    pub df: f64,
}

pub trait Pairing {
    /// The covariance of each regressor times each residual, with the residuals varying fastest.
    fn pair(&self, scores: &RowScores) -> Result<(Matrix, Reach)>;
}
