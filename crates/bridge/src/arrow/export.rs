//! Result tables. A number that is not finite becomes null.

use std::panic::AssertUnwindSafe;
use std::ptr::NonNull;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema};
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, Float64Array, StringViewArray, StructArray, UInt32Array};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use arrow_schema::Field;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::call::methods;
use crate::data::Sample;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::vectorised;

/// Named columns of one length, which `polars.DataFrame` takes without a copy.
#[pyclass(frozen, module = "riskset._native")]
#[derive(Default)]
pub struct Table {
    fields: Vec<Field>,
    columns: Vec<ArrayRef>,
}

/// Adds to a table a column for each of some fields of `$rows`, under the field's name or as
/// `name = field`.
#[macro_export]
macro_rules! fields {
    (@ $row:ident $name:ident) => { $row.$name };
    (@ $row:ident $name:ident $field:ident) => { $row.$field };
    ($table:expr, $rows:expr; $($name:ident $(= $field:ident)?),+) => {
        $table $(.field(stringify!($name), $rows, |row| $crate::fields!(@ row $name $($field)?)))+
    };
}

impl Table {
    pub fn array(mut self, name: &str, array: impl Array + 'static) -> Self {
        self.fields.push(Field::new(name, array.data_type().clone(), true));
        self.columns.push(Arc::new(array));
        self
    }

    pub fn numbers(self, name: &str, values: Vec<f64>) -> Self {
        self.array(name, floats(values.into()))
    }

    /// A column with one number from each of `rows`.
    pub fn field<T>(self, name: &str, rows: &[T], value: impl Fn(&T) -> f64) -> Self {
        self.numbers(name, rows.iter().map(value).collect())
    }

    /// A column that shares values with their `owner`.
    pub fn shared<T: Send + Sync + 'static>(
        self,
        name: &str,
        owner: &Arc<T>,
        values: fn(&T) -> &[f64],
    ) -> Self {
        self.shared_after(0, name, owner, values)
    }

    /// As [`Self::shared`], where the first `n_finite` values need no search for nulls.
    pub fn shared_after<T: Send + Sync + 'static>(
        self,
        n_finite: usize,
        name: &str,
        owner: &Arc<T>,
        values: fn(&T) -> &[f64],
    ) -> Self {
        self.array(name, floats_after(n_finite, borrow(owner, values)))
    }

    /// As [`Self::shared`], for values that need no search for nulls.
    pub fn shared_finite<T: Send + Sync + 'static>(
        self,
        name: &str,
        owner: &Arc<T>,
        values: fn(&T) -> &[f64],
    ) -> Self {
        self.shared_after(usize::MAX, name, owner, values)
    }

    /// A column with a value for each row of the input, null where the sample left the row out.
    pub fn by_input_row(self, name: &str, sample: &Sample, values: Vec<f64>) -> Self {
        let Some(kept) = &sample.kept else { return self.numbers(name, values) };
        let mut spread = vec![f64::NAN; sample.input_len];
        kept.iter().zip(values).for_each(|(&row, value)| spread[row as usize] = value);
        self.numbers(name, spread)
    }

    pub fn indices(self, name: &str, values: Vec<u32>) -> Self {
        self.array(name, UInt32Array::from(values))
    }

    pub fn text<'a>(self, name: &str, values: impl IntoIterator<Item = &'a str>) -> Self {
        self.array(name, StringViewArray::from_iter_values(values))
    }

    /// A table whose rows are grouped at `starts`. Unless there is just one group, its first
    /// column is each row's group, which Python replaces by the keys.
    pub fn grouped(starts: &[usize]) -> Self {
        if starts.len() == 2 {
            return Self::default();
        }
        let mut groups = Vec::with_capacity(starts[starts.len() - 1]);
        (0..).zip(&starts[1..]).for_each(|(group, &end)| groups.resize(end, group));
        Self::default().indices("_group", groups)
    }

    /// As [`Self::grouped`], for `groups` of `each` rows.
    pub fn grouped_evenly(groups: usize, each: usize) -> Self {
        Self::grouped(&(0..=groups).map(|group| group * each).collect::<Vec<_>>())
    }

    pub fn len(&self) -> usize {
        self.columns.first().map_or(0, |column| column.len())
    }

    /// Tables with the same columns of numbers, one under another.
    pub fn stack(mut tables: Vec<Self>) -> Option<Self> {
        if tables.len() < 2 {
            return tables.pop();
        }
        let add = |stack: Self, (place, field): (usize, &Field)| {
            let values = tables
                .iter()
                .map(|table| &table.columns[place].as_primitive::<Float64Type>().values()[..]);
            stack.numbers(field.name(), values.collect::<Vec<_>>().concat())
        };
        Some(tables[0].fields.iter().enumerate().fold(Self::default(), add))
    }

    pub fn to_struct(&self) -> StructArray {
        StructArray::try_new_with_length(
            self.fields.clone().into(),
            self.columns.clone(),
            None,
            self.len(),
        )
        .expect("a table's columns have one length")
    }
}

methods!(
    impl Table {
        #[pyo3(signature = (requested_schema=None))]
        fn __arrow_c_array__<'py>(
            &self,
            py: Python<'py>,
            requested_schema: Option<Bound<'py, PyAny>>,
        ) -> PyResult<(Bound<'py, PyCapsule>, Bound<'py, PyCapsule>)> {
            drop(requested_schema);
            let data = self.to_struct().into_data();
            let schema = FFI_ArrowSchema::try_from(data.data_type()).expect("Arrow's own types");
            Ok((
                PyCapsule::new_with_value(py, schema, c"arrow_schema")?,
                PyCapsule::new_with_value(py, FFI_ArrowArray::new(&data), c"arrow_array")?,
            ))
        }
    }
);

/// An array that is null where the values are not finite.
pub fn floats(values: ScalarBuffer<f64>) -> Float64Array {
    floats_after(0, values)
}

fn floats_after(n_finite: usize, values: ScalarBuffer<f64>) -> Float64Array {
    if n_finite >= values.len() {
        return Float64Array::new(values, None);
    }
    let (mut words, skipped) = (vec![0u64; values.len().div_ceil(64)], n_finite / 64);
    words[..skipped].fill(u64::MAX);
    parallel::fill(&mut words[skipped..], GRAIN / 16, |range, words| {
        vectorised!(for (word, values) in
            words.iter_mut().zip(values[(skipped + range.start) * 64..].chunks(64))
        {
            for (place, value) in values.iter().enumerate() {
                *word |= u64::from(value.is_finite()) << place;
            }
        });
    });
    let nulls = NullBuffer::new(BooleanBuffer::new(words.into(), 0, values.len()));
    Float64Array::new(values, (nulls.null_count() > 0).then_some(nulls))
}

fn borrow<T: Send + Sync + 'static>(owner: &Arc<T>, values: fn(&T) -> &[f64]) -> ScalarBuffer<f64> {
    let (values, keeper) = (values(owner), Arc::new(AssertUnwindSafe(Arc::clone(owner))));
    // SAFETY: the values live in `owner`, which the buffer keeps alive and nobody can change.
    unsafe {
        Buffer::from_custom_allocation(NonNull::from(values).cast(), size_of_val(values), keeper)
    }
    .into()
}
