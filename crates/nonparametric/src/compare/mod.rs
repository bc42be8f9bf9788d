//! Tests of whether groups share one hazard.

mod adjust;
mod logrank;
mod pairwise;
mod robust;
mod sums;
mod weighting;

pub use adjust::Adjustment;
pub use logrank::{LogRank, logrank};
pub use logrank::{contrast_test, logrank_from};
pub use pairwise::pairs;
pub use pairwise::{PairTest, pairwise_logrank};
pub use weighting::Weighting;
