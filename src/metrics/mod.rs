//! How well predictions match outcomes.

mod concordance;
mod rank_sums;

pub(crate) use concordance::concordance_of;
pub use concordance::{Concordance, concordance};
