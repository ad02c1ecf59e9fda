//! `vector_search` as SQL calls it: every row that has a vector, in row order, with its true distance.

use std::ops::Range;
use std::sync::Arc;

use broadhead_engine::nearest::{Neighbour, VectorSearch};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use super::request::{self, COLUMN, EXACTLY, METRIC, RECALL, THREADS, VECTOR, neighbour_columns, own_fields};
use crate::error::OrSql;
use crate::expressions::is_row_local;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::metadata_columns::{DISTANCE, EXACT, WITH_TIE_ORDER, tie_order_field};
use crate::signature::Parameter;
use crate::table::TableRef;

/// The rows measured in one step.
const STRIDE: u32 = 1 << 12;
/// Fewer rows than this are not worth a thread.
const ROWS_PER_PARTITION: usize = 8192;

#[derive(Debug)]
pub(crate) struct VectorSearchFunction;

impl TableFunction for VectorSearchFunction {
    fn name(&self) -> &'static str {
        "vector_search"
    }

    fn operator(&self) -> &'static str {
        "DistanceScanExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[COLUMN, VECTOR, METRIC, EXACTLY, RECALL, THREADS]
    }

    fn schema(&self, table: &TableRef, arguments: &Arguments) -> Result<SchemaRef> {
        let mut fields = own_fields(table, false);
        fields.extend(arguments.has(WITH_TIE_ORDER).then(tie_order_field));
        table.schema_with(fields)
    }

    fn takes(&self, condition: &Expr, rank_aware: bool) -> bool {
        let is_own = |name: &str| [DISTANCE, EXACT].contains(&name);
        rank_aware && is_row_local(condition) && !condition.column_refs().iter().any(|column| is_own(&column.name))
    }

    fn most_partitions(&self, table: &TableRef) -> Result<usize> {
        Ok(table.snapshot()?.row_span() as usize / ROWS_PER_PARTITION)
    }

    fn estimate_rows(&self, table: &TableRef, _arguments: &Arguments, _conditions: &[Expr]) -> Option<usize> {
        Some(table.snapshot().ok()?.live_rows() as usize)
    }

    fn explain(&self, call: &Call) -> Result<String> {
        Ok(call.conditions()?.explain_scan()?.unwrap_or_default())
    }

    fn suits_nodes(&self, call: &Call) -> Result<bool> {
        request::search(call).map(|search| search.is_some())
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        // These change nothing without a cut, but a mistake in one is a mistake all the same.
        request::unconditional(call, 0)?;
        let Some(search) = request::search(call)? else { return Ok(Box::new(std::iter::empty())) };
        let (part, parts) = call.partition();
        let (rest, wanted) = (call.passing()?.share(part, parts), call.limit().unwrap_or(usize::MAX));
        let mut rows = Rows { call: Arc::clone(call), search, rest, found: Vec::new(), wanted };
        Ok(Box::new(std::iter::from_fn(move || rows.next_batch().transpose())))
    }
}

struct Rows {
    call: Arc<Call>,
    search: VectorSearch,
    /// Not yet measured.
    rest: Range<u32>,
    found: Vec<Neighbour>,
    wanted: usize,
}

impl Rows {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let (passing, size) = (self.call.passing()?, self.call.batch_size().min(self.wanted));
        while self.found.len() < size && !self.rest.is_empty() {
            self.call.cancel().check().or_sql()?;
            let measured = self.search.distances(&passing.next_rows(&mut self.rest, STRIDE)?).or_sql()?;
            self.call.count("vectors_measured", measured.len() as u64);
            self.found.extend(measured);
        }
        let count = size.min(self.found.len());
        if count == 0 {
            return Ok(None);
        }
        let (rows, extra) = neighbour_columns(&self.call, &self.found[..count], true);
        let batch = self.call.fetch(&rows, &extra)?;
        self.found.drain(..batch.num_rows());
        self.wanted -= batch.num_rows();
        Ok(Some(batch))
    }
}
