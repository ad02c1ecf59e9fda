//! A table's columns: which names and types they may have.

use arrow_schema::{DataType, Schema};

use crate::{Error, Result};

/// Stays with a column when it is renamed, and is never given to another, so a dropped column's values stay gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct ColumnId(pub(super) u32);

/// Names of the columns that the search functions add to a table's own.
pub const RESERVED_COLUMNS: [&str; 7] =
    ["_score", "_shard", "_exact", "_weight", "_matches", "_matches_low", "_matches_high"];

/// Whether a column holds strings. One with no type yet, because all its values are NULL, becomes such a column.
pub(crate) fn is_string(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_string(values),
        other => matches!(other, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View | DataType::Null),
    }
}

/// Whether a column can be searched: it has strings in it, at any depth. A map's keys do not count.
pub fn is_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            is_text(item.data_type())
        }
        DataType::Struct(members) => members.iter().any(|member| is_text(member.data_type())),
        DataType::Map(entries, _) => match entries.data_type() {
            DataType::Struct(pair) => pair.last().is_some_and(|values| is_text(values.data_type())),
            _ => false,
        },
        other => is_string(other),
    }
}

/// The place of `wanted` among `names`: spelt exactly so, or else the only one that differs just in case.
pub(crate) fn find_column<'a>(names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Option<usize> {
    names.clone().position(|name| name == wanted).or_else(|| {
        let wanted = wanted.to_lowercase();
        let mut alike = names.enumerate().filter(|(_, name)| name.to_lowercase() == wanted);
        alike.next().filter(|_| alike.next().is_none()).map(|(place, _)| place)
    })
}

/// The columns' names, for a message.
pub(crate) fn list_columns(schema: &Schema) -> String {
    schema.fields().iter().map(|field| field.name().as_str()).collect::<Vec<_>>().join(", ")
}

pub(crate) fn no_such_column(name: &str, schema: &Schema, option: &str) -> Error {
    Error::Invalid(format!("unknown column '{name}' in the option {option}: the columns are {}", list_columns(schema)))
}

/// Refuses names that a query could not tell apart.
pub(crate) fn check_names(source: &Schema) -> Result<()> {
    if source.fields().is_empty() {
        return Err(Error::Invalid("a table needs at least one column".to_owned()));
    }
    let mut seen = std::collections::HashSet::new();
    for name in source.fields().iter().map(|field| field.name().as_str()) {
        if RESERVED_COLUMNS.contains(&name) {
            return Err(Error::Invalid(format!(
                "a table cannot have a column named {name}, since searches add their own: rename it or leave it out"
            )));
        }
        if !seen.insert(name) {
            return Err(Error::Invalid(format!("two columns are named '{name}': rename one")));
        }
    }
    Ok(())
}
