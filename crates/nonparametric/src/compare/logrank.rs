//! The log-rank test (Mantel, 1966): observed against expected events in each group, with the
//! hypergeometric covariance, summed over event times and strata.

use serde::{Deserialize, Serialize};

use super::robust::Influences;
use super::sums::{Summing, Sums};
use super::weighting::Weighting;
use crate::data::{Labels, Sample};
use crate::error::{Result, refuse};
use crate::numeric::cholesky::{Cholesky, REDUNDANT};
use crate::numeric::matrix::Matrix;
use crate::numeric::special::ChiSquareTest;
use crate::risk::Ledger;

/// The covariance has a cell for each pair of groups, so far more would exhaust memory.
const MOST_GROUPS: usize = 5000;

/// A log-rank test, or Gray's test. Vectors have a value for each group.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LogRank {
    /// The test of equal hazards.
    pub test: ChiSquareTest,
    /// The number of subjects.
    pub n: Vec<f64>,
    /// The events seen, each with the weight of its time.
    pub observed: Vec<f64>,
    /// The events expected under equal hazards, likewise.
    pub expected: Vec<f64>,
    /// The covariance of observed less expected.
    pub covariance: Matrix,
    /// Whether late entrants' events had no weight, because pooled survival had fallen to 0.
    pub weights_spent: bool,
}

/// Compares the sample's groups within its strata. With weights or clusters, this is the robust
/// score test.
pub fn logrank(sample: &Sample, weighting: Weighting) -> Result<LogRank> {
    logrank_from(sample, weighting, &mut vec![1.0; sample.strata.len()])
}

/// The test over a range of times. `survival` has each stratum's product of the weighting over all
/// earlier times, and is moved past the range.
pub fn logrank_from(
    sample: &Sample,
    weighting: Weighting,
    survival: &mut [f64],
) -> Result<LogRank> {
    weighting.check()?;
    let groups = groups_of(sample)?;
    let least_mass = sample.or_ones(&sample.mass).profile().min;
    let summing = Summing { groups: groups.len(), weighting, least_mass };
    let ledger = Ledger::new(sample)?;
    let mut result = if sample.is_robust() {
        let mut influences = Influences::new(sample, groups.len())?;
        let sums = summing.over(&ledger, survival, Some(&mut |time| influences.record(time)));
        let clusters = sample.cluster.as_ref().map_or(usize::MAX, Labels::len);
        let mut result = LogRank::finish(sums, influences.covariance(sample, &groups.indices()));
        // With so few clusters the statistic is their number, whatever the data.
        if clusters <= result.test.df {
            result.test = ChiSquareTest::new(f64::NAN, result.test.df);
        }
        result
    } else {
        let sums = summing.over(&ledger, survival, None);
        let covariance = sums.covariance();
        LogRank::finish(sums, covariance)
    };
    if sample.subjects.is_some() || sample.weights.is_some() {
        result.n = subjects_by_group(sample, groups);
    }
    Ok(result)
}

impl LogRank {
    /// The test of observed less expected events, given their covariance.
    pub fn new([n, observed, expected]: [Vec<f64>; 3], covariance: Matrix, spent: bool) -> Self {
        let score: Vec<f64> = observed.iter().zip(&expected).map(|(o, e)| o - e).collect();
        let test = contrast_test(&score, &covariance);
        Self { test, n, observed, expected, covariance, weights_spent: spent }
    }

    fn finish(sums: Sums, covariance: Matrix) -> Self {
        Self::new([sums.exits, sums.observed, sums.expected], covariance, sums.spent)
    }
}

pub(super) fn groups_of(sample: &Sample) -> Result<&Labels> {
    let Some(groups) = &sample.group else { refuse!("the log-rank test needs groups: give by=") };
    if groups.len() > MOST_GROUPS {
        refuse!(
            "column '{}' makes {} groups, and at most {MOST_GROUPS} can be compared. For a \
             continuous variable, use cox",
            groups.codes.name(),
            groups.len(),
        );
    }
    Ok(groups)
}

fn subjects_by_group(sample: &Sample, groups: &Labels) -> Vec<f64> {
    let mut counts = sample.or_ones(&sample.counts);
    if let Some(subjects) = &sample.subjects {
        counts = counts.zip(&subjects.last, |count, last| count * last);
    }
    let (mut n, rows) = (vec![0.0; groups.len()], groups.indices().into_iter());
    rows.zip(&*counts.values()).for_each(|(group, count)| n[group as usize] += count);
    n
}

/// The chi-square test of scores that sum to zero, on as many degrees of freedom as their
/// covariance has rank.
fn contrast_test(score: &[f64], covariance: &Matrix) -> ChiSquareTest {
    // The redundant group is the last of those that overlap, and is surest to spot if largest.
    let mut order: Vec<usize> = (0..score.len()).collect();
    order.sort_by(|&a, &b| covariance[(a, a)].total_cmp(&covariance[(b, b)]));
    let sorted = Matrix::from_fn(order.len(), |i, j| covariance[(order[i], order[j])]);
    let factor = Cholesky::new(&sorted, &vec![true; order.len()], REDUNDANT);
    let score: Vec<f64> = order.iter().map(|&group| score[group]).collect();
    ChiSquareTest::new(factor.inverse_form(&score), factor.rank())
}
