//! The size of a range of rows, which decides where pages and parts end.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, OffsetSizeTrait, RecordBatch};
use arrow_schema::DataType;

/// About the bytes that some rows of an array of a plain type take. It does not visit the rows.
pub(super) fn array_bytes(array: &dyn Array, rows: Range<usize>) -> usize {
    fn span<O: OffsetSizeTrait>(offsets: &[O], rows: &Range<usize>) -> Range<usize> {
        offsets[rows.start].as_usize()..offsets[rows.end].as_usize()
    }
    let values = match array.data_type() {
        DataType::Utf8 => span(array.as_string::<i32>().offsets(), &rows).len(),
        DataType::LargeUtf8 => span(array.as_string::<i64>().offsets(), &rows).len(),
        DataType::Binary => span(array.as_binary::<i32>().offsets(), &rows).len(),
        DataType::LargeBinary => span(array.as_binary::<i64>().offsets(), &rows).len(),
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            array_bytes(lists.values(), span(lists.offsets(), &rows))
        }
        DataType::LargeList(_) => {
            let lists = array.as_list::<i64>();
            array_bytes(lists.values(), span(lists.offsets(), &rows))
        }
        DataType::Map(..) => array_bytes(array.as_map().entries(), span(array.as_map().offsets(), &rows)),
        DataType::FixedSizeList(_, size) => {
            let size = *size as usize;
            array_bytes(array.as_fixed_size_list().values(), rows.start * size..rows.end * size)
        }
        DataType::Struct(_) => array.as_struct().columns().iter().map(|child| array_bytes(child, rows.clone())).sum(),
        DataType::FixedSizeBinary(width) => *width as usize * rows.len(),
        DataType::Boolean | DataType::Null => return rows.len(),
        other => match other.primitive_width() {
            Some(width) => return width * rows.len(),
            None => (array.get_buffer_memory_size() / array.len().max(1)).min(1024) * rows.len(),
        },
    };
    values + 4 * rows.len()
}

/// About the bytes that some rows of a batch of plain types take.
pub fn batch_bytes(batch: &RecordBatch, rows: Range<usize>) -> usize {
    batch.columns().iter().map(|column| array_bytes(column, rows.clone())).sum()
}

/// The longest start of `rows` whose size is within `room`, but at least one row.
pub fn rows_within(rows: Range<usize>, room: usize, size: impl Fn(Range<usize>) -> usize) -> Range<usize> {
    if size(rows.clone()) <= room {
        return rows;
    }
    let (mut fits, mut too_far) = (rows.start + 1, rows.end);
    while fits + 1 < too_far {
        let middle = fits.midpoint(too_far);
        if size(rows.start..middle) <= room { fits = middle } else { too_far = middle }
    }
    rows.start..fits
}
