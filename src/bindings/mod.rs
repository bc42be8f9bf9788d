//! The private module `riskset._native`. With the bridge, it is the only code that knows Python,
//! Arrow or Polars.
//!
//! Columns come and go as Arrow arrays. Options and scalar results cross as [`call::Typed`].

#![allow(unsafe_code)]

mod adjusted;
mod allocator;
mod compare;
mod competing;
mod cox;
mod curves;
mod estimates;
mod metrics;
mod model;
mod parametric;
mod plugin;
mod reshape;
mod sample;
mod scale;
mod spline;

use pyo3::prelude::*;
use riskset_bridge::{arrow, call};

use self::arrow::Table;
use self::sample::{PySample, Reading};
use crate::numeric::{parallel, simd};

call::functions!(
    use PySample;
    use Reading;
    use Table;

    fn set_threads(threads: usize) -> PyResult<()> {
        parallel::set_threads(threads);
        Ok(())
    }

    /// The instruction sets of this machine, slowest first.
    fn simd_levels() -> PyResult<Vec<&'static str>> {
        Ok(simd::levels().into_iter().map(|(name, _)| name).collect())
    }

    /// The instruction set in use.
    fn simd_level() -> PyResult<&'static str> {
        Ok(simd::LEVEL.0)
    }
);

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("MOST_MODEL_BYTES", crate::model::MOST_BYTES)?;
    // Any other process that has this module was forked.
    module.add("PROCESS", std::process::id())?;
    register(module)?;
    estimates::register(module)?;
    adjusted::register(module)?;
    compare::register(module)?;
    competing::register(module)?;
    cox::register(module)?;
    model::register(module)?;
    scale::register(module)?;
    reshape::register(module)?;
    spline::register(module)?;
    parametric::register(module)?;
    curves::register(module)?;
    metrics::register(module)
}
