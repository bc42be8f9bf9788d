//! Errors, threads, vector instructions, sorting, linear algebra and Newton's method. Nothing here
//! knows of survival data.

pub mod error;
pub mod numeric;
