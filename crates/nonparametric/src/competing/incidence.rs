//! The cumulative incidence of each cause, Fₖ = Σ S₋ dₖ/n with S the product-limit estimate for
//! all causes together (Aalen and Johansen, 1978).

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::aalen_johansen::{Transition, transitions};
use super::{causes, event_codes};
use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::influence::{Jackknife, Sweep};
use crate::numeric::band::Interval;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::special::critical_value;
use crate::risk::{NumberAtRisk, RiskTable};
use crate::time::{Beyond, Tolerance, check_time};

/// A curve for each group and cause, with a row for each of the group's exit times. Rows are in
/// order of group, cause and time.
#[derive(Clone, Serialize, Deserialize)]
pub struct CumulativeIncidence {
    /// Each cause's code, which is its place among the sorted values of the column of causes.
    pub causes: Vec<usize>,
    /// Where each curve's rows start, and last the number of rows.
    pub starts: Vec<usize>,
    /// The exit times.
    pub time: Vec<f64>,
    /// The chance of having had the cause by then.
    pub incidence: Vec<f64>,
    /// Its infinitesimal-jackknife error; NaN in a group with one cluster.
    pub std_error: Vec<f64>,
    /// For each group, the time at which survival reaches 0, if it does.
    exhausted: Vec<Option<f64>>,
    number_at_risk: NumberAtRisk,
    critical: f64,
    interval: Interval,
    tolerance: Tolerance,
}

/// Estimates the incidence of every cause in each stratum of the sample, with intervals of
/// coverage `level`.
pub fn cumulative_incidence(
    sample: &Sample,
    level: f64,
    interval: Interval,
) -> Result<CumulativeIncidence> {
    let critical = critical_value(level)?;
    let codes = event_codes(sample)?;
    let (mut table, by_cause) = RiskTable::by_cause(sample, &codes)?;
    // The censorings are not needed, and would add to the peak of memory.
    table.n_censor = Vec::new();
    let alike = sample.entry.is_none() && sample.weights.is_none() && sample.cluster.is_none();
    let jackknife = (!alike).then(|| Jackknife::of_table(sample, &table)).transpose()?;
    let groups = 0..table.n_groups();
    let entries_of = |group| Some(jackknife.as_ref()?.entries(group, table.rows(group)));
    let entries: Vec<_> = groups.clone().map_while(entries_of).collect();

    let curves = || groups.clone().flat_map(|g| (0..codes.len()).map(move |k| (g, k)));
    let mut starts = vec![0];
    curves().for_each(|(group, _)| starts.push(starts[starts.len() - 1] + table.rows(group).len()));
    let len = starts[starts.len() - 1];
    let (mut incidence, mut std_error) = (vec![0.0; len], vec![0.0; len]);
    let outputs = parallel::split_mut(&mut incidence, &starts)
        .zip(parallel::split_mut(&mut std_error, &starts));
    type Outputs<'a> = (&'a mut [f64], &'a mut [f64]);
    let fill = |((group, place), (incidence, std_error)): ((usize, usize), Outputs<'_>)| {
        let rows =
            table.rows(group).zip(transitions(&table, group, codes[place], &by_cause[place]));
        match &jackknife {
            Some(jackknife) if jackknife.is_lone(group) => {
                trace(rows, |_, _| f64::NAN, incidence, std_error);
            }
            Some(jackknife) => {
                let mut sweep = Sweep::new(jackknife, group, &entries[group]);
                trace(rows, |row, at| sweep.advance(row, at), incidence, std_error);
            }
            None => {
                let mut variance = [[0.0; 2]; 2];
                trace(rows, |_, at| at.advance_alike(&mut variance), incidence, std_error);
            }
        }
    };
    match len.max(if alike { 0 } else { sample.len() }) < GRAIN {
        true => curves().zip(outputs).for_each(fill),
        false => drop(parallel::map(curves().zip(outputs), fill)),
    }
    drop((by_cause, jackknife, entries));
    let mut time = Vec::with_capacity(len);
    curves().for_each(|(group, _)| time.extend_from_slice(&table.time[table.rows(group)]));
    Ok(CumulativeIncidence {
        exhausted: groups.map(|group| exhausted(&table, group)).collect(),
        number_at_risk: table.number_at_risk.expect("a table by cause has it"),
        causes: codes,
        starts,
        time,
        incidence,
        std_error,
        critical,
        interval,
        tolerance: sample.rules.tolerance,
    })
}

/// The time at which everyone at risk in a group has an event, if there is one.
fn exhausted(table: &RiskTable, group: usize) -> Option<f64> {
    table
        .rows(group)
        .find(|&row| table.n_event[row] == table.n_risk[row])
        .map(|row| table.time[row])
}

/// Writes one curve. `variance` is shown every event time in turn, with its row of the table.
#[inline(always)]
fn trace(
    rows: impl Iterator<Item = (usize, Transition)>,
    mut variance: impl FnMut(usize, &Transition) -> f64,
    incidence: &mut [f64],
    std_error: &mut [f64],
) {
    let mut error = 0.0;
    for (((row, at), incidence), std_error) in rows.zip(incidence).zip(std_error) {
        if at.n_event > 0.0 {
            let variance = variance(row, &at);
            if at.n_own > 0.0 && at.before > 0.0 {
                error = if at.incidence == 1.0 || variance < 0.0 { 0.0 } else { variance.sqrt() };
            }
        }
        (*incidence, *std_error) = (at.incidence, error);
    }
}

impl CumulativeIncidence {
    /// The number of curves, which are numbered by group and then by cause.
    pub fn n_curves(&self) -> usize {
        self.starts.len() - 1
    }

    fn rows(&self, curve: usize) -> Range<usize> {
        self.starts[curve]..self.starts[curve + 1]
    }

    /// The mass at risk at any time in a curve's group.
    pub fn n_risk_at(&self, curve: usize, time: f64) -> f64 {
        let (group, exits) = (curve / self.causes.len(), &self.time[self.rows(curve)]);
        self.number_at_risk.at(group, time, exits, self.tolerance)
    }

    /// A curve's value and its error at any time; NaN where the curve is not known.
    pub fn at(&self, curve: usize, time: f64, beyond: Beyond) -> Result<(f64, f64)> {
        let rows = self.rows(curve);
        let ended = self.exhausted[curve / self.causes.len()].is_some();
        Ok(match count_through(&self.time[rows.clone()], time, ended, beyond, self.tolerance)? {
            None => (f64::NAN, f64::NAN),
            Some(0) => (0.0, 0.0),
            Some(n) => (self.incidence[rows.start + n - 1], self.std_error[rows.start + n - 1]),
        })
    }

    /// The lower and upper limits for incidences with these errors.
    pub fn limits(&self, incidence: &[f64], std_error: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let len = incidence.len();
        let (mut lower, mut upper) = (vec![0.0; len], vec![0.0; len]);
        let size = parallel::part_len(len, GRAIN);
        let outputs = lower.chunks_mut(size).zip(upper.chunks_mut(size));
        parallel::map(parallel::parts(len, GRAIN).zip(outputs), |(rows, (lower, upper))| {
            // Most rows repeat the one before, since only its own cause moves a curve.
            let (mut known, mut limits) = ((0.0, 0.0), (0.0, 0.0));
            for ((row, lower), upper) in rows.zip(lower).zip(upper) {
                if known != (incidence[row], std_error[row]) {
                    known = (incidence[row], std_error[row]);
                    limits = match known {
                        (0.0, _) => (0.0, 0.0),
                        (p, error) => self.interval.of_probability(p, self.critical * error),
                    };
                }
                (*lower, *upper) = limits;
            }
        });
        (lower, upper)
    }

    /// The first group whose survival falls to zero although more rows enter later, and when.
    pub fn premature_end(&self) -> Option<(usize, f64)> {
        self.exhausted.iter().enumerate().find_map(|(group, &time)| {
            let (time, last) = (time?, self.rows(group * self.causes.len()).last()?);
            (time < self.time[last]).then_some((group, time))
        })
    }
}

/// How many of a curve's `times` have passed at `at`, unless the curve is not known there.
fn count_through(
    times: &[f64],
    at: f64,
    ended: bool,
    beyond: Beyond,
    tolerance: Tolerance,
) -> Result<Option<usize>> {
    check_time("a time to read a curve at", at)?;
    let followed = times.last().is_some_and(|&last| !tolerance.before(last, at));
    Ok((followed || ended || beyond == Beyond::Last).then(|| tolerance.count_through(times, at)))
}

/// The incidence at one time, in a sample of one stratum whose causes are true for the cause asked
/// for. It is NaN past follow-up, unless survival has reached 0.
///
/// Codes cannot tell a column that is always true from one that is always false, so give the same
/// column as the sample's one column of numbers too.
pub fn incidence_at(sample: &Sample, at: f64, beyond: Beyond) -> Result<f64> {
    let [asked] = &sample.numbers[..] else { refuse!("incidence needs the cause as a number too") };
    let code = usize::from(causes(sample)?.len() > 1 || asked.get(0) == 0.0);
    let (table, by_cause) = RiskTable::by_cause(sample, &[code])?;
    let (times, ended) = (&table.time[table.rows(0)], exhausted(&table, 0).is_some());
    let count = count_through(times, at, ended, beyond, sample.rules.tolerance)?;
    let estimates = transitions(&table, 0, code, &by_cause[0]).map(|at| at.incidence);
    let after = |count| estimates.take(count).last().unwrap_or(0.0);
    Ok(count.map_or(f64::NAN, after))
}
