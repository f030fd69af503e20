//! The meats as the pass leaves them.
//!
//! Each pair of columns was visited in one order only, so a block is one layer plus the transpose
//! of its mirror. Halves still add, which two-way clusters and batches need.

use std::mem::take;

use serde::{Deserialize, Serialize};

use super::effective::ScorePowers;
use super::layers::{Layer, MEATS};
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::axpy;
use crate::rows::lanes::Merge;

#[derive(Clone, Serialize, Deserialize)]
pub struct Halves {
    /// By `Layer`.
    pub layers: Vec<Matrix>,
    pub ols: f64,
    pub powers: ScorePowers,
    /// The clusters or periods that were summed, where counted.
    pub runs: usize,
    /// The windows of lags + 1 periods that hold a row, with a HAC covariance.
    pub windows: usize,
}

impl Halves {
    pub fn new(layers: Vec<Matrix>, ols: f64, powers: ScorePowers) -> Self {
        Self { layers, ols, powers, runs: 0, windows: 0 }
    }

    pub fn add(&mut self, sign: f64, other: Self) {
        self.layers
            .iter_mut()
            .zip(other.layers)
            .for_each(|(a, b)| axpy(&mut a.data, sign, &b.data));
        self.ols += sign * other.ols;
        self.powers.merge(other.powers);
        self.runs += other.runs;
    }

    /// The blocks of W and then of U, in the order of `MEATS`, through `finish(block, symmetric)`.
    pub fn into_blocks<T>(
        mut self,
        finish: impl Fn(Matrix, bool) -> T,
    ) -> impl Iterator<Item = [T; 3]> {
        let mut block = move |layer: Layer| {
            let mut half = take(&mut self.layers[layer as usize]);
            let mirror = self.layers.get_mut(layer.mirror() as usize).map(take);
            match mirror.filter(|mirror| mirror.rows > 0) {
                Some(mut whole) => {
                    whole.add_transpose_of(&half);
                    finish(whole, false)
                }
                None => {
                    half.symmetrize(|lower, upper| lower + upper);
                    finish(half, true)
                }
            }
        };
        MEATS.into_iter().map(move |layers| layers.map(&mut block))
    }
}
