//! Cumulative incidence, Gray's test and Fine-Gray regression.

use std::sync::Arc;

use pyo3::prelude::*;
use serde_json::Value;

use super::arrow::Table;
use super::call::{Typed, functions, picklable, run, run_watched, typed};
use super::compare::Tested;
use super::curves::for_each_group;
use super::estimates::PyEstimates;
use super::model::PyModel;
use super::sample::PySample;
use crate::competing::{self, CumulativeIncidence};
use crate::error::refuse;
use crate::fine_gray::{FineGrayFit, FineGrayOptions};
use crate::model::{CauseSpecificModel, Kind, Model};
use crate::numeric::band::Interval;
use crate::time::{Beyond, Tolerance};

functions!(
    use PyIncidence;
    use PyFineGrayFit;

    /// The codes of the causes, without the one that marks censoring.
    fn event_codes(sample: &PySample) -> Result<Vec<usize>> {
        competing::event_codes(&sample.0)
    }

    fn cumulative_incidence(
        sample: &PySample,
        level: f64,
        interval: Typed<Interval>,
    ) -> Result<PyIncidence> {
        competing::cumulative_incidence(&sample.0, level, interval.0)
            .map(|curves| PyIncidence(curves.into()))
    }

    fn gray_test(sample: &PySample, cause: usize) -> Result<Tested> {
        competing::gray_test(&sample.0, cause).map(Tested::from)
    }

    fn fine_gray(
        sample: &PySample,
        options: Typed<FineGrayOptions>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<PyFineGrayFit> {
        run_watched(progress, |watch| crate::fine_gray::fine_gray(&sample.0, &options.0, watch))
            .map(PyFineGrayFit)
    }

    /// The model of absolute risk that the Cox models of all causes make together.
    fn join_causes(models: Vec<PyRef<'_, PyModel>>) -> PyResult<PyModel> {
        let models: Vec<&Model> = models.iter().map(|model| &*model.0).collect();
        run(|| {
            let Some(&&Model { tolerance, .. }) = models.first() else {
                refuse!("there is no cause")
            };
            let causes = models.iter().map(|model| model.as_cox()?.reduce(None, false, tolerance));
            let model = CauseSpecificModel::new(causes.collect::<crate::error::Result<_>>()?);
            Ok(Model { tolerance, kind: Kind::CauseSpecificCox(model) }.into())
        })
    }

    /// The inverse of [`join_causes`].
    fn split_causes(model: &PyModel) -> Result<Vec<PyModel>> {
        let Model { tolerance, kind: Kind::CauseSpecificCox(model) } = &*model.0 else {
            refuse!("not a model of several causes");
        };
        let alone = |cause| Model { tolerance: *tolerance, kind: Kind::Cox(cause) }.into();
        Ok(model.causes.iter().cloned().map(alone).collect())
    }
);

/// Its tables are grouped by curve: by group, and within that by cause.
#[pyclass(frozen, name = "Incidence", module = "riskset._native")]
pub struct PyIncidence(Arc<CumulativeIncidence>);

picklable!(
    #[layout = 2]
    impl PyIncidence {
        fn table(&self) -> Result<Table> {
            let curves = &self.0;
            let (lower, upper) = curves.limits(&curves.incidence, &curves.std_error);
            Ok(Table::grouped(&curves.starts)
                .shared("time", curves, |curves| &curves.time)
                .shared("incidence", curves, |curves| &curves.incidence)
                .shared("std_error", curves, |curves| &curves.std_error)
                .numbers("lower", lower)
                .numbers("upper", upper))
        }

        fn at(&self, times: Vec<f64>, beyond: Typed<Beyond>) -> Result<Table> {
            let curves = &self.0;
            let n_curves = curves.n_curves();
            let (table, points) =
                for_each_group(n_curves, &times, |curve, time| curves.at(curve, time, beyond.0))?;
            let (incidence, std_error): (Vec<f64>, Vec<f64>) = points.into_iter().unzip();
            let (lower, upper) = curves.limits(&incidence, &std_error);
            Ok(table
                .numbers("time", times.repeat(n_curves))
                .numbers("incidence", incidence)
                .numbers("std_error", std_error)
                .numbers("lower", lower)
                .numbers("upper", upper))
        }

        /// The mass at risk in the group of one curve.
        fn n_risk(&self, curve: usize, times: Vec<f64>) -> Result<Vec<f64>> {
            Ok(times.iter().map(|&time| self.0.n_risk_at(curve, time)).collect())
        }

        /// The first group whose survival falls to zero before its last rows enter, and when.
        fn premature_end(&self) -> PyResult<Option<(usize, f64)>> {
            Ok(self.0.premature_end())
        }
    }
);

#[pyclass(frozen, name = "FineGrayFit", module = "riskset._native")]
pub struct PyFineGrayFit(pub FineGrayFit);

picklable!(
    impl PyFineGrayFit {
        fn estimates(&self) -> PyResult<PyEstimates> {
            Ok(PyEstimates(self.0.estimates.clone()))
        }

        fn model(&self, tolerance: f64) -> PyResult<PyModel> {
            let kind = Kind::FineGray(self.0.model());
            Ok(Model { tolerance: Tolerance(tolerance), kind }.into())
        }

        fn statistics(&self) -> PyResult<Typed<Value>> {
            Ok(typed!(self.0; log_likelihood, null_log_likelihood, iterations, converged, wald;
                "n_events": self.0.n_events as u64, "n_competing": self.0.n_competing as u64))
        }
    }
);
