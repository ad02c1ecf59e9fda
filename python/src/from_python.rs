//! Plain Python values as Arrow arrays, so that lists of dicts and parameters need no pyarrow.

use std::collections::HashMap;
use std::sync::Arc;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Date32Array, DurationMicrosecondArray, FixedSizeBinaryArray, Float64Array, Int64Array,
    LargeBinaryArray, LargeStringBuilder, ListArray, NullArray, RecordBatch, RecordBatchOptions, StringArray,
    StructArray, Time64MicrosecondArray, TimestampMicrosecondArray, UInt64Array,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options};
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Date32Type, Field, Fields, Schema};
use datafusion::common::ScalarValue;
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{
    PyBool, PyBytes, PyDate, PyDateTime, PyDelta, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet, PyString, PyTime,
    PyTuple, PyTzInfo,
};

use crate::errors::{self, InvalidInputError};
use crate::to_python::{UUID_EXTENSION, decimal_type, uuid_type};

/// Deeper than any real record, and far short of the stack's end. A list that holds itself gets here.
const MOST_LEVELS: usize = 32;
/// Other threads and signal handlers get a turn after this many values.
const VALUES_A_TURN: usize = 1 << 16;
/// Floats hold every integer up to this.
const EXACT_INTEGERS: u64 = 1 << f64::MANTISSA_DIGITS;

/// A value of a column, or NULL.
type Cell<'py> = Option<Bound<'py, PyAny>>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum ValueType {
    Bool,
    Int,
    Float,
    Str,
    Bytes,
    Decimal,
    Uuid,
    Date,
    Time,
    NaiveDatetime,
    AwareDatetime,
    Timedelta,
    List,
    Dict,
}

/// Dicts as rows. The columns are all their keys, in the order first seen.
pub fn batch(rows: &Bound<'_, PyList>) -> PyResult<RecordBatch> {
    if let Some((at, row)) = rows.iter().enumerate().find(|(_, row)| !row.is_instance_of::<PyDict>()) {
        return Err(PyTypeError::new_err(format!(
            "each row must be a dict, and row {at} is {}",
            row.get_type().name()?
        )));
    }
    let (fields, columns) = members(&rows.iter().map(Some).collect::<Vec<_>>(), 0)?;
    let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
    RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options).map_err(errors::to_python)
}

/// The values of a statement's parameters.
pub fn parameters(values: &[Bound<'_, PyAny>]) -> PyResult<Vec<ScalarValue>> {
    let parameter = |value: &Bound<'_, PyAny>| match value.cast::<PyString>().map(|text| text.to_str()) {
        Ok(Ok(text)) => Ok(ScalarValue::Utf8(Some(text.to_owned()))),
        _ => {
            let (_, array) = column("a parameter", vec![Some(value.clone())], 0)?;
            ScalarValue::try_from_array(&array, 0).map_err(errors::to_python)
        }
    };
    values.iter().map(parameter).collect()
}

/// A column for each key of `dicts`.
fn members(dicts: &[Cell<'_>], level: usize) -> PyResult<(Fields, Vec<ArrayRef>)> {
    let (mut places, mut columns) = (HashMap::<String, usize>::new(), Vec::<(String, Vec<Cell<'_>>)>::new());
    for (row, dict) in dicts.iter().enumerate() {
        let Some(dict) = dict else { continue };
        take_turns(dict.py(), row)?;
        for (key, value) in dict.cast::<PyDict>()? {
            let Ok(name) = key.cast::<PyString>() else {
                return Err(PyTypeError::new_err(format!("the keys of a dict must be str, not {}", key.repr()?)));
            };
            let name = name.to_str()?;
            if !places.contains_key(name) {
                places.insert(name.to_owned(), columns.len());
                columns.push((name.to_owned(), vec![None; dicts.len()]));
            }
            columns[places[name]].1[row] = Some(value);
        }
    }
    let columns = columns.into_iter().map(|(name, cells)| column(&name, cells, level));
    let (fields, arrays): (Vec<_>, _) = columns.collect::<PyResult<_>>()?;
    Ok((Fields::from(fields), arrays))
}

fn column(name: &str, mut cells: Vec<Cell<'_>>, level: usize) -> PyResult<(Field, ArrayRef)> {
    if level > MOST_LEVELS {
        return Err(InvalidInputError::new_err(format!("{name:?} is nested more than {MOST_LEVELS} levels deep")));
    }
    let (mut common, mut not_numbers) = (None, Vec::new());
    for (row, cell) in cells.iter_mut().enumerate() {
        let Some(value) = cell.take() else { continue };
        take_turns(value.py(), row)?;
        let Some((value, own)) = classify(name, value)? else { continue };
        if own == ValueType::Float && value.extract::<f64>()?.is_nan() {
            not_numbers.push((row, value));
            continue;
        }
        common = Some(common.map_or(Ok(own), |common| unify(name, common, own))?);
        *cell = Some(value);
    }
    // pandas writes NaN for a missing value of any type. Among numbers it stays what it is.
    if !not_numbers.is_empty() && matches!(common, None | Some(ValueType::Int | ValueType::Float)) {
        common = Some(ValueType::Float);
        not_numbers.into_iter().for_each(|(row, value)| cells[row] = Some(value));
    }
    let Some((common, py)) = common.zip(cells.iter().flatten().next().map(Bound::py)) else {
        return Ok((Field::new(name, DataType::Null, true), Arc::new(NullArray::new(cells.len()))));
    };
    let array = array(name, common, &cells, level).map_err(|error| {
        let is_bad_value = error.is_instance_of::<PyValueError>(py) || error.is_instance_of::<PyOverflowError>(py);
        match is_bad_value && !error.is_instance_of::<InvalidInputError>(py) {
            true => InvalidInputError::new_err(format!("{name:?}: {}", error.value(py))),
            false => error,
        }
    })?;
    let extension = (common == ValueType::Uuid).then(|| (UUID_EXTENSION.0.to_owned(), UUID_EXTENSION.1.to_owned()));
    Ok((Field::new(name, array.data_type().clone(), true).with_metadata(HashMap::from_iter(extension)), array))
}

/// The value as one of Python's own types, and which. `None` for NULL.
fn classify<'py>(name: &str, value: Bound<'py, PyAny>) -> PyResult<Option<(Bound<'py, PyAny>, ValueType)>> {
    let mut value = value;
    // NumPy's scalars and arrays give Python's own by `tolist`.
    if !value.is_none() && value_type(&value)?.is_none() && value.hasattr("tolist")? {
        // Nanoseconds would come as a bare integer.
        let unit = match &*value.get_type().name()?.to_cow()? {
            "datetime64" => Some("datetime64[us]"),
            "timedelta64" => Some("timedelta64[us]"),
            _ => None,
        };
        value = unit.map_or(Ok(value.clone()), |unit| value.call_method1("astype", (unit,)))?.call_method0("tolist")?;
    }
    if value.is_none() {
        return Ok(None);
    }
    match value_type(&value)? {
        // pandas' NaT is a datetime that differs from itself.
        Some(ValueType::NaiveDatetime) if value.ne(&value)? => Ok(None),
        Some(own) => Ok(Some((value, own))),
        None if value.get_type().name()? == "NAType" => Ok(None),
        None => Err(PyTypeError::new_err(format!("{name:?}: cannot store a {}", value.get_type().name()?))),
    }
}

fn value_type(value: &Bound<'_, PyAny>) -> PyResult<Option<ValueType>> {
    let is_set = || value.is_instance_of::<PySet>() || value.is_instance_of::<PyFrozenSet>();
    Ok(Some(match value {
        _ if value.is_instance_of::<PyString>() => ValueType::Str,
        _ if value.is_instance_of::<PyBool>() => ValueType::Bool,
        _ if value.is_instance_of::<PyInt>() => ValueType::Int,
        _ if value.is_instance_of::<PyFloat>() => ValueType::Float,
        _ if value.is_instance_of::<PyBytes>() => ValueType::Bytes,
        _ if value.is_instance_of::<PyDict>() => ValueType::Dict,
        _ if value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>() || is_set() => ValueType::List,
        _ if value.is_instance_of::<PyDateTime>() && value.getattr("tzinfo")?.is_none() => ValueType::NaiveDatetime,
        _ if value.is_instance_of::<PyDateTime>() => ValueType::AwareDatetime,
        _ if value.is_instance_of::<PyDate>() => ValueType::Date,
        _ if value.is_instance_of::<PyTime>() => ValueType::Time,
        _ if value.is_instance_of::<PyDelta>() => ValueType::Timedelta,
        _ if value.is_instance(decimal_type(value.py())?)? => ValueType::Decimal,
        _ if value.is_instance(uuid_type(value.py())?)? => ValueType::Uuid,
        _ => return Ok(None),
    }))
}

fn unify(name: &str, one: ValueType, other: ValueType) -> PyResult<ValueType> {
    match (one, other) {
        _ if one == other => Ok(one),
        (ValueType::Int, wider @ (ValueType::Float | ValueType::Decimal))
        | (wider @ (ValueType::Float | ValueType::Decimal), ValueType::Int) => Ok(wider),
        _ => Err(InvalidInputError::new_err(format!("{name:?} holds values of two types: {one:?} and {other:?}"))),
    }
}

fn array(name: &str, common: ValueType, cells: &[Cell<'_>], level: usize) -> PyResult<ArrayRef> {
    let nulls = || Some(NullBuffer::from_iter(cells.iter().map(Option::is_some)));
    Ok(match common {
        ValueType::Bool => Arc::new(each::<_, BooleanArray>(cells, |value| value.extract::<bool>())?),
        ValueType::Int => integers(cells)?,
        ValueType::Float => Arc::new(each::<_, Float64Array>(cells, float)?),
        ValueType::Str => strings(cells)?,
        ValueType::Bytes => {
            let large = each::<_, LargeBinaryArray>(cells, |value| value.extract::<Vec<u8>>())?;
            cast(&large, &DataType::Binary).unwrap_or_else(|_| Arc::new(large))
        }
        ValueType::Decimal => decimals(cells)?,
        ValueType::Uuid => {
            let bytes = each::<_, Vec<_>>(cells, |value| value.getattr("bytes")?.extract::<[u8; 16]>())?;
            Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(bytes.into_iter(), 16).map_err(bad_value)?)
        }
        ValueType::Date => Arc::new(each::<_, Date32Array>(cells, |value| {
            value.extract::<NaiveDate>().map(Date32Type::from_naive_date)
        })?),
        ValueType::Time => Arc::new(each::<_, Time64MicrosecondArray>(cells, time_of_day)?),
        ValueType::NaiveDatetime => Arc::new(each::<_, TimestampMicrosecondArray>(cells, timestamp)?),
        ValueType::AwareDatetime => {
            Arc::new(each::<_, TimestampMicrosecondArray>(cells, instant)?.with_timezone("UTC"))
        }
        ValueType::Timedelta => {
            Arc::new(each::<_, DurationMicrosecondArray>(cells, |value| microseconds(value.extract()?))?)
        }
        ValueType::List => {
            let lists = each::<_, Vec<_>>(cells, |list| list.try_iter()?.collect::<PyResult<Vec<_>>>())?;
            let offsets = OffsetBuffer::from_lengths(lists.iter().map(|list| list.as_ref().map_or(0, Vec::len)));
            let (item, items) = column(name, lists.into_iter().flatten().flatten().map(Some).collect(), level + 1)?;
            let item = Arc::new(item.with_name(Field::LIST_FIELD_DEFAULT_NAME));
            Arc::new(ListArray::try_new(item, offsets, items, nulls()).map_err(bad_value)?)
        }
        ValueType::Dict => {
            let (fields, members) = members(cells, level + 1)?;
            Arc::new(StructArray::try_new_with_length(fields, members, nulls(), cells.len()).map_err(bad_value)?)
        }
    })
}

fn each<'py, T, A: FromIterator<Option<T>>>(
    cells: &[Cell<'py>],
    convert: impl Fn(&Bound<'py, PyAny>) -> PyResult<T>,
) -> PyResult<A> {
    let converted = cells.iter().enumerate().map(|(row, cell)| {
        cell.as_ref().map(|value| take_turns(value.py(), row).and_then(|()| convert(value))).transpose()
    });
    // Arrow's arrays want to know their length beforehand.
    Ok(converted.collect::<PyResult<Vec<_>>>()?.into_iter().collect())
}

fn take_turns(py: Python<'_>, row: usize) -> PyResult<()> {
    if !(row + 1).is_multiple_of(VALUES_A_TURN) {
        return Ok(());
    }
    py.detach(|| ());
    crate::runtime::tick(py)
}

fn integers(cells: &[Cell<'_>]) -> PyResult<ArrayRef> {
    let wide: Vec<Option<i128>> = each(cells, |value| value.extract())?;
    if wide.iter().flatten().all(|&value| i64::try_from(value).is_ok()) {
        Ok(Arc::new(Int64Array::from_iter(wide.iter().map(|value| value.map(|value| value as i64)))))
    } else if wide.iter().flatten().all(|&value| u64::try_from(value).is_ok()) {
        Ok(Arc::new(UInt64Array::from_iter(wide.iter().map(|value| value.map(|value| value as u64)))))
    } else {
        Err(bad_value("the integers do not fit in 64 bits"))
    }
}

fn float(value: &Bound<'_, PyAny>) -> PyResult<f64> {
    let float: f64 = value.extract()?;
    if value.is_instance_of::<PyInt>() && float.abs() >= EXACT_INTEGERS as f64 && value.ne(float)? {
        return Err(bad_value(format!("the integer {value} would change as a float")));
    }
    Ok(float)
}

fn strings(cells: &[Cell<'_>]) -> PyResult<ArrayRef> {
    let mut strings = LargeStringBuilder::with_capacity(cells.len(), 0);
    for (row, cell) in cells.iter().enumerate() {
        let Some(text) = cell else {
            strings.append_null();
            continue;
        };
        take_turns(text.py(), row)?;
        strings.append_value(text.cast::<PyString>()?.to_str()?);
    }
    let large = strings.finish();
    // The cast fails only past 2 GB.
    Ok(cast(&large, &DataType::Utf8).unwrap_or_else(|_| Arc::new(large)))
}

/// With as many decimal places as the longest has.
fn decimals(cells: &[Cell<'_>]) -> PyResult<ArrayRef> {
    let plain = |value: &Bound<'_, PyAny>| {
        decimal_type(value.py())?.call1((value,))?.call_method1("__format__", ("f",))?.extract::<String>()
    };
    let texts: StringArray = each(cells, plain)?;
    let scale = texts.iter().flatten().filter_map(|text| Some(text.split_once('.')?.1.len())).max().unwrap_or(0);
    let wanted = DataType::Decimal128(DECIMAL128_MAX_PRECISION, scale.try_into().map_err(bad_value)?);
    cast_with_options(&texts, &wanted, &CastOptions { safe: false, ..CastOptions::default() }).map_err(bad_value)
}

fn time_of_day(value: &Bound<'_, PyAny>) -> PyResult<i64> {
    if !value.getattr("tzinfo")?.is_none() {
        return Err(bad_value("a time of day cannot have a time zone"));
    }
    microseconds(value.extract::<NaiveTime>()? - NaiveTime::MIN)
}

fn timestamp(value: &Bound<'_, PyAny>) -> PyResult<i64> {
    Ok(value.extract::<NaiveDateTime>()?.and_utc().timestamp_micros())
}

fn instant(value: &Bound<'_, PyAny>) -> PyResult<i64> {
    let in_utc = value.call_method1("astimezone", (PyTzInfo::utc(value.py())?,))?;
    Ok(in_utc.extract::<chrono::DateTime<chrono::Utc>>()?.timestamp_micros())
}

fn microseconds(time: TimeDelta) -> PyResult<i64> {
    time.num_microseconds().ok_or_else(|| bad_value("the duration is too long"))
}

/// An error to which [`column`] adds the column's name.
fn bad_value(problem: impl ToString) -> PyErr {
    PyValueError::new_err(problem.to_string())
}
