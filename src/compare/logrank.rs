//! The log-rank test (Mantel, 1966): observed against expected events in each group, with the
//! hypergeometric covariance, summed over event times and strata.

use serde::{Deserialize, Serialize};

use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::numeric::cholesky::{Cholesky, REDUNDANT};
use crate::numeric::matrix::Matrix;
use crate::numeric::simd::Gram;
use crate::numeric::special::ChiSquareTest;
use crate::risk::Ledger;

/// The covariance has a cell for each pair of groups, so far more would exhaust memory.
const MOST_GROUPS: usize = 5000;

/// A log-rank test. Vectors have a value for each group.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LogRank {
    /// The test of equal hazards.
    pub test: ChiSquareTest,
    /// The number of subjects.
    pub n: Vec<f64>,
    /// The events seen.
    pub observed: Vec<f64>,
    /// The events expected under equal hazards.
    pub expected: Vec<f64>,
    /// The covariance of observed less expected.
    pub covariance: Matrix,
}

/// Compares the sample's groups within its strata.
pub fn logrank(sample: &Sample) -> Result<LogRank> {
    let Some(groups) = &sample.group else { refuse!("the log-rank test needs groups: give by=") };
    let k = groups.len();
    if k > MOST_GROUPS {
        refuse!(
            "column '{}' makes {k} groups, and at most {MOST_GROUPS} can be compared. For a \
             continuous variable, use cox",
            groups.codes.name()
        );
    }
    let ledger = Ledger::new(sample)?;
    let (mut n, mut observed, mut expected) = (vec![0.0; k], vec![0.0; k], vec![0.0; k]);
    let mut products = Gram::new(k);
    for stratum in 0..ledger.n_strata() {
        ledger.sweep(stratum, |moment, at_risk| {
            let mut d = 0.0;
            for mark in moment.marks() {
                let events = f64::from(mark.is_event()) * mark.mass;
                n[mark.group()] += f64::from(!mark.is_entry()) * mark.mass;
                observed[mark.group()] += events;
                d += events;
            }
            if d > 0.0 {
                let total: f64 = at_risk.iter().sum();
                let rate = d / total;
                let spread =
                    if total > d { rate * (total - d) / (total * (total - 1.0)) } else { 0.0 };
                let row = products.push(spread);
                for ((expected, cell), &at_risk) in expected.iter_mut().zip(row).zip(at_risk) {
                    *expected += rate * at_risk;
                    *cell = at_risk;
                }
            }
        });
    }
    if let Some(subjects) = &sample.subjects {
        let counts = sample.or_ones(&sample.counts).zip(&subjects.last, |count, last| count * last);
        n.fill(0.0);
        let rows = groups.indices().into_iter();
        rows.zip(&*counts.values()).for_each(|(group, count)| n[group as usize] += count);
    }
    let covariance = from_pairs(&products.finish());
    let score: Vec<f64> = observed.iter().zip(&expected).map(|(o, e)| o - e).collect();
    Ok(LogRank { test: contrast_test(&score, &covariance), n, observed, expected, covariance })
}

/// The covariance whose cells off the diagonal are minus `pairs`. Its rows sum to zero, which
/// gives the diagonal without cancellation.
fn from_pairs(pairs: &Matrix) -> Matrix {
    let others = |i: usize| (0..pairs.size()).filter(|&j| j != i).map(|j| pairs[(i, j)]).sum();
    Matrix::from_fn(pairs.size(), |i, j| if i == j { others(i) } else { 0.0 - pairs[(i, j)] })
}

/// The chi-square test of scores that sum to zero, on as many degrees of freedom as their
/// covariance has rank.
pub(crate) fn contrast_test(score: &[f64], covariance: &Matrix) -> ChiSquareTest {
    // The redundant group is the last of those that overlap, and is surest to spot if largest.
    let mut order: Vec<usize> = (0..score.len()).collect();
    order.sort_by(|&a, &b| covariance[(a, a)].total_cmp(&covariance[(b, b)]));
    let sorted = Matrix::from_fn(order.len(), |i, j| covariance[(order[i], order[j])]);
    let factor = Cholesky::new(&sorted, &vec![true; order.len()], REDUNDANT);
    let score: Vec<f64> = order.iter().map(|&group| score[group]).collect();
    ChiSquareTest::new(factor.inverse_form(&score), factor.rank())
}
