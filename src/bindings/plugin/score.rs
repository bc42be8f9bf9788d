//! A model's prediction for each row.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, new_empty_array};
use arrow_schema::{DataType, Field};
use serde::Deserialize;

use super::abi::Function;
use crate::bindings::arrow::{Input, Kind, Table, floats};
use crate::data::Column;
use crate::error::{Error, Result, refuse};
use crate::model::{Cases, Model, Question};
use crate::time::Beyond;

const BAND: [&str; 4] = ["survival", "std_error", "lower", "upper"];

/// The inputs are the packed model, the stratum, `at`, `given` if `conditional`, the linear
/// predictors, and for an interval the covariates. Any of them may be a single value.
#[derive(Deserialize)]
pub struct Score {
    /// Names the packed model, so that it is unpacked once and not for every batch.
    digest: String,
    question: Question,
    conditional: bool,
    within: bool,
    remaining: bool,
    beyond: Beyond,
    level: f64,
    /// The seconds in one unit of time.
    unit: f64,
}

impl Function for Score {
    fn output_type(&self) -> DataType {
        match self.question {
            Question::SurvivalInterval => DataType::Struct(
                BAND.iter().map(|name| Field::new(*name, DataType::Float64, true)).collect(),
            ),
            _ => DataType::Float64,
        }
    }

    fn call(&self, inputs: Vec<Input>) -> Result<ArrayRef> {
        let [packed, stratum, rest @ ..] = &inputs[..] else { refuse!("too few inputs to score") };
        let times = 1 + usize::from(self.conditional);
        let kind = |index: usize| {
            if index < times { Kind::Time { unit: self.unit } } else { Kind::Number }
        };
        let mut columns = vec![stratum.column(Kind::Number)?];
        for (index, input) in rest.iter().enumerate() {
            columns.push(input.column(kind(index))?);
        }
        let len = columns.iter().map(Column::len).find(|&len| len != 1).unwrap_or(1);
        if len == 0 {
            return Ok(new_empty_array(&self.output_type()));
        }
        for column in columns.iter_mut().filter(|column| column.len() != len) {
            if column.len() != 1 {
                refuse!(
                    "column '{}' has {} rows, but another input has {len}",
                    column.name(),
                    column.len()
                );
            }
            *column = Column::constant(column.get(0), len);
        }
        let model = unpack(&self.digest, packed)?;
        model.scorer().supports(self.question)?;
        let Self { conditional, within, remaining, beyond, .. } = *self;
        let cases = Cases { columns: &columns, conditional, within, remaining, beyond };
        if self.question != Question::SurvivalInterval {
            return Ok(Arc::new(floats(cases.answers(&model, self.question)?.into())));
        }
        let bands = cases.intervals(&model, self.level)?;
        let add = |table: Table, (j, name)| table.field(name, &bands, |band| band[j]);
        Ok(Arc::new(BAND.into_iter().enumerate().fold(Table::default(), add).to_struct()))
    }
}

/// The model that `packed` holds. The last few are kept, with their look-up tables.
fn unpack(digest: &str, packed: &Input) -> Result<Arc<Model>> {
    const KEPT: usize = 8;
    static RECENT: Mutex<VecDeque<(String, Arc<Model>)>> = Mutex::new(VecDeque::new());
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    let known = recent.iter().position(|(known, _)| known == digest);
    let entry = match known.and_then(|place| recent.remove(place)) {
        Some(entry) => entry,
        None => {
            let chunk = packed.chunks.iter().find(|chunk| !chunk.is_empty());
            let bytes =
                chunk.and_then(|chunk| chunk.as_binary_view_opt()).map(|array| array.value(0));
            let model = bytes.and_then(|bytes| postcard::from_bytes(bytes).ok());
            let stale =
                || Error::Data("the query holds a model from another version of riskset".into());
            (digest.to_owned(), Arc::new(model.ok_or_else(stale)?))
        }
    };
    let model = Arc::clone(&entry.1);
    recent.push_front(entry);
    recent.truncate(KEPT);
    Ok(model)
}
