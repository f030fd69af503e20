//! The grouped-data model, and many replications at once. All of it feeds `stats`, as a fit does.

pub mod chebyshev;
mod diagonal;
pub mod many;
pub mod record;
pub mod simulate;
pub mod summaries;
