//! The one error type. Its messages are written for the person who supplied the data.

/// Why a computation gave no result.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The data or an argument breaks a rule.
    #[error("{0}")]
    Data(String),
    /// The data are valid but hold no answer: no rows, or no events to fit.
    #[error("{0}")]
    NoAnswer(String),
    /// A model file cannot be read or written.
    #[error("{0}")]
    ModelFile(String),
    /// The caller asked for the work to stop.
    #[error("interrupted")]
    Interrupted,
}

/// A value, or the reason that there is none.
pub type Result<T> = std::result::Result<T, Error>;

/// Returns early with an [`Error::Data`] built like `format!`.
#[macro_export]
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Data(format!($($message)*)))
    };
}
pub use crate::refuse;
