//! What every call from Python shares: the released GIL, errors, Ctrl-C, JSON and pickling.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::numeric::matrix::Matrix;

pyo3::import_exception!(riskset._base.errors, RisksetError);
pyo3::import_exception!(riskset._base.errors, DataError);
pyo3::import_exception!(riskset._base.errors, NoAnswerError);
pyo3::import_exception!(riskset._base.errors, ModelFileError);

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Data(message) => DataError::new_err(message),
        Error::NoAnswer(message) => NoAnswerError::new_err(message),
        Error::ModelFile(message) => ModelFileError::new_err(message),
        Error::Interrupted => pyo3::exceptions::PyKeyboardInterrupt::new_err(()),
    }
}

/// What to tell a user about a panic.
pub fn panic_message(panic: &(dyn Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
    format!("riskset met a fault of its own; please report it: {text}")
}

/// Runs `work` that is too quick to release the GIL for. A panic becomes an exception.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> PyResult<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result.map_err(exception),
        Err(panic) => Err(RisksetError::new_err(panic_message(&*panic))),
    }
}

/// As [`guarded`], without the GIL.
pub fn run<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    py.detach(|| guarded(work))
}

/// Runs a fit without the GIL. The fit calls the function that it is given before each pass, which
/// lets Ctrl-C stop it and tells `progress`, if given, how many passes have begun.
pub fn run_watched<T: Send>(
    py: Python<'_>,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce(&mut dyn FnMut() -> Result<()>) -> Result<T> + Send,
) -> PyResult<T> {
    // Taking the GIL can mean waiting for another thread, so quick fits never do.
    const PAUSE: Duration = Duration::from_millis(20);
    let (mut raised, mut passes, mut checked) = (None, 0usize, Instant::now());
    let result = run(py, || {
        work(&mut || {
            passes += 1;
            if progress.is_none() && checked.elapsed() < PAUSE {
                return Ok(());
            }
            raised = Python::attach(|py| {
                py.check_signals()?;
                progress.as_ref().map(|progress| progress.call1(py, (passes,))).transpose()
            })
            .err();
            checked = Instant::now();
            if raised.is_some() { Err(Error::Interrupted) } else { Ok(()) }
        })
    });
    raised.map_or(result, Err)
}

pub fn from_json<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| Error::Data(format!("bad argument: {error}")))
}

pub fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("results hold only numbers and text")
}

/// An array of `f64` that crosses as its bytes, for `numpy.frombuffer` and from `tobytes`.
pub struct Floats(pub Vec<f64>);

/// Row by row.
impl From<&Matrix> for Floats {
    fn from(matrix: &Matrix) -> Self {
        Self(matrix.values().to_vec())
    }
}

impl<'py> IntoPyObject<'py> for Floats {
    type Target = PyBytes;
    type Output = Bound<'py, PyBytes>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(PyBytes::new(py, bytemuck::cast_slice(&self.0)))
    }
}

impl FromPyObject<'_, '_> for Floats {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(bytemuck::pod_collect_to_vec(object.cast::<PyBytes>()?.as_bytes())))
    }
}

/// `#[pymethods]` for a wrapper of one serialisable value, with the two that let Python pickle it.
macro_rules! picklable {
    (impl $class:ident { $($methods:tt)* }) => {
        #[pyo3::pymethods]
        impl $class {
            #[new]
            fn new(state: &[u8]) -> pyo3::PyResult<Self> {
                $crate::bindings::call::unpickle(state).map(Self)
            }

            fn __getnewargs__(&self) -> (Vec<u8>,) {
                ($crate::bindings::call::pickle(&self.0),)
            }

            $($methods)*
        }
    };
}
pub(super) use picklable;

/// `value` as bytes that only this version reads.
pub fn pickle(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(&(env!("CARGO_PKG_VERSION"), value)).expect("results can be serialised")
}

pub fn unpickle<T: DeserializeOwned>(state: &[u8]) -> PyResult<T> {
    match postcard::take_from_bytes::<&str>(state) {
        Ok((env!("CARGO_PKG_VERSION"), rest)) => postcard::from_bytes(rest).ok(),
        _ => None,
    }
    .ok_or_else(|| {
        RisksetError::new_err(
            "this result was pickled by another version of riskset. Only model files, made with \
             model.save(), carry over between versions",
        )
    })
}
