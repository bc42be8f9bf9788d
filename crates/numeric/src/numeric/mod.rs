//! Numerical tools that know nothing of survival data.

pub mod band;
pub mod cholesky;
pub mod inference;
pub mod loess;
pub mod log_sums;
pub mod matrix;
pub mod newton;
pub mod parallel;
pub mod pooling;
pub mod running_sum;
pub mod simd;
pub mod sort;
pub mod special;
