//! The algebra between the passes: absorbing effects, finding the rank, and turning sums over the
//! raw columns into sums over the instruments.

pub mod absorb;
pub mod basis;
pub mod controls;
pub mod effects_rank;
pub mod first_stage;
pub mod fold;
pub mod folded;
mod iterative;
pub mod judges;
pub mod limits;
pub mod pivots;
pub mod projection;
pub mod rank;
pub mod residuals;
mod slopes;
pub mod variables;
