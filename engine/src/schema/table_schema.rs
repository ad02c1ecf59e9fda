//! A table's columns, options and indexes together.

use std::sync::Arc;

use arrow_array::new_empty_array;
use arrow_schema::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use super::columns::check_names;
use super::plain::{convert, plain_type};
use super::{ColumnId, IndexDefinition, IndexId, TableOptions};
use crate::{Error, Result};

/// What a table is at one version, checked to be consistent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Definition", into = "Definition")]
pub(crate) struct TableSchema {
    /// The columns as readers get them.
    pub schema: SchemaRef,
    /// The same columns as they are written and indexed.
    pub plain: SchemaRef,
    /// One for each column.
    pub column_ids: Vec<ColumnId>,
    pub options: TableOptions,
    /// The place of the key among the columns.
    pub key: usize,
    /// The table's own text index, which `options` define.
    pub text_index: IndexId,
    /// The other indexes, oldest first.
    pub indexes: Vec<IndexDefinition>,
    next_id: u32,
}

/// The part of a [`TableSchema`] that the manifest stores. The rest follows from it.
#[derive(Serialize, Deserialize)]
pub(super) struct Definition {
    #[serde(with = "schema_text")]
    pub schema: SchemaRef,
    pub column_ids: Vec<ColumnId>,
    pub options: TableOptions,
    pub text_index: IndexId,
    pub indexes: Vec<IndexDefinition>,
    /// Above every id that a column or an index has ever had.
    pub next_id: u32,
}

impl TableSchema {
    /// A table that has never been altered.
    pub fn new(schema: SchemaRef, options: TableOptions) -> Result<Self> {
        let count = schema.fields().len() as u32;
        let (column_ids, text_index) = ((0..count).map(ColumnId).collect(), IndexId(count));
        Definition { schema, column_ids, options, text_index, indexes: Vec::new(), next_id: count + 1 }.try_into()
    }

    pub fn plain_type(&self, column: usize) -> &DataType {
        self.plain.field(column).data_type()
    }

    /// The place of a column, unless it has been dropped.
    pub fn place_of(&self, id: ColumnId) -> Option<usize> {
        self.column_ids.iter().position(|&own| own == id)
    }

    /// The options under which an `fts` index of this table is written.
    pub fn fts_options(&self, id: IndexId) -> Option<&TableOptions> {
        let place = self.indexes.iter().filter(|index| index.kind.fts().is_some()).position(|index| index.id == id)?;
        self.options.column_indexes.get(place)
    }
}

impl TryFrom<Definition> for TableSchema {
    type Error = Error;

    fn try_from(definition: Definition) -> Result<Self> {
        let Definition { schema, column_ids, mut options, text_index, indexes, next_id } = definition;
        let index_ids = indexes.iter().map(|index| index.id).chain([text_index]);
        let mut ids: Vec<u32> = column_ids.iter().map(|id| id.0).chain(index_ids.map(|id| id.0)).collect();
        ids.sort_unstable();
        ids.extend([next_id, u32::MAX]);
        if column_ids.len() != schema.fields().len() || !ids.is_sorted_by(|a, b| a < b) {
            return Err(Error::Invalid("the table's columns and indexes do not have one id each".to_owned()));
        }
        options.check_columns(&schema)?;
        options.check_numbers()?;
        options.column_indexes.clear();
        for index in &indexes {
            let field = |id| column_ids.iter().position(|own| own == id).map(|place| schema.field(place));
            let fields: Option<Vec<&Field>> = index.columns.iter().map(field).collect();
            let fields = fields.ok_or_else(|| Error::Invalid(format!("the index '{}' lacks a column", index.name)))?;
            index.kind.check_columns(&fields)?;
            let as_table = index.kind.fts().map(|fts| fts.as_table(fields[0].name(), &options));
            options.column_indexes.extend(as_table);
        }
        let plain = schema.fields().iter().map(|field| Field::new(field.name(), plain_type(field.data_type()), true));
        let (plain, key) = (Arc::new(Schema::new(plain.collect::<Fields>())), schema.index_of(&options.key)?);
        Ok(Self { schema, plain, column_ids, options, key, text_index, indexes, next_id })
    }
}

impl From<TableSchema> for Definition {
    fn from(table: TableSchema) -> Self {
        let TableSchema { schema, column_ids, options, text_index, indexes, next_id, .. } = table;
        Self { schema, column_ids, options, text_index, indexes, next_id }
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
pub(super) fn column_type(source: &DataType) -> DataType {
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

/// A schema as the Base64 of an Arrow IPC stream with no rows.
pub(crate) mod schema_text {
    use arrow_cast::base64::{BASE64_STANDARD, Engine};
    use arrow_ipc::reader::StreamReader;
    use arrow_ipc::writer::StreamWriter;
    use arrow_schema::SchemaRef;
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    pub fn serialize<S: Serializer>(schema: &SchemaRef, serializer: S) -> Result<S::Ok, S::Error> {
        let stream = StreamWriter::try_new(Vec::new(), schema).and_then(StreamWriter::into_inner);
        serializer.serialize_str(&BASE64_STANDARD.encode(stream.map_err(ser::Error::custom)?))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SchemaRef, D::Error> {
        let stream = BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(de::Error::custom)?;
        Ok(StreamReader::try_new(&stream[..], None).map_err(de::Error::custom)?.schema())
    }
}
