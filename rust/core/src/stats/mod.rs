//! Everything that follows from the moments. Nothing here sees a row.

pub mod bias_bound;
pub mod blocks;
pub mod estimates;
pub mod first_stages;
mod frame_search;
mod frames;
pub mod groups;
pub mod jackknife;
pub mod joint_estimates;
pub mod joint_moments;
mod lewis_mertens;
pub mod moments;
pub mod monte_carlo;
pub mod ratios;
mod repair;
pub mod robust_tests;
pub mod strength;
pub mod subvector;
