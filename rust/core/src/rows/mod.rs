//! The model and the user's rows: screening them, ordering them, and loading them a block at a time.

pub mod batch;
pub mod block;
pub mod column;
pub mod copies;
pub mod encode;
pub mod lanes;
pub mod layout;
mod load;
pub mod model;
pub mod row_map;
pub mod runs;
