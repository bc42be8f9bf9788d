//! The groups of an outcome expression. They arrive together, as a list of structs each, since a
//! call for every group would cost more than most estimates do.

use std::ops::Range;

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, Fields};
use serde::Deserialize;

use crate::bindings::arrow::Input;
use crate::bindings::sample::{Reading, Role};
use crate::data::{Roles, Rules, Sample};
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
        Ok(Self { roles: reading.roles(&roles, &columns)?, rules: reading.rules, ranges })
    }

    pub fn names_of_numbers(&self) -> Vec<String> {
        self.roles.numbers.iter().map(|column| column.name().into()).collect()
    }

    /// Each group's estimate, or `None` where it is valid but has none.
    pub fn each<T: Send>(
        &self,
        estimate: &(dyn Fn(&Sample) -> Result<T> + Sync),
    ) -> Result<Vec<Option<T>>> {
        let of_group =
            |rows: &Range<usize>| match Sample::new(self.roles.slice(rows.clone()), self.rules)
                .and_then(|sample| estimate(&sample))
            {
                Err(Error::NoAnswer(_)) => Ok(None),
                other => other.map(Some),
            };
        let tasks = self.ranges.chunk_by(|a, b| a.start / ROWS_A_TASK == b.start / ROWS_A_TASK);
        let mut all = Vec::with_capacity(self.ranges.len());
        for some in
            parallel::map(tasks, |some| some.iter().map(of_group).collect::<Result<Vec<_>>>())
        {
            all.extend(some?);
        }
        Ok(all)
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
        let role = Role::named(&arguments[place].role)?;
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
