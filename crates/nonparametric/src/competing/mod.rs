//! Competing risks: several kinds of event, of which only the first is seen.

mod aalen_johansen;
mod gray;
mod incidence;

pub use gray::gray_test;
pub use incidence::{CumulativeIncidence, cumulative_incidence, incidence_at};

use crate::data::{Labels, Sample};
use crate::error::{Result, refuse};

/// The sample's causes. Refuses a subject who is followed on after an event.
pub fn causes(sample: &Sample) -> Result<&Labels> {
    let Some(causes) = &sample.cause else { refuse!("competing risks need a column of causes") };
    if let Some(subjects) = &sample.subjects {
        let early = sample.event.zip(&subjects.last, |event, last| event * (1.0 - last));
        if let Some(row) = early.find(|early| early == 1.0) {
            refuse!(
                "row {} ends in an event, but a later row has the same id '{}'. With competing \
                 causes follow-up ends at the first event: leave out the rows after it",
                sample.input_row(row),
                subjects.id.codes.name(),
            );
        }
    }
    Ok(causes)
}

/// The codes of the causes, without the one that marks censoring.
pub fn event_codes(sample: &Sample) -> Result<Vec<usize>> {
    let causes = causes(sample)?;
    let is_event = |&code: &usize| sample.event.get(causes.first_rows[code] as usize) == 1.0;
    Ok((0..causes.len()).filter(is_event).collect())
}
