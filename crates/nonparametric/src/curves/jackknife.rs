//! Infinitesimal-jackknife variances of statistics that are built from the hazards d/n.
//!
//! The derivative of such a statistic by the mass of a row is Σ c (dN − Y d/n), summed over steps,
//! where Y says that the row is at risk and dN that it has its event. The variance is the sum over
//! independent units of the squares of their rows' total.

use std::ops::Range;

use bytemuck::Zeroable;
use serde::{Deserialize, Serialize};

use crate::data::{Sample, Units};
use crate::error::Result;
use crate::numeric::matrix::Matrix;
use crate::numeric::running_sum::RunningSum;
use crate::numeric::sort;
use crate::risk::{RiskTable, Spans};

/// One hazard d/n, and the statistic's c there.
#[derive(Clone, Copy)]
pub struct Step {
    pub coefficient: f64,
    pub n_risk: f64,
    pub n_event: f64,
}

impl Step {
    /// What a unit of mass that survives the step takes from the influence.
    fn drift(self) -> f64 {
        if self.n_event > 0.0 { self.coefficient * (self.n_event / self.n_risk) } else { 0.0 }
    }

    /// What a stay that ends in an event here adds. Nothing cancels when nearly all have one.
    fn jump(self, stay: &Stay) -> f64 {
        let (hazard, rest) = (self.n_event / self.n_risk, self.n_risk - self.n_event);
        let excess = stay.events - stay.exposure;
        self.coefficient * (stay.events * (rest / self.n_risk) + excess * hazard)
    }
}

/// Some of a unit's mass, at risk from step `first` through step `last`.
#[derive(Clone, Copy, Serialize, Deserialize, Zeroable)]
pub struct Stay {
    pub first: u32,
    pub last: u32,
    pub unit: u32,
    /// The mass at risk, as the factor of [`Units`].
    pub exposure: f64,
    /// The mass that has its event at the last step, likewise.
    pub events: f64,
}

impl Stay {
    fn has_event(&self) -> bool {
        self.events > 0.0
    }
}

/// The stays behind the curves of all groups.
#[derive(Clone, Serialize, Deserialize)]
pub struct Jackknife {
    /// In order of their last step, events first. Units are numbered afresh in each group.
    stays: Vec<Stay>,
    stay_starts: Vec<usize>,
    /// The sample's number for each unit of each group.
    units: Vec<u32>,
    unit_starts: Vec<usize>,
    /// Masses are held as shares of this, so that their squares stay in range.
    scale: f64,
    clustered: bool,
}

impl Jackknife {
    /// `starts` says where each group's steps start, and last their number.
    pub fn new(sample: &Sample, units: &Units, stays: &[Stay], starts: &[usize]) -> Self {
        let bin = |stay: &Stay| 2 * stay.last as usize + usize::from(!stay.has_event());
        let (mut stays, bins) = sort::group(stays, 2 * starts[starts.len() - 1], bin);
        let stay_starts: Vec<usize> = starts.iter().map(|step| bins[2 * step]).collect();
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

    /// The jackknife whose steps are the rows of the sample's `table`, if the sample needs one.
    pub fn of_table(sample: &Sample, table: &RiskTable) -> Result<Option<Self>> {
        if !sample.is_robust() {
            return Ok(None);
        }
        let (spans, units) = (Spans::new(sample)?, Units::new(sample));
        // A table that starts late lacks the first steps of each group.
        let (mut table_row, mut first_shown) = (vec![0; spans.n_event_times()], Vec::new());
        for (group, steps) in spans.strata().enumerate() {
            let mut step = steps.end;
            for row in table.rows(group).rev().filter(|&row| table.n_event[row] > 0.0) {
                step -= 1;
                table_row[step] = row as u32;
            }
            first_shown.push(step);
        }
        let (groups, factors) = (sample.strata.indices(), units.factor.values());
        let mut stays = Vec::with_capacity(sample.len());
        stays.extend(spans.exit.iter().enumerate().filter_map(|(row, exit)| {
            let entered = spans.first.as_ref().map_or(0, |first| first[row] as usize);
            let first = entered.max(first_shown[groups[row] as usize]);
            (first < exit.end()).then(|| Stay {
                first: table_row[first],
                last: table_row[exit.end() - 1],
                unit: units.of_row.as_ref().map_or(row as u32, |of_row| of_row[row]),
                exposure: factors[row],
                events: f64::from(exit.is_event()) * factors[row],
            })
        }));
        Ok(Some(Self::new(sample, &units, &stays, &table.starts)))
    }

    fn stays(&self, group: usize) -> &[Stay] {
        &self.stays[self.stay_starts[group]..self.stay_starts[group + 1]]
    }

    fn n_units(&self, group: usize) -> usize {
        self.unit_starts[group + 1] - self.unit_starts[group]
    }

    /// A lone cluster has no influence, whatever its data, so its variance is unknown and not 0.
    fn is_lone(&self, group: usize) -> bool {
        self.clustered && self.n_units(group) == 1
    }

    fn scaled(&self, step: Step) -> Step {
        Step { coefficient: step.coefficient * self.scale, ..step }
    }

    /// The influence of each of a group's units on a statistic whose c is 0 outside `steps`.
    pub fn influences(
        &self,
        group: usize,
        steps: Range<usize>,
        step: impl Fn(usize) -> Step,
    ) -> Vec<f64> {
        let mut drifts = Vec::with_capacity(steps.len() + 1);
        let mut drift = RunningSum::default();
        drifts.push(drift);
        for index in steps.clone() {
            drift.add(self.scaled(step(index)).drift());
            drifts.push(drift);
        }
        if self.is_lone(group) && drift.value() != 0.0 {
            return vec![f64::NAN];
        }
        let before = |index: usize| drifts[index.clamp(steps.start, steps.end) - steps.start];
        let mut influences = vec![0.0; self.n_units(group)];
        for stay in self.stays(group) {
            let (first, last) = (stay.first as usize, stay.last as usize);
            let survived = before(last + usize::from(!stay.has_event())).since(before(first));
            let influence = &mut influences[stay.unit as usize];
            *influence -= stay.exposure * survived;
            if stay.has_event() && steps.contains(&last) {
                *influence += self.scaled(step(last)).jump(stay);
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

    /// The variance of the statistic's sum up to each of a group's `steps`, in linear time.
    pub fn running_variance(
        &self,
        group: usize,
        steps: Range<usize>,
        step: impl Fn(usize) -> Step,
        variances: &mut [f64],
    ) {
        let stays = self.stays(group);
        let entry = |stay: &Stay| stay.first as usize - steps.start;
        let (entries, entry_starts) = sort::group(stays, steps.len(), entry);
        let mut sweep =
            Sweep { units: vec![Unit::default(); self.n_units(group)], ..Sweep::default() };
        let mut remaining = stays;
        for (offset, index) in steps.enumerate() {
            for stay in &entries[entry_starts[offset]..entry_starts[offset + 1]] {
                sweep.expose(stay.unit, stay.exposure);
            }
            let count = remaining.iter().take_while(|stay| stay.last as usize == index).count();
            let leaving;
            (leaving, remaining) = remaining.split_at(count);
            let (events, survivors) = leaving.split_at(leaving.partition_point(Stay::has_event));
            let step = self.scaled(step(index));
            events.iter().for_each(|stay| sweep.expose(stay.unit, -stay.exposure));
            sweep.advance(step.drift());
            events.iter().for_each(|stay| sweep.jump(stay.unit, step.jump(stay)));
            survivors.iter().for_each(|stay| sweep.expose(stay.unit, -stay.exposure));
            variances[offset] = match sweep.variance.value() {
                _ if self.is_lone(group) && sweep.drift.value() != 0.0 => f64::NAN,
                rounding if rounding < 0.0 => 0.0,
                variance => variance,
            };
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Unit {
    /// The influence U, as of the time when the total drift was `settled`.
    influence: f64,
    settled: RunningSum,
    /// The mass at risk, Y.
    exposure: RunningSum,
}

/// Every step moves each U in proportion to its Y. So Σ U² follows from Σ U Y and Σ Y², and a unit
/// is visited only when one of its stays begins or ends.
#[derive(Default)]
struct Sweep {
    units: Vec<Unit>,
    drift: RunningSum,
    /// Σ U².
    variance: RunningSum,
    /// Σ U Y.
    products: RunningSum,
    /// Σ Y².
    squares: RunningSum,
}

impl Unit {
    #[inline(always)]
    fn settle(&mut self, drift: RunningSum) -> &mut Self {
        self.influence -= self.exposure.value() * drift.since(self.settled);
        self.settled = drift;
        self
    }
}

impl Sweep {
    #[inline(always)]
    fn expose(&mut self, unit: u32, change: f64) {
        let unit = self.units[unit as usize].settle(self.drift);
        self.squares.add(-unit.exposure.value().powi(2));
        unit.exposure.add(change);
        self.squares.add(unit.exposure.value().powi(2));
        self.products.add(change * unit.influence);
    }

    #[inline(always)]
    fn advance(&mut self, drift: f64) {
        let shift = drift * self.squares.value();
        self.variance.add(drift * (shift - 2.0 * self.products.value()));
        self.products.add(-shift);
        self.drift.add(drift);
    }

    #[inline(always)]
    fn jump(&mut self, unit: u32, size: f64) {
        let unit = self.units[unit as usize].settle(self.drift);
        self.variance.add(size * (2.0 * unit.influence + size));
        self.products.add(size * unit.exposure.value());
        unit.influence += size;
    }
}
