//! Sums over batches of an accelerated failure time fit.

use pyo3::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Covariates, Elsewhere, flatten, influence_table};
use crate::bindings::arrow::Table;
use crate::bindings::call::{Floats, Typed, functions, picklable, pickle, unpickle};
use crate::bindings::parametric::PyAftFit;
use crate::bindings::sample::PySample;
use crate::data::{Design, Extent, all_influences, check_units};
use crate::error::Result;
use crate::numeric::matrix::Matrix;
use crate::parametric::aft::climb::{Start, climb, independent};
use crate::parametric::aft::likelihood::{Likelihood, Moments};
use crate::parametric::aft::response::{Origin, Response};
use crate::parametric::{AftFit, AftOptions};

functions!(
    use PyPlan;

    /// Refuses times that have no logarithm.
    fn check_aft(sample: &PySample) -> Result<()> {
        Response::last_times(&sample.0).map(drop)
    }
);

/// What all batches share.
#[derive(Serialize, Deserialize)]
struct Plan {
    options: AftOptions,
    extent: Extent,
    origin: Origin,
}

#[pyclass(frozen, name = "AftPlan", module = "riskset._native")]
struct PyPlan(Plan);

impl Plan {
    fn with<T>(
        &self,
        sample: &PySample,
        x: Covariates,
        work: impl FnOnce(&Likelihood<'_>) -> T,
    ) -> Result<T> {
        let design = Design::without_ranges(&sample.0, &x.0)?;
        Ok(work(&Likelihood::new(&sample.0, &design, &self.origin, self.options.distribution)?))
    }
}

picklable!(
    impl PyPlan {
        /// The plan that would suit one batch.
        #[staticmethod]
        fn of(
            sample: &PySample,
            covariates: Covariates,
            options: Typed<AftOptions>,
        ) -> Result<Self> {
            let design = Design::new(&sample.0, &covariates.0)?;
            let (extent, origin) =
                (Extent::new(&sample.0, &design)?, Origin::of(&sample.0, &design));
            Ok(Self(Plan { options: options.0, extent, origin }))
        }

        fn merge(&self, other: &Self) -> PyResult<Self> {
            let (Self(a), Self(b)) = (self, other);
            let origin = if a.extent.mass >= b.extent.mass { a } else { b }.origin.clone();
            Ok(Self(Plan { options: a.options.clone(), extent: a.extent.merge(&b.extent), origin }))
        }

        /// The moments, which `fit` merges, and the design's products, which add up.
        fn start(&self, sample: &PySample, covariates: Covariates) -> Result<(Vec<u8>, Floats)> {
            self.0.with(sample, covariates, |rows| {
                (pickle(&rows.moments()), Floats::from(&rows.products()))
            })
        }

        fn evaluate(
            &self,
            sample: &PySample,
            covariates: Covariates,
            at: Vec<f64>,
        ) -> Result<Floats> {
            let share = sample.0.subject_mass().profile().sum / self.0.extent.mass;
            self.0.with(sample, covariates, |rows| flatten(&rows.evaluate(&at), share))
        }

        fn scores(&self, sample: &PySample, covariates: Covariates, at: Vec<f64>) -> Result<Table> {
            let own = &sample.0;
            self.0.with(sample, covariates, |rows| {
                influence_table(own, &all_influences(own.len(), at.len(), || rows.scorer(&at)))
            })
        }

        /// Fits `n` subjects, given all results of `start`. For `rows`, see [`Elsewhere`].
        fn fit(
            &self,
            rows: Py<PyAny>,
            moments: Vec<Vec<u8>>,
            products: Floats,
            n: f64,
            guess: Option<Vec<f64>>,
        ) -> PyResult<PyAftFit> {
            let moments =
                moments.iter().map(|bytes| unpickle(bytes)).collect::<PyResult<Vec<_>>>()?;
            let Plan { options, extent, origin } = &self.0;
            Elsewhere::fit(rows, |rows| {
                let independent = independent(&Matrix::from_values(extent.means.len() + 1, &products.0));
                let guess = guess.filter(|_| !independent.contains(&false));
                let start = Start {
                    moments: moments.into_iter().fold(Moments::EMPTY, Moments::merge),
                    independent,
                    ranges: extent.ranges(),
                    guess: guess.map(|guess| origin.parameters(&guess)),
                };
                let summit = climb(options, &start, |at| rows.evaluate(at, &[]))?;
                let meat = options.robust.then(|| -> Result<_> {
                    let covariance = rows.score_covariance(&summit.maximum().estimate, &[])?;
                    check_units(covariance.units).map(|()| covariance.matrix)
                });
                let meat = meat.transpose()?;
                Ok(PyAftFit(AftFit::new(
                    options.clone(),
                    origin,
                    &start.moments,
                    &summit,
                    meat.as_ref(),
                    n,
                )))
            })
        }
    }
);
