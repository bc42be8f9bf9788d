//! Tests of whether groups share one hazard.

mod logrank;

pub use logrank::{LogRank, logrank};
