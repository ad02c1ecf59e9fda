//! Scalar functions whose results can be far larger than their arguments. Each asks for its memory before it runs.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, Int64Type, IntervalMonthDayNanoType};
use datafusion::common::Result;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};

use super::budget::admit;
use super::demand::items;
use super::distances::in_steps;
use super::size::bytes;

/// The bytes of one row's result, or a little more.
type Estimate = fn(&Row) -> u128;

const MULTIPLIERS: [(&str, Estimate); 20] = [
    ("repeat", |row| row.text(0).len() as u128 * row.count(1)),
    ("lpad", padded),
    ("rpad", padded),
    ("replace", |row| row.size(0) + row.text(0).matches(row.text(1)).count() as u128 * row.text(2).len() as u128),
    ("regexp_replace", replaced),
    ("regexp_match", |row| row.size(0) * row.text(1).matches('(').count().max(1) as u128),
    ("encode", |row| row.size(0) * 2),
    // The two bytes of `%+` become a whole timestamp.
    ("to_char", |row| row.size(1) * 18),
    // Its result is small. It is here for its time, which `in_steps` bounds.
    ("levenshtein", |_| 8),
    ("concat_ws", |row| row.size(0) * row.values.len() as u128),
    ("string_to_array", |row| row.size(0) * 5),
    ("array_to_string", |row| row.size(0) + row.leaves(0) * (row.size(1) + row.size(2))),
    // A narrow item counts as a wide one, since nothing meters a cast of the list.
    ("array_repeat", |row| row.size(0).max(8) * row.count(1)),
    // One text's terms are all held as strings of their own before they join the result.
    ("analyze", |row| row.size(0) * if row.size(0) > 1 << 16 { 24 } else { 2 }),
    ("array_resize", |row| row.size(0) + row.size(2).max(8) * row.count(1)),
    ("array_replace_n", |row| row.size(0) + row.leaves(0).min(row.count(3)) * row.size(2)),
    ("array_replace_all", |row| row.size(0) + row.leaves(0) * row.size(2)),
    ("arrays_zip", |row| (0..row.values.len()).map(|at| row.size(at)).max().unwrap_or(0) * row.values.len() as u128),
    ("range", series),
    ("generate_series", series),
];

fn padded(row: &Row) -> u128 {
    row.size(0) + row.count(1) * if row.text(2).is_ascii() { 1 } else { 4 }
}

/// Matches are not counted, which would take as long as the call. With `g` there may be one at every byte.
fn replaced(row: &Row) -> u128 {
    let (text, replacement) = (row.size(0), row.text(2));
    let references = replacement.matches(['\\', '$']).count() as u128;
    text * (1 + references) + replacement.len() as u128 * if row.text(3).contains('g') { text } else { 1 }
}

fn series(row: &Row) -> u128 {
    let (start, end) = if row.values.len() == 1 { (0, row.number(0)) } else { (row.number(0), row.number(1)) };
    let step = if row.values.len() == 3 { row.number(2) } else { 1 };
    (end - start).checked_div(step).unwrap_or(0).max(0) as u128 * 8
}

/// One row of a call's arguments. One that is missing or NULL counts as nothing.
struct Row<'a> {
    /// A constant is an array of one value.
    values: &'a [ArrayRef],
    row: usize,
}

impl Row<'_> {
    fn value(&self, argument: usize) -> Option<(&ArrayRef, usize)> {
        let values = self.values.get(argument)?;
        Some((values, self.row.min(values.len().checked_sub(1)?))).filter(|(values, row)| values.is_valid(*row))
    }

    fn size(&self, argument: usize) -> u128 {
        let values = self.values.get(argument).filter(|values| !values.is_empty());
        values.map_or(0, |values| {
            bytes(values, self.row.min(values.len() - 1)..self.row.min(values.len() - 1) + 1) as u128
        })
    }

    fn leaves(&self, argument: usize) -> u128 {
        self.value(argument).map_or(0, |(values, row)| items(&values.slice(row, 1), usize::MAX) as u128)
    }

    fn text(&self, argument: usize) -> &str {
        self.value(argument).map_or("", |(values, row)| match values.data_type() {
            DataType::Utf8 => values.as_string::<i32>().value(row),
            DataType::LargeUtf8 => values.as_string::<i64>().value(row),
            DataType::Utf8View => values.as_string_view().value(row),
            _ => "",
        })
    }

    fn count(&self, argument: usize) -> u128 {
        self.number(argument).max(0) as u128
    }

    /// An integer, or a time or an interval in nanoseconds.
    fn number(&self, argument: usize) -> i128 {
        const DAY: i128 = 86_400_000_000_000;
        let Some((values, row)) = self.value(argument) else { return 0 };
        if let Some(intervals) = values.as_primitive_opt::<IntervalMonthDayNanoType>() {
            let interval = intervals.value(row);
            return (i128::from(interval.months) * 28 + i128::from(interval.days)) * DAY
                + i128::from(interval.nanoseconds);
        }
        let unit = match values.data_type() {
            DataType::Date32 => DAY,
            DataType::Date64 => 1_000_000,
            DataType::Timestamp(unit, _) => 1000_i128.pow(3 - *unit as u32),
            _ => 1,
        };
        match values.as_primitive_opt::<Int64Type>() {
            Some(integers) => integers.value(row).into(),
            None => cast(&values.slice(row, 1), &DataType::Int64)
                .map_or(0, |integer| i128::from(integer.as_primitive::<Int64Type>().value(0)) * unit),
        }
    }
}

/// Replaces DataFusion's multiplying functions by metered ones of the same names.
pub(crate) fn meter_functions(state: &mut SessionState) -> Result<()> {
    for (place, (name, _)) in MULTIPLIERS.iter().enumerate() {
        if let Ok(inner) = state.udf(name) {
            state.register_udf(Arc::new(Metered { inner, place }.into()))?;
        }
    }
    Ok(())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Metered {
    inner: Arc<ScalarUDF>,
    /// In [`MULTIPLIERS`].
    place: usize,
}

impl ScalarUDFImpl for Metered {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn aliases(&self) -> &[String] {
        self.inner.aliases()
    }

    fn schema_name(&self, arguments: &[Expr]) -> Result<String> {
        self.inner.schema_name(arguments)
    }

    fn signature(&self) -> &Signature {
        self.inner.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.inner.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.inner.return_type(types)
    }

    fn return_field_from_args(&self, arguments: ReturnFieldArgs) -> Result<FieldRef> {
        self.inner.return_field_from_args(arguments)
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.inner.documentation()
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let plain = |value: &ColumnarValue| -> Result<ArrayRef> {
            let values = match value {
                ColumnarValue::Array(values) => Arc::clone(values),
                ColumnarValue::Scalar(value) => value.to_array()?,
            };
            match values.data_type() {
                DataType::Dictionary(_, inner) => Ok(cast(&values, inner)?),
                _ => Ok(values),
            }
        };
        let values = call.args.iter().map(plain).collect::<Result<Vec<_>>>()?;
        let rows = values.iter().map(|values| values.len()).max().unwrap_or(0);
        let sizes = (0..rows).map(|row| MULTIPLIERS[self.place].1(&Row { values: &values, row }));
        // A result is built in a buffer that grows by doubling, or is copied once.
        let wanted = sizes.fold(0, u128::saturating_add).saturating_mul(2);
        let _promise = admit(usize::try_from(wanted).unwrap_or(usize::MAX))?;
        if self.name() == "levenshtein" { in_steps(&self.inner, call) } else { self.inner.invoke_with_args(call) }
    }
}
