//! The actuarial life table (Berkson and Gage, 1950; Cutler and Ederer, 1958).
//!
//! A row is at risk in an interval by half for being there at its start, and by half for being
//! there at its end or having its event. So a censored row counts half, and so does a late entrant.

use super::kaplan_meier::product_limit;
use crate::data::{BLOCK, Sample, Units};
use crate::error::{Result, refuse};
use crate::influence::{Jackknife, Stay};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::running_sum::RunningSum;
use crate::time::Tolerance;
use crate::time::check_time;

/// More rows than this would exhaust memory.
const MOST_CELLS: usize = 1 << 27;

/// One interval [start, end) of one group. What does not exist is NaN.
#[derive(Clone, Copy, Debug)]
pub struct LifeTableRow {
    /// Where the interval starts.
    pub start: f64,
    /// Where the next starts.
    pub end: f64,
    /// The mass under observation at the start.
    pub n_enter: f64,
    /// The mass that has an event.
    pub n_event: f64,
    /// The mass that is censored.
    pub n_censor: f64,
    /// The effective mass at risk.
    pub n_risk: f64,
    /// Survival at the end, given survival to the first break.
    pub survival: f64,
    /// Its standard error.
    pub std_error: f64,
    /// The hazard at the middle.
    pub hazard: f64,
    /// The mean density.
    pub density: f64,
}

/// Where a row lies among the breaks, as numbers of breaks.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Passage {
    /// The row is there at the start of the intervals `entered..left`.
    entered: u32,
    left: u32,
    /// It ends in the interval before this one.
    ended: u32,
    event: bool,
    censored: bool,
}

/// The change, from the interval before, in the mass there at the start; and the exits.
#[derive(Clone, Copy, Default)]
struct Bin {
    at_start: RunningSum,
    events: RunningSum,
    censored: f64,
}

/// A life table for each stratum of the sample, one after another. With weights or clusters, the
/// variance is that of the infinitesimal jackknife, and otherwise Greenwood's.
pub fn life_table(sample: &Sample, breaks: &[f64]) -> Result<Vec<LifeTableRow>> {
    check(sample, breaks)?;
    let (each, passages) = (breaks.len() - 1, passages(sample, breaks));
    let mut rows = count(sample, breaks, &passages);
    let starts: Vec<usize> = (0..=sample.strata.len()).map(|group| group * each).collect();
    let jackknife = sample.is_robust().then(|| {
        let units = Units::new(sample);
        Jackknife::new(sample, &units, &stays(sample, &units, &passages, each), &starts)
    });
    let (n_risk, n_event): (Vec<f64>, Vec<f64>) =
        rows.iter().map(|row| (row.n_risk, row.n_event.min(row.n_risk))).unzip();
    let (survival, variance) = product_limit(&starts, &n_risk, &n_event, jackknife.as_ref());
    for (i, row) in rows.iter_mut().enumerate() {
        let (n, d, width) = (n_risk[i], n_event[i], row.end - row.start);
        if n > 0.0 || survival[i] == 0.0 {
            (row.survival, row.std_error) = (survival[i], variance[i].sqrt());
        }
        row.hazard = d / (width * (n - d / 2.0));
        row.density = if i % each == 0 { 1.0 } else { survival[i - 1] } * (d / n) / width;
    }
    Ok(rows)
}

/// Replaces exits, or `entries`, by a few times that give the same table: one on each break and
/// one in each gap, where entries come before exits.
pub fn snap_to_breaks(
    times: &[f64],
    breaks: &[f64],
    tolerance: Tolerance,
    entries: bool,
) -> Result<Vec<f64>> {
    check_breaks(breaks, tolerance)?;
    let share = if entries { 0.25 } else { 0.75 };
    let snap = |&time: &f64| match (
        tolerance.count_before(breaks, time),
        tolerance.count_through(breaks, time),
    ) {
        _ if time < 0.0 => time,
        (before, through) if through > before => breaks[before],
        (0, _) if entries => 0.0,
        (0, _) => share * breaks[0],
        (before, _) => {
            let (start, end) = (breaks[before - 1], breaks.get(before));
            start + share * end.map_or(start, |end| end - start)
        }
    };
    Ok(times.iter().map(snap).collect())
}

fn check_breaks(breaks: &[f64], tolerance: Tolerance) -> Result<()> {
    if breaks.len() < 2 {
        refuse!("breaks needs at least two times, the start and the end of an interval");
    }
    breaks.iter().try_for_each(|&time| check_time("each of the breaks", time))?;
    if let Some(pair) = breaks.windows(2).find(|b| !tolerance.before(b[0], b[1])) {
        refuse!("breaks must rise, but {} is followed by {}", pair[0], pair[1]);
    }
    Ok(())
}

fn check(sample: &Sample, breaks: &[f64]) -> Result<()> {
    if sample.upper.is_some() {
        refuse!("interval-censored times have no risk sets");
    }
    check_breaks(breaks, sample.rules.tolerance)?;
    if sample.strata.len() * breaks.len() > MOST_CELLS {
        let (groups, breaks) = (sample.strata.len(), breaks.len());
        refuse!("{groups} groups and {breaks} breaks make too large a table. Use fewer of either");
    }
    Ok(())
}

fn passages(sample: &Sample, breaks: &[f64]) -> Vec<Passage> {
    let tolerance = sample.rules.tolerance;
    let last = sample.or_ones(&sample.subjects.as_ref().map(|subjects| subjects.last.clone()));
    let mut passages: Vec<Passage> = bytemuck::zeroed_vec(sample.len());
    parallel::fill(&mut passages, GRAIN, |part, out| {
        let (mut time, mut event) = (sample.time.reader(), sample.event.reader());
        let (mut entry, mut last) = (sample.entry.as_ref().map(|c| c.reader()), last.reader());
        for (rows, out) in parallel::blocks(part, BLOCK).zip(out.chunks_mut(BLOCK)) {
            let entry = entry.as_mut().map(|entry| entry.read(rows.clone()));
            let (time, event) = (time.read(rows.clone()), event.read(rows.clone()));
            for (i, (out, &last)) in out.iter_mut().zip(last.read(rows)).enumerate() {
                let ended = tolerance.count_through(breaks, time[i]) as u32;
                let (event, censored) = (event[i] == 1.0, event[i] == 0.0 && last == 1.0);
                // A row that ends on a break leaves the next interval to its continuation.
                let left = match event || censored {
                    true => ended,
                    false => tolerance.count_before(breaks, time[i]) as u32,
                };
                let entered = entry.map_or(0, |entry| tolerance.count_before(breaks, entry[i]));
                *out = Passage { entered: entered as u32, left, ended, event, censored };
            }
        }
    });
    passages
}

/// The rows of the table, with their counts alone.
fn count(sample: &Sample, breaks: &[f64], passages: &[Passage]) -> Vec<LifeTableRow> {
    // Interval j has bin j + 1, after one for the time before the first break.
    let size = breaks.len() + 2;
    let mut bins = vec![Bin::default(); sample.strata.len() * size];
    let (groups, masses) = (sample.strata.indices(), sample.or_ones(&sample.mass));
    masses.scan(|row, mass| {
        let Passage { entered, left, ended, event, censored } = passages[row];
        let bins = &mut bins[groups[row] as usize * size..][..size];
        bins[entered as usize + 1].at_start.add(mass);
        bins[left as usize + 1].at_start.add(-mass);
        bins[ended as usize].events.add(f64::from(event) * mass);
        bins[ended as usize].censored += f64::from(censored) * mass;
        true
    });
    let residue = masses.profile().min / 2.0;
    let mut rows = Vec::with_capacity(sample.strata.len() * (breaks.len() - 1));
    for bins in bins.chunks(size) {
        let mut present = RunningSum::default();
        let mut advance = |bin: &Bin| {
            present.absorb(bin.at_start);
            if present.value() < residue { 0.0 } else { present.value() }
        };
        let mut n_enter = advance(&bins[1]);
        for (bounds, bins) in breaks.windows(2).zip(bins[1..].windows(2)) {
            // To be there at the end of one interval is to be there at the start of the next.
            let (n_event, at_end) = (bins[0].events.value(), advance(&bins[1]));
            let n_risk = (n_enter + at_end + n_event) / 2.0;
            let all_fail = (n_risk - n_event).abs() <= 4.0 * f64::EPSILON * n_event;
            rows.push(LifeTableRow {
                start: bounds[0],
                end: bounds[1],
                n_enter,
                n_event,
                n_censor: bins[0].censored,
                n_risk: if all_fail { n_event } else { n_risk },
                survival: f64::NAN,
                std_error: f64::NAN,
                hazard: f64::NAN,
                density: f64::NAN,
            });
            n_enter = at_end;
        }
    }
    rows
}

/// Each row's two halves, in tables of `each` intervals.
fn stays(sample: &Sample, units: &Units, passages: &[Passage], each: usize) -> Vec<Stay> {
    let (groups, factors, each) = (sample.strata.indices(), units.factor.values(), each as u32);
    let mut stays = Vec::with_capacity(2 * passages.len());
    for (row, &Passage { entered, left, ended, event, .. }) in passages.iter().enumerate() {
        let (origin, half) = (groups[row] * each, factors[row] / 2.0);
        let unit = units.of_row.as_ref().map_or(row as u32, |of_row| of_row[row]);
        let mut add = |first: u32, end: u32, events: f64| {
            if first < end.min(each) {
                let (first, last) = (origin + first, origin + end.min(each) - 1);
                stays.push(Stay { first, last, unit, cause: 0, exposure: half, events });
            }
        };
        let events = if event && ended <= each { half } else { 0.0 };
        add(entered, left, events);
        // A row that enters the interval of its event has only this half, but a whole event.
        let events = if entered < left { events } else { 2.0 * events };
        add(entered.saturating_sub(1), left.saturating_sub(u32::from(!event)), events);
    }
    stays
}
