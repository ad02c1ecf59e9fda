//! A sync for async callers, and as a table of one row in SQL.

use std::cell::RefCell;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use broadhead_engine::{Error, lock};

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};

use super::{Load, Observer, Synced};
use crate::input::{Pairs, ReadOptions, Watcher, holds_users_files, while_awaited};
use crate::job;

const COUNTS: [&str; 6] =
    ["files_added", "files_changed", "files_removed", "files_unchanged", "rows_added", "rows_removed"];

/// A sync that is yet to run. As a table, it runs each time that it is scanned.
#[derive(Clone, Debug)]
pub(crate) struct SyncCall {
    table: PathBuf,
    paths: Vec<PathBuf>,
    /// The table's and the reader's.
    options: Pairs,
    schema: SchemaRef,
}

/// The stage of a load, the bytes that it has read, and all that it will read if that is known. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Mutex<(&'static str, u64, Option<u64>)>>);

#[cfg(all(feature = "cli", feature = "server"))]
impl Progress {
    /// As they are now.
    pub fn get(&self) -> (&'static str, u64, Option<u64>) {
        *lock(&self.0)
    }
}

struct Notebook {
    watcher: Watcher,
    progress: Progress,
    notes: RefCell<Vec<String>>,
}

impl Observer for Notebook {
    fn reading(&self, stage: &'static str, bytes: Option<u64>) -> Watcher {
        *lock(&self.progress.0) = (stage, 0, bytes);
        let (watcher, progress) = (Arc::clone(&self.watcher), self.progress.clone());
        Arc::new(move |bytes| {
            lock(&progress.0).1 += bytes;
            watcher(bytes)
        })
    }

    fn working(&self, stage: &'static str) {
        *lock(&self.progress.0) = (stage, 0, None);
    }

    fn note(&self, note: &str) {
        self.notes.borrow_mut().push(note.to_owned());
    }
}

impl SyncCall {
    pub fn new(table: PathBuf, paths: Vec<PathBuf>, options: Pairs) -> Self {
        let fields = COUNTS.map(|name| Field::new(name, DataType::UInt64, false));
        Self { table, paths, options, schema: Arc::new(Schema::new(fields.to_vec())) }
    }

    /// Dropping the future while files are being read abandons the write.
    pub async fn run(self) -> Result<Synced> {
        self.run_as(Progress::default(), |load| load.sync(false)).await
    }

    /// As [`run`](Self::run), with `write` in place of the sync.
    pub async fn run_as(
        self,
        progress: Progress,
        write: impl FnOnce(&Load) -> broadhead_engine::Result<Synced> + Send + 'static,
    ) -> Result<Synced> {
        while_awaited(move |watcher| {
            let Self { table, paths, options, .. } = self;
            if table.is_file() || holds_users_files(&table) {
                let name = table.file_name().unwrap_or_default().display();
                return Err(Error::Invalid(format!("'{name}' holds files of yours: give the table another name")));
            }
            let named = options.into_iter().map(|(name, value)| (name.to_lowercase(), value));
            let (read_options, table_options) = named.partition(|(name, _)| ReadOptions::has(name));
            let observer = &Notebook { watcher, progress, notes: RefCell::default() };
            let synced = write(&Load {
                table: &table,
                paths: &paths,
                table_options,
                read_options,
                write: job::write_options(),
                observer,
            })?;
            Ok(Synced { notes: observer.notes.take(), ..synced })
        })
        .await
    }

    async fn counts(self) -> Result<RecordBatch> {
        let schema = Arc::clone(&self.schema);
        let Synced { files_added, files_changed, files_removed, files_unchanged, rows_added, rows_removed, notes } =
            self.run().await?;
        notes.iter().for_each(|note| tracing::warn!("{note}"));
        let counts = [files_added, files_changed, files_removed, files_unchanged, rows_added, rows_removed];
        Ok(RecordBatch::try_new(
            schema,
            counts.map(|count| Arc::new(UInt64Array::from(vec![count])) as ArrayRef).into(),
        )?)
    }
}

#[async_trait]
impl TableProvider for SyncCall {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (schema, call) = (Arc::clone(&self.schema), Arc::new(self.clone()));
        Ok(Arc::new(StreamingTableExec::try_new(schema, vec![call], projection, [], false, limit)?))
    }
}

impl PartitionStream for SyncCall {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _context: Arc<TaskContext>) -> SendableRecordBatchStream {
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), futures::stream::once(self.clone().counts())))
    }
}
