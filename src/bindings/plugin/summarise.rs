//! An estimate for one group of rows, by the same kernels and rules as the functions.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeListArray, UInt32Array, new_null_array};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field};
use serde::Deserialize;

use super::abi::Function;
use crate::bindings::arrow::{Input, Table, floats};
use crate::bindings::curves::curve_table;
use crate::bindings::estimates::coefficient_table;
use crate::bindings::sample::{Reading, Role};
use crate::compare::{Weighting, logrank};
use crate::competing::incidence_at;
use crate::cox::{CoxOptions, cox};
use crate::curves::{Beyond, CurveOptions, QuantileMethod, kaplan_meier, nelson_aalen};
use crate::data::{Covariate, Sample};
use crate::error::{Error, Result, refuse};
use crate::metrics::{ConcordanceOptions, concordance};

/// The one input is a struct, since only then does Polars run groups side by side. Its fields are
/// named `place:name`, by their place among the `arguments`.
#[derive(Deserialize)]
pub struct Summarise {
    reading: Reading,
    arguments: Vec<Argument>,
    statistic: Statistic,
}

/// A column argument. If it is a selector, only now is it known how many columns it stands for.
#[derive(Deserialize)]
struct Argument {
    role: String,
    text: String,
    several: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Statistic {
    Survival { at: f64, beyond: Beyond, curve: CurveOptions },
    CumulativeHazard { at: f64, beyond: Beyond, curve: CurveOptions },
    Quantile { q: f64, method: QuantileMethod, curve: CurveOptions },
    Rmst { tau: f64, curve: CurveOptions },
    Incidence { at: f64, beyond: Beyond },
    Concordance(ConcordanceOptions),
    Logrank(Weighting),
    KaplanMeier(CurveOptions),
    NelsonAalen(CurveOptions),
    Cox { options: CoxOptions, level: f64 },
}

impl Function for Summarise {
    fn output_type(&self) -> DataType {
        let record = |names: &str| {
            let field = |name| match name {
                "term" | "status" => Field::new(name, DataType::Utf8View, true),
                "df" => Field::new(name, DataType::UInt32, true),
                _ => Field::new(name, DataType::Float64, true),
            };
            DataType::Struct(names.split_whitespace().map(field).collect())
        };
        let table =
            |names: &str| DataType::LargeList(Field::new_list_field(record(names), true).into());
        match self.statistic {
            Statistic::Logrank(_) => record("statistic df p_value"),
            Statistic::KaplanMeier(_) => {
                table("time n_risk n_event n_censor survival std_error lower upper")
            }
            Statistic::NelsonAalen(_) => table(
                "time n_risk n_event n_censor cumulative_hazard std_error lower upper survival",
            ),
            Statistic::Cox { .. } => table(
                "term estimate std_error z p_value lower upper status \
                 hazard_ratio hazard_ratio_lower hazard_ratio_upper",
            ),
            _ => DataType::Float64,
        }
    }

    fn call(&self, inputs: Vec<Input>) -> Result<ArrayRef> {
        let (roles, inputs) = unpack(&inputs, &self.arguments)?;
        match self.reading.sample(&roles, &inputs).and_then(|sample| self.estimate(&sample)) {
            Err(Error::NoAnswer(_)) => Ok(new_null_array(&self.output_type(), 1)),
            other => other,
        }
    }
}

impl Summarise {
    fn estimate(&self, sample: &Sample) -> Result<ArrayRef> {
        let number = |value: f64| -> ArrayRef { Arc::new(floats(vec![value].into())) };
        Ok(match &self.statistic {
            &Statistic::Survival { at, beyond, curve } => {
                number(kaplan_meier(sample, curve)?.at(0, at, beyond)?.estimate)
            }
            &Statistic::CumulativeHazard { at, beyond, curve } => {
                number(nelson_aalen(sample, curve)?.at(0, at, beyond)?.estimate)
            }
            &Statistic::Quantile { q, method, curve } => {
                number(kaplan_meier(sample, curve)?.quantile(0, q, method)?.time)
            }
            &Statistic::Rmst { tau, curve } => {
                number(kaplan_meier(sample, curve)?.rmst(0, tau)?.estimate)
            }
            &Statistic::Incidence { at, beyond } => number(incidence_at(sample, at, beyond)?),
            &Statistic::Concordance(options) => number(concordance(sample, options)?.estimate),
            &Statistic::Logrank(weighting) => {
                let test = logrank(sample, weighting)?.test;
                let table = Table::default()
                    .numbers("statistic", vec![test.statistic])
                    .array("df", UInt32Array::from(vec![test.df as u32]))
                    .numbers("p_value", vec![test.p_value]);
                Arc::new(table.to_struct())
            }
            &Statistic::KaplanMeier(curve) => {
                list(&curve_table(&kaplan_meier(sample, curve)?.into()))
            }
            &Statistic::NelsonAalen(curve) => {
                list(&curve_table(&nelson_aalen(sample, curve)?.into()))
            }
            Statistic::Cox { options, level } => {
                let covariates = (0..sample.numbers.len()).map(Covariate::Number).collect();
                let fit = cox(sample, CoxOptions { covariates, ..options.clone() }, || Ok(()))?;
                if !fit.converged {
                    return Err(Error::NoAnswer("the fit did not converge".into()));
                }
                let terms: Vec<String> =
                    sample.numbers.iter().map(|column| column.name().into()).collect();
                list(&coefficient_table(&fit.estimates, &terms, *level, true)?)
            }
        })
    }
}

/// The fields of the one struct, with their roles.
fn unpack(inputs: &[Input], arguments: &[Argument]) -> Result<(Vec<Role>, Vec<Input>)> {
    let [packed] = inputs else { refuse!("an outcome expression takes one struct") };
    let DataType::Struct(fields) = packed.field.data_type() else {
        refuse!("the input is no struct")
    };
    let mut found = vec![0; arguments.len()];
    let (mut roles, mut columns) = (Vec::new(), Vec::<Input>::new());
    for (index, field) in fields.iter().enumerate() {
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
        let chunks =
            packed.chunks.iter().map(|chunk| chunk.as_struct().column(index).clone()).collect();
        roles.push(role);
        columns.push(Input { name: name.into(), field: field.clone(), chunks });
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

/// A list array whose one item is the table's rows.
fn list(table: &Table) -> ArrayRef {
    let rows: ArrayRef = Arc::new(table.to_struct());
    let field = Field::new_list_field(rows.data_type().clone(), true);
    Arc::new(LargeListArray::new(
        field.into(),
        OffsetBuffer::from_lengths([rows.len()]),
        rows,
        None,
    ))
}
