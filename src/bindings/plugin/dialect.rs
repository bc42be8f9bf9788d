//! The types that Polars hands to a plugin in a form of its own, put in standard Arrow's.

use std::ffi::c_void;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema};
use arrow_schema::{ArrowError, DataType, Field};

/// The field that `schema` describes. A 128-bit integer is laid out as a decimal without a scale.
pub fn field(schema: &FFI_ArrowSchema) -> Result<Field, ArrowError> {
    let data_type = match schema.format() {
        "_pli128" | "_plu128" => DataType::Decimal128(38, 0),
        "+s" => DataType::Struct(schema.children().map(field).collect::<Result<_, _>>()?),
        "+L" => DataType::LargeList(field(schema.child(0))?.into()),
        _ => return Field::try_from(schema),
    };
    Ok(Field::new(schema.name().unwrap_or_default(), data_type, true))
}

/// The leading fields of the C data interface's array, which [`FFI_ArrowArray`] keeps private.
#[repr(C)]
struct Header {
    _length: i64,
    _null_count: i64,
    _offset: i64,
    n_buffers: i64,
    _n_children: i64,
    _buffers: *mut *const c_void,
    children: *mut *mut FFI_ArrowArray,
}

/// Hides the empty buffer that Polars gives an array of the type Null, where Arrow allows none.
///
/// # Safety
/// `array` must be an array of `data_type` that the caller owns.
pub unsafe fn hide_null_buffers(array: *mut FFI_ArrowArray, data_type: &DataType) {
    let header = array.cast::<Header>();
    // SAFETY: the interface fixes the layout, a struct or list has a child for each field, and
    // Polars frees an array through its private data alone.
    unsafe {
        match data_type {
            DataType::Null => (*header).n_buffers = 0,
            DataType::Struct(fields) => {
                for (index, field) in fields.iter().enumerate() {
                    hide_null_buffers((*header).children.add(index).read(), field.data_type());
                }
            }
            DataType::LargeList(item) => {
                hide_null_buffers((*header).children.read(), item.data_type())
            }
            _ => {}
        }
    }
}
