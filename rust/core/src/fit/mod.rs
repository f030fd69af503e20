//! Joining the stages: the order of the passes, and the checks between them.

mod analyse;
pub mod by_row;
mod controls;
pub mod exact_fits;
pub mod fitted;
pub mod fitter;
mod jackknife;
pub mod judges;
mod left_out;
pub mod passes;
mod queue;
pub mod sample;
pub mod setup;
pub mod ujive;
