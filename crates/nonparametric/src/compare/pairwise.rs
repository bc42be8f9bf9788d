//! A log-rank test for every pair of groups, each on the rows of those two alone.

use super::adjust::Adjustment;
use super::logrank::{groups_of, logrank};
use super::weighting::Weighting;
use crate::data::{Column, Roles, Sample};
use crate::error::{Result, refuse};
use crate::numeric::parallel;
use crate::numeric::sort::order_by_group;

/// These make half a million pairs.
const MOST_GROUPS: usize = 1000;

/// The test of two groups. What does not exist is NaN.
#[derive(Clone, Copy, Debug)]
pub struct PairTest {
    /// The earlier group.
    pub first: usize,
    /// The later group.
    pub second: usize,
    /// Chi-square on one degree of freedom.
    pub statistic: f64,
    /// The p-value of this test alone.
    pub p_value: f64,
    /// The p-value, adjusted for all the pairs that have one.
    pub p_adjusted: f64,
    /// As [`LogRank::weights_spent`](super::LogRank::weights_spent).
    pub weights_spent: bool,
}

/// Every pair of so many groups, in order of the first and then the second.
pub fn pairs(groups: usize) -> Result<impl Iterator<Item = (usize, usize)>> {
    if groups > MOST_GROUPS {
        refuse!("by makes {groups} groups, and at most {MOST_GROUPS} can be compared in pairs");
    }
    Ok((0..groups).flat_map(move |first| (first + 1..groups).map(move |second| (first, second))))
}

/// Compares the sample's groups two at a time, within its strata.
pub fn pairwise_logrank(
    sample: &Sample,
    weighting: Weighting,
    adjustment: Adjustment,
) -> Result<Vec<PairTest>> {
    let groups = groups_of(sample)?;
    let pairs: Vec<_> = pairs(groups.len())?.collect();
    let group_of = groups.indices();
    let (order, starts) = order_by_group(sample.len(), groups.len(), |row| group_of[row] as usize);
    let columns = [
        Some(&sample.time),
        Some(&sample.event),
        sample.entry.as_ref(),
        sample.counts.as_ref(),
        sample.weights.as_ref(),
        sample.subjects.as_ref().map(|subjects| &subjects.id.codes),
        (sample.strata.len() > 1).then_some(&sample.strata.codes),
        Some(&groups.codes),
        sample.cluster.as_ref().map(|cluster| &cluster.codes),
    ];
    let grouped = columns.map(|column| {
        let values = column?.values();
        Some(order.iter().map(|&row| values[row as usize]).collect::<Vec<f64>>())
    });
    let tests = parallel::map(&pairs, |&(first, second)| {
        let [time, event, entry, counts, weights, id, strata, group, cluster] =
            grouped.each_ref().map(|values| {
                let values = values.as_ref()?;
                let both = [first, second].map(|group| &values[starts[group]..starts[group + 1]]);
                Some(Column::new("", both.concat()))
            });
        let [id, strata, group, cluster] = [id, strata, group, cluster].map(Vec::from_iter);
        let roles = Roles { event, entry, counts, weights, id, strata, group, ..Roles::default() };
        let roles = Roles { time: time.unwrap_or_default(), cluster, ..roles };
        let result = logrank(&Sample::new(roles, sample.rules)?, weighting)?;
        Ok((result.test, result.weights_spent))
    });
    let tests: Vec<_> = tests.into_iter().collect::<Result<_>>()?;
    let adjusted = adjustment.apply(tests.iter().map(|(test, _)| test.p_value).collect());
    let rows = pairs.into_iter().zip(tests).zip(adjusted);
    Ok(rows
        .map(|(((first, second), (test, weights_spent)), p_adjusted)| {
            let (statistic, p_value) = (test.statistic, test.p_value);
            PairTest { first, second, statistic, p_value, p_adjusted, weights_spent }
        })
        .collect())
}
