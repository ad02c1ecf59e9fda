//! Carrying out `ALTER TABLE`, `CREATE INDEX` and `DROP INDEX`. Each is one commit.

use std::sync::Arc;

use broadhead_engine::Cancel;
use broadhead_engine::schema::Alteration;
use broadhead_engine::table::Snapshot;
use broadhead_udfs::{OrSql, TableRef};
use datafusion::catalog::SchemaProvider;
use datafusion::common::{Result, TableReference, internal_err, plan_err};
use datafusion::execution::SessionState;

use super::Session;
use super::ddl::{Ddl, Step};
use super::parse::Parsed;
use crate::blocking::blocking;
use crate::bucket::tables;
use crate::catalog::known_tables;
use crate::job::write_options;
use crate::table::{AsyncWriter, BroadheadTable};

impl Session {
    pub(super) async fn alter(&self, state: &SessionState, parsed: &Parsed) -> Result<()> {
        match Ddl::of(state, &parsed.statement).await? {
            Some(Ddl::Alter { table, if_exists, steps }) => match find(state, &table, if_exists).await? {
                Some(table) => commit(&table, steps).await,
                None => Ok(()),
            },
            Some(Ddl::Rename { table, if_exists, to }) => self.rename(state, &table, if_exists, &to).await,
            Some(Ddl::DropIndexes { table, if_exists, names }) => {
                self.drop_indexes(state, table, if_exists, names).await
            }
            None => internal_err!("the statement does not alter a table"),
        }
    }

    async fn rename(
        &self,
        state: &SessionState,
        from: &TableReference,
        if_exists: bool,
        to: &TableReference,
    ) -> Result<()> {
        let Some(new_name) = self.name_in_database(to) else {
            return plan_err!("cannot rename a table to {to}, which is outside the database's schema");
        };
        let Some(old_name) = self.stored_name(from) else {
            return match find(state, from, if_exists).await? {
                Some(_) => plan_err!("'{from}' is an external table: drop it, and declare it again under the new name"),
                None => Ok(()),
            };
        };
        if self.tables.table_exist(new_name) {
            return plan_err!("the name '{new_name}' is in use: drop that table or view first, or choose another name");
        }
        let (from, to) = (self.tables.folder().place(old_name)?, self.tables.folder().place(new_name)?);
        blocking(move || tables::rename(&from, &to, &write_options())).await?;
        self.tables.folder().forget(old_name);
        Ok(())
    }

    async fn drop_indexes(
        &self,
        state: &SessionState,
        table: Option<TableReference>,
        if_exists: bool,
        names: Vec<String>,
    ) -> Result<()> {
        let table = match table {
            Some(name) => find(state, &name, false).await?,
            None => self.table_with_indexes(&names, if_exists).await?,
        };
        let steps = names.into_iter().map(|name| Step { alteration: Alteration::DropIndex(name), optional: if_exists });
        match table {
            Some(table) => commit(&table, steps.collect()).await,
            None => Ok(()),
        }
    }

    /// The one table that has any of these indexes. An index's name is unique only within its table.
    async fn table_with_indexes(&self, names: &[String], if_exists: bool) -> Result<Option<TableRef>> {
        let (mut holders, mut unreadable) = (Vec::<TableRef>::new(), None);
        for name in self.tables.table_names() {
            // One damaged table must not keep the indexes of the others from being dropped.
            let provider = self.tables.table(&name).await.unwrap_or_else(|error| {
                unreadable = Some(error);
                None
            });
            let Some(table) = provider.as_ref().and_then(|provider| provider.downcast_ref::<BroadheadTable>()) else {
                continue;
            };
            let snapshot = table.table().table().snapshot().or_sql()?;
            let is_new = holders.iter().all(|known| known.table().path() != snapshot.path());
            if is_new && snapshot.indexes().iter().any(|index| names.contains(&index.name)) {
                holders.push(table.table().clone());
            }
        }
        let names = names.join("' or '");
        match (&holders[..], unreadable) {
            ([], Some(error)) => Err(error),
            ([], None) if !if_exists => plan_err!("no table has an index named '{names}'"),
            ([] | [_], _) => Ok(holders.pop()),
            _ => plan_err!(
                "the tables {} each have an index named '{names}': say which, with DROP INDEX name ON table",
                holders.iter().map(TableRef::name).collect::<Vec<_>>().join(", ")
            ),
        }
    }
}

/// The Broadhead table with this name. Nothing by that name is an error, unless `if_exists`.
async fn find(state: &SessionState, name: &TableReference, if_exists: bool) -> Result<Option<TableRef>> {
    match state.schema_for_ref(name.clone())?.table(name.table()).await? {
        Some(provider) => match provider.downcast_ref::<BroadheadTable>() {
            Some(table) => Ok(Some(table.table().clone())),
            None => plan_err!("'{name}' is not a Broadhead table, so it cannot be altered or indexed"),
        },
        None if if_exists => Ok(None),
        None => plan_err!("table '{name}' not found{}", known_tables(state)),
    }
}

async fn commit(table: &TableRef, steps: Vec<Step>) -> Result<()> {
    let table = Arc::clone(table.table());
    let options = write_options();
    let _until_abandoned = CancelOnDrop(options.cancel.clone());
    let writer = AsyncWriter::start(move || {
        let mut writer = table.writer(options)?;
        writer.alter(&needed(steps, &writer.snapshot()))?;
        Ok(writer)
    });
    writer.await?.commit().await.map(drop)
}

/// Building an index is one long blocking step, which dropping the statement's future would not stop.
struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// The steps that are not skipped by their `IF EXISTS` or `IF NOT EXISTS`, given the table and the steps before.
fn needed(steps: Vec<Step>, table: &Snapshot) -> Vec<Alteration> {
    let mut columns: Vec<String> = table.schema().fields().iter().map(|field| field.name().clone()).collect();
    let mut indexes: Vec<String> = table.indexes().iter().map(|index| index.name.clone()).collect();
    let add =
        |names: &mut Vec<String>, name: &String| (!names.contains(name)).then(|| names.push(name.clone())).is_some();
    let remove = |names: &mut Vec<String>, name: &String| names.extract_if(.., |own| own == name).count() > 0;
    let mut applies = |alteration: &Alteration| match alteration {
        Alteration::AddColumn(field) => add(&mut columns, field.name()),
        Alteration::DropColumn(name) => remove(&mut columns, name),
        Alteration::RenameColumn { from, to } => remove(&mut columns, from) && add(&mut columns, to),
        Alteration::CreateIndex { name, .. } => add(&mut indexes, name),
        Alteration::DropIndex(name) => remove(&mut indexes, name),
        Alteration::SetOptions(_) => true,
    };
    steps.into_iter().filter(|step| applies(&step.alteration) || !step.optional).map(|step| step.alteration).collect()
}
