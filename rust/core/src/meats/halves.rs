//! The meats as the pass leaves them.
//!
//! Each pair of columns was visited in one order only, so a block is one layer plus the transpose
//! of its mirror. Halves still add, which two-way clusters and batches need.

use serde::{Deserialize, Serialize};

use super::effective::ScorePowers;
use super::layers::{Layer, MEATS};
use crate::linalg::square::Square;
use crate::rows::lanes::Merge;
use crate::solve::basis::{Basis, whole};
use crate::solve::folded::Folded;

#[derive(Clone, Serialize, Deserialize)]
pub struct Halves {
    /// By `Layer`.
    pub layers: Folded,
    pub ols: f64,
    pub powers: ScorePowers,
    /// The clusters or periods that were summed, where counted.
    pub runs: usize,
    /// The windows of lags + 1 periods that hold a row, with a HAC covariance.
    pub windows: usize,
}

impl Halves {
    pub fn new(layers: Folded, ols: f64, powers: ScorePowers) -> Self {
        Self { layers, ols, powers, runs: 0, windows: 0 }
    }

    pub fn add(&mut self, sign: f64, other: Self) {
        self.layers.add(sign, other.layers);
        self.ols += sign * other.ols;
        self.powers.merge(other.powers);
        self.runs += other.runs;
    }

    /// The blocks of W and then of U, in the order of `MEATS`. With no `basis`, the layers are
    /// already on the orthonormal instruments.
    pub fn into_blocks(self, basis: Option<&Basis>) -> impl Iterator<Item = [Square; 3]> {
        let mut sums = self.layers;
        let mut block = move |layer: Layer| {
            let mirror = Some(layer.mirror() as usize).filter(|&mirror| mirror < sums.layers);
            let (layer, mirror) = (layer as usize, mirror.unwrap_or(layer as usize));
            match basis {
                Some(basis) => basis.turn(&mut sums, layer, mirror),
                None => Square::Dense(whole(&mut sums, layer, mirror)),
            }
        };
        MEATS.into_iter().map(move |layers| layers.map(&mut block))
    }
}
