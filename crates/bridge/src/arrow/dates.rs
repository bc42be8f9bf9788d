//! Follow-up from dates.

use super::clock::{Clock, validity};
use super::import::Input;
use crate::data::{Column, Roles};
use crate::error::{Result, refuse};

/// The date columns of an outcome.
#[derive(Default)]
pub struct Dates<'a> {
    pub start: Option<&'a Input>,
    pub end: Option<&'a Input>,
    pub until: Option<&'a Input>,
    pub entry: Option<&'a Input>,
}

impl Dates<'_> {
    /// Sets the time, entry and event.
    pub fn apply(&self, roles: &mut Roles, clock: Clock) -> Result<()> {
        let (Some(start), Some(end)) = (self.start, self.end) else { return Ok(()) };
        let since_start = |other: &Input| clock.between(start, other);
        // A missing origin should be reported under its own name, so it is checked first.
        check_real(roles.origin.insert(validity(start)?), "Correct such rows")?;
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
        check_real(&roles.time, "If such rows are still open, give until= to censor them")
    }
}

/// Refuses a date before the start, in the user's terms and not as a negative time.
fn check_order(start: &Input, since_start: &Column, fix: &str) -> Result<()> {
    let Some(row) = since_start.find(|time| time < 0.0) else { return Ok(()) };
    refuse!("'{}' is before '{}' in row {row}. {fix}", since_start.name(), start.name)
}

fn check_real(times: &Column, fix: &str) -> Result<()> {
    if times.profile().max < f64::INFINITY {
        return Ok(());
    }
    let Some(row) = times.find(f64::is_infinite) else { return Ok(()) };
    refuse!("'{}' is infinity in row {row}, which is no real date. {fix}", times.name())
}
