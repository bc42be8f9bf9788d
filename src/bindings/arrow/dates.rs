//! Follow-up from dates. Differences are taken in whole nanoseconds, so nothing is rounded twice.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::Date32Type;
use arrow_schema::DataType;

use super::import::{Input, ticks_per_second};
use crate::data::{Column, Roles};
use crate::error::{Result, refuse};

const NANOSECONDS: f64 = 1e9;

/// The date columns of an outcome.
#[derive(Default)]
pub struct Dates<'a> {
    pub start: Option<&'a Input>,
    pub end: Option<&'a Input>,
    pub until: Option<&'a Input>,
    pub entry: Option<&'a Input>,
}

impl Dates<'_> {
    /// Sets the time, entry and event, counted in units of so many seconds.
    pub fn apply(&self, roles: &mut Roles, unit: f64) -> Result<()> {
        let (Some(start), Some(end)) = (self.start, self.end) else { return Ok(()) };
        let since_start = |other: &Input| {
            let (origins, instants) = (instants(start)?, instants(other)?);
            if has_zone(start) != has_zone(other) && !is_blank(start) && !is_blank(other) {
                let (with, without) = if has_zone(start) { (start, other) } else { (other, start) };
                refuse!(
                    "'{}' has a time zone and '{}' has none, so the time between them is unknown. \
                     Give both a zone, as with dt.replace_time_zone",
                    with.name,
                    without.name,
                );
            }
            let span = |(origin, instant): (Option<i128>, Option<i128>)| match (origin, instant) {
                (Some(origin), Some(instant)) => (instant - origin) as f64 / (unit * NANOSECONDS),
                _ => f64::NAN,
            };
            Ok(Column::new(&other.name, origins.zip(instants).map(span).collect()))
        };
        // A missing origin should be reported under its own name, so it is checked first.
        let origins = instants(start)?.map(|origin| origin.map_or(f64::NAN, |_| 0.0));
        roles.origin = Some(Column::new(&start.name, origins.collect()));
        roles.time = since_start(end)?;
        roles.entry = self.entry.map(since_start).transpose()?;
        check_order(start, &roles.time, "Correct or filter out such rows")?;
        if let Some(until) = self.until.map(since_start).transpose()? {
            check_order(start, &until, "Filter out rows that start after observation stopped")?;
            // A row that has ended needs no `until`; one that is open needs no `event`.
            let closed =
                roles.time.zip(&until, |end, until| f64::from(!(end.is_nan() || end > until)));
            roles.time = roles.time.zip(&until, f64::min);
            roles.event = Some(match &roles.event {
                Some(event) => {
                    event.zip(&closed, |event, closed| if closed == 1.0 { event } else { 0.0 })
                }
                None => closed,
            });
        }
        Ok(())
    }
}

/// Refuses a date before the start, in the user's terms and not as a negative time.
fn check_order(start: &Input, since_start: &Column, fix: &str) -> Result<()> {
    let Some(row) = since_start.find(|time| time < 0.0) else { return Ok(()) };
    refuse!("'{}' is before '{}' in row {row}. {fix}", since_start.name(), start.name)
}

/// A column without a value has whatever type its reader guessed.
fn is_blank(input: &Input) -> bool {
    input.chunks.iter().all(|chunk| chunk.logical_null_count() == chunk.len())
}

fn has_zone(input: &Input) -> bool {
    matches!(input.field.data_type(), DataType::Timestamp(_, Some(_)))
}

/// Nanoseconds since 1970.
fn instants(input: &Input) -> Result<impl Iterator<Item = Option<i128>>> {
    let tick = match input.field.data_type() {
        DataType::Date32 => 86_400.0 * NANOSECONDS,
        DataType::Timestamp(tick, _) => NANOSECONDS / ticks_per_second(*tick),
        _ if is_blank(input) => 0.0,
        _ => refuse!(
            "column '{0}' has the type {1}, but Surv.from_dates needs a Date or Datetime. Convert \
             text with pl.col(\"{0}\").str.to_date(), or read the file with try_parse_dates=True",
            input.name,
            input.type_name(),
        ),
    } as i128;
    Ok(input.chunks.iter().flat_map(move |chunk| {
        let (data, nulls) = (chunk.to_data(), chunk.logical_nulls());
        (0..chunk.len()).map(move |row| {
            nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| {
                tick * match chunk.as_primitive_opt::<Date32Type>() {
                    Some(days) => i128::from(days.value(row)),
                    None => i128::from(data.buffer::<i64>(0)[row]),
                }
            })
        })
    }))
}
