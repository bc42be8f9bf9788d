//! Risk tables, Kaplan-Meier, Nelson-Aalen and life tables.

use std::sync::Arc;

use pyo3::prelude::*;

use super::arrow::{Input, Kind, Table};
use super::call::{Typed, functions, picklable, run};
use super::compare::pair_table;
use super::sample::PySample;
use crate::compare::{LogRank, logrank_of_table};
use crate::curves::{
    self, Curve, CurveOptions, LifeTableRow, QuantileMethod, Rmst, RmstContrast, Scale,
};
use crate::error::Result;
use crate::risk::RiskTable;
use crate::time::{Beyond, Tolerance};

/// The columns of the [`RiskTable`] at `$field` of a shared `$owner`.
macro_rules! risk_columns {
    ($owner:expr $(, $field:ident)?) => {
        Table::grouped(&$owner$(.$field)?.starts)
            .shared_finite("time", $owner, |owner| &owner$(.$field)?.time)
            .shared_finite("n_risk", $owner, |owner| &owner$(.$field)?.n_risk)
            .shared_finite("n_event", $owner, |owner| &owner$(.$field)?.n_event)
            .shared_finite("n_censor", $owner, |owner| &owner$(.$field)?.n_censor)
    };
}

functions!(
    use PyCurve;

    fn risk_table(py: Python<'_>, sample: &PySample) -> PyResult<Table> {
        run(py, || {
            let table = &Arc::new(RiskTable::new(&sample.0)?);
            Ok(risk_columns!(table))
        })
    }

    fn kaplan_meier(
        py: Python<'_>,
        sample: &PySample,
        options: Typed<CurveOptions>,
    ) -> PyResult<PyCurve> {
        run(py, || Ok(PyCurve(curves::kaplan_meier(&sample.0, options.0)?.into())))
    }

    fn nelson_aalen(
        py: Python<'_>,
        sample: &PySample,
        options: Typed<CurveOptions>,
    ) -> PyResult<PyCurve> {
        run(py, || Ok(PyCurve(curves::nelson_aalen(&sample.0, options.0)?.into())))
    }

    fn life_table(py: Python<'_>, sample: &PySample, breaks: Vec<f64>) -> PyResult<Table> {
        run(py, || {
            let rows: Vec<LifeTableRow> = curves::life_table(&sample.0, &breaks)?;
            Ok(Table::grouped_evenly(sample.0.strata.len(), breaks.len() - 1)
                .field("start", &rows, |row| row.start)
                .field("end", &rows, |row| row.end)
                .field("n_enter", &rows, |row| row.n_enter)
                .field("n_event", &rows, |row| row.n_event)
                .field("n_censor", &rows, |row| row.n_censor)
                .field("n_risk", &rows, |row| row.n_risk)
                .field("survival", &rows, |row| row.survival)
                .field("std_error", &rows, |row| row.std_error)
                .field("hazard", &rows, |row| row.hazard)
                .field("density", &rows, |row| row.density))
        })
    }

    /// Some exits or entries, each replaced by one that a life table cannot tell from it.
    fn snap_to_breaks(
        py: Python<'_>,
        input: Input,
        breaks: Vec<f64>,
        tolerance: f64,
        entries: bool,
    ) -> PyResult<Table> {
        run(py, || {
            let times = input.column(Kind::Number)?;
            let snapped =
                curves::snap_to_breaks(&times.values(), &breaks, Tolerance(tolerance), entries)?;
            Ok(Table::default().numbers(&input.name, snapped))
        })
    }
);

fn estimate_name(curve: &Curve) -> &'static str {
    match curve.scale {
        Scale::Survival => "survival",
        Scale::CumulativeHazard => "cumulative_hazard",
    }
}

/// Adds exp(−H) to a table of cumulative hazards.
fn with_survival(table: Table, curve: &Curve, estimates: impl Iterator<Item = f64>) -> Table {
    match curve.scale {
        Scale::Survival => table,
        Scale::CumulativeHazard => {
            table.numbers("survival", estimates.map(|h| (-h).exp()).collect())
        }
    }
}

pub fn curve_table(curve: &Arc<Curve>) -> Table {
    let table = risk_columns!(curve, table)
        .shared(estimate_name(curve), curve, |curve| &curve.estimate)
        .shared("std_error", curve, |curve| &curve.std_error)
        .shared("lower", curve, |curve| &curve.lower)
        .shared("upper", curve, |curve| &curve.upper);
    with_survival(table, curve, curve.estimate.iter().copied())
}

#[pyclass(frozen, name = "Curve", module = "riskset._native")]
pub struct PyCurve(pub Arc<Curve>);

/// `answer(group, question)` for each of so many `groups` and every question, and a table to put
/// them in.
pub fn for_each_group<T>(
    groups: usize,
    questions: &[f64],
    answer: impl Fn(usize, f64) -> Result<T>,
) -> Result<(Table, Vec<T>)> {
    let pairs = (0..groups).flat_map(|group| questions.iter().map(move |&q| (group, q)));
    let rows = pairs.map(|(group, question)| answer(group, question)).collect::<Result<_>>()?;
    Ok((Table::grouped_evenly(groups, questions.len()), rows))
}

impl PyCurve {
    fn each<T>(
        &self,
        questions: &[f64],
        answer: impl Fn(usize, f64) -> Result<T>,
    ) -> Result<(Table, Vec<T>)> {
        for_each_group(self.0.table.n_groups(), questions, answer)
    }
}

picklable!(
    impl PyCurve {
        fn table(&self, py: Python<'_>) -> PyResult<Table> {
            run(py, || Ok(curve_table(&self.0)))
        }

        fn at(&self, py: Python<'_>, times: Vec<f64>, beyond: Typed<Beyond>) -> PyResult<Table> {
            run(py, || {
                let (table, points) =
                    self.each(&times, |group, time| self.0.at(group, time, beyond.0))?;
                let table = table
                    .field("time", &points, |point| point.time)
                    .field("n_risk", &points, |point| point.n_risk)
                    .field(estimate_name(&self.0), &points, |point| point.estimate)
                    .field("std_error", &points, |point| point.std_error)
                    .field("lower", &points, |point| point.lower)
                    .field("upper", &points, |point| point.upper);
                Ok(with_survival(table, &self.0, points.iter().map(|point| point.estimate)))
            })
        }

        fn quantiles(&self, py: Python<'_>, shares: Vec<f64>, method: Typed<QuantileMethod>) -> PyResult<Table> {
            run(py, || {
                let (table, rows) = self.each(&shares, |group, q| self.0.quantile(group, q, method.0))?;
                Ok(table
                    .field("q", &rows, |row| row.q)
                    .field("time", &rows, |row| row.time)
                    .field("lower", &rows, |row| row.lower)
                    .field("upper", &rows, |row| row.upper))
            })
        }

        fn rmst(&self, py: Python<'_>, tau: f64) -> PyResult<Table> {
            run(py, || {
                let (table, rows) = self.each(&[tau], |group, tau| self.0.rmst(group, tau))?;
                Ok(table
                    .field("rmst", &rows, |row: &Rmst| row.estimate)
                    .field("std_error", &rows, |row| row.std_error)
                    .field("lower", &rows, |row| row.lower)
                    .field("upper", &rows, |row| row.upper))
            })
        }

        fn compare_rmst(&self, py: Python<'_>, tau: f64) -> PyResult<Table> {
            run(py, || {
                let rows = self.0.compare_rmst(tau)?;
                Ok(pair_table(&rows, |row: &RmstContrast| (row.first, row.second))
                    .field("difference", &rows, |row| row.difference.estimate)
                    .field("std_error", &rows, |row| row.difference.std_error)
                    .field("lower", &rows, |row| row.difference.lower)
                    .field("upper", &rows, |row| row.difference.upper)
                    .field("p_value", &rows, |row| row.difference.p_value)
                    .field("ratio", &rows, |row| row.ratio)
                    .field("ratio_lower", &rows, |row| row.ratio_lower)
                    .field("ratio_upper", &rows, |row| row.ratio_upper))
            })
        }

        fn smoothed_hazard(&self, py: Python<'_>, times: Vec<f64>, bandwidth: f64) -> PyResult<Table> {
            run(py, || {
                let (table, points) =
                    self.each(&times, |group, time| self.0.smoothed_hazard(group, time, bandwidth))?;
                Ok(table
                    .field("time", &points, |point| point.time)
                    .field("hazard", &points, |point| point.estimate)
                    .field("std_error", &points, |point| point.std_error)
                    .field("lower", &points, |point| point.lower)
                    .field("upper", &points, |point| point.upper))
            })
        }

        /// The test of the groups, if the curves are of counts.
        fn logrank(&self, py: Python<'_>, delayed: bool) -> PyResult<Typed<LogRank>> {
            run(py, || logrank_of_table(&self.0.table, delayed).map(Typed))
        }

        /// For each group: its events, censorings and last time.
        fn overview(&self, py: Python<'_>) -> PyResult<Table> {
            run(py, || {
                let table = &self.0.table;
                let groups: Vec<_> = (0..table.n_groups()).map(|group| table.rows(group)).collect();
                Ok(Table::grouped_evenly(groups.len(), 1)
                    .field("n_event", &groups, |rows| table.n_event[rows.clone()].iter().sum())
                    .field("n_censor", &groups, |rows| table.n_censor[rows.clone()].iter().sum())
                    .field("last_time", &groups, |rows| {
                        *table.time[rows.clone()].last().unwrap_or(&f64::NAN)
                    }))
            })
        }

        /// The first group whose survival falls to zero before its last rows enter, and when.
        fn premature_end(&self) -> PyResult<Option<(usize, f64)>> {
            let end = |group| Some((group, self.0.premature_end(group)?));
            Ok((0..self.0.table.n_groups()).find_map(end))
        }
    }
);
