//! The likelihood of rows that are never in memory together. Each part gives sums that add up.
//!
//! With few event times, any batch of rows adds to the sums of all of them ([`by_time`]). With
//! many, a part holds a range of times, and one stand-in row carries all who outlast it
//! ([`by_range`]).

pub mod by_range;
pub mod by_time;
pub mod moments;
pub mod placed;
