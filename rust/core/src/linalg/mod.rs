//! Linear algebra on faer's sequential kernels, tiled here so that results do not depend on the
//! thread count and long products can be cancelled.

pub mod cholesky;
pub mod kernels;
pub mod lanczos;
pub mod ldl;
pub mod matrix;
pub mod polynomials;
pub mod products;
pub mod resolvents;
pub mod small;
pub mod sparse;
pub mod spectrum;
pub mod square;
pub mod structured;
pub mod tree;
mod tridiagonal;
pub mod vector;

#[cfg(test)]
mod tests;
