//! A folder of tables, or a prefix in a bucket, as a DataFusion schema.

mod called;
mod calls;
mod files;
mod resolver;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::{fmt, fs};

use async_trait::async_trait;
use broadhead_engine::table::Table;
use broadhead_engine::{Error, Pool, lock};
use broadhead_udfs::OrSql;
use datafusion::catalog::{MemorySchemaProvider, SchemaProvider, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::TableType;

pub(crate) use called::{only_called, passing_over};
pub(crate) use calls::FileCall;
pub(crate) use files::{FILES, Files};
pub(crate) use resolver::{CatalogResolver, known_tables, table_names};

use crate::bucket::{self, tables};
use crate::table::BroadheadTable;

/// The catalog that holds a database.
pub(crate) const CATALOG: &str = "broadhead";
/// The schema that holds its tables.
pub(crate) const SCHEMA: &str = "public";

const NAME_BYTES: usize = 200;

/// Refuses a table name that is not the plain name of one folder, on any system.
fn check_name(name: &str) -> Result<()> {
    let problem = if name.is_empty() || name.len() > NAME_BYTES {
        format!("must have 1 to {NAME_BYTES} bytes")
    } else if name.starts_with('.') || name.ends_with(['.', ' ']) {
        "cannot start with a dot, or end with a dot or a space".to_owned()
    } else if name.contains(|character: char| character.is_control() || "/\\:".contains(character)) {
        "cannot hold a slash, a backslash, a colon or a control character".to_owned()
    } else {
        return Ok(());
    };
    plan_err!("bad table name {name:?}: a name {problem}")
}

/// The tables of a database, shared by its sessions. The disk is asked each time, so other processes' tables appear.
pub(crate) struct Folder {
    path: PathBuf,
    follows_links: bool,
    pool: Arc<Pool>,
    open: Mutex<HashMap<String, Arc<Table>>>,
}

impl Folder {
    pub(crate) fn new(path: &Path, follows_links: bool) -> Result<Self> {
        if path.exists() && !path.is_dir() {
            return plan_err!("{} is a file, and a database is a folder of tables", path.display());
        }
        tables::bucket_at(path).or_sql()?;
        Ok(Self { path: bucket::absolute(path).or_sql()?, follows_links, pool: Arc::default(), open: Mutex::default() })
    }

    /// The threads that the database's searches share.
    pub(crate) fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn is_remote(&self) -> bool {
        bucket::is_url(&self.path)
    }

    /// Where the table `name` is or would be. It fails if a bucket does not say which.
    pub(crate) fn place(&self, name: &str) -> Result<PathBuf> {
        let place = self.path_of(name)?;
        if self.is_remote() {
            tables::find(&place).or_sql()?;
        }
        Ok(place)
    }

    /// Always directly inside the folder.
    pub(crate) fn path_of(&self, name: &str) -> Result<PathBuf> {
        check_name(name)?;
        let place = self.path.join(name);
        if !self.follows_links && !self.is_remote() && place.is_symlink() {
            return plan_err!("'{name}' is a symbolic link, which this database does not follow");
        }
        Ok(place)
    }

    /// True also if a bucket does not say, so that the next step reports why.
    pub(crate) fn has(&self, name: &str) -> bool {
        self.path_of(name).is_ok_and(|place| tables::find(&place).unwrap_or(true))
    }

    pub(crate) fn table(&self, name: &str) -> Result<Option<BroadheadTable>> {
        let Ok(place) = self.path_of(name) else { return Ok(None) };
        let known = self.open().get(name).cloned();
        let table = match known {
            Some(table) => Ok(table),
            None if !tables::find(&place).or_sql()? => return Ok(None),
            None => tables::open_with(&place, Arc::clone(&self.pool))
                .map(|table| Arc::clone(self.open().entry(name.to_owned()).or_insert(table))),
        };
        match table.and_then(|table| BroadheadTable::new(name, table)) {
            Err(Error::NoTable(_)) => {
                self.forget(name);
                Ok(None)
            }
            outcome => outcome.map(Some).or_sql(),
        }
    }

    /// Lets go of a dropped table's files.
    pub(crate) fn forget(&self, name: &str) {
        self.open().remove(name);
    }

    fn names(&self) -> Vec<String> {
        if self.is_remote() {
            // DataFusion gives a list of tables no way to fail.
            let names = tables::names_in(&self.path).inspect_err(|error| tracing::warn!("{error}"));
            return names.into_iter().flatten().filter(|name| check_name(name).is_ok()).collect();
        }
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok()).filter(|name| self.has(name)).collect()
    }

    fn open(&self) -> MutexGuard<'_, HashMap<String, Arc<Table>>> {
        lock(&self.open)
    }
}

/// What one session can name: its own views, external and temporary tables, and then the database's tables.
pub(crate) struct Tables {
    folder: Arc<Folder>,
    own: MemorySchemaProvider,
    changes: AtomicU64,
}

impl Tables {
    pub(crate) fn new(folder: Arc<Folder>) -> Self {
        Self { folder, own: MemorySchemaProvider::new(), changes: AtomicU64::new(0) }
    }

    pub(crate) fn folder(&self) -> &Folder {
        &self.folder
    }

    /// Whether `name` is the session's own, and not a table of the database.
    pub(crate) fn is_own(&self, name: &str) -> bool {
        self.own.table_exist(name)
    }

    /// Whether the session has any view, or any table of its own.
    pub(crate) fn has_own(&self) -> bool {
        !self.own.table_names().is_empty()
    }

    /// Grows whenever a name may have changed its meaning within the session.
    pub(crate) fn changes(&self) -> u64 {
        self.changes.load(Ordering::Acquire)
    }

    pub(crate) fn note_change(&self) {
        self.changes.fetch_add(1, Ordering::Release);
    }
}

impl fmt::Debug for Tables {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Tables({})", self.folder.path.display())
    }
}

#[async_trait]
impl SchemaProvider for Tables {
    fn table_names(&self) -> Vec<String> {
        let mut names = [self.own.table_names(), self.folder.names()].concat();
        names.sort();
        names.dedup();
        names
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let table = match self.own.table(name).await? {
            None if called::is_passed_over(name) => None,
            None => self.folder.table(name)?,
            // An external table is taken as it is now, like any other. If it is gone, reading it will say so.
            Some(own) => match own.downcast_ref::<BroadheadTable>().map(BroadheadTable::renewed) {
                Some(Ok(table)) => Some(table),
                _ => return Ok(Some(own)),
            },
        };
        Ok(table.map(|table| Arc::new(BroadheadTable::from(table.table().for_statement())) as _))
    }

    /// Opens nothing, so that one damaged table does not break `SHOW TABLES`.
    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        Ok(self.own.table_type(name).await?.or_else(|| self.folder.has(name).then_some(TableType::Base)))
    }

    fn register_table(&self, name: String, table: Arc<dyn TableProvider>) -> Result<Option<Arc<dyn TableProvider>>> {
        if self.folder.has(&name) {
            return plan_err!("the database already has a table '{name}': drop it, or choose another name");
        }
        self.own.register_table(name, table).inspect(|_| self.note_change())
    }

    /// Never deletes a stored table: only `DROP TABLE` does.
    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        self.own.deregister_table(name).inspect(|_| self.note_change())
    }

    fn table_exist(&self, name: &str) -> bool {
        self.is_own(name) || self.folder.has(name)
    }
}
