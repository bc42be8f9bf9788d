//! Tests of whether groups share one hazard.

mod adjust;
mod logrank;
mod of_table;
mod pairwise;
mod robust;
mod sums;
mod weighting;

pub use adjust::Adjustment;
pub use logrank::{LogRank, contrast_test, logrank, logrank_from};
pub use of_table::logrank_of_table;
pub use pairwise::{PairTest, pairs, pairwise_logrank};
pub use weighting::Weighting;
