//! The columns that a partitioned data set keeps in its folders' names and leaves out of its files: `year=2024/`.

use std::path::Path;

use datafusion::arrow::datatypes::{DataType, Field};
use percent_encoding::percent_decode_str;

use super::columns::plain_name;
use super::spelling::spelt_type;

/// How Hive, Spark and Arrow write NULL in a folder's name.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// Columns, each with the value that it has in all of a file's rows.
pub(super) type Partition = Vec<(String, Option<String>)>;

/// What the folders of `relative`, a path within a data set, say of the file's rows.
pub(super) fn of_path(relative: &Path) -> Partition {
    let folders = relative.parent().into_iter().flatten();
    let pairs = folders.filter_map(|folder| folder.to_str()?.split_once('=')).filter(|(name, _)| !name.is_empty());
    let decoded = |text: &str| percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), String::from);
    let column = |(name, value): (&str, &str)| {
        (plain_name(&decoded(name)), (!value.is_empty() && value != NULL).then(|| decoded(value)))
    };
    pairs.map(column).collect()
}

pub(super) fn fields(partition: &Partition) -> impl Iterator<Item = Field> {
    partition.iter().map(|(name, value)| Field::new(name, value.as_deref().map_or(DataType::Null, value_type), true))
}

/// No writer pads a number in a folder's name, so `3.10` is a label, and not the same as `3.1`.
fn value_type(value: &str) -> DataType {
    let is_padded = value.split_once('.').is_some_and(|(_, fraction)| fraction.len() > 1 && fraction.ends_with('0'));
    match spelt_type(value) {
        DataType::Float64 if is_padded && !value.contains(['e', 'E']) => DataType::Utf8,
        other => other,
    }
}
