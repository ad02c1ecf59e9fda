//! Seeing a stored column through the casts that DataFusion puts around it.

use std::ops::Range;

use broadhead_engine::scalar::item_type;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::logical_expr::Expr;

/// The place in `schema` of the column that `expr` is, perhaps under casts that change no value.
pub fn stored_column(expr: &Expr, schema: &Schema) -> Option<usize> {
    match expr {
        Expr::Column(column) => schema.fields().iter().position(|field| *field.name() == column.name),
        Expr::Alias(alias) => stored_column(&alias.expr, schema),
        Expr::Cast(cast) => stored_column(&cast.expr, schema)
            .filter(|&column| keeps_values(schema.field(column).data_type(), cast.field.data_type())),
        _ => None,
    }
}

fn keeps_values(from: &DataType, to: &DataType) -> bool {
    let (from, to) = (undictionary(from), undictionary(to));
    match (item_type(from).zip(item_type(to)), whole_numbers(from).zip(whole_numbers(to))) {
        (Some((from, item)), _) => keeps_values(from, item) && !matches!(to, DataType::FixedSizeList(..)),
        (_, Some((from, to))) => to.start <= from.start && from.end <= to.end,
        _ => from == to || (from.is_string() && to.is_string()) || (from.is_floating() && *to == DataType::Float64),
    }
}

pub(crate) fn undictionary(data_type: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = data_type { values } else { data_type }
}

/// The values of a type of whole numbers. DataFusion compares signed and unsigned 64-bit integers as decimals.
pub(crate) fn whole_numbers(data_type: &DataType) -> Option<Range<i128>> {
    let bits = data_type.primitive_width()? * 8;
    match data_type {
        DataType::Decimal128(digits, 0) => 10i128.checked_pow(u32::from(*digits)).map(|end| 1 - end..end),
        _ if data_type.is_signed_integer() => Some(-(1 << (bits - 1))..1 << (bits - 1)),
        _ => data_type.is_unsigned_integer().then(|| 0..1 << bits),
    }
}
