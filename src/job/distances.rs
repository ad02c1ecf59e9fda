//! `levenshtein` takes milliseconds for two paragraphs, and so many seconds for a batch. It runs a few rows at a time,
//! so that a stopped job ends between them.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::concat;
use datafusion::common::Result;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF};

use super::budget::check;
use super::size::{bytes, scalar_bytes};

/// The pairs of characters to compare between two checks.
const STEP_PAIRS: usize = 1 << 20;

pub(super) fn in_steps(function: &ScalarUDF, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
    let size = |value: &ColumnarValue, row: usize| match value {
        ColumnarValue::Array(values) => bytes(values, row..row + 1),
        ColumnarValue::Scalar(value) => scalar_bytes(value),
    };
    let (mut parts, mut start, mut pairs) = (Vec::<ArrayRef>::new(), 0, 0usize);
    for end in 1..=call.number_rows {
        pairs = pairs.saturating_add(call.args.iter().map(|text| size(text, end - 1)).fold(1, usize::saturating_mul));
        if pairs < STEP_PAIRS && end < call.number_rows {
            continue;
        }
        if start == 0 && end == call.number_rows {
            break;
        }
        check()?;
        let slice = |value: &ColumnarValue| match value {
            ColumnarValue::Array(values) => ColumnarValue::Array(values.slice(start, end - start)),
            constant => constant.clone(),
        };
        let (args, number_rows) = (call.args.iter().map(slice).collect(), end - start);
        let step = ScalarFunctionArgs { args, number_rows, ..call.clone() };
        parts.push(function.invoke_with_args(step)?.into_array(number_rows)?);
        (start, pairs) = (end, 0);
    }
    if parts.is_empty() {
        return function.invoke_with_args(call);
    }
    Ok(ColumnarValue::Array(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?))
}
