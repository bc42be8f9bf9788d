//! An estimate for each group of rows, by the same kernels and rules as the functions.

use std::sync::Arc;

use arrow_array::{ArrayRef, LargeListArray, StructArray, UInt32Array, new_empty_array};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field};
use serde::Deserialize;

use super::abi::Function;
use super::groups::{Argument, Estimator, Groups};
use crate::bindings::arrow::{Input, Table, floats};
use crate::bindings::curves::curve_table;
use crate::bindings::estimates::coefficient_table;
use crate::bindings::sample::Reading;
use crate::compare::{Weighting, logrank};
use crate::competing::incidence_at;
use crate::cox::{CoxOptions, cox};
use crate::curves::{
    Curve, CurveOptions, QuantileMethod, kaplan_meier, nelson_aalen, quantile_times,
};
use crate::data::Covariate;
use crate::error::{Error, Result};
use crate::metrics::{ConcordanceOptions, concordance};
use crate::time::Beyond;

#[derive(Deserialize)]
pub struct Summarise {
    reading: Reading,
    arguments: Vec<Argument>,
    statistic: Statistic,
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
        let groups = Groups::new(&inputs, &self.arguments, &self.reading)?;
        let curves = |estimate: Estimator<'_, Curve>| {
            let tables = groups.each(&|sample| Ok(curve_table(&estimate(sample)?.into())))?;
            let lengths: Vec<_> =
                tables.iter().map(|table| table.as_ref().map(Table::len)).collect();
            Ok(self.lists(Table::stack(tables.into_iter().flatten().collect()), &lengths))
        };
        match &self.statistic {
            &Statistic::Survival { at, beyond, curve } => numbers(
                groups.read_curves(&|sample| kaplan_meier(sample, curve), &|curve, group| {
                    Ok(curve.at(group, at, beyond)?.estimate)
                }),
            ),
            &Statistic::CumulativeHazard { at, beyond, curve } => numbers(
                groups.read_curves(&|sample| nelson_aalen(sample, curve), &|curve, group| {
                    Ok(curve.at(group, at, beyond)?.estimate)
                }),
            ),
            &Statistic::Quantile { q, method, curve } => numbers(groups.read_curves(
                &|sample| quantile_times(sample, curve.start, q, method),
                &|times, group| Ok(times[group]),
            )),
            &Statistic::Rmst { tau, curve } => numbers(
                groups.read_curves(&|sample| kaplan_meier(sample, curve), &|curve, group| {
                    Ok(curve.rmst(group, tau)?.estimate)
                }),
            ),
            &Statistic::Incidence { at, beyond } => {
                numbers(groups.each(&|sample| incidence_at(sample, at, beyond)))
            }
            &Statistic::Concordance(options) => {
                numbers(groups.each(&|sample| Ok(concordance(sample, options)?.estimate)))
            }
            &Statistic::Logrank(weighting) => tests(&groups, weighting),
            &Statistic::KaplanMeier(curve) => curves(&|sample| kaplan_meier(sample, curve)),
            &Statistic::NelsonAalen(curve) => curves(&|sample| nelson_aalen(sample, curve)),
            Statistic::Cox { options, level } => self.fits(&groups, options, *level),
        }
    }
}

impl Summarise {
    fn fits(&self, groups: &Groups, options: &CoxOptions, level: f64) -> Result<ArrayRef> {
        let terms = groups.names_of_numbers();
        let options = CoxOptions {
            covariates: (0..terms.len()).map(Covariate::Number).collect(),
            ..options.clone()
        };
        let fits = groups.each(&|sample| match cox(sample, options.clone(), &mut || Ok(()))? {
            fit if fit.converged => fit.estimates.coefficients(level),
            _ => Err(Error::NoAnswer("the fit did not converge".into())),
        })?;
        let lengths: Vec<_> = fits.iter().map(|rows| rows.as_ref().map(Vec::len)).collect();
        let rows: Vec<_> = fits.into_iter().flatten().flatten().collect();
        Ok(self.lists(Some(coefficient_table(&rows, &terms, true)), &lengths))
    }

    /// A list of the table's rows for each length, or null where there is none.
    fn lists(&self, table: Option<Table>, lengths: &[Option<usize>]) -> ArrayRef {
        let DataType::LargeList(field) = self.output_type() else {
            unreachable!("tables are lists")
        };
        let rows = table.map_or_else(
            || new_empty_array(field.data_type()),
            |table| Arc::new(table.to_struct()),
        );
        let offsets = OffsetBuffer::from_lengths(lengths.iter().map(|length| length.unwrap_or(0)));
        Arc::new(LargeListArray::new(field, offsets, rows, nulls(lengths)))
    }
}

fn numbers(found: Result<Vec<Option<f64>>>) -> Result<ArrayRef> {
    Ok(Arc::new(floats(found?.into_iter().map(|found| found.unwrap_or(f64::NAN)).collect())))
}

fn tests(groups: &Groups, weighting: Weighting) -> Result<ArrayRef> {
    let tests = groups.each(&|sample| Ok(logrank(sample, weighting)?.test))?;
    let df: UInt32Array = tests.iter().map(|test| test.map(|test| test.df as u32)).collect();
    let table = Table::default()
        .field("statistic", &tests, |test| test.map_or(f64::NAN, |test| test.statistic))
        .array("df", df)
        .field("p_value", &tests, |test| test.map_or(f64::NAN, |test| test.p_value));
    let (fields, columns, _) = table.to_struct().into_parts();
    Ok(Arc::new(StructArray::new(fields, columns, nulls(&tests))))
}

fn nulls<T>(answers: &[Option<T>]) -> Option<NullBuffer> {
    answers.iter().any(Option::is_none).then(|| answers.iter().map(Option::is_some).collect())
}
