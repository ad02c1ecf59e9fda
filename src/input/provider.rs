//! A file as a table in SQL.

use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use broadhead_engine::Error;
use broadhead_udfs::OrSql;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::project_schema;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};

use super::file::unwatched;
use super::{Input, ReadOptions, Watcher};
use crate::blocking::blocking;

/// The rows of a file or a folder, in one partition and in file order. Any path is read: the caller confines it.
pub(crate) async fn table_provider(path: &Path) -> Result<Arc<dyn TableProvider>> {
    let paths = [path.to_owned()];
    // Dropping this future drops the sender, which stops the survey.
    let (_interest, watched) = tokio::sync::watch::channel(());
    let watcher: Watcher = Arc::new(move |_| watched.has_changed().map(drop).map_err(|_| Error::Cancelled));
    let input = blocking(move || Input::open(&paths, ReadOptions::default(), &watcher)).await?;
    input.notes().iter().for_each(|note| tracing::warn!("{note}"));
    Ok(Arc::new(FileTable(Arc::new(input))))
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
            let mut send = |batch| batches.blocking_send(Ok(batch)).map_err(|_| Error::Cancelled);
            match input.read(&schema, &unwatched(), &mut send) {
                Err(Error::Cancelled) => Ok(()),
                outcome => outcome.or_sql(),
            }
        });
        stream.build()
    }
}
