//! Everything that follows from the moments. Nothing here sees a row.

pub mod bias_bound;
pub mod estimates;
pub mod groups;
pub mod jackknife;
pub mod moments;
pub mod monte_carlo;
pub mod ratios;
mod repair;
pub mod robust_tests;
pub mod strength;
