//! A query as a table of another library's DataFusion, through `datafusion-ffi`.
//!
//! The query is planned and run in Broadhead's own session, since optimizer rules do not cross that interface.

use std::fmt;
use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, ScalarValue, exec_err, project_schema};
use datafusion::execution::{SendableRecordBatchStream, TaskContext, TaskContextProvider};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::prelude::SessionContext;
use datafusion_ffi::table_provider::FFI_TableProvider;
use futures::{StreamExt, TryStreamExt, stream};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::query::Query;
use crate::runtime;

/// The interface needs a context in which to decode expressions, and holds it only weakly.
static DECODER: LazyLock<Arc<SessionContext>> = LazyLock::new(Arc::default);

pub fn capsule<'py>(py: Python<'py>, query: &Arc<Query>, values: Vec<ScalarValue>) -> PyResult<Bound<'py, PyCapsule>> {
    let (query, planned) = (Arc::clone(query), Arc::clone(query));
    let schema = runtime::run(py, async move { planned.schema().await })?;
    let handle = runtime::runtime(py)?.handle().clone();
    let (table, decoder): (_, Arc<dyn TaskContextProvider>) = (Scan { query, values, schema }, DECODER.clone());
    let provider = FFI_TableProvider::new(Arc::new(table), false, Some(handle), &decoder, None);
    PyCapsule::new_with_value(py, provider, c"datafusion_table_provider")
}

/// A query with its values: first as the table, and then, with fewer columns, as the one partition of its scan.
struct Scan {
    query: Arc<Query>,
    values: Vec<ScalarValue>,
    schema: SchemaRef,
}

impl fmt::Debug for Scan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("BroadheadScan")
    }
}

#[async_trait]
impl TableProvider for Scan {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let schema = project_schema(&self.schema, projection)?;
        let query = Arc::new(self.query.select(schema.fields().iter().map(|field| field.name().as_str())));
        let scan = Arc::new(Self { query, values: self.values.clone(), schema: Arc::clone(&schema) });
        Ok(Arc::new(StreamingTableExec::try_new(schema, vec![scan], None, [], false, limit)?))
    }
}

impl PartitionStream for Scan {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (query, values, schema) = (Arc::clone(&self.query), self.values.clone(), Arc::clone(&self.schema));
        let start = async move {
            if runtime::is_orphaned() {
                return exec_err!("this process was forked after its parent had used Broadhead");
            }
            Ok(query.spawn(values).await?.map(move |batch| as_registered(&batch?, &schema)))
        };
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), stream::once(start).try_flatten()))
    }
}

fn as_registered(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    // A scan of no columns selects a constant, which is left out here.
    let columns = batch.columns()[..schema.fields().len()].to_vec();
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)
        .or_else(|_| exec_err!("the table has other columns than when it was registered: register it again"))
}
