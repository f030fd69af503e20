//! The user's rows: screening them, and loading them a block at a time.

pub mod batch;
pub mod block;
pub mod copies;
pub mod encode;
pub mod layout;
