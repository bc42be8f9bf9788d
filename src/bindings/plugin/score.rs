//! A model's prediction for each row.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, new_empty_array};
use arrow_schema::{DataType, Field};
use serde::Deserialize;

use super::abi::Function;
use crate::bindings::arrow::{Input, Kind, Table, floats};
use crate::data::{BLOCK, Column};
use crate::error::{Error, Result, refuse};
use crate::model::{Case, Model, Question};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::special::critical_value;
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
        if self.question != Question::SurvivalInterval {
            let answer =
                |case: &Case<'_>, _: &[f64]| Ok([model.scorer().answer(self.question, case)?]);
            return Ok(Arc::new(floats(
                self.rows(&model, &columns, answer)?.into_flattened().into(),
            )));
        }
        let critical = critical_value(self.level)?;
        let bands =
            self.rows(&model, &columns, |case, x| model.scorer().interval(case, x, critical))?;
        let add = |table: Table, (j, name)| table.field(name, &bands, |band| band[j]);
        Ok(Arc::new(BAND.into_iter().enumerate().fold(Table::default(), add).to_struct()))
    }
}

impl Score {
    /// `answer(case, covariates)` for each row that has all its inputs.
    fn rows<const N: usize>(
        &self,
        model: &Model,
        columns: &[Column],
        answer: impl Fn(&Case<'_>, &[f64]) -> Result<[f64; N]> + Sync,
    ) -> Result<Vec<[f64; N]>> {
        let (times, predictors) =
            (1 + usize::from(self.conditional), model.scorer().coefficients().len());
        let mut answers = vec![[f64::NAN; N]; columns[0].len()];
        // Polars runs batches side by side, so only a far larger input is worth more threads.
        let parts = parallel::fill(&mut answers, 8 * GRAIN, |part, answers| {
            let mut readers: Vec<_> = columns.iter().map(Column::reader).collect();
            let mut values = vec![0.0; columns.len()];
            for (rows, answers) in parallel::blocks(part, BLOCK).zip(answers.chunks_mut(BLOCK)) {
                let block: Vec<&[f64]> =
                    readers.iter_mut().map(|reader| reader.read(rows.clone())).collect();
                for (row, out) in answers.iter_mut().enumerate() {
                    values.iter_mut().zip(&block).for_each(|(value, column)| *value = column[row]);
                    let (eta, x) = values[1 + times..].split_at(predictors);
                    let case = Case {
                        stratum: values[0] as usize,
                        eta,
                        at: values[1],
                        given: self.conditional.then(|| values[2]),
                        beyond: self.beyond,
                        tolerance: model.tolerance,
                    };
                    if case.is_complete()? && !values[0].is_nan() {
                        *out = answer(&case, x)?;
                    }
                }
            }
            Ok(())
        });
        parts.into_iter().collect::<Result<()>>().map(|()| answers)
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
