//! Each kernel against the plain expression, at sizes on both sides of its thresholds.

mod dense;
mod factors;
mod kernels;
mod plain;
mod sparse;
mod spectrum;
