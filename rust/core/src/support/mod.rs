//! What every stage uses: errors, threads and random streams.

pub mod error;
pub mod random;
pub mod work;
