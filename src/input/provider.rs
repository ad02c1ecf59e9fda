//! A file as a table in SQL.

use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use broadhead_engine::Error;
use broadhead_udfs::OrSql;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::project_schema;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};

use super::file::unwatched;
use super::listing::Listing;
use super::options::ReadOptions;
use super::{Input, Rows, Watcher};
use crate::blocking::blocking;

/// The rows of files, folders or globs, in one partition and in file order. Any path is read: the caller confines it.
pub(crate) async fn table_provider(paths: Vec<PathBuf>, options: ReadOptions) -> Result<Arc<dyn TableProvider>> {
    let input = while_awaited(move |watcher| {
        Input::open(&Listing::of_paths(&paths, &options, &watcher)?, |_| true, options, &watcher)
    })
    .await?;
    input.notes().iter().for_each(|note| tracing::warn!("{note}"));
    Ok(Arc::new(FileTable(Arc::new(input))))
}

pub(crate) fn is_files(scan: &TableScan) -> bool {
    source_as_provider(&scan.source).is_ok_and(|table| table.is::<FileTable>())
}

/// Runs `work` on a thread that may block. Its watcher stops it once this future is dropped.
pub(crate) async fn while_awaited<T: Send + 'static>(
    work: impl FnOnce(Watcher) -> broadhead_engine::Result<T> + Send + 'static,
) -> Result<T> {
    let (_interest, watched) = tokio::sync::watch::channel(());
    let watcher: Watcher = Arc::new(move |_| watched.has_changed().map(drop).map_err(|_| Error::Cancelled));
    blocking(move || work(watcher)).await
}

#[derive(Debug)]
struct FileTable(Arc<Input>);

#[async_trait]
impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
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
        let schema = project_schema(&self.0.schema(), projection)?;
        let scan = Arc::new(FileScan { input: Arc::clone(&self.0), schema: Arc::clone(&schema) });
        Ok(Arc::new(StreamingTableExec::try_new(schema, vec![scan], None, [], false, limit)?))
    }
}

#[derive(Debug)]
struct FileScan {
    input: Arc<Input>,
    schema: SchemaRef,
}

impl PartitionStream for FileScan {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (input, schema) = (Arc::clone(&self.input), Arc::clone(&self.schema));
        let mut stream = RecordBatchReceiverStreamBuilder::new(Arc::clone(&schema), 2);
        let batches = stream.tx();
        stream.spawn_blocking(move || {
            let mut send = |rows: Rows| batches.blocking_send(Ok(rows.batch)).map_err(|_| Error::Cancelled);
            match input.read(&schema, &unwatched(), &mut send) {
                Err(Error::Cancelled) => Ok(()),
                outcome => outcome.map(|notes| notes.iter().for_each(|note| tracing::warn!("{note}"))).or_sql(),
            }
        });
        stream.build()
    }
}
