//! The meats as the pass leaves them.
//!
//! Each pair of columns was visited in one order only, so a block is one layer plus the transpose
//! of its mirror. Halves still add, which two-way clusters and batches need.

use std::mem::take;

use serde::{Deserialize, Serialize};

use super::layers::{Layer, MEATS};
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::axpy;

#[derive(Serialize, Deserialize)]
pub struct Halves {
    /// By `Layer`.
    pub layers: Vec<Matrix>,
    pub ols: f64,
    /// The clusters or periods that were summed, where counted.
    pub runs: usize,
}

impl Halves {
    pub fn add(&mut self, sign: f64, other: Self) {
        self.layers
            .iter_mut()
            .zip(other.layers)
            .for_each(|(a, b)| axpy(&mut a.data, sign, &b.data));
        self.ols += sign * other.ols;
        self.runs += other.runs;
    }

    /// The blocks of W and of U, in the order of `MEATS`, each through `finish(block, symmetric)`.
    pub fn into_blocks<T>(mut self, finish: impl Fn(Matrix, bool) -> T) -> [[T; 3]; 2] {
        let mut block = |layer: Layer| {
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
        MEATS.map(|layers| layers.map(&mut block))
    }
}
