//! The time between two dates. Differences are taken in whole nanoseconds, so nothing is rounded
//! twice.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::Date32Type;
use arrow_schema::DataType;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use serde::Deserialize;

use super::import::{Input, ticks_per_second};
use crate::data::Column;
use crate::error::{Result, refuse};

const NANOSECONDS: f64 = 1e9;
const DAY: i128 = 86_400_000_000_000;
const SECONDS_A_MONTH: f64 = 365.25 / 12.0 * 86_400.0;
/// Databases write infinity as the greatest value of a date's type. This stands for any of those.
const NEVER: i128 = i32::MAX as i128 * DAY;

/// How time is counted.
#[derive(Clone, Copy, Deserialize)]
pub struct Clock {
    /// The seconds in one unit of time.
    pub unit: f64,
    /// Whether months run from one monthly anniversary of the start to the next.
    pub calendar: bool,
}

impl Clock {
    /// The time from each `start` to its `end`: NaN if either is missing, and infinite if the end
    /// is.
    pub fn between(self, start: &Input, end: &Input) -> Result<Column> {
        let pairs = instants(start)?.zip(instants(end)?);
        if zone(start).is_some() != zone(end).is_some() && !is_blank(start) && !is_blank(end) {
            let (with, without) = if zone(start).is_some() { (start, end) } else { (end, start) };
            refuse!(
                "'{}' has a time zone and '{}' has none, so the time between them is unknown. \
                 Give both a zone, as with dt.replace_time_zone",
                with.name,
                without.name,
            );
        }
        let calendar = match zone(start).filter(|_| self.calendar).map(TimeZone::get) {
            Some(Err(error)) => refuse!("the calendar of '{}' is unknown: {error}", start.name),
            Some(Ok(zone)) => Some(zone),
            None => self.calendar.then_some(TimeZone::UTC),
        };
        let span = |pair| match pair {
            (Some(_), Some(to)) if i128::abs(to) >= NEVER => f64::INFINITY.copysign(to as f64),
            (Some(from), Some(to)) => {
                match calendar.as_ref().and_then(|zone| months(zone, from, to)) {
                    Some(months) => months / (self.unit / SECONDS_A_MONTH).round(),
                    None => (to - from) as f64 / (self.unit * NANOSECONDS),
                }
            }
            _ => f64::NAN,
        };
        Ok(Column::new(&end.name, pairs.map(span).collect()))
    }
}

/// 0 for a real date, NaN for a missing one, and infinity for an infinite one.
pub fn validity(dates: &Input) -> Result<Column> {
    let check = |instant: i128| if instant.abs() < NEVER { 0.0 } else { f64::INFINITY };
    Ok(Column::new(&dates.name, instants(dates)?.map(|at| at.map_or(f64::NAN, check)).collect()))
}

/// The whole months from `from` to `to` on the zone's wall clock, and the share of the next. A day
/// that a month lacks is its last.
fn months(zone: &TimeZone, from: i128, to: i128) -> Option<f64> {
    let local = |instant| Some(zone.to_datetime(Timestamp::from_nanosecond(instant).ok()?));
    let (start, end): (DateTime, DateTime) = (local(from)?, local(to)?);
    let anniversary = |months: i32| start.checked_add(months.months()).ok();
    let mut whole =
        12 * i32::from(end.year() - start.year()) + i32::from(end.month() - start.month());
    whole -= i32::from(anniversary(whole)? > end);
    let (last, next) = (anniversary(whole)?, anniversary(whole + 1)?);
    let months =
        f64::from(whole) + end.duration_since(last).div_duration_f64(next.duration_since(last));
    // When clocks go back, a later instant can show an earlier time.
    Some(if to >= from { months.max(0.0) } else { months })
}

/// A column without a value has whatever type its reader guessed.
fn is_blank(input: &Input) -> bool {
    input.chunks.iter().all(|chunk| chunk.logical_null_count() == chunk.len())
}

fn zone(input: &Input) -> Option<&str> {
    match input.field.data_type() {
        DataType::Timestamp(_, zone) => zone.as_deref(),
        _ => None,
    }
}

/// Nanoseconds since 1970.
fn instants(input: &Input) -> Result<impl Iterator<Item = Option<i128>>> {
    let name = &input.name;
    let tick = match input.field.data_type() {
        DataType::Date32 => DAY,
        DataType::Timestamp(tick, _) => (NANOSECONDS / ticks_per_second(*tick)) as i128,
        _ if is_blank(input) => 0,
        other => refuse!(
            "column '{name}' has the type {}, but Surv.from_dates needs a Date or Datetime. {}",
            input.type_name(),
            match other.is_numeric() {
                true => format!(
                    "A spreadsheet's serial numbers are pl.date(1899, 12, 30) + \
                     pl.duration(days=pl.col(\"{name}\")); for other numbers, give Surv their difference"
                ),
                false => format!(
                    "Convert text with pl.col(\"{name}\").str.to_date(), or read the file with \
                     try_parse_dates=True"
                ),
            }
        ),
    };
    Ok(input.chunks.iter().flat_map(move |chunk| {
        let (data, nulls) = (chunk.to_data(), chunk.logical_nulls());
        (0..chunk.len()).map(move |row| {
            nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| {
                match chunk.as_primitive_opt::<Date32Type>() {
                    Some(days) => tick * i128::from(days.value(row)),
                    None => match data.buffer::<i64>(0)[row] {
                        ticks if ticks.unsigned_abs() >= i64::MAX as u64 => {
                            NEVER * i128::from(ticks.signum())
                        }
                        ticks => tick * i128::from(ticks),
                    },
                }
            })
        })
    }))
}
