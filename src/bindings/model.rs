//! A model's numbers, for the Python class that makes expressions from them.

use std::sync::Arc;

use pyo3::prelude::*;
use serde_json::{Value, json};

use super::arrow::Table;
use super::call::{Floats, Typed, functions, guarded, picklable};
use crate::error::Error;
use crate::model::{self, Case, Lookup, Model, Question};
use crate::numeric::matrix::dot;
use crate::time::Beyond;

functions!(
    use PyModel;

    /// The model in the text of a file, the text of its `inputs`, and its version.
    fn read_model<'a>(text: &'a str) -> Result<(PyModel, &'a str, u64)> {
        model::from_json(text).map(|(model, inputs, version)| (model.into(), inputs, version))
    }
);

#[pyclass(frozen, name = "Model", module = "riskset._native")]
pub struct PyModel(pub Arc<Model>);

impl From<Model> for PyModel {
    fn from(model: Model) -> Self {
        Self(Arc::new(model))
    }
}

/// A row of a path: its stratum, linear predictor, entry and exit. It follows the row before.
#[derive(FromPyObject)]
struct Stay(usize, f64, Option<f64>, f64);

impl PyModel {
    fn case<'a>(
        &self,
        stratum: usize,
        eta: &'a [f64],
        at: f64,
        given: Option<f64>,
        carry: bool,
    ) -> Case<'a> {
        let beyond = if carry { Beyond::Last } else { Beyond::Null };
        Case { stratum, eta, at, given, beyond, tolerance: self.0.tolerance }
    }
}

picklable!(
    impl PyModel {
        fn to_json(&self, inputs: &str, version: u64) -> Result<String> {
            model::to_json(&self.0, inputs, version)
        }

        fn kind(&self) -> PyResult<&'static str> {
            Ok(self.0.kind_name())
        }

        fn describe(&self) -> PyResult<Typed<Value>> {
            let scorer = self.0.scorer();
            Ok(Typed(json!({
                "coefficients": scorer.coefficients(),
                "n_strata": scorer.n_strata(),
                "facts": scorer.facts(),
            })))
        }

        /// The form in which the model travels to the plugin.
        fn packed(&self, intervals: bool) -> Result<Vec<u8>> {
            let model = self.0.reduced(None, intervals)?;
            postcard::to_stdvec(&model).map_err(|error| Error::Data(error.to_string()))
        }

        fn compact(&self, times: Vec<f64>, intervals: bool) -> Result<Self> {
            self.0.reduced(Some(&times), intervals).map(Self::from)
        }

        fn supports(&self, question: Typed<Question>) -> PyResult<()> {
            guarded(|| self.0.scorer().supports(question.0))
        }

        /// For each stratum, the c for which the cumulative hazard is exp(c + η); None if unknown.
        fn log_baselines(
            &self,
            at: f64,
            given: Option<f64>,
            carry: bool,
        ) -> Result<Vec<Option<f64>>> {
            let scorer = || self.0.scorer();
            let log =
                |stratum| scorer().log_baseline(&self.case(stratum, &[0.0], at, given, carry));
            (0..scorer().n_strata())
                .map(|s| Ok(Some(log(s)?).filter(|log| !log.is_nan())))
                .collect()
        }

        fn lookup(&self, conditional: bool) -> Result<Typed<Lookup>> {
            self.0.scorer().lookup(conditional, self.0.tolerance).map(Typed)
        }

        /// One row's survival, or its incidence of a `cause`. It is too quick to release the GIL
        /// for.
        fn score_row(
            &self,
            cause: Option<usize>,
            stratum: usize,
            eta: Vec<f64>,
            at: f64,
            given: Option<f64>,
            carry: bool,
        ) -> PyResult<Option<f64>> {
            let question = cause.map_or(Question::Survival, Question::Incidence);
            let case = self.case(stratum, &eta, at, given, carry);
            guarded(|| {
                let scorer = self.0.scorer();
                scorer.supports(question)?;
                let value =
                    if case.is_complete()? { scorer.answer(question, &case)? } else { f64::NAN };
                Ok(value.is_finite().then_some(value))
            })
        }

        /// The rising times at which any of the model's curves has a step.
        fn step_times(&self) -> Result<Floats> {
            Ok(Floats(model::step_times(&self.0.scorer().baselines())))
        }

        /// A Cox model's cumulative hazard and survival at each step, for the covariates `x`.
        fn baseline_table(&self, x: Vec<f64>) -> Result<Table> {
            let model = self.0.as_cox()?;
            let eta = dot(&x, &model.coefficients);
            let (mut starts, mut time, mut hazard) = (vec![0], Vec::new(), Vec::new());
            for baseline in &model.baselines {
                time.extend(&baseline.time);
                hazard.extend(baseline.log_cumulative().iter().map(|log| (log + eta).exp()));
                starts.push(time.len());
            }
            let survival = hazard.iter().map(|hazard: &f64| (-hazard).exp()).collect();
            let table = Table::grouped(&starts).numbers("time", time);
            Ok(table.numbers("cumulative_hazard", hazard).numbers("survival", survival))
        }

        /// Survival along a path, at each step and at the end of each of its rows.
        fn along(&self, path: Vec<Stay>, carry: bool) -> Result<Table> {
            let model = self.0.as_cox()?;
            let cases = path.iter().map(|Stay(stratum, eta, entry, exit)| {
                self.case(*stratum, std::slice::from_ref(eta), *exit, *entry, carry)
            });
            let (time, survival) = model.along(cases)?;
            Ok(Table::default().numbers("time", time).numbers("survival", survival))
        }
    }
);
