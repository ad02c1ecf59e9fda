//! A scalar function's arguments row by row, whether each is a constant or a column.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::ColumnarValue;

/// Each row's answer, or none where its text is NULL or `prepare` gives nothing. `prepare` is called for one row of
/// each group of rows that have the same `arguments`, which are strings, whole numbers and booleans.
pub(crate) fn for_each_row<P, T: Clone>(
    texts: &ArrayRef,
    arguments: &[ColumnarValue],
    prepare: impl Fn(usize) -> Result<Option<P>>,
    answer: impl Fn(&P, usize) -> T,
) -> Result<Vec<Option<T>>> {
    let varying = || arguments.iter().filter(|argument| matches!(argument, ColumnarValue::Array(_)));
    let key = |row| {
        varying().map(move |argument| (text_at(argument, row), integer_at(argument, row), flag_at(argument, row)))
    };
    let nulls = texts.logical_nulls();
    let mut rows: Vec<usize> = (0..texts.len()).filter(|&row| nulls.as_ref().is_none_or(|n| n.is_valid(row))).collect();
    rows.sort_by(|&a, &b| key(a).cmp(key(b)));
    let mut answers = vec![None; texts.len()];
    for group in rows.chunk_by(|&a, &b| key(a).eq(key(b))) {
        let Some(prepared) = prepare(group[0])? else { continue };
        for &row in group {
            answers[row] = Some(answer(&prepared, row));
        }
    }
    Ok(answers)
}

/// A row's value of a string argument.
pub(crate) fn text_at(argument: &ColumnarValue, row: usize) -> Option<&str> {
    match argument {
        ColumnarValue::Scalar(value) => value.try_as_str().flatten(),
        ColumnarValue::Array(values) => values.as_string_opt::<i32>().filter(|v| v.is_valid(row)).map(|v| v.value(row)),
    }
}

/// Whether a boolean argument is true in a row.
pub(crate) fn flag_at(argument: &ColumnarValue, row: usize) -> bool {
    match argument {
        ColumnarValue::Scalar(value) => *value == ScalarValue::Boolean(Some(true)),
        ColumnarValue::Array(values) => values.as_boolean_opt().is_some_and(|v| v.is_valid(row) && v.value(row)),
    }
}

/// A row's value of a whole-number argument.
pub(crate) fn integer_at(argument: &ColumnarValue, row: usize) -> Option<i64> {
    match argument {
        ColumnarValue::Scalar(ScalarValue::Int64(value)) => *value,
        ColumnarValue::Scalar(_) => None,
        ColumnarValue::Array(values) => {
            values.as_primitive_opt::<Int64Type>().filter(|v| v.is_valid(row)).map(|v| v.value(row))
        }
    }
}
