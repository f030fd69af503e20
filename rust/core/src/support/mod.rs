//! What every stage uses: errors, threads, memory and random streams.

pub mod error;
pub mod memory;
pub mod random;
pub mod words;
pub mod work;
