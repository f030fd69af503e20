//! The second pass: the meats W and U, as sums of outer products of scores, for every covariance.

mod clusters;
pub mod effective;
mod folding;
pub mod groups;
pub mod halves;
mod layers;
pub mod outer;
mod paired;
pub mod pass;
mod rows;
pub mod scores;
