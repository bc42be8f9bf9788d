//! Who has had the event by a given time, who is known not to have, and how many each stands for
//! when the censored are left out (Graf et al., 1999).

use super::censoring::Censoring;
use crate::competing::causes;
use crate::data::{Column, Sample};
use crate::error::{Result, refuse};
use crate::numeric::parallel;
use crate::time::check_time;

/// An error takes a few numbers for each row, so only this many are worked out at once.
const ERRORS_AT_ONCE: usize = 4;

/// A time at which predictions are judged.
#[derive(Clone, Copy)]
pub struct Horizon {
    /// Rows whose time is at least this are followed past the horizon.
    pub next_time: f64,
    /// G at the horizon. Where it is 0, nobody is left to stand for the censored.
    pub uncensored: f64,
    /// How many of the censoring curve's times are at or before the horizon.
    pub n_times: usize,
}

pub struct Horizons {
    pub at: Vec<Horizon>,
    /// Each row's mass over G(t−) if it ends in an event, else 0.
    pub as_case: Vec<f64>,
    pub censoring: Censoring,
}

impl Horizons {
    /// Messages name `metric`.
    pub fn new(sample: &Sample, times: &[f64], metric: &str) -> Result<Self> {
        if sample.strata.len() > 1 {
            refuse!("{metric} does not support strata");
        }
        times.iter().try_for_each(|&time| check_time("at", time))?;
        let censoring = Censoring::for_metric(sample, metric)?;
        let table = &censoring.table;
        let horizon = |&time: &f64| {
            let count = table.tolerance.count_through(&table.time, time);
            let next_time = table.time.get(count).copied().unwrap_or(f64::INFINITY);
            Horizon { next_time, uncensored: censoring.after(0, count), n_times: count }
        };
        let at = times.iter().map(horizon).collect();
        Ok(Self { at, as_case: censoring.as_case(sample)?, censoring })
    }

    /// Runs `work` on every horizon and its index, side by side.
    pub fn map<T: Send>(
        &self,
        with_errors: bool,
        work: impl Fn(usize, &Horizon) -> T + Sync,
    ) -> Vec<T> {
        let at_once = if with_errors { ERRORS_AT_ONCE } else { self.at.len().max(1) };
        let some = |some| parallel::map(some, |index| work(index, &self.at[index]));
        parallel::blocks(0..self.at.len(), at_once).flat_map(some).collect()
    }
}

/// 1 for the events of the `cause` with this code, and 0 for all other rows.
pub fn own_events(sample: &Sample, cause: Option<usize>) -> Result<Option<Column>> {
    cause.map(|cause| Ok(causes(sample)?.indicator(cause))).transpose()
}

/// Refuses predictions that are not probabilities.
pub fn check_survival(sample: &Sample, survival: &Column, cause: Option<usize>) -> Result<()> {
    let profile = survival.profile();
    if (profile.min < 0.0 || profile.max > 1.0)
        && let Some(row) = survival.find(|value| !(0.0..=1.0).contains(&value))
    {
        refuse!(
            "column '{}' has the value {} in row {}. {} \
             by that time, between 0 and 1; to judge a risk score, use auc or concordance",
            survival.name(),
            survival.get(row),
            sample.input_row(row),
            match cause {
                Some(_) => "incidence takes the predicted chance of the cause",
                None => "survival takes the predicted chance of no event",
            },
        );
    }
    Ok(())
}
