//! Arrow arrays as plain Python values, so that reading a result needs no pyarrow.

use std::collections::HashSet;

use chrono::{FixedOffset, NaiveDateTime};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, DurationMicrosecondType, Field, Fields, Float64Type, Int64Type, Schema,
    Time64MicrosecondType, TimeUnit, TimestampMicrosecondType, UInt64Type,
};
use datafusion::arrow::temporal_conversions::{as_date, as_datetime, as_duration, as_time};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDict, PyString, PyType, PyTzInfo};

use crate::errors::{self, InvalidInputError};

/// The metadata of a column of UUIDs.
pub const UUID_EXTENSION: (&str, &str) = ("ARROW:extension:name", "arrow.uuid");
/// Other threads and signal handlers get a turn after this many rows.
const ROWS_A_TURN: usize = 4096;

type Values<'py> = Vec<Bound<'py, PyAny>>;

pub fn decimal_type(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static DECIMAL: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    DECIMAL.import(py, "decimal", "Decimal")
}

pub fn uuid_type(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static UUID: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    UUID.import(py, "uuid", "UUID")
}

/// A dict for each row.
pub fn rows<'py>(py: Python<'py>, schema: &Schema, batches: &[RecordBatch]) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let mut names = HashSet::new();
    if let Some(field) = schema.fields().iter().find(|field| !names.insert(field.name())) {
        let name = field.name();
        return Err(InvalidInputError::new_err(format!("two columns are called {name:?}: rename one with AS")));
    }
    let mut rows = Vec::new();
    for batch in batches {
        for start in (0..batch.num_rows()).step_by(ROWS_A_TURN) {
            if !rows.is_empty() {
                py.detach(|| ());
                py.check_signals()?;
            }
            let slice = batch.slice(start, ROWS_A_TURN.min(batch.num_rows() - start));
            rows.extend(dicts(py, schema.fields(), slice.columns(), slice.num_rows())?);
        }
    }
    Ok(rows)
}

fn dicts<'py>(
    py: Python<'py>,
    fields: &Fields,
    columns: &[ArrayRef],
    rows: usize,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let dicts: Vec<_> = (0..rows).map(|_| PyDict::new(py)).collect();
    for (field, column) in fields.iter().zip(columns) {
        let name = PyString::new(py, field.name());
        dicts.iter().zip(values(py, field, column)?).try_for_each(|(dict, value)| dict.set_item(&name, value))?;
    }
    Ok(dicts)
}

/// The one type of its family that [`values`] reads, if that is another.
fn widest(given: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match given {
        Int8 | Int16 | Int32 | UInt8 | UInt16 | UInt32 => Int64,
        Float16 | Float32 => Float64,
        Binary | BinaryView | FixedSizeBinary(_) => LargeBinary,
        Date64 => Date32,
        Time32(_) | Time64(_) => Time64(TimeUnit::Microsecond),
        Timestamp(_, zone) => Timestamp(TimeUnit::Microsecond, zone.clone()),
        Duration(_) => Duration(TimeUnit::Microsecond),
        List(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => LargeList(item.clone()),
        Dictionary(_, values) => values.as_ref().clone(),
        RunEndEncoded(_, values) => values.data_type().clone(),
        Interval(_) => Utf8,
        _ => return None,
    })
    .filter(|widest| widest != given)
}

fn values<'py>(py: Python<'py>, field: &Field, array: &dyn Array) -> PyResult<Values<'py>> {
    if let Some(widest) = widest(array.data_type()) {
        return values(py, field, &cast(array, &widest)?);
    }
    let out_of_range = || InvalidInputError::new_err(format!("{:?} holds a time beyond Python's range", field.name()));
    let is_uuid = field.metadata().get(UUID_EXTENSION.0).is_some_and(|name| name == UUID_EXTENSION.1);
    match array.data_type() {
        DataType::Null => Ok(vec![py.None().into_bound(py); array.len()]),
        DataType::Boolean => each(py, array.as_boolean(), Ok),
        DataType::Int64 => each(py, array.as_primitive::<Int64Type>(), Ok),
        DataType::UInt64 => each(py, array.as_primitive::<UInt64Type>(), Ok),
        DataType::Float64 => each(py, array.as_primitive::<Float64Type>(), Ok),
        DataType::Utf8 => each(py, array.as_string::<i32>(), Ok),
        DataType::LargeUtf8 => each(py, array.as_string::<i64>(), Ok),
        DataType::Utf8View => each(py, array.as_string_view(), Ok),
        DataType::LargeBinary if is_uuid => {
            each(py, array.as_binary::<i64>(), |bytes| uuid_type(py)?.call1((py.None(), PyBytes::new(py, bytes))))
        }
        DataType::LargeBinary => each(py, array.as_binary::<i64>(), |bytes| Ok(PyBytes::new(py, bytes))),
        DataType::Decimal32(..) | DataType::Decimal64(..) | DataType::Decimal128(..) | DataType::Decimal256(..) => {
            each(py, cast(array, &DataType::Utf8)?.as_string::<i32>(), |text| decimal_type(py)?.call1((text,)))
        }
        DataType::Date32 => each(py, array.as_primitive::<Date32Type>(), |days| {
            as_date::<Date32Type>(days.into()).ok_or_else(out_of_range)
        }),
        DataType::Time64(_) => each(py, array.as_primitive::<Time64MicrosecondType>(), |time| {
            as_time::<Time64MicrosecondType>(time).ok_or_else(out_of_range)
        }),
        DataType::Duration(_) => each(py, array.as_primitive::<DurationMicrosecondType>(), |time| {
            as_duration::<DurationMicrosecondType>(time).ok_or_else(out_of_range)
        }),
        DataType::Timestamp(_, zone) => {
            let zone = zone.as_deref().map(|zone| time_zone(py, zone)).transpose()?;
            each(py, array.as_primitive::<TimestampMicrosecondType>(), |time| {
                datetime(py, as_datetime::<TimestampMicrosecondType>(time).ok_or_else(out_of_range)?, zone.as_ref())
            })
        }
        DataType::LargeList(item) => each(py, array.as_list::<i64>().iter(), |items| values(py, item, &items)),
        DataType::Struct(fields) => {
            let dicts = dicts(py, fields, array.as_struct().columns(), array.len())?;
            each(py, dicts.into_iter().enumerate().map(|(row, dict)| array.is_valid(row).then_some(dict)), Ok)
        }
        DataType::Map(..) => each(py, array.as_map().iter(), |entries| {
            let column = |at: usize| values(py, &entries.fields()[at], entries.column(at));
            Ok(column(0)?.into_iter().zip(column(1)?).collect::<Vec<_>>())
        }),
        DataType::Union(..) => {
            (0..array.len()).map(|row| Ok(values(py, field, &array.as_union().value(row))?.remove(0))).collect()
        }
        other => Err(InvalidInputError::new_err(format!("Python has no type for {other}: use to_arrow()"))),
    }
}

fn each<'py, T, V: IntoPyObject<'py>>(
    py: Python<'py>,
    items: impl IntoIterator<Item = Option<T>>,
    convert: impl Fn(T) -> PyResult<V>,
) -> PyResult<Values<'py>> {
    items.into_iter().map(|item| item.map(&convert).transpose()?.into_bound_py_any(py)).collect()
}

fn cast(array: &dyn Array, wanted: &DataType) -> PyResult<ArrayRef> {
    cast_with_options(array, wanted, &CastOptions { safe: false, ..CastOptions::default() }).map_err(errors::to_python)
}

fn time_zone<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyTzInfo>> {
    match name.parse::<FixedOffset>() {
        Ok(offset) => offset.into_pyobject(py),
        // This one works on a system with no database of zones.
        Err(_) if name == "UTC" => Ok(PyTzInfo::utc(py)?.to_owned()),
        Err(_) => PyTzInfo::timezone(py, name),
    }
}

fn datetime<'py>(
    py: Python<'py>,
    time: NaiveDateTime,
    zone: Option<&Bound<'py, PyTzInfo>>,
) -> PyResult<Bound<'py, PyAny>> {
    match zone {
        Some(zone) => time.and_utc().into_bound_py_any(py)?.call_method1("astimezone", (zone,)),
        None => time.into_bound_py_any(py),
    }
}
