//! Refusals, which reach Python as `InputError`.

/// Input that gives no answer, with the cause and the remedy.
#[derive(Debug, Clone)]
pub struct InputError(pub String);

/// A value, or a refusal.
pub type Result<T> = std::result::Result<T, InputError>;

macro_rules! refuse {
    ($($message:tt)*) => { Err($crate::support::error::InputError(format!($($message)*))) };
}
pub(crate) use refuse;
