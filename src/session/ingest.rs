//! What a server's clients ask for without SQL: bulk loads and settings.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::{Result, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{LogicalPlan, ResetVariable, SetVariable, Statement};

use super::Session;
use super::define::nullable_but;
use crate::input::position;
use crate::table::{AsyncWriter, Definition, options_under};

/// What a load does to a table that exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Existing {
    Fail,
    Append,
    Replace,
}

/// How to load rows.
pub(crate) struct Ingest {
    /// Whether a missing table is made.
    pub(crate) create: bool,
    pub(crate) existing: Existing,
    /// As in `CREATE TABLE ... WITH`.
    pub(crate) options: Vec<(String, String)>,
}

/// A key of 16 bytes is a UUID, and is stored as its text.
fn with_key_as_text(schema: &Schema, options: &[(String, String)]) -> SchemaRef {
    let key = options.iter().find(|(name, _)| name.eq_ignore_ascii_case("key"));
    let key = key.and_then(|(_, name)| position(schema.fields(), name));
    let field = |(place, field): (usize, &FieldRef)| match field.data_type() {
        DataType::FixedSizeBinary(16) if Some(place) == key => Arc::new(Field::new(field.name(), DataType::Utf8, true)),
        _ => Arc::clone(field),
    };
    let fields: Vec<_> = schema.fields().iter().enumerate().map(field).collect();
    Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
}

impl Session {
    /// Writes `rows` in one commit, and gives their number. Nothing is kept if the stream fails.
    pub(crate) async fn ingest(&self, name: &str, rows: SendableRecordBatchStream, how: Ingest) -> Result<u64> {
        self.permissions.check_writing()?;
        let folder = self.tables.folder();
        let place = folder.place(name)?;
        if self.tables.is_own(name) {
            return plan_err!("'{name}' is a view, or an external or temporary table: rows cannot be loaded into it");
        }
        let write = options_under(&self.context.copied_config());
        let writer = match (folder.has(name).then_some(how.existing), how.create) {
            (None, false) => return plan_err!("table '{name}' not found"),
            (Some(Existing::Fail), _) => return plan_err!("the table '{name}' already exists"),
            (Some(Existing::Append), _) => {
                let Some(table) = folder.table(name)? else { return plan_err!("table '{name}' not found") };
                AsyncWriter::start(move || {
                    let table = table.table();
                    table.options().confirm(&how.options, table.schema())?;
                    table.table().writer(write)
                })
                .await?
            }
            (None | Some(Existing::Replace), _) => {
                let definition = Definition {
                    columns: nullable_but(&with_key_as_text(&rows.schema(), &how.options), &[]),
                    options: how.options,
                };
                definition.create(place, how.existing == Existing::Replace, write).await?
            }
        };
        Ok(writer.load(rows).await?.inserted)
    }

    /// `SET name = value`, or with no value `RESET name`.
    pub(crate) async fn set_option(&self, name: &str, value: Option<&str>) -> Result<()> {
        let variable = name.to_lowercase();
        self.permissions.check_setting(&variable, value)?;
        let statement = match value {
            Some(value) => Statement::SetVariable(SetVariable { variable, value: value.to_owned() }),
            None => Statement::ResetVariable(ResetVariable { variable }),
        };
        self.context.execute_logical_plan(LogicalPlan::Statement(statement)).await.map(drop)
    }
}
