//! Distributions, accelerated failure time fits, and Turnbull's estimate.

use std::sync::Arc;

use pyo3::prelude::*;
use serde::Deserialize;
use serde_json::Value;

use super::arrow::Table;
use super::call::{Floats, Typed, functions, guarded, picklable, run_watched, typed};
use super::curves::for_each_group;
use super::estimates::{PyEstimates, coefficient_table, with_ratios};
use super::model::PyModel;
use super::sample::PySample;
use crate::distribution::Lifetime;
use crate::model::{Kind, Model};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::special::Wald;
use crate::parametric::{self, AftFit, AftOptions, Turnbull};
use crate::time::Tolerance;

functions!(
    use PyAftFit;
    use PyTurnbull;

    /// A function of one distribution.
    fn lifetime(
        lifetime: Typed<Lifetime>,
        function: Typed<Function>,
        values: Floats,
    ) -> Result<Floats> {
        let Typed(lifetime) = lifetime;
        let answer = |value: f64| match function.0 {
            Function::Survival => lifetime.survival(value, 0.0),
            Function::Hazard => lifetime.hazard(value),
            Function::CumulativeHazard => lifetime.cumulative_hazard(value, 0.0),
            Function::Density => lifetime.density(value, 0.0),
            Function::Quantile => lifetime.quantile(value, 0.0),
            Function::TimeAt => lifetime.time_at(value),
        };
        let Floats(mut values) = values;
        parallel::fill(&mut values, GRAIN, |_, part| part.iter_mut().for_each(|v| *v = answer(*v)));
        Ok(Floats(values))
    }

    fn aft(
        sample: &PySample,
        options: Typed<AftOptions>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<PyAftFit> {
        run_watched(progress, |watch| parametric::aft(&sample.0, options.0, watch)).map(PyAftFit)
    }

    fn turnbull(
        sample: &PySample,
        max_iter: usize,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<PyTurnbull> {
        run_watched(progress, |watch| parametric::turnbull(&sample.0, max_iter, watch))
            .map(|estimate| PyTurnbull(estimate.into()))
    }
);

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Function {
    Survival,
    Hazard,
    CumulativeHazard,
    Density,
    Quantile,
    TimeAt,
}

#[pyclass(frozen, name = "AftFit", module = "riskset._native")]
pub struct PyAftFit(pub AftFit);

picklable!(
    impl PyAftFit {
        fn estimates(&self) -> PyResult<PyEstimates> {
            Ok(PyEstimates(self.0.estimates.clone()))
        }

        fn options(&self) -> PyResult<Typed<AftOptions>> {
            Ok(Typed(self.0.options.clone()))
        }

        fn statistics(&self) -> PyResult<Typed<Value>> {
            let AftOptions { distribution, robust, .. } = self.0.options;
            Ok(typed!(self.0; sigma, log_likelihood, null_log_likelihood, aic, bic, iterations,
                converged, null_converged, wald; "distribution": distribution, "robust": robust,
                "likelihood_ratio": (!robust).then_some(self.0.likelihood_ratio)))
        }

        fn model(&self, tolerance: f64) -> PyResult<PyModel> {
            Ok(Model { tolerance: Tolerance(tolerance), kind: Kind::Aft(self.0.model()) }.into())
        }

        /// The coefficients, with time ratios, and hazard ratios where hazards are proportional.
        fn table(&self, terms: Vec<String>, level: f64) -> PyResult<Table> {
            guarded(|| {
                let rows = self.0.estimates.coefficients(level)?;
                let mut table = coefficient_table(&rows, &terms, false);
                if let Some(ratios) = self.0.log_hazard_ratios(level)? {
                    table = with_ratios(table, "hazard_ratio", &ratios);
                }
                let (slopes, none) = (1..=self.0.centre.len(), Wald::new(f64::NAN, f64::NAN, 0.0));
                let slope = |j| if slopes.contains(&j) { rows[j].wald } else { none };
                Ok(with_ratios(table, "time_ratio", &(0..rows.len()).map(slope).collect::<Vec<_>>()))
            })
        }
    }
);

#[pyclass(frozen, name = "Turnbull", module = "riskset._native")]
pub struct PyTurnbull(pub Arc<Turnbull>);

picklable!(
    impl PyTurnbull {
        fn statistics(&self) -> PyResult<Typed<Value>> {
            Ok(typed!(self.0; log_likelihood, iterations, converged))
        }

        fn table(&self) -> PyResult<Table> {
            Ok(Table::grouped(&self.0.starts)
                .shared("left", &self.0, |estimate| &estimate.left)
                .shared("right", &self.0, |estimate| &estimate.right)
                .shared("mass", &self.0, |estimate| &estimate.mass)
                .shared("survival", &self.0, |estimate| &estimate.survival))
        }

        fn at(&self, times: Vec<f64>) -> Result<Table> {
            let groups = self.0.starts.len() - 1;
            let (table, survival) =
                for_each_group(groups, &times, |group, time| Ok(self.0.survival_at(group, time)))?;
            Ok(table.numbers("time", times.repeat(groups)).numbers("survival", survival))
        }
    }
);
