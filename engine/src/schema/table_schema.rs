//! A table's columns and options together.

use std::sync::Arc;

use arrow_array::new_empty_array;
use arrow_schema::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};

use super::TableOptions;
use super::columns::check_names;
use super::plain::{convert, plain_type};
use crate::Result;

/// What all of a table's segments have in common.
#[derive(Debug)]
pub(crate) struct TableSchema {
    /// The columns as readers get them.
    pub schema: SchemaRef,
    /// The same columns as they are written and indexed.
    pub plain: SchemaRef,
    pub options: TableOptions,
    /// The place of the key among the columns.
    pub key: usize,
}

impl TableSchema {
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
