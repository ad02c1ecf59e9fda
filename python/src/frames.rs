//! Python's data as the tables of one statement.
//!
//! Statements of many threads share a session, so the frames are not registered in it. They belong to the task that
//! plans the statement, and the session's schema looks there first.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use broadhead::Session;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::catalog::{MemTable, SchemaProvider, TableProvider};
use datafusion::common::{Result, exec_err, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::TableType;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::PartitionStream;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::{self, InvalidInputError};
use crate::import::{self, Reader};

tokio::task_local!(static FRAMES: Frames);

#[derive(Clone, Default)]
pub struct Frames(Arc<[(String, Arc<dyn TableProvider>)]>);

impl Frames {
    /// `frames` maps each name to its data, and to whether that is all in memory already.
    pub fn import(session: &Session, frames: &Bound<'_, PyDict>) -> PyResult<Self> {
        let taken = broadhead::internal::table_names(session);
        let frame = |(name, value): (Bound<'_, PyAny>, Bound<'_, PyAny>)| {
            let (name, (data, in_memory)): (String, (Bound<'_, PyAny>, bool)) = (name.extract()?, value.extract()?);
            // Otherwise a DELETE or DROP would mean one table to its reader and another to the session.
            if taken.iter().any(|table| *table == name || *table == name.to_lowercase()) {
                return Err(InvalidInputError::new_err(format!("the database has a table {name:?}: rename the frame")));
            }
            let reader = import::reader(&data)?;
            let table = data.py().detach(|| provider(&name, reader, in_memory)).map_err(errors::to_python)?;
            Ok((name, table))
        };
        frames.iter().map(frame).collect::<PyResult<_>>().map(Self)
    }

    /// `planning`, with these frames in sight.
    pub fn lend<F: Future>(&self, planning: F) -> impl Future<Output = F::Output> + use<F> {
        FRAMES.scope(self.clone(), planning)
    }

    /// SQL puts a name without quotes in lower case.
    fn find(name: &str) -> Option<Arc<dyn TableProvider>> {
        let find = |Self(frames): &Self| {
            let exact = frames.iter().find(|(given, _)| given == name);
            let frame = exact.or_else(|| frames.iter().find(|(given, _)| given.to_lowercase() == name));
            frame.map(|(_, table)| Arc::clone(table))
        };
        FRAMES.try_with(find).ok().flatten()
    }
}

fn provider(name: &str, reader: Reader, in_memory: bool) -> Result<Arc<dyn TableProvider>> {
    // pandas describes a frame's index in the metadata, which would be false of a result.
    let schema = Arc::new(Schema::new(reader.schema().fields().clone()));
    if in_memory {
        let batches = reader.map(|batch| relabel(batch?, &schema)).collect::<Result<_>>()?;
        return Ok(Arc::new(MemTable::try_new(schema, vec![batches])?));
    }
    let stream = OnePass { name: name.to_owned(), schema: Arc::clone(&schema), reader: Mutex::new(Some(reader)) };
    Ok(Arc::new(StreamingTable::try_new(schema, vec![Arc::new(stream)])?))
}

fn relabel(batch: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let (_, columns, rows) = batch.into_parts();
    let options = datafusion::arrow::array::RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}

/// A stream, which is read as the statement needs it.
struct OnePass {
    name: String,
    schema: SchemaRef,
    reader: Mutex<Option<Reader>>,
}

impl fmt::Debug for OnePass {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("OnePass").field(&self.name).finish()
    }
}

impl PartitionStream for OnePass {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner).take();
        let (name, schema) = (self.name.clone(), Arc::clone(&self.schema));
        let mut stream = RecordBatchReceiverStreamBuilder::new(Arc::clone(&schema), 2);
        let batches = stream.tx();
        stream.spawn_blocking(move || {
            let Some(reader) = reader else {
                return exec_err!("'{name}' is a stream, which can be read only once: pass a table or a DataFrame");
            };
            for batch in reader {
                if batches.blocking_send(Ok(relabel(batch?, &schema)?)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        stream.build()
    }
}

/// Has the session's default schema look among the frames first.
pub fn install(session: &Session) -> Result<()> {
    let defaults = session.context().copied_config().options().catalog.clone();
    let missing = || internal_datafusion_err!("the session has no default schema");
    let catalog = session.context().catalog(&defaults.default_catalog).ok_or_else(missing)?;
    let tables = catalog.schema(&defaults.default_schema).ok_or_else(missing)?;
    catalog.register_schema(&defaults.default_schema, Arc::new(WithFrames(tables))).map(drop)
}

#[derive(Debug)]
struct WithFrames(Arc<dyn SchemaProvider>);

#[async_trait]
impl SchemaProvider for WithFrames {
    fn table_names(&self) -> Vec<String> {
        self.0.table_names()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        match Frames::find(name) {
            None => self.0.table(name).await,
            frame => Ok(frame),
        }
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        self.0.table_type(name).await
    }

    fn register_table(&self, name: String, table: Arc<dyn TableProvider>) -> Result<Option<Arc<dyn TableProvider>>> {
        self.0.register_table(name, table)
    }

    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        self.0.deregister_table(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        self.0.table_exist(name)
    }
}
