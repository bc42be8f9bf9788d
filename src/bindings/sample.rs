//! Columns with their roles, to a validated sample. Functions and expressions both come this way.

use pyo3::prelude::*;
use serde::Deserialize;

use super::arrow::{Clock, Dates, Input, Kind, Table, is_narrow};
use super::call::{Typed, methods};
use crate::data::digests::digests;
use crate::data::{Column, Labels, Roles, Rules, Sample, level_sizes};
use crate::error::Result;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Time,
    Upper,
    StartDate,
    EndDate,
    UntilDate,
    EntryDate,
    Event,
    Cause,
    Entry,
    Counts,
    Weights,
    Offset,
    Id,
    Last,
    Strata,
    Group,
    Cluster,
    Number,
    Factor,
}

/// How to read an outcome's columns.
#[pyclass(frozen, name = "Reader", module = "riskset._native")]
#[derive(Deserialize)]
pub struct Reading {
    pub clock: Clock,
    pub rules: Rules,
}

methods!(
    impl Reading {
        #[new]
        fn new(reading: Typed<Self>) -> PyResult<Self> {
            Ok(reading.0)
        }
    }
);

impl Reading {
    pub fn sample(&self, roles_of_inputs: &[Role], inputs: &[Input]) -> Result<Sample> {
        Sample::new(self.roles(roles_of_inputs, inputs)?, self.rules)
    }

    /// The inputs as numbers, whose values are not yet checked.
    pub fn roles(&self, roles_of_inputs: &[Role], inputs: &[Input]) -> Result<Roles> {
        let (mut roles, mut dates) = (Roles::default(), Dates::default());
        let time = Kind::Time { unit: self.clock.unit };
        for (role, input) in roles_of_inputs.iter().zip(inputs) {
            match role {
                Role::Time => roles.time = input.column(time)?,
                Role::Upper => roles.upper = Some(input.column(time)?),
                Role::StartDate => dates.start = Some(input),
                Role::EndDate => dates.end = Some(input),
                Role::UntilDate => dates.until = Some(input),
                Role::EntryDate => dates.entry = Some(input),
                Role::Event => roles.event = Some(input.column(Kind::Event)?),
                Role::Cause => roles.cause = Some(input.column(Kind::Key)?),
                Role::Entry => roles.entry = Some(input.column(time)?),
                Role::Counts => roles.counts = Some(input.column(Kind::Number)?),
                Role::Weights => roles.weights = Some(input.column(Kind::Number)?),
                Role::Offset => roles.offset = Some(input.column(Kind::Number)?),
                Role::Last => roles.last = Some(input.column(Kind::Event)?),
                Role::Id => roles.id.push(input.column(Kind::Key)?),
                Role::Strata => roles.strata.push(input.column(Kind::Key)?),
                Role::Group => roles.group.push(input.column(Kind::Key)?),
                Role::Cluster => roles.cluster.push(input.column(Kind::Key)?),
                Role::Number => roles.numbers.push(input.column(Kind::Number)?),
                Role::Factor => roles.factors.push(input.column(Kind::Key)?),
            }
        }
        dates.apply(&mut roles, self.clock)?;
        Ok(roles)
    }
}

#[pyclass(frozen, name = "Sample", module = "riskset._native")]
pub struct PySample(pub Sample);

methods!(
    impl PySample {
        #[new]
        fn new(roles: Typed<Vec<Role>>, series: Vec<Input>, reader: &Reading) -> Result<Self> {
            reader.sample(&roles.0, &series).map(Self)
        }

        /// See [`Sample::prepared`]. Whether there are clusters matters, but not which they are.
        #[staticmethod]
        fn prepared(
            roles: Typed<Vec<Role>>,
            series: Vec<Input>,
            reader: &Reading,
            levels: Vec<usize>,
            is_clustered: bool,
        ) -> Result<Self> {
            let sample = Sample::prepared(reader.roles(&roles.0, &series)?, &levels, reader.rules);
            Ok(Self(Sample { cluster: is_clustered.then(|| Labels::single(sample.len())), ..sample }))
        }

        /// This sample with more columns of numbers, which have a value for each row of the input.
        fn with_numbers(&self, series: Vec<Input>) -> Result<Self> {
            let columns =
                || series.iter().map(|input| input.column(Kind::Number)).collect::<Result<_>>();
            self.0.with_numbers(columns()?).map(Self)
        }

        /// The numbers of subjects, of events and of dropped rows.
        fn size(&self) -> Result<(f64, f64, usize)> {
            Ok((self.0.n(), self.0.n_events(), self.0.n_dropped))
        }

        /// For each level of a factor, the numbers of subjects and of events, or those of a cause.
        fn level_sizes(&self, index: usize, cause: Option<usize>) -> Result<Vec<(u64, u64)>> {
            let sizes = level_sizes(&self.0, &self.0.factors[index], cause);
            Ok(sizes.iter().map(|size| (size.n as u64, size.n_events as u64)).collect())
        }

        /// The least and the greatest value in each column of numbers.
        fn extremes(&self) -> Result<Vec<(f64, f64)>> {
            Ok(self.0.numbers.iter().map(Column::profile).map(|all| (all.min, all.max)).collect())
        }

        /// How many columns of numbers it has.
        fn n_numbers(&self) -> PyResult<usize> {
            Ok(self.0.numbers.len())
        }

        /// How many ids have more than one event.
        fn n_recurrent(&self) -> PyResult<usize> {
            Ok(self.0.subjects.as_ref().map_or(0, |subjects| subjects.n_recurrent))
        }

        /// For each key of a role, in sorted order, a row of the input that has it: `u32`s as
        /// bytes.
        fn key_rows(&self, role: Typed<Role>, index: usize) -> PyResult<Vec<u8>> {
            let labels = match role.0 {
                Role::Strata => Some(&self.0.strata),
                Role::Group => self.0.group.as_ref(),
                Role::Cause => self.0.cause.as_ref(),
                _ => self.0.factors.get(index),
            };
            let rows = labels.iter().flat_map(|labels| &labels.first_rows);
            let rows = rows.map(|&row| self.0.input_row(row as usize) as u32);
            Ok(rows.flat_map(u32::to_ne_bytes).collect())
        }

        /// The `row`s of the input that are in the sample, unless all are.
        fn kept(&self) -> PyResult<Option<Table>> {
            Ok(self.0.kept.clone().map(|kept| Table::default().indices("row", kept)))
        }

        /// Each input row's `entry`, `time` and `event` as numbers; null if it was left out.
        fn follow_up(&self) -> Result<Table> {
            let sample = &self.0;
            let origin = Column::constant(f64::NAN, sample.len());
            let columns = [
                ("entry", sample.entry.as_ref().unwrap_or(&origin)),
                ("time", &sample.time),
                ("event", &sample.event),
            ];
            let add = |table: Table, (name, column): (&str, &Column)| {
                table.by_input_row(name, sample, column.values().into_owned())
            };
            Ok(columns.into_iter().fold(Table::default(), add))
        }

        /// The outcome and offset of the rows that were not left out, each named as its role is. An
        /// entry at the origin is −1.
        fn outcome(&self, narrow: bool) -> Result<Table> {
            let Sample { time, event, upper, entry, counts, weights, offset, subjects, .. } = &self.0;
            let entry = entry.as_ref().map(|entry| entry.map(|at| if at < 0.0 { -1.0 } else { at }));
            let mut table = Table::default().narrow("event", event);
            if let Some(subjects) = subjects {
                table = table.narrow("last", &subjects.last);
            }
            let add = if narrow { Table::narrow } else { Table::wide };
            let names = ["upper", "entry", "counts", "weights", "offset"];
            let others = names.into_iter().zip([upper, &entry, counts, weights, offset]);
            let others = others.filter_map(|(name, column)| Some((name, column.as_ref()?)));
            Ok(others.fold(add(table, "time", time), |table, (name, own)| add(table, name, own)))
        }

        /// Those columns of numbers that fit a narrow type, each named by its index.
        fn narrow_numbers(&self) -> Result<Table> {
            let narrow = self.0.numbers.iter().enumerate().filter(|(_, column)| is_narrow(column));
            Ok(narrow.fold(Table::default(), |table, (j, own)| table.narrow(&j.to_string(), own)))
        }

        /// Digests of the rows without their covariates, and with them.
        fn fingerprints(&self) -> Result<(u64, u64)> {
            Ok(self.0.fingerprints())
        }

        /// Digests of the outcome and `strata`: alone, and then with each of the input's `columns`.
        /// They depend on no code, so those of pieces add up to that of the whole.
        fn digests(&self, strata: Vec<Input>, columns: Vec<Input>) -> Result<Vec<u64>> {
            let kept = |input: &Input| Ok(self.0.kept_rows(input.hashed()?));
            let [strata, columns] =
                [strata, columns].map(|some| some.iter().map(kept).collect::<Result<Vec<_>>>());
            Ok(digests(&[self.0.outcome(), strata?].concat(), &columns?))
        }
    }
);
