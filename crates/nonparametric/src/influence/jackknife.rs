//! The independent units of each group, and the rows of a table at which each is at risk.

use std::ops::Range;

use bytemuck::Zeroable;
use serde::{Deserialize, Serialize};

use super::{Increment, Recursion, Sweep};
use crate::data::{Labels, Sample, Units};
use crate::error::Result;
use crate::numeric::matrix::Matrix;
use crate::numeric::running_sum::RunningSum;
use crate::numeric::sort;
use crate::risk::{RiskTable, Spans};

/// Some of a unit's mass, at risk from the table's row `first` through its row `last`.
#[derive(Clone, Copy, Serialize, Deserialize, Zeroable)]
pub struct Stay {
    pub first: u32,
    pub last: u32,
    pub unit: u32,
    /// The code of its cause, if the sample has causes. No result that is pickled needs it.
    #[serde(skip)]
    pub cause: u32,
    /// The mass at risk, as the factor of [`Units`].
    pub exposure: f64,
    /// The mass that has its event at the last row, likewise.
    pub events: f64,
}

impl Stay {
    pub(super) fn has_event(&self) -> bool {
        self.events > 0.0
    }
}

/// The beginning of a [`Stay`].
#[derive(Clone, Copy, Zeroable)]
pub struct Entry {
    pub(super) first: u32,
    pub(super) unit: u32,
    pub(super) exposure: f64,
}

/// The stays behind the curves of all groups.
#[derive(Clone, Serialize, Deserialize)]
pub struct Jackknife {
    /// In order of their last row, events first. Units are numbered afresh in each group.
    stays: Vec<Stay>,
    stay_starts: Vec<usize>,
    /// The sample's number for each unit of each group.
    units: Vec<u32>,
    unit_starts: Vec<usize>,
    /// Masses are held as shares of this, so that their squares stay in range.
    pub(super) scale: f64,
    clustered: bool,
}

impl Jackknife {
    /// `starts` says where each group's rows of the table start, and last their number.
    pub fn new(sample: &Sample, units: &Units, stays: &[Stay], starts: &[usize]) -> Self {
        let bin = |stay: &Stay| 2 * stay.last as usize + usize::from(!stay.has_event());
        let (mut stays, bins) = sort::group(stays, 2 * starts[starts.len() - 1], bin);
        let stay_starts: Vec<usize> = starts.iter().map(|row| bins[2 * row]).collect();
        let scale = units.factor.profile().max;
        let (mut seen, mut unit_starts) = (Vec::new(), vec![0]);
        // One more than each unit's latest place in `seen`.
        let mut places = vec![0u32; units.len];
        for bounds in stay_starts.windows(2) {
            let before = seen.len() as u32;
            for stay in &mut stays[bounds[0]..bounds[1]] {
                let place = &mut places[stay.unit as usize];
                if *place <= before {
                    seen.push(stay.unit);
                    *place = seen.len() as u32;
                }
                stay.unit = *place - before - 1;
                stay.exposure /= scale;
                stay.events /= scale;
            }
            unit_starts.push(seen.len());
        }
        let clustered = sample.cluster.is_some();
        Self { stays, stay_starts, units: seen, unit_starts, scale, clustered }
    }

    /// As [`Self::of_table`], if the sample has weights or clusters.
    pub fn if_robust(sample: &Sample, table: &RiskTable) -> Result<Option<Self>> {
        sample.is_robust().then(|| Self::of_table(sample, table)).transpose()
    }

    /// The jackknife over the sample's `table`. Its stays begin and end at rows that have events.
    pub fn of_table(sample: &Sample, table: &RiskTable) -> Result<Self> {
        let (spans, units) = (Spans::new(sample)?, Units::new(sample));
        // A table that starts late lacks the first event times of each group.
        let (mut table_row, mut first_shown) = (vec![0; spans.n_event_times()], Vec::new());
        for (group, event_times) in spans.strata().enumerate() {
            let mut event_time = event_times.end;
            for row in table.rows(group).rev().filter(|&row| table.n_event[row] > 0.0) {
                event_time -= 1;
                table_row[event_time] = row as u32;
            }
            first_shown.push(event_time);
        }
        let causes = sample.cause.as_ref().map(Labels::indices);
        let (groups, factors) = (sample.strata.indices(), units.factor.values());
        let mut stays = Vec::with_capacity(sample.len());
        stays.extend(spans.exit.iter().enumerate().filter_map(|(row, exit)| {
            let entered = spans.first.as_ref().map_or(0, |first| first[row] as usize);
            let first = entered.max(first_shown[groups[row] as usize]);
            (first < exit.end()).then(|| Stay {
                first: table_row[first],
                last: table_row[exit.end() - 1],
                unit: units.of_row.as_ref().map_or(row as u32, |of_row| of_row[row]),
                cause: causes.as_ref().map_or(0, |causes| causes[row]),
                exposure: factors[row],
                events: f64::from(exit.is_event()) * factors[row],
            })
        }));
        drop((spans, table_row, groups, causes));
        Ok(Self::new(sample, &units, &stays, &table.starts))
    }

    pub(super) fn stays(&self, group: usize) -> &[Stay] {
        &self.stays[self.stay_starts[group]..self.stay_starts[group + 1]]
    }

    pub(super) fn n_units(&self, group: usize) -> usize {
        self.unit_starts[group + 1] - self.unit_starts[group]
    }

    /// A lone cluster has no influence, whatever its data, so its variance is unknown and not 0.
    pub fn is_lone(&self, group: usize) -> bool {
        self.clustered && self.n_units(group) == 1
    }

    /// The beginnings of a group's stays, in order. `rows` are the group's rows of the table.
    pub fn entries(&self, group: usize, rows: Range<usize>) -> Vec<Entry> {
        let stays = self.stays(group);
        let mut entries = bytemuck::zeroed_vec(stays.len());
        let put = |i: usize, to: usize| {
            let Stay { first, unit, exposure, .. } = stays[i];
            entries[to] = Entry { first, unit, exposure };
        };
        sort::place(stays.len(), rows.len(), |i| stays[i].first as usize - rows.start, put);
        entries
    }

    /// The influence of each of a group's units on a statistic whose c is 0 outside `rows`.
    pub fn influences(
        &self,
        group: usize,
        rows: Range<usize>,
        increment: impl Fn(usize) -> Increment,
    ) -> Vec<f64> {
        let mut drifts = Vec::with_capacity(rows.len() + 1);
        let mut drift = RunningSum::default();
        drifts.push(drift);
        for row in rows.clone() {
            drift.add(increment(row).drift()[0] * self.scale);
            drifts.push(drift);
        }
        if self.is_lone(group) && drift.value() != 0.0 {
            return vec![f64::NAN];
        }
        let before = |row: usize| drifts[row.clamp(rows.start, rows.end) - rows.start];
        let mut influences = vec![0.0; self.n_units(group)];
        for stay in self.stays(group) {
            let (first, last) = (stay.first as usize, stay.last as usize);
            let survived = before(last + usize::from(!stay.has_event())).since(before(first));
            let influence = &mut influences[stay.unit as usize];
            *influence += stay.exposure * survived;
            if stay.has_event() && rows.contains(&last) {
                *influence += increment(last).jump(stay)[0] * self.scale;
            }
        }
        influences
    }

    /// The covariance of one statistic from each group, given the [`Self::influences`] on each.
    pub fn covariance(&self, influences: &[Vec<f64>]) -> Matrix {
        let by_group = influences.iter().enumerate();
        let all: Vec<(usize, f64)> =
            by_group.flat_map(|(group, some)| some.iter().map(move |&u| (group, u))).collect();
        let n_units = self.units.iter().max().map_or(0, |&unit| unit as usize + 1);
        let (order, starts) = sort::order_by_group(all.len(), n_units, |i| self.units[i] as usize);
        let mut covariance = Matrix::zeros(influences.len());
        for bounds in starts.windows(2) {
            let of_unit = || order[bounds[0]..bounds[1]].iter().map(|&i| all[i as usize]);
            for (a, u) in of_unit() {
                of_unit().for_each(|(b, v)| covariance[(a, b)] += u * v);
            }
        }
        covariance
    }

    /// The variance of the statistic's sum up to each of a group's `rows`.
    pub fn running_variance(
        &self,
        group: usize,
        rows: Range<usize>,
        increment: impl Fn(usize) -> Increment,
        variances: &mut [f64],
    ) {
        let entries = self.entries(group, rows.clone());
        let (mut sweep, mut is_unknown) = (Sweep::new(self, group, &entries), false);
        let is_lone = self.is_lone(group);
        for (row, variance) in rows.zip(variances) {
            let increment = increment(row);
            is_unknown |= is_lone && increment.drift() != [0.0];
            *variance = if is_unknown { f64::NAN } else { sweep.advance(row, &increment) };
        }
    }
}
