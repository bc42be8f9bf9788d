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
mod rivals;
mod uncertainty;

pub use auc::auc;
pub use brier::{brier_score, mean_over_time};
pub use calibration::calibration;
pub use censoring::{Censoring, CensoringTies};
pub use concordance::{
    Concordance, ConcordanceMethod, ConcordanceOptions, Pairs, compare_concordance, concordance,
    concordance_of, concordance_of_cause,
};
pub use uncertainty::Score;
