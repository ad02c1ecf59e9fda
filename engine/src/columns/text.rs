//! The strings in a cell of a text column.

use arrow_array::cast::AsArray;
use arrow_array::{Array, downcast_dictionary_array};
use arrow_schema::DataType;

/// Calls `each` with every string at `row` of a column, however deep in lists, structs and the values of maps.
/// NULLs, and values of other types, give none.
pub fn text_items<'a>(column: &'a dyn Array, row: usize, mut each: impl FnMut(&'a str)) {
    visit(column, row, &mut each);
}

fn visit<'a>(column: &'a dyn Array, row: usize, each: &mut impl FnMut(&'a str)) {
    if column.is_null(row) {
        return;
    }
    let (values, items) = match column.data_type() {
        DataType::Utf8 => return each(column.as_string::<i32>().value(row)),
        DataType::LargeUtf8 => return each(column.as_string::<i64>().value(row)),
        DataType::Utf8View => return each(column.as_string_view().value(row)),
        DataType::List(_) => {
            let list = column.as_list::<i32>();
            (list.values(), list.offsets()[row] as usize..list.offsets()[row + 1] as usize)
        }
        DataType::LargeList(_) => {
            let list = column.as_list::<i64>();
            (list.values(), list.offsets()[row] as usize..list.offsets()[row + 1] as usize)
        }
        DataType::FixedSizeList(_, size) => {
            (column.as_fixed_size_list().values(), row * *size as usize..(row + 1) * *size as usize)
        }
        DataType::Struct(_) => {
            return column.as_struct().columns().iter().for_each(|member| visit(member.as_ref(), row, each));
        }
        DataType::Map(..) => {
            let map = column.as_map();
            (map.values(), map.offsets()[row] as usize..map.offsets()[row + 1] as usize)
        }
        _ => downcast_dictionary_array!(
            column => (column.values(), column.key(row).map_or(0..0, |key| key..key + 1)),
            _ => return,
        ),
    };
    items.for_each(|item| visit(values.as_ref(), item, each));
}
