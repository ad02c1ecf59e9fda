//! A table as a plan refers to it, and how a query comes to read one snapshot of it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use broadhead_engine::schema::{Sharding, TableOptions};
use broadhead_engine::table::{Snapshot, Table};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::error::Result;

use crate::error::{OrSql, invalid};

/// Finds the table that a function's first argument names.
pub trait TableResolver: fmt::Debug + Send + Sync {
    /// The Broadhead table called `name` in `session`.
    fn resolve(&self, session: &dyn Session, name: &str) -> Result<TableRef>;
}

/// A table, with the columns and options that a plan was made for.
#[derive(Clone)]
pub struct TableRef {
    planned: Arc<Planned>,
    pin: Pin,
    /// Whether the name was looked up for one statement, which a change of columns must not break.
    for_statement: bool,
}

struct Planned {
    name: String,
    table: Arc<Table>,
    schema: SchemaRef,
    options: TableOptions,
}

#[derive(Clone)]
enum Pin {
    Latest,
    /// The commit that is the latest when any holder first asks.
    Shared(Arc<OnceLock<Arc<Snapshot>>>),
    Fixed(Arc<Snapshot>),
}

impl TableRef {
    /// Refers to `table` as it is now defined.
    pub fn new(name: &str, table: Arc<Table>) -> broadhead_engine::Result<Self> {
        let snapshot = table.snapshot()?;
        Ok(Self::defined_by(name, table, &snapshot))
    }

    pub(crate) fn defined_by(name: &str, table: Arc<Table>, snapshot: &Snapshot) -> Self {
        let (schema, options) = (snapshot.schema().clone(), snapshot.options().clone());
        Self {
            planned: Arc::new(Planned { name: name.to_owned(), table, schema, options }),
            pin: Pin::Latest,
            for_statement: false,
        }
    }

    /// The same for a single statement. If the table is altered between planning and running, the statement reads the
    /// version just before, as it would have a moment earlier.
    pub fn for_statement(&self) -> Self {
        Self { for_statement: true, ..self.clone() }
    }

    /// What SQL calls the table.
    pub fn name(&self) -> &str {
        &self.planned.name
    }

    /// The table itself.
    pub fn table(&self) -> &Arc<Table> {
        &self.planned.table
    }

    /// Its columns.
    pub fn schema(&self) -> &SchemaRef {
        &self.planned.schema
    }

    /// Its options.
    pub fn options(&self) -> &TableOptions {
        &self.planned.options
    }

    /// Whether it was made with `shards` or `shard_by`.
    pub fn is_sharded(&self) -> bool {
        !matches!(self.options().sharding, Sharding::None)
    }

    /// The place of the key among its columns.
    pub(crate) fn key_column(&self) -> Result<usize> {
        Ok(self.schema().index_of(&self.options().key)?)
    }

    /// Its columns, followed by a function's own.
    pub(crate) fn schema_with(&self, extra: Vec<Field>) -> Result<SchemaRef> {
        if let Some(taken) = extra.iter().find(|field| self.schema().index_of(field.name()).is_ok()) {
            let (table, column) = (self.name(), taken.name());
            return invalid(format!("table {table:?} has a column {column:?}, a name that this function needs"));
        }
        let fields = self.schema().fields().iter().cloned().chain(extra.into_iter().map(Arc::new));
        Ok(Arc::new(Schema::new(fields.collect::<Vec<_>>())))
    }

    /// The rows to read: those of the latest commit, unless the reference is pinned.
    pub fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let snapshot = self.unchecked_snapshot(self.for_statement)?;
        if !self.describes(&snapshot) {
            return invalid(format!(
                "table {:?} was altered, or was replaced by one with other columns or options: define the view or \
                 statement again",
                self.name()
            ));
        }
        Ok(snapshot)
    }

    /// Whether the table still has the columns and options that the plan was made for.
    pub fn is_current(&self) -> bool {
        self.unchecked_snapshot(false).is_ok_and(|snapshot| self.describes(&snapshot))
    }

    /// A reference whose clones all read one snapshot.
    pub(crate) fn pinned(&self) -> Self {
        match self.pin {
            Pin::Latest => self.with_pin(Pin::Shared(Arc::default())),
            _ => self.clone(),
        }
    }

    /// A reference that reads `snapshot`.
    pub(crate) fn at(&self, snapshot: Arc<Snapshot>) -> Self {
        self.with_pin(Pin::Fixed(snapshot))
    }

    fn with_pin(&self, pin: Pin) -> Self {
        Self { planned: Arc::clone(&self.planned), pin, for_statement: self.for_statement }
    }

    fn describes(&self, snapshot: &Snapshot) -> bool {
        snapshot.schema().fields() == self.schema().fields() && snapshot.options() == self.options()
    }

    fn unchecked_snapshot(&self, may_look_back: bool) -> Result<Arc<Snapshot>> {
        let fetch = || {
            let latest = self.table().snapshot().or_sql()?;
            let earlier = (may_look_back && !self.describes(&latest)).then(|| self.before_alterations(&latest));
            Ok(earlier.flatten().unwrap_or(latest))
        };
        match &self.pin {
            Pin::Latest => fetch(),
            Pin::Fixed(snapshot) => Ok(Arc::clone(snapshot)),
            Pin::Shared(cell) => match cell.get() {
                Some(snapshot) => Ok(Arc::clone(snapshot)),
                None => fetch().map(|fetched| Arc::clone(cell.get_or_init(|| fetched))),
            },
        }
    }

    /// The last version that the plan fits, if every commit since has altered the table. Looking back past an ordinary
    /// write would lose its rows.
    fn before_alterations(&self, latest: &Arc<Snapshot>) -> Option<Arc<Snapshot>> {
        let mut later = Arc::clone(latest);
        while !self.describes(&later) {
            let earlier = self.table().snapshot_at(later.version().checked_sub(1)?).ok()?;
            if (earlier.schema(), earlier.options(), earlier.indexes())
                == (later.schema(), later.options(), later.indexes())
            {
                return None;
            }
            later = earlier;
        }
        Some(later)
    }

    /// Whether both refer to one table.
    pub(crate) fn is_same_table(&self, other: &Self) -> bool {
        self.table().path() == other.table().path()
    }
}

impl fmt::Debug for TableRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TableRef").field(&self.name()).finish()
    }
}

/// The snapshots of one query: one for each table, however often the query names it.
#[derive(Debug, Default)]
pub struct Pins(Vec<TableRef>);

impl Pins {
    /// If `table` reads a given snapshot, has the rest of the query read that one too.
    pub fn follow(&mut self, table: &TableRef) {
        if matches!(table.pin, Pin::Fixed(_)) {
            self.0.push(table.clone());
        }
    }

    /// Whether each table still has the columns and options that the query was planned for.
    pub fn are_current(&self) -> bool {
        self.0.iter().all(TableRef::is_current)
    }

    /// `table`, reading this query's snapshot.
    pub fn pin(&mut self, table: &TableRef) -> TableRef {
        if let Some(first) = self.0.iter().find(|known| known.is_same_table(table)) {
            return table.with_pin(first.pin.clone());
        }
        let pinned = table.with_pin(Pin::Shared(Arc::default()));
        self.0.push(pinned.clone());
        pinned
    }
}
