//! The four residuals that the passes after the first stage work with.
//!
//! y and x stand for two of the `Variables`. With several regressors, each pair takes its turn.

#[derive(Clone, Copy, PartialEq)]
pub enum Residual {
    /// v1: y on the controls and the instruments.
    ReducedForm,
    /// v2: x on the controls and the instruments.
    FirstStage,
    /// y on the controls alone.
    Outcome,
    /// x on the controls alone.
    Treatment,
}

impl Residual {
    pub const ALL: [Self; RESIDUALS] =
        [Self::ReducedForm, Self::FirstStage, Self::Outcome, Self::Treatment];
}

pub const RESIDUALS: usize = 4;

/// A number for each residual.
pub type Residuals = [f64; RESIDUALS];
