//! Risk tables, Kaplan-Meier, Nelson-Aalen and life tables.

use std::sync::Arc;

use pyo3::prelude::*;
use riskset_bridge::fields;

use super::arrow::{Input, Kind, Table};
use super::call::{Typed, functions, picklable};
use super::compare::{Tested, pair_table};
use super::sample::PySample;
use crate::compare::logrank_of_table;
use crate::curves::{self, Curve, CurveOptions, QuantileMethod, Scale};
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

    fn risk_table(sample: &PySample) -> Result<Table> {
        let table = &Arc::new(RiskTable::new(&sample.0)?);
        Ok(risk_columns!(table))
    }

    fn kaplan_meier(sample: &PySample, options: Typed<CurveOptions>) -> Result<PyCurve> {
        Ok(PyCurve(curves::kaplan_meier(&sample.0, options.0)?.into()))
    }

    fn nelson_aalen(sample: &PySample, options: Typed<CurveOptions>) -> Result<PyCurve> {
        Ok(PyCurve(curves::nelson_aalen(&sample.0, options.0)?.into()))
    }

    fn life_table(sample: &PySample, breaks: Vec<f64>) -> Result<Table> {
        let rows = curves::life_table(&sample.0, &breaks)?;
        let table = Table::grouped_evenly(sample.0.strata.len(), breaks.len() - 1);
        let table = fields!(table, &rows; start, end, n_enter, n_event, n_censor, n_risk);
        Ok(fields!(table, &rows; survival, std_error, hazard, density))
    }

    /// Some exits or entries, each replaced by one that a life table cannot tell from it.
    fn snap_to_breaks(
        input: Input,
        breaks: Vec<f64>,
        tolerance: f64,
        entries: bool,
    ) -> Result<Table> {
        let times = input.column(Kind::Number)?;
        let snapped =
            curves::snap_to_breaks(&times.values(), &breaks, Tolerance(tolerance), entries)?;
        Ok(Table::default().numbers(&input.name, snapped))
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
        .shared_after(curve.n_finite, estimate_name(curve), curve, |curve| &curve.estimate)
        .shared_after(curve.n_finite, "std_error", curve, |curve| &curve.std_error)
        .shared_after(curve.n_finite, "lower", curve, |curve| &curve.lower)
        .shared_after(curve.n_finite, "upper", curve, |curve| &curve.upper);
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
        fn table(&self) -> Result<Table> {
            Ok(curve_table(&self.0))
        }

        fn at(&self, times: Vec<f64>, beyond: Typed<Beyond>) -> Result<Table> {
            let (table, points) =
                self.each(&times, |group, time| self.0.at(group, time, beyond.0))?;
            let table = fields!(table, &points; time, n_risk);
            let table = table.field(estimate_name(&self.0), &points, |point| point.estimate);
            let table = fields!(table, &points; std_error, lower, upper);
            Ok(with_survival(table, &self.0, points.iter().map(|point| point.estimate)))
        }

        fn quantiles(&self, shares: Vec<f64>, method: Typed<QuantileMethod>) -> Result<Table> {
            let (table, rows) =
                self.each(&shares, |group, q| self.0.quantile(group, q, method.0))?;
            Ok(fields!(table, &rows; q, time, lower, upper))
        }

        fn rmst(&self, tau: f64) -> Result<Table> {
            let (table, rows) = self.each(&[tau], |group, tau| self.0.rmst(group, tau))?;
            Ok(fields!(table, &rows; rmst = estimate, std_error, lower, upper))
        }

        fn compare_rmst(&self, tau: f64) -> Result<Table> {
            let rows = self.0.compare_rmst(tau)?;
            let differences: Vec<_> = rows.iter().map(|row| row.difference).collect();
            let table = pair_table(&rows, |row| (row.first, row.second));
            let table = fields!(table, &differences; difference = estimate, std_error, lower, upper, p_value);
            Ok(fields!(table, &rows; ratio, ratio_lower, ratio_upper))
        }

        fn smoothed_hazard(&self, times: Vec<f64>, bandwidth: f64) -> Result<Table> {
            let (table, points) =
                self.each(&times, |group, time| self.0.smoothed_hazard(group, time, bandwidth))?;
            Ok(fields!(table, &points; time, hazard = estimate, std_error, lower, upper))
        }

        /// The test of the groups, if the curves are of counts.
        fn logrank(&self, delayed: bool) -> Result<Tested> {
            logrank_of_table(&self.0.table, delayed).map(Tested::from)
        }

        /// For each group: its events, censorings and last time.
        fn overview(&self) -> Result<Table> {
            let table = &self.0.table;
            let groups: Vec<_> = (0..table.n_groups()).map(|group| table.rows(group)).collect();
            Ok(Table::grouped_evenly(groups.len(), 1)
                .field("n_event", &groups, |rows| table.n_event[rows.clone()].iter().sum())
                .field("n_censor", &groups, |rows| table.n_censor[rows.clone()].iter().sum())
                .field("last_time", &groups, |rows| {
                    *table.time[rows.clone()].last().unwrap_or(&f64::NAN)
                }))
        }

        /// The first group whose survival falls to zero before its last rows enter, and when.
        fn premature_end(&self) -> PyResult<Option<(usize, f64)>> {
            let end = |group| Some((group, self.0.premature_end(group)?));
            Ok((0..self.0.table.n_groups()).find_map(end))
        }
    }
);
