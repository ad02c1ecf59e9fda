//! The plain type of a column: the same values without views or dictionaries, whose slices drag whole buffers along.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef};
use arrow_cast::{CastOptions, can_cast_types, cast_with_options};
use arrow_schema::{ArrowError, DataType, FieldRef};

/// The type in which a column's values are written and indexed.
pub fn plain_type(data_type: &DataType) -> DataType {
    match plain_nested(data_type) {
        DataType::Utf8 => DataType::LargeUtf8,
        DataType::Binary => DataType::LargeBinary,
        other => other,
    }
}

fn plain_nested(data_type: &DataType) -> DataType {
    let child = |field: &FieldRef| Arc::new(field.as_ref().clone().with_data_type(plain_nested(field.data_type())));
    let plain = match data_type {
        DataType::Utf8View => DataType::Utf8,
        DataType::BinaryView => DataType::Binary,
        DataType::Dictionary(_, values) => plain_nested(values),
        DataType::RunEndEncoded(_, values) => plain_nested(values.data_type()),
        DataType::List(item) | DataType::ListView(item) => DataType::List(child(item)),
        DataType::LargeList(item) | DataType::LargeListView(item) => DataType::LargeList(child(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(child(item), *size),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(child).collect()),
        DataType::Map(entries, sorted) => DataType::Map(child(entries), *sorted),
        other => return other.clone(),
    };
    if can_cast_types(data_type, &plain) && can_cast_types(&plain, data_type) { plain } else { data_type.clone() }
}

/// Casts, and fails on a value that does not fit where Arrow's default would make it NULL.
pub fn convert(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    if array.data_type() == to {
        return Ok(Arc::clone(array));
    }
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
}

/// Whether the values of a type have an order that zone maps and scalar indexes know.
pub fn is_ordered(data_type: &DataType) -> bool {
    use DataType::{Boolean, Decimal256, FixedSizeBinary, Interval, LargeBinary, LargeUtf8};
    match plain_type(data_type) {
        Boolean | LargeUtf8 | LargeBinary | FixedSizeBinary(_) => true,
        Interval(_) | Decimal256(..) => false,
        other => other.is_primitive(),
    }
}

/// The type of the items, if `data_type` is a list.
pub fn item_type(data_type: &DataType) -> Option<&DataType> {
    match data_type {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => Some(item.data_type()),
        _ => None,
    }
}
