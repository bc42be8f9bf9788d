//! The bases and knots of splines.

use pyo3::prelude::*;
use riskset_core::{knots, spline};

use super::arrow::Numbers;
use super::call::{Floats, functions, guarded, picklable};

functions!(
    use PySearch;

    fn natural_basis(knots: Vec<f64>) -> PyResult<Floats> {
        guarded(|| spline::natural_basis(&knots)).map(Floats)
    }

    #[pyo3(signature = (values, *, counts, df))]
    fn quantile_knots(values: Numbers, counts: Option<Numbers>, df: usize) -> Result<Vec<f64>> {
        let counts = counts.as_ref().map(|counts| counts.0.values());
        Ok(knots::quantile_knots(&values.0.values(), counts.as_deref(), df))
    }
);

#[pyclass(frozen, name = "KnotSearch", module = "riskset._native")]
struct PySearch(knots::Search);

picklable!(
    impl PySearch {
        #[staticmethod]
        fn start(df: usize, is_counted: bool) -> PyResult<Self> {
            Ok(Self(knots::Search::new(df, is_counted)))
        }

        fn count(&self, values: Numbers, counts: Option<Numbers>) -> Result<Floats> {
            let counts = counts.as_ref().map(|counts| counts.0.values());
            Ok(Floats(self.0.count(&values.0.values(), counts.as_deref())))
        }

        fn narrowed(&self, totals: Floats) -> Result<Self> {
            Ok(Self(self.0.clone().narrowed(&totals.0)))
        }

        fn knots(&self) -> PyResult<Option<Vec<f64>>> {
            Ok(self.0.knots())
        }
    }
);
