//! The bases of splines.

use pyo3::prelude::*;
use riskset_core::spline;

use super::arrow::Numbers;
use super::call::{Floats, functions, guarded};

functions!(
    fn natural_basis(knots: Vec<f64>) -> PyResult<Floats> {
        guarded(|| spline::natural_basis(&knots)).map(Floats)
    }

    #[pyo3(signature = (values, *, counts, df))]
    fn quantile_knots(values: Numbers, counts: Option<Numbers>, df: usize) -> Result<Vec<f64>> {
        let counts = counts.as_ref().map(|counts| counts.0.values());
        Ok(spline::quantile_knots(&values.0.values(), counts.as_deref(), df))
    }
);
