//! The bytes that rows take once they are copied. Views, dictionaries and slices hide that from Arrow's own measures.

use std::ops::Range;

use datafusion::arrow::array::{Array, AsArray, OffsetSizeTrait, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

/// Stands for an offset or a view.
const POINTER: usize = 8;

/// The bytes of any value of this type, if all have the same.
pub(super) fn fixed_width(data_type: &DataType) -> Option<usize> {
    match data_type {
        DataType::Null | DataType::Boolean => Some(1),
        DataType::FixedSizeBinary(width) => Some(*width as usize),
        DataType::FixedSizeList(item, count) => Some(fixed_width(item.data_type())?.saturating_mul(*count as usize)),
        other => other.primitive_width(),
    }
}

pub(super) fn bytes(array: &dyn Array, rows: Range<usize>) -> usize {
    fn span<O: OffsetSizeTrait>(offsets: &[O], rows: &Range<usize>) -> Range<usize> {
        offsets[rows.start].as_usize()..offsets[rows.end].as_usize()
    }
    fn spans<O: OffsetSizeTrait>(array: &dyn Array, rows: &Range<usize>) -> usize {
        let lists = array.as_list_view::<O>();
        let items =
            |row: usize| lists.offsets()[row].as_usize()..(lists.offsets()[row] + lists.sizes()[row]).as_usize();
        rows.clone().map(|row| bytes(lists.values(), items(row))).sum()
    }
    let viewed = |views: &[u128]| views[rows.clone()].iter().map(|&view| view as u32 as usize).sum();
    if let Some(width) = fixed_width(array.data_type()) {
        return width * rows.len();
    }
    let values = match array.data_type() {
        DataType::Utf8 => span(array.as_string::<i32>().offsets(), &rows).len(),
        DataType::LargeUtf8 => span(array.as_string::<i64>().offsets(), &rows).len(),
        DataType::Binary => span(array.as_binary::<i32>().offsets(), &rows).len(),
        DataType::LargeBinary => span(array.as_binary::<i64>().offsets(), &rows).len(),
        DataType::Utf8View => viewed(array.as_string_view().views()),
        DataType::BinaryView => viewed(array.as_binary_view().views()),
        DataType::List(_) => bytes(array.as_list::<i32>().values(), span(array.as_list::<i32>().offsets(), &rows)),
        DataType::LargeList(_) => bytes(array.as_list::<i64>().values(), span(array.as_list::<i64>().offsets(), &rows)),
        DataType::ListView(_) => spans::<i32>(array, &rows),
        DataType::LargeListView(_) => spans::<i64>(array, &rows),
        DataType::Map(..) => bytes(array.as_map().entries(), span(array.as_map().offsets(), &rows)),
        DataType::FixedSizeList(_, count) => {
            bytes(array.as_fixed_size_list().values(), rows.start * *count as usize..rows.end * *count as usize)
        }
        DataType::Struct(_) => array.as_struct().columns().iter().map(|child| bytes(child, rows.clone())).sum(),
        DataType::Dictionary(..) if array.as_any_dictionary().values().is_empty() => 0,
        DataType::Dictionary(..) => {
            let part = array.slice(rows.start, rows.len());
            let dictionary = part.as_any_dictionary();
            dictionary.normalized_keys().into_iter().map(|key| bytes(dictionary.values(), key..key + 1)).sum()
        }
        // A run may be as wide as all its values together.
        DataType::RunEndEncoded(..) => array.get_buffer_memory_size() * rows.len(),
        _ => array.get_buffer_memory_size() / array.len().max(1) * rows.len(),
    };
    values + POINTER * rows.len()
}

pub(super) fn scalar_bytes(value: &ScalarValue) -> usize {
    match value {
        ScalarValue::List(list) => bytes(list.as_ref(), 0..1),
        ScalarValue::LargeList(list) => bytes(list.as_ref(), 0..1),
        ScalarValue::FixedSizeList(list) => bytes(list.as_ref(), 0..1),
        ScalarValue::Struct(fields) => bytes(fields.as_ref(), 0..1),
        ScalarValue::Map(map) => bytes(map.as_ref(), 0..1),
        other => fixed_width(&other.data_type()).unwrap_or_else(|| other.size() - size_of::<ScalarValue>() + POINTER),
    }
}

pub(super) fn batch_bytes(batch: &RecordBatch, rows: Range<usize>) -> usize {
    batch.columns().iter().map(|column| bytes(column, rows.clone())).sum()
}

pub(super) fn row_sizes(batch: &RecordBatch) -> Vec<usize> {
    let fixed = batch.columns().iter().filter_map(|column| fixed_width(column.data_type())).sum();
    let mut sizes = vec![fixed; batch.num_rows()];
    for column in batch.columns().iter().filter(|column| fixed_width(column.data_type()).is_none()) {
        sizes.iter_mut().enumerate().for_each(|(row, size)| *size += bytes(column, row..row + 1));
    }
    sizes
}

/// A batch in slices, each with its cost: at most `room`, unless it is one row.
pub(super) fn slices(
    batch: &RecordBatch,
    costs: impl Iterator<Item = usize>,
    room: usize,
) -> Vec<(RecordBatch, usize)> {
    let (mut slices, mut start, mut sum) = (Vec::new(), 0, 0usize);
    for (row, cost) in costs.enumerate() {
        if row > start && sum.saturating_add(cost) > room {
            slices.push((batch.slice(start, row - start), sum));
            (start, sum) = (row, 0);
        }
        sum = sum.saturating_add(cost);
    }
    slices.push((batch.slice(start, batch.num_rows() - start), sum));
    slices
}

/// A batch in slices, each with its size: at most `room` bytes, unless it is one row.
pub(crate) fn cut(batch: RecordBatch, room: usize) -> Vec<(RecordBatch, usize)> {
    match batch_bytes(&batch, 0..batch.num_rows()) {
        size if size <= room => vec![(batch, size)],
        _ => slices(&batch, row_sizes(&batch).into_iter(), room),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{ArrayRef, StringArray};
    use datafusion::arrow::compute::cast;

    use super::*;

    #[test]
    fn every_encoding_of_text_is_cut_at_the_same_rows() {
        let plain: ArrayRef = Arc::new(StringArray::from_iter_values([9, 5000, 400, 400, 400].map(|n| "x".repeat(n))));
        let dictionary = DataType::Dictionary(Box::new(DataType::Int8), Box::new(DataType::Utf8));
        for data_type in [DataType::LargeUtf8, DataType::Utf8View, dictionary, DataType::new_list(DataType::Utf8, true)]
        {
            let batch = RecordBatch::try_from_iter([("text", cast(&plain, &data_type).unwrap())]).unwrap();
            let lengths: Vec<usize> = cut(batch, 1000).iter().map(|(slice, _)| slice.num_rows()).collect();
            assert_eq!(lengths, [1, 1, 2, 1], "{data_type}");
        }
    }
}
