//! `CREATE TABLE` and `DROP TABLE`.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{CreateMemoryTable, DropTable};
use datafusion::prelude::DataFrame;

use super::Session;
use super::copying::{lost_choices, with_storable_names};
use super::parse::Parsed;
use crate::blocking::blocking;
use crate::bucket::tables;
use crate::catalog::{CATALOG, SCHEMA};
use crate::table::{Definition, count_batch, options_under};

impl Session {
    /// The name's last part, if it points into the database's schema.
    pub(super) fn name_in_database<'a>(&self, name: &'a TableReference) -> Option<&'a str> {
        let state = self.context.state_ref();
        let defaults = &state.read().config_options().catalog.clone();
        let catalog = name.catalog().unwrap_or(&defaults.default_catalog);
        let schema = name.schema().unwrap_or(&defaults.default_schema);
        ((catalog, schema) == (CATALOG, SCHEMA)).then(|| name.table())
    }

    /// The name's last part, if it means a table in the database's folder.
    pub(super) fn stored_name<'a>(&self, name: &'a TableReference) -> Option<&'a str> {
        self.name_in_database(name).filter(|name| !self.tables.is_own(name) && self.tables.folder().has(name))
    }

    /// Gives the number of rows stored.
    pub(super) async fn create_table(
        &self,
        state: SessionState,
        create: CreateMemoryTable,
        parsed: &Parsed,
    ) -> Result<DataFrame> {
        let Some(name) = self.name_in_database(&create.name) else {
            return plan_err!("cannot store {}: a database keeps its tables in the schema {SCHEMA}", create.name);
        };
        let place = self.tables.folder().place(name)?;
        let (is_own, is_stored) = (self.tables.is_own(name), self.tables.folder().has(name));
        if create.if_not_exists && create.or_replace {
            return plan_err!("give OR REPLACE or IF NOT EXISTS, not both");
        } else if create.if_not_exists && (is_own || is_stored) {
            return self.context.read_batch(count_batch(0)?);
        } else if is_own {
            return plan_err!("'{name}' is a view, or an external or temporary table: drop it first");
        } else if is_stored && !create.or_replace {
            return plan_err!("the table '{name}' already exists: use CREATE OR REPLACE TABLE to replace it");
        }
        let input = with_storable_names(Arc::unwrap_or_clone(create.input))?;
        let columns = nullable_but(input.schema().as_arrow(), &parsed.required_columns);
        let definition = Definition { columns, options: parsed.table_options.clone() }
            .constrained(&create.constraints, !create.column_defaults.is_empty())?;
        let old = tables::open(&place).and_then(|table| table.snapshot()).ok();
        let warning = old.and_then(|old| lost_choices(&old, &definition));
        // The lock comes first, since the query may read the table that it replaces.
        let writer = definition.create(place, create.or_replace, options_under(state.config())).await?;
        let rows = DataFrame::new(state, input).execute_stream().await?;
        let commit = writer.load(rows).await?;
        warning.inspect(|warning| tracing::warn!("{warning}"));
        self.context.read_batch(count_batch(commit.inserted)?)
    }

    pub(super) async fn drop_table(&self, drop: DropTable) -> Result<()> {
        let place = self.tables.folder().place(drop.name.table())?;
        blocking(move || tables::remove(&place)).await?;
        self.tables.folder().forget(drop.name.table());
        Ok(())
    }
}

/// That the first rows happen to have no NULL is no reason to refuse one later.
pub(super) fn nullable_but(columns: &Schema, required: &[usize]) -> SchemaRef {
    let fields = columns.fields().iter().enumerate();
    let fields = fields.map(|(at, field)| field.as_ref().clone().with_nullable(!required.contains(&at)));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}
