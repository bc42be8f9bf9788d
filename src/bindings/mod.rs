//! The private module `riskset._native`: the only code that knows Python, Arrow or Polars.
//!
//! Columns come and go as Arrow arrays. Options and scalar results cross as JSON, in which a value
//! that does not exist becomes null.

#![allow(unsafe_code)]

mod allocator;
mod arrow;
mod call;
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

use pyo3::prelude::*;

use crate::numeric::{parallel, simd};

#[pyfunction]
fn set_threads(threads: usize) {
    parallel::set_threads(threads);
}

/// The instruction sets of this machine, slowest first.
#[pyfunction]
fn simd_levels() -> Vec<&'static str> {
    simd::levels().into_iter().map(|(name, _)| name).collect()
}

/// The instruction set in use.
#[pyfunction]
fn simd_level() -> &'static str {
    simd::LEVEL.0
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(set_threads, module)?)?;
    module.add_function(wrap_pyfunction!(simd_levels, module)?)?;
    module.add_function(wrap_pyfunction!(simd_level, module)?)?;
    module.add_function(wrap_pyfunction!(estimates::chi_square, module)?)?;
    module.add_class::<arrow::Table>()?;
    module.add_class::<sample::PySample>()?;
    module.add_class::<estimates::PyEstimates>()?;
    compare::register(module)?;
    competing::register(module)?;
    cox::register(module)?;
    model::register(module)?;
    scale::register(module)?;
    reshape::register(module)?;
    parametric::register(module)?;
    curves::register(module)?;
    metrics::register(module)
}
