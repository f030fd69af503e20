//! Everything that follows from the moments. Nothing here sees a row.

pub mod analysis;
pub mod bias_bound;
mod blocks;
pub mod bootstrap;
pub mod controls;
pub mod estimates;
pub mod first_stages;
mod frame_search;
mod frames;
pub mod groups;
pub mod jackknife;
mod lewis_mertens;
pub mod meat;
pub mod moments;
pub mod monte_carlo;
pub mod pair;
pub mod ratio_tail;
pub mod ratios;
mod repair;
pub mod robust_tests;
pub mod sizes;
pub mod strength;
pub mod subvector;
