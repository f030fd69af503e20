//! What a row or a cluster contributes to its own fitted values, for the methods that leave it out.

mod blocks;
pub mod forms;
pub mod leverages;
pub mod scores;
pub mod units;
