//! `CREATE EXTERNAL TABLE ... STORED AS BROADHEAD`, and what it shares with `CREATE TABLE`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use broadhead_engine::schema::{DEFAULT_KEY, TableOptions};
use broadhead_engine::table::{Snapshot, Table, WriteOptions};
use broadhead_engine::{Error, Pool};
use broadhead_udfs::OrSql;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{Constraint, Constraints, Result, plan_err};
use datafusion::logical_expr::CreateExternalTable;

use super::{AsyncWriter, BroadheadTable};
use crate::blocking::blocking;
use crate::bucket::{self, tables};

/// A table's columns and options, as a statement gives them.
pub(crate) struct Definition {
    pub(crate) columns: SchemaRef,
    pub(crate) options: Vec<(String, String)>,
}

impl Definition {
    /// Takes a `PRIMARY KEY` as the option `key`, and refuses what a table could not keep.
    pub(crate) fn constrained(mut self, constraints: &Constraints, has_defaults: bool) -> Result<Self> {
        if has_defaults {
            return plan_err!("a Broadhead table keeps no DEFAULT values: give them in each INSERT");
        }
        for constraint in constraints.iter() {
            let Constraint::PrimaryKey(columns) = constraint else {
                return plan_err!("only the key of a Broadhead table is unique: use PRIMARY KEY or the option key");
            };
            let &[column] = columns.as_slice() else {
                return plan_err!("the key of a Broadhead table is one column, not {}", columns.len());
            };
            let key = ("key".to_owned(), self.columns.field(column).name().clone());
            if !self.options.contains(&key) {
                self.options.push(key);
            }
        }
        Ok(self)
    }

    /// Starts the table at `path`. Nothing there changes until the writer commits.
    pub(crate) async fn create(self, path: PathBuf, replace: bool, write: WriteOptions) -> Result<AsyncWriter> {
        AsyncWriter::start(move || {
            if path.is_file() || crate::input::holds_users_files(&path) {
                let name = path.file_name().unwrap_or(path.as_os_str()).display();
                return Err(Error::Invalid(format!(
                    "'{name}' is a file or a folder of other files, and a table needs a folder of its own: \
                     choose another name"
                )));
            }
            let mut options = TableOptions::resolve(&self.options, &self.columns)?;
            options.generated_key |= replace && self.carries_generated_key_of(&path);
            tables::create(&path, self.columns, options, replace, write)
        })
        .await
    }

    /// Whether the table at `path` numbers its rows and these columns bring such numbers, as when it is rebuilt from
    /// itself. It should then go on numbering.
    fn carries_generated_key_of(&self, path: &Path) -> bool {
        let old = || tables::open(path)?.snapshot();
        self.options.iter().all(|(name, _)| !name.eq_ignore_ascii_case("key"))
            && self.columns.field_with_name(DEFAULT_KEY).is_ok_and(|key| *key.data_type() == DataType::Int64)
            && old().is_ok_and(|old| old.options().generated_key)
    }

    /// Opens the table at `path`, which must be as defined, so far as the definition goes.
    fn open(&self, path: &Path, pool: Arc<Pool>) -> broadhead_engine::Result<Arc<Table>> {
        let table = tables::open_with(path, pool)?;
        let snapshot = table.snapshot()?;
        snapshot.options().confirm(&self.options, snapshot.schema())?;
        if !self.columns.fields().is_empty()
            && describe(&self.columns, &snapshot) != describe(snapshot.schema(), &snapshot)
        {
            return Err(Error::Invalid(format!(
                "the table at {} has the columns ({}): list those, or none",
                path.display(),
                describe(snapshot.schema(), &snapshot)
            )));
        }
        Ok(table)
    }
}

/// Names and types as SQL tells them apart, without a key that the table adds itself.
fn describe(columns: &Schema, table: &Snapshot) -> String {
    let options = table.options();
    let given = columns.fields().iter().filter(|field| !(options.generated_key && *field.name() == options.key));
    given.map(|field| format!("{} {}", field.name(), type_name(field.data_type()))).collect::<Vec<_>>().join(", ")
}

fn type_name(data_type: &DataType) -> String {
    match data_type {
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => "Text".to_owned(),
        DataType::Dictionary(_, values) => type_name(values),
        DataType::List(item) | DataType::LargeList(item) => format!("{}[]", type_name(item.data_type())),
        other => other.to_string(),
    }
}

/// Opens the table at the statement's `LOCATION`, or makes an empty one there.
#[derive(Debug)]
pub(crate) struct ExternalTables;

#[async_trait]
impl TableProviderFactory for ExternalTables {
    async fn create(&self, state: &dyn Session, statement: &CreateExternalTable) -> Result<Arc<dyn TableProvider>> {
        let path = location(statement)?;
        let unprefixed = |name: &str| name.strip_prefix("format.").unwrap_or(name).to_owned();
        let mut options: Vec<_> =
            statement.options.iter().map(|(name, value)| (unprefixed(name), value.clone())).collect();
        options.sort();
        let mut definition = Definition { columns: Arc::clone(statement.schema.inner()), options }
            .constrained(&statement.constraints, !statement.column_defaults.is_empty())?;
        if !tables::find(&path).or_sql()? {
            if definition.columns.fields().is_empty() {
                return plan_err!("no table at {}: list its columns to make one there", path.display());
            }
            definition.create(path.clone(), false, crate::job::write_options()).await?.commit().await?;
            definition = Definition { columns: Arc::new(Schema::empty()), options: Vec::new() };
        }
        let (name, pool) = (statement.name.table().to_owned(), state.config().get_extension().unwrap_or_default());
        Ok(Arc::new(blocking(move || BroadheadTable::new(&name, definition.open(&path, pool)?)).await?))
    }
}

fn location(statement: &CreateExternalTable) -> Result<PathBuf> {
    if !statement.table_partition_cols.is_empty() || !statement.order_exprs.is_empty() || statement.unbounded {
        return plan_err!(
            "a Broadhead table takes no PARTITIONED BY, WITH ORDER or UNBOUNDED: see the option shard_by"
        );
    }
    let [location] = statement.locations.as_slice() else {
        return plan_err!("a Broadhead table has one LOCATION");
    };
    let path = location.strip_prefix("file://").unwrap_or(location);
    if path.is_empty() {
        return plan_err!("the LOCATION of a Broadhead table is a folder or a prefix in a bucket, not '{location}'");
    }
    bucket::absolute(Path::new(path)).or_sql()
}
