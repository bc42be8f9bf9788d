//! The likelihood of rows that are never in memory together. Each part gives sums that add up.
//!
//! With few steps, any batch of rows adds to the sums of all steps ([`by_step`]). With many, a part
//! holds a range of times, and one stand-in row carries all who outlast it ([`by_range`]).

pub mod by_range;
pub mod by_step;
pub mod pooled;
