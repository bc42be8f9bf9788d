//! Which Arrow types may serve which purpose, and what to say about those that may not.

use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::ArrayStreamReader;
use arrow_array::{ArrayReader, ArrayRef};
use arrow_schema::{DataType, FieldRef, TimeUnit};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use super::sources::physical;
use super::text;
use crate::call::{exception, guard, guarded};
use crate::data::digests::text_hash;
use crate::data::{Chunks, Column};
use crate::error::{Error, Result, refuse};

/// What a column's values are to be used as.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Numbers, or durations counted in units of so many seconds.
    Time { unit: f64 },
    /// Boolean or 0/1.
    Event,
    /// Numbers; Boolean counts as 0/1.
    Number,
    /// Labels, of which only equality and order matter.
    Key,
}

/// A Polars Series.
#[derive(Clone)]
pub struct Input {
    pub name: String,
    pub field: FieldRef,
    pub chunks: Vec<ArrayRef>,
}

/// A Series of numbers, in which a null is NaN.
pub struct Numbers(pub Column);

impl FromPyObject<'_, '_> for Numbers {
    type Error = PyErr;

    fn extract(series: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let input: Input = series.extract()?;
        guarded(|| input.column(Kind::Number)).map(Self)
    }
}

impl FromPyObject<'_, '_> for Input {
    type Error = PyErr;

    fn extract(series: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        guard(|| Self::from_series(&series))
    }
}

impl Input {
    fn from_series(series: &Bound<'_, PyAny>) -> PyResult<Self> {
        let capsule = series.call_method0(pyo3::intern!(series.py(), "__arrow_c_stream__"))?;
        let stream = capsule.cast::<PyCapsule>()?.pointer_checked(Some(c"arrow_array_stream"))?;
        let unreadable = |error| {
            let [name, dtype] = ["name", "dtype"]
                .map(|field| series.getattr(field).map_or(String::new(), |v| v.to_string()));
            exception(Error::Data(format!(
                "column '{name}' has the type {dtype}, which cannot be read ({error}). Cast it to a number or to String"
            )))
        };
        // SAFETY: a capsule of this name holds an ArrowArrayStream, which the reader moves out.
        let reader =
            unsafe { ArrayStreamReader::from_raw(stream.as_ptr().cast()) }.map_err(unreadable)?;
        let field = reader.field().clone();
        let chunks = reader.collect::<std::result::Result<_, _>>().map_err(unreadable)?;
        Ok(Self { name: field.name().clone(), field, chunks })
    }

    pub fn column(&self, kind: Kind) -> Result<Column> {
        let data_type = self.field.data_type();
        let divisor = match (data_type, kind) {
            (DataType::Dictionary(..), Kind::Key) if self.is_enum() => {
                let keys =
                    self.chunks.iter().map(|chunk| physical(chunk.as_any_dictionary().keys()));
                return self.joined(keys.collect(), kind);
            }
            (DataType::Dictionary(..), Kind::Key) => None,
            (text, Kind::Key) if text.is_string() => None,
            (_, Kind::Key) | (DataType::Null, _) => Some(1.0),
            (DataType::Boolean, Kind::Event | Kind::Number) => Some(1.0),
            (&DataType::Decimal128(_, scale), _) => Some(10f64.powi(scale.into())),
            (DataType::Duration(tick), Kind::Time { unit }) => Some(unit * ticks_per_second(*tick)),
            (number, _) if number.is_numeric() => Some(1.0),
            _ => refuse!("{}", self.complaint(kind)),
        };
        let Some(divisor) = divisor else {
            return text::ranks(&self.name, &self.chunks)
                .ok_or_else(|| Error::Data(self.complaint(kind)));
        };
        let column =
            self.joined(self.chunks.iter().map(|chunk| physical(chunk)).collect(), kind)?;
        Ok(if divisor == 1.0 { column } else { column.map(move |value| value / divisor) })
    }

    /// Numbers that are equal for equal values, whatever other values the column has.
    pub fn hashed(&self) -> Result<Column> {
        match self.field.data_type() {
            DataType::Decimal128(..) => self.column(Kind::Number),
            _ => text::numbered(&self.name, &self.chunks, &|label, _| text_hash(label))
                .map_or_else(|| self.column(Kind::Key), Ok),
        }
    }

    fn joined(
        &self,
        sources: Option<Vec<Box<dyn crate::data::Source>>>,
        kind: Kind,
    ) -> Result<Column> {
        let sources = sources.ok_or_else(|| Error::Data(self.complaint(kind)))?;
        Ok(Column::from_source(&self.name, Chunks::new(sources)))
    }

    fn is_enum(&self) -> bool {
        self.field.metadata().keys().any(|key| key.starts_with("_PL_ENUM"))
    }

    /// The type as Polars calls it.
    pub fn type_name(&self) -> String {
        match self.field.data_type() {
            text if text.is_string() => "String".into(),
            DataType::Dictionary(..) if self.is_enum() => "Enum".into(),
            DataType::Dictionary(..) => "Categorical".into(),
            DataType::Date32 => "Date".into(),
            DataType::Timestamp(..) => "Datetime".into(),
            DataType::Time64(_) => "Time".into(),
            DataType::Duration(_) => "Duration".into(),
            DataType::LargeList(_) | DataType::List(_) => "List".into(),
            DataType::FixedSizeList(..) => "Array".into(),
            DataType::Struct(_) => "Struct".into(),
            DataType::BinaryView | DataType::LargeBinary => "Binary".into(),
            other => other.to_string(),
        }
    }

    fn complaint(&self, kind: Kind) -> String {
        let (name, data_type, type_name) = (&self.name, self.field.data_type(), self.type_name());
        let labels = || self.chunks.iter().filter_map(|chunk| text::strings(chunk)).flatten();
        let categories = match kind {
            Kind::Number => {
                ". Categories can be covariates of rs.cox and the other fits, but not of y.cox"
            }
            _ => "",
        };
        let advice = match (kind, data_type) {
            (Kind::Key, _) => "must hold numbers, text or dates to group by".into(),
            (Kind::Event, _) => {
                let example = labels().flatten().take(1000).max().unwrap_or("Yes");
                format!(
                    "an event must be Boolean or 0/1. Say which value marks one, as in \
                     event=pl.col(\"{name}\") == {example:?}"
                )
            }
            (_, text) if text.is_string() => {
                let values = || labels().enumerate().filter_map(|(row, label)| Some((row, label?)));
                let is_wordy =
                    |(_, label): &(usize, &str)| !label.bytes().any(|b| b.is_ascii_digit());
                let cast = format!("cast it with pl.col(\"{name}\").cast(pl.Float64)");
                match values().find(|(_, label)| label.parse::<f64>().is_err()) {
                    None => {
                        format!("must hold numbers. Its values are numbers written as text: {cast}")
                    }
                    Some((_, label)) if !values().take(1000).any(|v| starts_as_number(v.1)) => {
                        format!("must hold numbers, not text such as {label:?}{categories}")
                    }
                    Some(first @ (0, label)) if is_wordy(&first) && !is_null_mark(label) => {
                        format!(
                            "must hold numbers, and row 0 has {label:?}. If that is a row of units or a \
                         second header, read the file with skip_rows_after_header=1; else clean \
                         the text, then {cast}"
                        )
                    }
                    Some((row, label)) => format!(
                        "must hold numbers. A CSV reader leaves a whole column as text if one value \
                         is no number, and row {row} has {label:?}. Read the file with \
                         null_values=[...] or decimal_comma=True, or clean the text, then {cast}"
                    ),
                }
            }
            (_, DataType::Dictionary(..)) => format!("must hold numbers{categories}"),
            (Kind::Time { .. }, DataType::Boolean) => {
                "must hold times. The time comes first, as in Surv(time, event)".into()
            }
            (Kind::Time { .. }, DataType::Date32 | DataType::Timestamp(..)) => {
                "must hold numbers or durations. For dates, use Surv.from_dates(start, end)".into()
            }
            _ => "must hold numbers. Convert it with with_columns first".into(),
        };
        format!("column '{name}' has the type {type_name}, but {advice}")
    }
}

fn starts_as_number(text: &str) -> bool {
    text.trim_start_matches(|c: char| !c.is_alphanumeric())
        .starts_with(|c: char| c.is_ascii_digit())
}

fn is_null_mark(text: &str) -> bool {
    ["", "na", "n/a", "#n/a", "null", "none", ".", "-", "?"].contains(&&*text.trim().to_lowercase())
}

pub fn ticks_per_second(tick: TimeUnit) -> f64 {
    match tick {
        TimeUnit::Second => 1.0,
        TimeUnit::Millisecond => 1e3,
        TimeUnit::Microsecond => 1e6,
        TimeUnit::Nanosecond => 1e9,
    }
}
