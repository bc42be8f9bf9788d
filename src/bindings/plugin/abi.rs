//! The C side of a plugin call: who owns what, errors and panics.

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_void};
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::{ArrayRef, make_array};
use arrow_schema::{ArrowError, DataType, Field};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::dialect;
use crate::bindings::arrow::Input;
use crate::bindings::call::{panic_message, strictly};
use crate::error::{Error, Result};

/// A plugin function, as its keyword arguments describe it.
pub trait Function: DeserializeOwned {
    fn output_type(&self) -> DataType;
    fn call(&self, inputs: Vec<Input>) -> Result<ArrayRef>;
}

/// Exports a [`Function`] under the two names that Polars looks for.
macro_rules! plugin {
    ($call:ident, $field:ident, $function:ty) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $call(
            inputs: *mut abi::Series,
            len: usize,
            kwargs: *const u8,
            kwargs_len: usize,
            output: *mut abi::Series,
            _context: *mut u64,
        ) {
            // SAFETY: Polars passes what its interface lays down.
            unsafe {
                abi::call::<$function>(
                    inputs,
                    len,
                    std::slice::from_raw_parts(kwargs, kwargs_len),
                    output,
                )
            }
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $field(
            _inputs: *const arrow_array::ffi::FFI_ArrowSchema,
            _len: usize,
            output: *mut arrow_array::ffi::FFI_ArrowSchema,
            kwargs: *const u8,
            kwargs_len: usize,
        ) {
            // SAFETY: as above.
            unsafe {
                abi::field::<$function>(std::slice::from_raw_parts(kwargs, kwargs_len), output)
            }
        }
    };
}
pub(super) use plugin;

/// A Series in transit. Whoever receives it takes over the arrays by copying their structs;
/// `release` then frees the schema and the arrays' boxes, but not what the arrays hold.
#[repr(C)]
pub struct Series {
    field: *mut FFI_ArrowSchema,
    arrays: *mut *mut FFI_ArrowArray,
    len: usize,
    release: Option<unsafe extern "C" fn(*mut Series)>,
    private_data: *mut c_void,
}

impl Drop for Series {
    fn drop(&mut self) {
        if let Some(release) = self.release {
            // SAFETY: the producer's callback, called once.
            unsafe { release(self) }
        }
    }
}

/// What an exported [`Series`] points into.
struct Exported {
    schema: FFI_ArrowSchema,
    /// Polars takes this without marking it released, so it must never be dropped here.
    array: ManuallyDrop<FFI_ArrowArray>,
    arrays: [*mut FFI_ArrowArray; 1],
}

unsafe extern "C" fn release_exported(series: *mut Series) {
    // SAFETY: `export` made `private_data` from a box, and `release` is cleared so as to run once.
    unsafe {
        drop(Box::from_raw((*series).private_data.cast::<Exported>()));
        (*series).release = None;
    }
}

fn export(array: &ArrayRef) -> Result<Series> {
    let schema = schema_of(array.data_type().clone())?;
    let array = ManuallyDrop::new(FFI_ArrowArray::new(&array.to_data()));
    let exported =
        Box::into_raw(Box::new(Exported { schema, array, arrays: [std::ptr::null_mut()] }));
    // SAFETY: the box was just made, and lives until `release`.
    unsafe {
        (*exported).arrays[0] = (&raw mut (*exported).array).cast();
        Ok(Series {
            field: &raw mut (*exported).schema,
            arrays: (&raw mut (*exported).arrays).cast(),
            len: 1,
            release: Some(release_exported),
            private_data: exported.cast(),
        })
    }
}

fn schema_of(data_type: DataType) -> Result<FFI_ArrowSchema> {
    FFI_ArrowSchema::try_from(Field::new("", data_type, true)).map_err(unreadable)
}

fn unreadable(error: ArrowError) -> Error {
    Error::Data(format!(
        "a column has a type that cannot be read ({error}). Cast it to a number or to String"
    ))
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

#[unsafe(no_mangle)]
extern "C" fn _polars_plugin_get_version() -> u32 {
    1
}

#[unsafe(no_mangle)]
extern "C" fn _polars_plugin_get_last_error_message() -> *const c_char {
    LAST_ERROR.with_borrow(|message| message.as_ptr())
}

/// The result of `work`, or nothing after recording its error or panic for Polars to fetch.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Option<T> {
    let message = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(value)) => return Some(value),
        Ok(Err(error)) => error.to_string(),
        Err(panic) => panic_message(&*panic),
    };
    LAST_ERROR.set(CString::new(message.replace('\0', "\\0")).unwrap_or_default());
    None
}

fn parse<F: Function>(kwargs: &[u8]) -> Result<F> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Kwargs {
        json: String,
    }
    let kwargs = serde_pickle::from_slice::<Kwargs>(kwargs, serde_pickle::DeOptions::new());
    let kwargs = kwargs.map_err(|error| Error::Data(format!("bad plugin arguments: {error}")))?;
    strictly(&mut serde_json::Deserializer::from_str(&kwargs.json))
}

/// # Safety
/// `inputs` must point to `len` series whose ownership passes here, and `output` to an empty one.
pub unsafe fn call<F: Function>(
    inputs: *mut Series,
    len: usize,
    kwargs: &[u8],
    output: *mut Series,
) {
    // Everything is taken over before anything can fail, so that every path frees it.
    let take = |index: usize| unsafe {
        let series = inputs.add(index).read();
        let arrays: Vec<_> =
            (0..series.len).map(|chunk| series.arrays.add(chunk).read().read()).collect();
        (series, arrays)
    };
    let owned: Vec<_> = (0..len).map(take).collect();
    let import = |(series, arrays): (Series, Vec<FFI_ArrowArray>)| {
        // SAFETY: the schema lives until `series` is dropped, and describes these arrays.
        let field = dialect::field(unsafe { &*series.field })?;
        let chunk = |mut array: FFI_ArrowArray| unsafe {
            dialect::hide_null_buffers(&raw mut array, field.data_type());
            from_ffi_and_data_type(array, field.data_type().clone()).map(make_array)
        };
        let chunks = arrays.into_iter().map(chunk).collect::<std::result::Result<_, _>>()?;
        Ok(Input { name: field.name().clone(), field: Arc::new(field), chunks })
    };
    let result = guarded(|| {
        let inputs = owned.into_iter().map(import).collect::<std::result::Result<_, _>>();
        export(&parse::<F>(kwargs)?.call(inputs.map_err(unreadable)?)?)
    });
    if let Some(series) = result {
        unsafe { output.write(series) }
    }
}

/// # Safety
/// `output` must point to an empty schema.
pub unsafe fn field<F: Function>(kwargs: &[u8], output: *mut FFI_ArrowSchema) {
    if let Some(schema) = guarded(|| schema_of(parse::<F>(kwargs)?.output_type())) {
        unsafe { output.write(schema) }
    }
}
