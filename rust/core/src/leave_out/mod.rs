//! What a row or a cluster contributes to its own fitted values, for the methods that leave it out.

mod blocks;
pub mod deletion;
pub mod forms;
pub mod influence;
pub mod largest;
pub mod leniency;
pub mod leverages;
mod loaded;
pub mod meetings;
mod operators;
pub mod outcomes;
mod powers;
pub mod scores;
mod spans;
pub mod spillovers;
pub mod sweep;
pub mod tables;
pub mod trimming;
mod unadjusted;
pub mod units;
