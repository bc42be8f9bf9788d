//! The likelihood from running sums, in two layers. The first ([`hazard`]) goes from η to the
//! log-likelihood and each row's expected events. The second ([`derivatives`]) adds x, and gives
//! the score and the information. What either needs of the rows adds up over blocks of them.

mod bins;
mod by_parts;
mod derivatives;
mod hazard;
mod in_place;
mod order;
mod outliers;
mod sorted;
mod sparse;

pub use self::bins::S1Bins;
pub use self::derivatives::{Derivatives, RowSums, describe, mean_products};
pub use self::hazard::{Hazard, Rows, S0Bins, Swept, WIDEST_PREDICTOR, Wide};
pub use self::in_place::InPlace;
pub use self::outliers::{Outliers, RARITY};
pub use self::sorted::Sorted;
use super::risk_sets::Centres;
use super::{EventTimes, RiskSets};

/// An arrangement of the rows.
pub trait Layout {
    /// Finds every row's risk score, and adds it to `bins`. Returns the rows whose η is too wide or
    /// above `highest`, which get a score of 0.
    fn risk_scores_within(&mut self, beta: &[f64], highest: f64, bins: &mut S0Bins) -> Vec<Wide>;

    /// The same, but any row whose η is too wide spoils the sums.
    fn risk_scores(&mut self, beta: &[f64], bins: &mut S0Bins) {
        if !self.risk_scores_within(beta, WIDEST_PREDICTOR, bins).is_empty() {
            bins.numerators = f64::NAN;
        }
    }

    /// The cohort's number for the row at a place, and its centred covariates.
    fn row(&self, place: usize) -> (usize, Vec<f64>);

    /// The score at the β of the last risk scores.
    fn score(&self, hazard: &Hazard) -> Vec<f64>;

    /// The derivatives at the β of the last risk scores.
    fn differentiate(&mut self, times: &EventTimes, hazard: &Hazard) -> Derivatives;

    /// Fills in the risk sets at the β last differentiated.
    fn describe(&self, times: &EventTimes, hazard: &Hazard, sets: &mut RiskSets);

    /// What has been subtracted from the rows.
    fn centres(&self) -> Centres;
}
