//! Catalogs, schemas, tables and keys, in the shapes that Flight SQL fixes.

use std::sync::Arc;

use arrow_flight::sql::{
    CommandGetCatalogs, CommandGetDbSchemas, CommandGetPrimaryKeys, CommandGetTableTypes, CommandGetTables,
};
use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::datasource::TableType;
use tonic::Status;

use super::call::Call;
use super::rows::portable_schema;
use super::status::{invalid, status};
use crate::table::BroadheadTable;

const TABLE: &str = "TABLE";
const VIEW: &str = "VIEW";

/// A schema of the session's catalog.
struct Namespace {
    catalog: String,
    schema: String,
    provider: Arc<dyn SchemaProvider>,
}

/// A table or a view.
pub(super) struct Listed {
    catalog: String,
    schema: String,
    pub name: String,
    pub provider: Arc<dyn TableProvider>,
}

fn namespaces(call: &Call) -> Vec<Namespace> {
    let context = call.client.session.context();
    let mut found = Vec::new();
    for (name, catalog) in context.catalog_names().iter().filter_map(|name| Some((name, context.catalog(name)?))) {
        found.extend(catalog.schema_names().into_iter().filter_map(|schema| {
            Some(Namespace { catalog: name.clone(), provider: catalog.schema(&schema)?, schema })
        }));
    }
    found
}

/// Every table that opens. A damaged one must not hide the others.
pub(super) async fn list(call: &Call) -> Vec<Listed> {
    let mut found = Vec::new();
    for Namespace { catalog, schema, provider } in namespaces(call) {
        for name in provider.table_names() {
            match provider.table(&name).await {
                Ok(Some(provider)) => {
                    found.push(Listed { catalog: catalog.clone(), schema: schema.clone(), name, provider });
                }
                Ok(None) => {}
                Err(error) => tracing::warn!(table = ?name, %error, "leaving a table out of the list"),
            }
        }
    }
    found
}

/// The session's catalog and schema.
pub(super) fn current_namespace(call: &Call) -> (String, String) {
    let config = call.client.session.context().copied_config();
    let options = &config.options().catalog;
    (options.default_catalog.clone(), options.default_schema.clone())
}

/// Refuses any catalog or schema but the session's own.
pub(super) fn check_namespace(call: &Call, catalog: Option<&str>, schema: Option<&str>) -> Result<(), Status> {
    let (own_catalog, own_schema) = current_namespace(call);
    for (what, asked, own) in [("catalog", catalog, own_catalog), ("schema", schema, own_schema)] {
        if let Some(asked) = asked.filter(|asked| !asked.is_empty() && *asked != own) {
            return Err(invalid(format!("no {what} {asked:?}: tables are in {own:?}")));
        }
    }
    Ok(())
}

pub(super) fn catalogs(call: &Call, command: CommandGetCatalogs) -> Result<RecordBatch, Status> {
    let mut builder = command.into_builder();
    call.client.session.context().catalog_names().into_iter().for_each(|name| builder.append(name));
    Ok(builder.build()?)
}

pub(super) fn schemas(call: &Call, command: CommandGetDbSchemas) -> Result<RecordBatch, Status> {
    let mut builder = command.into_builder();
    namespaces(call).into_iter().for_each(|namespace| builder.append(namespace.catalog, namespace.schema));
    Ok(builder.build()?)
}

pub(super) fn table_types(command: CommandGetTableTypes) -> Result<RecordBatch, Status> {
    let mut builder = command.into_builder();
    [TABLE, VIEW].into_iter().for_each(|kind| builder.append(kind));
    Ok(builder.build()?)
}

pub(super) async fn tables(call: &Call, command: CommandGetTables) -> Result<RecordBatch, Status> {
    let mut builder = command.into_builder();
    for Listed { catalog, schema, name, provider } in list(call).await {
        let kind = if provider.table_type() == TableType::View { VIEW } else { TABLE };
        builder.append(catalog, schema, name, kind, &portable_schema(&provider.schema()))?;
    }
    Ok(builder.build()?)
}

pub(super) async fn primary_keys(call: &Call, command: CommandGetPrimaryKeys) -> Result<RecordBatch, Status> {
    let fits = |asked: &Option<String>, name: &str| asked.as_deref().is_none_or(|asked| asked == name);
    let mut keys: Vec<[String; 4]> = Vec::new();
    for Listed { catalog, schema, name, provider } in list(call).await {
        if name == command.table
            && fits(&command.catalog, &catalog)
            && fits(&command.db_schema, &schema)
            && let Some(stored) = provider.downcast_ref::<BroadheadTable>()
        {
            keys.push([catalog, schema, name, stored.table().options().key.clone()]);
        }
    }
    let text = |part: usize| Arc::new(StringArray::from_iter_values(keys.iter().map(|key| &key[part]))) as ArrayRef;
    RecordBatch::try_from_iter_with_nullable([
        ("catalog_name", text(0), true),
        ("db_schema_name", text(1), true),
        ("table_name", text(2), false),
        ("column_name", text(3), false),
        ("key_name", Arc::new(StringArray::new_null(keys.len())), true),
        ("key_sequence", Arc::new(Int32Array::from_value(1, keys.len())), false),
    ])
    .map_err(status)
}

/// No table has a foreign key, but tools that browse a database ask.
pub(super) fn foreign_keys() -> RecordBatch {
    let end = |side: &str| {
        [("catalog", true), ("db_schema", true), ("table", false), ("column", false)]
            .map(|(part, nullable)| Field::new(format!("{side}_{part}_name"), DataType::Utf8, nullable))
    };
    let rest = [
        Field::new("key_sequence", DataType::Int32, false),
        Field::new("fk_key_name", DataType::Utf8, true),
        Field::new("pk_key_name", DataType::Utf8, true),
        Field::new("update_rule", DataType::UInt8, false),
        Field::new("delete_rule", DataType::UInt8, false),
    ];
    RecordBatch::new_empty(Arc::new(Schema::new([&end("pk")[..], &end("fk"), &rest].concat())))
}
