//! What each row contributes to its own fitted value, for the methods that leave it out.

pub mod leverages;
