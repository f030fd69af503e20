//! The algebra between the passes: absorbing effects, finding the rank, and turning sums over the
//! raw columns into sums over the instruments.

pub mod absorb;
pub mod first_stage;
pub mod fold;
mod iterative;
pub mod projection;
pub mod residuals;
