//! Layers: the sums over rows that differ only in the pair of residuals that weights them.
//!
//! Each layer becomes a block of W or of U, and all are summed at once, side by side in memory.

use crate::solve::residuals::Residual::{self, FirstStage, Outcome, ReducedForm, Treatment};
use crate::solve::residuals::Residuals;

#[derive(Clone, Copy)]
pub enum Layer {
    W1,
    W2,
    U1,
    U2,
    W12,
    U12,
    W21,
    U21,
}

use Layer::{U1, U2, U12, U21, W1, W2, W12, W21};

/// A single row's product is symmetric, so rows need only the layers before `W21`.
pub const ROW_LAYERS: usize = W21 as usize;
pub const CLUSTER_LAYERS: usize = 8;

impl Layer {
    pub const ALL: [Self; CLUSTER_LAYERS] = [W1, W2, U1, U2, W12, U12, W21, U21];

    #[inline(always)]
    pub const fn residuals(self) -> (Residual, Residual) {
        match self {
            W1 => (ReducedForm, ReducedForm),
            W2 => (FirstStage, FirstStage),
            U1 => (Outcome, Outcome),
            U2 => (Treatment, Treatment),
            W12 => (ReducedForm, FirstStage),
            U12 => (Outcome, Treatment),
            W21 => (FirstStage, ReducedForm),
            U21 => (Treatment, Outcome),
        }
    }

    /// The layer with the residuals in the other order.
    pub const fn mirror(self) -> Self {
        match self {
            W12 => W21,
            W21 => W12,
            U12 => U21,
            U21 => U12,
            symmetric => symmetric,
        }
    }
}

/// The layers of the product of two scores' entries.
#[inline(always)]
pub fn outer(e: &Residuals, f: &Residuals) -> [f64; CLUSTER_LAYERS] {
    let (e, f, mut layers) = (*e, *f, [0.0; CLUSTER_LAYERS]);
    for layer in Layer::ALL {
        let (a, b) = layer.residuals();
        layers[layer as usize] = e[a as usize] * f[b as usize];
    }
    layers
}

/// The layers of a meat: for y, across y and x, and for x.
pub const MEATS: [[Layer; 3]; 2] = [[W1, W12, W2], [U1, U12, U2]];
