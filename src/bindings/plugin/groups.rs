//! The groups of an outcome expression. They arrive together, as a list of structs each, since a
//! call for every group would cost more than most estimates do.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, Fields};
use serde::Deserialize;

use crate::bindings::arrow::Input;
use crate::bindings::call::strictly;
use crate::bindings::sample::{Reading, Role};
use crate::data::{Column, Roles, Rules, Sample};
use crate::error::{Error, Result, refuse};
use crate::numeric::parallel;

/// The rows of small groups that are worth a task.
const ROWS_A_TASK: usize = 4096;

/// A column argument. If it is a selector, only now is it known how many columns it stands for.
/// The struct's fields are named `place:name`, by their argument's place.
#[derive(Deserialize)]
pub struct Argument {
    role: String,
    text: String,
    several: bool,
}

pub type Estimator<'a, T> = &'a (dyn Fn(&Sample) -> Result<T> + Sync);
type Task<'a, T> = &'a (dyn Fn(&[Range<usize>]) -> Result<Vec<T>> + Sync);

pub struct Groups {
    /// The rows of all groups.
    roles: Roles,
    rules: Rules,
    ranges: Vec<Range<usize>>,
}

impl Groups {
    pub fn new(inputs: &[Input], arguments: &[Argument], reading: &Reading) -> Result<Self> {
        let [lists] = inputs else { refuse!("an outcome expression takes one column") };
        let fields = match lists.field.data_type() {
            DataType::LargeList(item) => match item.data_type() {
                DataType::Struct(fields) => Some(fields),
                _ => None,
            },
            _ => None,
        };
        let Some(fields) = fields else { refuse!("the input holds no lists of structs") };
        let (roles, mut columns) = columns_of(fields, arguments)?;
        let (mut ranges, mut rows) = (Vec::new(), 0);
        for chunk in lists.chunks.iter().map(|chunk| chunk.as_list::<i64>()) {
            let (offsets, first) = (chunk.offsets(), rows);
            for (group, length) in offsets.lengths().enumerate() {
                ranges.push(rows..rows + if chunk.is_valid(group) { length } else { 0 });
                rows += length;
            }
            let values = chunk.values().as_struct().slice(offsets[0] as usize, rows - first);
            for (column, values) in columns.iter_mut().zip(values.columns()) {
                column.chunks.push(values.clone());
            }
        }
        // A complaint about a row must count within its group, so it is sought there again.
        let in_its_group = |error| {
            let groups =
                lists.chunks.iter().flat_map(|chunk| chunk.as_list::<i64>().iter().flatten());
            let mut complaints = groups.filter_map(|group| {
                let own = |(column, values): (&Input, &ArrayRef)| Input {
                    chunks: vec![values.clone()],
                    ..column.clone()
                };
                let own: Vec<_> =
                    columns.iter().zip(group.as_struct().columns()).map(own).collect();
                reading.roles(&roles, &own).err()
            });
            complaints.next().unwrap_or(error)
        };
        Ok(Self {
            roles: reading.roles(&roles, &columns).map_err(in_its_group)?,
            rules: reading.rules,
            ranges,
        })
    }

    pub fn names_of_numbers(&self) -> Vec<String> {
        self.roles.numbers.iter().map(|column| column.name().into()).collect()
    }

    /// Each group's estimate, or `None` where it is valid but has none.
    pub fn each<T: Send>(&self, estimate: Estimator<'_, T>) -> Result<Vec<Option<T>>> {
        self.by_task(&|some| self.one_by_one(some, estimate))
    }

    /// As [`Self::each`], for a number that `read(curve, its group)` finds. Small groups share a
    /// curve where they can, which spares most of their cost.
    pub fn read_curves<C>(
        &self,
        estimate: Estimator<'_, C>,
        read: &(dyn Fn(&C, usize) -> Result<f64> + Sync),
    ) -> Result<Vec<Option<f64>>> {
        let together = |some: &[Range<usize>]| {
            let curve = estimate(&self.as_strata(some)?).ok()?;
            (0..some.len())
                .map(|group| answer(read(&curve, group)).ok())
                .collect::<Option<Vec<_>>>()
        };
        let alone = |sample: &Sample| read(&estimate(sample)?, 0);
        self.by_task(&|some| together(some).map_or_else(|| self.one_by_one(some, &alone), Ok))
    }

    /// Several groups as the strata of one sample, if each is then treated as it would be alone:
    /// none is empty, no subject can seem to span two, and sums are of ones, and so exact.
    fn as_strata(&self, some: &[Range<usize>]) -> Option<Sample> {
        let Roles { id, counts, weights, .. } = &self.roles;
        let are_adjacent =
            some.len() > 1 && some.windows(2).all(|pair| pair[0].end == pair[1].start);
        if !(are_adjacent && id.is_empty() && counts.is_none() && weights.is_none()) {
            return None;
        }
        let (rows, mut codes) = (some[0].start..some[some.len() - 1].end, Vec::new());
        for (code, own) in some.iter().enumerate() {
            codes.resize(own.end - rows.start, code as f64);
        }
        let roles = Roles { strata: vec![Column::new("", codes)], ..self.roles.slice(rows) };
        Sample::new(roles, self.rules).ok().filter(|sample| sample.strata.len() == some.len())
    }

    fn one_by_one<T>(
        &self,
        some: &[Range<usize>],
        estimate: Estimator<'_, T>,
    ) -> Result<Vec<Option<T>>> {
        let of_group = |rows: &Range<usize>| {
            let sample = Sample::new(self.roles.slice(rows.clone()), self.rules);
            answer(sample.and_then(|sample| estimate(&sample)))
        };
        some.iter().map(of_group).collect()
    }

    /// Shares out runs of small groups, and large groups one by one.
    fn by_task<T: Send>(&self, work: Task<'_, T>) -> Result<Vec<T>> {
        let tasks = self.ranges.chunk_by(|a, b| a.start / ROWS_A_TASK == b.end / ROWS_A_TASK);
        let mut all = Vec::with_capacity(self.ranges.len());
        for some in parallel::map(tasks, work) {
            all.extend(some?);
        }
        Ok(all)
    }
}

fn answer<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::NoAnswer(_)) => Ok(None),
        other => other.map(Some),
    }
}

/// The struct's fields as inputs without rows, with their roles.
fn columns_of(fields: &Fields, arguments: &[Argument]) -> Result<(Vec<Role>, Vec<Input>)> {
    let mut found = vec![0; arguments.len()];
    let (mut roles, mut columns) = (Vec::new(), Vec::<Input>::new());
    for field in fields {
        let parts = field.name().split_once(':');
        let Some((place, name)) = parts.and_then(|(place, name)| {
            Some((place.parse::<usize>().ok().filter(|&place| place < found.len())?, name))
        }) else {
            refuse!("the field '{}' belongs to no argument", field.name())
        };
        found[place] += 1;
        let role = strictly(serde_json::Value::from(&*arguments[place].role))?;
        let is_twin =
            |(role, other): (&Role, &Input)| matches!(role, Role::Number) && other.name == name;
        if matches!(role, Role::Number) && roles.iter().zip(&columns).any(is_twin) {
            refuse!("the term '{name}' occurs twice. List each covariate once");
        }
        roles.push(role);
        columns.push(Input { name: name.into(), field: field.clone(), chunks: Vec::new() });
    }
    for (Argument { role, text, several }, count) in arguments.iter().zip(found) {
        match count {
            0 => refuse!("the selector {text} matches no column that can be used"),
            2.. if !several => refuse!("{role} takes one column, but {text} gives {count}"),
            _ => {}
        }
    }
    Ok((roles, columns))
}
