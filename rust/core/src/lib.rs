//! Weak-instrument tests after Windmeijer, "The Robust F-Statistic as a Test for Weak Instruments".
//!
//! Data flows one way: `rows`, `passes` of mergeable sums with `solve` between them, the moments,
//! and then `stats`. `fitter` orders the passes, and `experiments` feeds `stats` from simulations.

pub mod experiments;
pub mod fitter;
pub mod linalg;
pub mod model;
pub mod passes;
pub mod rows;
pub mod sample;
pub mod setup;
pub mod solve;
pub mod stats;
pub mod ujive;
pub mod work;

/// Input that gives no answer, with the cause and the remedy.
#[derive(Debug, Clone)]
pub struct InputError(pub String);

pub type Result<T> = std::result::Result<T, InputError>;

macro_rules! refuse {
    ($($message:tt)*) => { Err($crate::InputError(format!($($message)*))) };
}
pub(crate) use refuse;
