//! A table's columns: which names and types they may have.

use std::sync::Arc;

use arrow_array::new_empty_array;
use arrow_schema::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};

use super::TableOptions;
use super::columns::{convert, plain_type};
use crate::{Error, Result};

/// Names of the columns that the search functions add to a table's own.
const RESERVED_COLUMNS: [&str; 7] =
    ["_score", "_shard", "_exact", "_weight", "_matches", "_matches_low", "_matches_high"];

/// Whether a column holds strings. One with no type yet, because all its values are NULL, becomes such a column.
pub(crate) fn is_string(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_string(values),
        other => matches!(other, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View | DataType::Null),
    }
}

/// Whether a column can be searched.
pub(crate) fn is_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            is_string(item.data_type())
        }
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

/// What all of a table's segments have in common.
#[derive(Debug)]
pub(super) struct Shape {
    /// The columns as readers get them.
    pub schema: SchemaRef,
    /// The same columns as they are written and indexed.
    pub plain: SchemaRef,
    pub options: TableOptions,
    /// The place of the key among the columns.
    pub key: usize,
}

impl Shape {
    pub fn new(schema: SchemaRef, options: TableOptions) -> Result<Self> {
        let plain = schema.fields().iter().map(|field| Field::new(field.name(), plain_type(field.data_type()), true));
        let plain = Arc::new(Schema::new(plain.collect::<Fields>()));
        Ok(Self { key: schema.index_of(&options.key)?, schema, plain, options })
    }

    pub fn plain_type(&self, column: usize) -> &DataType {
        self.plain.field(column).data_type()
    }
}

/// The columns of a new table: the source's, after a generated key that is not among them.
pub(crate) fn table_schema(source: &Schema, options: &TableOptions) -> Result<SchemaRef> {
    let lacks_key = options.generated_key && source.index_of(&options.key).is_err();
    let generated = lacks_key.then(|| Field::new(&options.key, DataType::Int64, false));
    let own = source.fields().iter().map(|field| {
        let nullable = (field.is_nullable() || field.data_type().is_null()) && *field.name() != options.key;
        field.as_ref().clone().with_data_type(column_type(field.data_type())).with_nullable(nullable)
    });
    let schema = Schema::new(generated.into_iter().chain(own).collect::<Fields>());
    check_names(&schema)?;
    options.check_columns(&schema)?;
    Ok(Arc::new(schema))
}

/// A source's type, changed only where it could not hold the rows to come.
fn column_type(source: &DataType) -> DataType {
    let child = |field: &FieldRef| Arc::new(field.as_ref().clone().with_data_type(column_type(field.data_type())));
    match source {
        DataType::Null => DataType::Utf8,
        DataType::List(item) => DataType::List(child(item)),
        DataType::LargeList(item) => DataType::LargeList(child(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(child(item), *size),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(child).collect()),
        DataType::Dictionary(keys, values) => {
            // Narrow keys would run out once rows of several inputs are read together.
            let keys = if keys.primitive_width() < Some(4) { DataType::Int32 } else { keys.as_ref().clone() };
            let values = column_type(values);
            let dictionary = DataType::Dictionary(Box::new(keys), Box::new(values.clone()));
            if convert(&new_empty_array(&plain_type(&values)), &dictionary).is_ok() { dictionary } else { values }
        }
        DataType::RunEndEncoded(_, values) => column_type(values.data_type()),
        other => other.clone(),
    }
}
