//! The first passes: counts, and then the cross products of all columns. Their sums add across
//! blocks, threads, batches and machines.

pub mod census;
pub mod cross;
pub mod nesting;
pub mod pairs;
pub mod pass;
pub mod pilots;
pub mod square;
