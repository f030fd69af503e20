//! The meats as the pass leaves them.
//!
//! Each pair of columns was visited in one order only, so a block is one layer plus the transpose
//! of its mirror. Halves still add, which two-way clusters and batches need.

use serde::{Deserialize, Serialize};

use super::effective::ScorePowers;
use super::layers::MEATS;
use crate::covariance::pairing::Reach;
use crate::linalg::square::Square;
use crate::rows::lanes::Merge;
use crate::solve::basis::{Basis, whole};
use crate::solve::folded::Folded;

/// A block of a pair of variables: that of either with itself, or the one across them.
#[derive(Clone, Copy)]
pub enum Part {
    First,
    Across,
    Second,
}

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
    /// With a covariance that has its own pairing.
    pub reach: Reach,
}

impl Halves {
    pub fn new(layers: Folded, ols: f64, powers: ScorePowers) -> Self {
        Self { layers, ols, powers, runs: 0, windows: 0, reach: Reach::default() }
    }

    pub fn add(&mut self, sign: f64, other: Self) {
        self.layers.add(sign, other.layers);
        self.ols += sign * other.ols;
        self.powers.merge(other.powers);
        self.runs += other.runs;
    }

    /// Takes out a block of W (`meat` 0) or of U (1). With no `basis`, the layers are already on the
    /// orthonormal instruments.
    pub fn take_block(&mut self, meat: usize, part: Part, basis: Option<&Basis>) -> Square {
        let (layer, sums) = (MEATS[meat][part as usize], &mut self.layers);
        let mirror = Some(layer.mirror() as usize).filter(|&mirror| mirror < sums.layers);
        let (layer, mirror) = (layer as usize, mirror.unwrap_or(layer as usize));
        match basis {
            Some(basis) => basis.turn(sums, layer, mirror),
            None => Square::Dense(whole(sums, layer, mirror)),
        }
    }
}
