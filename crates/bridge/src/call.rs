//! What every call from Python shares: the panic guard, the released GIL, errors, Ctrl-C, typed
//! values and pickling.
//!
//! Entries are declared in [`functions`], [`methods`] or [`picklable`], which guard each body. One
//! that returns the crates' own `Result` runs without the GIL, and one that returns `PyResult` with
//! it.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::de::DeserializeOwned;
use serde::{Deserializer, Serialize};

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

/// Runs `work`, and turns a panic into an exception.
pub fn guard<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|panic| Err(RisksetError::new_err(panic_message(&*panic))))
}

/// Runs `work` that is too quick to release the GIL for.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> PyResult<T> {
    guard(|| work().map_err(exception))
}

/// Runs `work` without the GIL.
pub fn run<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    Python::attach(|py| py.detach(|| guarded(work)))
}

/// Runs a fit without the GIL. The fit calls the function that it is given before each pass, which
/// lets Ctrl-C stop it and tells `progress`, if given, how many passes have begun.
pub fn run_watched<T: Send>(
    progress: Option<Py<PyAny>>,
    work: impl FnOnce(&mut dyn FnMut() -> Result<()>) -> Result<T> + Send,
) -> PyResult<T> {
    // Taking the GIL can mean waiting for another thread, so quick fits never do.
    const PAUSE: Duration = Duration::from_millis(20);
    let (mut raised, mut passes, mut checked) = (None, 0usize, Instant::now());
    let result = run(|| {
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

/// Reads options, and refuses a field at any depth that they do not have.
pub fn strictly<'de, T: DeserializeOwned>(source: impl Deserializer<'de>) -> Result<T> {
    let mut unknown = None;
    let read = serde_ignored::deserialize(source, |path| unknown = Some(path.to_string()));
    match unknown {
        Some(field) => Err(Error::Data(format!("bad argument: unknown field `{field}`"))),
        None => read.map_err(|error| Error::Data(format!("bad argument: {error}"))),
    }
}

/// Options or a result as Python's own values: a struct is a dict, and a plain variant a string.
/// In a result, a number that is not finite becomes None. `_native.pyi` gives each its type.
pub struct Typed<T>(pub T);

impl<T: DeserializeOwned> FromPyObject<'_, '_> for Typed<T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        guarded(|| strictly(&mut pythonize::Depythonizer::from_object(&object)).map(Self))
    }
}

impl<'py, T: Serialize> IntoPyObject<'py> for Typed<T> {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        // It is `json!` that makes null of NaN and the infinities.
        guard(|| Ok(pythonize::pythonize(py, &serde_json::json!(self.0))?))
    }
}

/// A [`Typed`] result that has some fields of a value under their own names, and then any others.
#[macro_export]
macro_rules! typed {
    ($value:expr; $($field:ident),+ $(; $($name:literal: $other:expr),+)?) => {
        $crate::call::Typed(serde_json::json!({
            $((stringify!($field)): $value.$field,)+ $($($name: $other,)+)?
        }))
    };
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

/// The body of an entry, by the type that it returns.
#[macro_export]
macro_rules! entry {
    (Result $body:block) => {
        $crate::call::run(|| $body)
    };
    (PyResult $body:block) => {
        $crate::call::guard(|| $body)
    };
}

/// A file's functions, each guarded, and the `register` that adds them to the module. Each class
/// that Python must find by name is listed first, as `use PyCurve;`.
#[macro_export]
macro_rules! functions {
    (
        $(use $class:ident;)*
        $($(#[$($attribute:tt)*])* fn $name:ident $(<$life:lifetime>)? ($($input:tt)*) -> $result:ident<$output:ty> $body:block)*
    ) => {
        $(
            #[pyo3::pyfunction]
            $(#[$($attribute)*])*
            fn $name $(<$life>)? ($($input)*) -> pyo3::PyResult<$output> {
                $crate::entry!($result $body)
            }
        )*

        pub fn register(module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
            $(module.add_class::<$class>()?;)*
            $(module.add_function(pyo3::wrap_pyfunction!($name, module)?)?;)*
            Ok(())
        }
    };
}

/// A class's methods, each guarded.
#[macro_export]
macro_rules! methods {
    (impl $class:ident {
        $($(#[$($attribute:tt)*])* fn $name:ident $(<$life:lifetime>)? ($($input:tt)*) -> $result:ident<$output:ty> $body:block)*
    }) => {
        #[pyo3::pymethods]
        impl $class {
            $(
                $(#[$($attribute)*])*
                fn $name $(<$life>)? ($($input)*) -> pyo3::PyResult<$output> {
                    $crate::entry!($result $body)
                }
            )*
        }
    };
}

/// [`methods`] for a wrapper of one serialisable value, with the two that let Python pickle it.
///
/// The bytes do not name their fields. So when those change within a version, put `#[layout = 2]`
/// before the `impl`, or raise it, and earlier pickles are refused rather than misread.
#[macro_export]
macro_rules! picklable {
    ($(#[layout = $layout:literal])? impl $class:ident { $($methods:tt)* }) => {
        impl $class {
            const STAMP: &str = concat!(env!("CARGO_PKG_VERSION") $(, "+", $layout)?);
        }

        $crate::call::methods!(impl $class {
            #[new]
            fn new(state: &[u8]) -> PyResult<Self> {
                $crate::call::unstamp(Self::STAMP, state).map(Self)
            }

            fn __getnewargs__(&self) -> PyResult<(Vec<u8>,)> {
                Ok(($crate::call::stamp(Self::STAMP, &self.0),))
            }

            $($methods)*
        });
    };
}
pub use {functions, methods, picklable, typed};

/// `value` as bytes that only this version reads.
pub fn pickle(value: &impl Serialize) -> Vec<u8> {
    stamp(env!("CARGO_PKG_VERSION"), value)
}

pub fn unpickle<T: DeserializeOwned>(state: &[u8]) -> PyResult<T> {
    unstamp(env!("CARGO_PKG_VERSION"), state)
}

pub fn stamp(stamp: &str, value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(&(stamp, value)).expect("results can be serialised")
}

pub fn unstamp<T: DeserializeOwned>(stamp: &str, state: &[u8]) -> PyResult<T> {
    let rest = postcard::take_from_bytes::<&str>(state).ok().filter(|(found, _)| *found == stamp);
    match rest.map(|(_, rest)| postcard::take_from_bytes(rest)) {
        Some(Ok((value, []))) => Ok(value),
        _ => Err(RisksetError::new_err(
            "this result was pickled by another version of riskset. Only model files, made with \
             model.save(), carry over between versions",
        )),
    }
}
