//! The rules on values. A column's profile clears it; only a bad one is searched for the row.

use std::fmt::Display;

use super::column::Column;
use super::labels::TWO_53;
use super::sample::{Roles, Rules};
use crate::error::{Result, refuse};

pub struct Checks<'a> {
    /// The input's number for each row, where some were dropped.
    pub kept: Option<&'a [u32]>,
    pub rules: Rules,
}

impl Checks<'_> {
    pub fn run(&self, roles: &Roles) -> Result<()> {
        let fix = "Times must be finite and at least 0: correct or filter out such rows";
        self.within(&roles.time, 0.0, f64::MAX, false, fix)?;
        self.exact(&roles.time)?;
        if let Some(event) = &roles.event {
            self.events(event, &roles.time)?;
        }
        let mut latest = roles.time.clone();
        if let Some(upper) = &roles.upper {
            self.exact(upper)?;
            self.bounds(&roles.time, upper)?;
            latest =
                upper.zip(&latest, |upper, lower| if upper.is_finite() { upper } else { lower });
        }
        if let Some(entry) = &roles.entry {
            self.exact(entry)?;
            self.intervals(entry, &latest, roles)?;
        }
        if let Some(counts) = &roles.counts {
            let fix =
                "Counts must be whole numbers of at least 0; use weights= for sampling weights";
            self.within(counts, 0.0, TWO_53, !self.rules.pooled, fix)?;
        }
        if let Some(weights) = &roles.weights {
            self.within(weights, 0.0, f64::MAX, false, "Weights must be finite and at least 0")?;
            // Variances square the weights.
            let largest = weights.profile().max;
            if largest > 1e100 || (largest != 0.0 && largest < 1e-100 && !self.rules.piece) {
                refuse!(
                    "the largest weight in column '{}' is {largest:e}. Rescale the weights towards 1",
                    weights.name()
                );
            }
        }
        roles.numbers.iter().chain(&roles.offset).try_for_each(|column| self.finite(column))
    }

    pub fn finite(&self, column: &Column) -> Result<()> {
        let fix = "Values must be finite: correct or filter out such rows";
        self.within(column, f64::MIN, f64::MAX, false, fix)
    }

    fn events(&self, event: &Column, time: &Column) -> Result<()> {
        let is_binary = |column: &Column| {
            let profile = column.profile();
            profile.whole && profile.min >= 0.0 && profile.max <= 1.0
        };
        if is_binary(event) {
            return Ok(());
        }
        let (name, profile) = (event.name(), event.profile());
        let are_codes = profile.whole && profile.max - profile.min < 10.0;
        let fix = if !are_codes || (is_binary(time) && profile.max > 2.0) {
            let (time, is_coded) = (time.name(), time.profile().whole && time.profile().max < 10.0);
            match is_coded {
                true => format!("The time comes first, as in Surv(\"{name}\", \"{time}\")"),
                false => "Write Surv(time, event), and give a start time as entry=".into(),
            }
        } else {
            let several = profile.min == 0.0 && profile.max > 1.0;
            let or = if several { "; for several kinds of event, use Surv.competing" } else { "" };
            format!(
                "Say which value marks one, as in event=pl.col(\"{name}\") == {}{or}",
                profile.max
            )
        };
        self.within(event, 0.0, 1.0, true, format_args!("An event must be Boolean or 0/1. {fix}"))
    }

    fn input_row(&self, row: usize) -> usize {
        self.kept.map_or(row, |kept| kept[row] as usize)
    }

    fn within(
        &self,
        column: &Column,
        min: f64,
        max: f64,
        whole: bool,
        fix: impl Display,
    ) -> Result<()> {
        let profile = column.profile();
        if profile.min >= min && profile.max <= max && (profile.whole || !whole) {
            return Ok(());
        }
        let bad = |value: f64| value < min || value > max || (whole && value != value.trunc());
        let row = column.find(bad).expect("the profile shows a bad value");
        let (name, value) = (column.name(), column.get(row));
        refuse!("column '{name}' has the value {value} in row {}. {fix}", self.input_row(row))
    }

    /// Integer times too large for `f64` would merge with their neighbours.
    fn exact(&self, column: &Column) -> Result<()> {
        if column.profile().max >= TWO_53
            && let Some(row) = column.find(|value| value >= TWO_53)
            && let Some(value) = column.wide_integer(row)
        {
            refuse!(
                "column '{}' has the value {value} in row {}, too large to hold exactly as a time. \
                 Subtract the origin, or use a coarser unit",
                column.name(),
                self.input_row(row),
            );
        }
        Ok(())
    }

    fn bounds(&self, lower: &Column, upper: &Column) -> Result<()> {
        let tolerance = self.rules.tolerance;
        let reversed =
            upper.zip(lower, move |upper, lower| f64::from(tolerance.before(upper, lower)));
        let Some(row) = reversed.find(|reversed| reversed == 1.0) else { return Ok(()) };
        refuse!(
            "row {} has the upper bound '{}' = {} below its lower bound '{}' = {}. Correct or \
             filter out such rows; an absent bound is null",
            self.input_row(row),
            upper.name(),
            upper.get(row),
            lower.name(),
            lower.get(row),
        )
    }

    fn intervals(&self, entry: &Column, time: &Column, roles: &Roles) -> Result<()> {
        let Rules { tolerance, entry_inclusive, .. } = self.rules;
        let empty = entry.zip(time, move |entry, time| {
            f64::from(if tolerance.same(entry, time) { !entry_inclusive } else { entry > time })
        });
        if empty.profile().max == 0.0 {
            return Ok(());
        }
        // An empty row that holds an event matters most, since dropping it would lose the event.
        let lost = roles.event.as_ref().map_or(empty.clone(), |event| empty.zip(event, f64::min));
        let with_event = lost.find(|lost| lost == 1.0);
        let row = with_event.or_else(|| empty.find(|empty| empty == 1.0));
        let row = row.expect("the profile shows an empty interval");
        let fix = match (tolerance.same(entry.get(row), time.get(row)), with_event, &roles.id[..]) {
            (false, ..) => "Entry must come before the time: correct such rows",
            (true, None, []) => {
                "No such row has an event, so filter them out, or count the entry time with \
                 entry_inclusive=True"
            }
            (true, None, _) => "No such row has an event, so filter them out",
            (true, Some(_), []) => {
                "It has an event, which must not be lost. Count the entry time with \
                 entry_inclusive=True, or end the row a little later"
            }
            (true, Some(_), _) => {
                "It has an event, which must not be lost. Move the event to the subject's row that \
                 ends then, or end this row a little later"
            }
        };
        refuse!(
            "row {} is never at risk: its entry '{}' is {} and its time '{}' is {}. {fix}",
            self.input_row(row),
            entry.name(),
            entry.get(row),
            time.name(),
            time.get(row),
        )
    }
}
