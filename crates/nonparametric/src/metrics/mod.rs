//! How well predictions match outcomes.

mod auc;
mod brier;
pub mod by_range;
mod calibration;
mod censoring;
mod concordance;
mod digits;
mod horizon;
mod pairs;
mod prefix_sums;
mod ranked;

pub use auc::auc;
pub use brier::brier_score;
pub use calibration::calibration;
pub use censoring::{Censoring, CensoringTies};
pub use concordance::{
    Concordance, ConcordanceMethod, ConcordanceOptions, Pairs, concordance, concordance_of,
};
