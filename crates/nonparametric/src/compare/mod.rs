//! Tests of whether groups share one hazard.

mod adjust;
pub mod by_range;
mod logrank;
mod of_table;
mod pairwise;
mod robust;
mod sums;
mod weighting;

pub use adjust::Adjustment;
pub use logrank::{LogRank, logrank};
pub use of_table::logrank_of_table;
pub use pairwise::{PairTest, pairs, pairwise_logrank};
pub use weighting::Weighting;
