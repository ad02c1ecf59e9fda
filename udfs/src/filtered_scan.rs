//! `FilteredScanExec`: the rows of a table that pass a `WHERE`.
//!
//! Indexes and zone maps rule out what they can, the conditions read their own columns in the rest, and the other
//! columns are read only for the rows that pass.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, lit};
use datafusion::prelude::SessionConfig;

use crate::column::ColumnUdf;
use crate::conditions::values_looked_up;
use crate::error::OrSql;
use crate::expressions::contains;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::exec::FunctionExec;
use crate::function::invocation::Invocation;
use crate::function::table_function::TableFunction;
use crate::signature::Parameter;
use crate::table::TableRef;

/// Fewer rows than this are not worth a thread.
const ROWS_PER_PARTITION: usize = 32_768;
/// Looking up this many keys takes about as long as handing the work to another thread would.
const TINY_KEYS: usize = 32;
/// The rows tested in one step: few at first, so that a small `LIMIT` ends the scan early.
const FIRST_STRIDE: u32 = 1 << 10;
const LONGEST_STRIDE: u32 = 1 << 14;
/// What DataFusion assumes of a filter that it knows nothing about.
const ROWS_FOR_ONE_THAT_PASSES: usize = 5;

/// Only the provider of a table calls it.
#[derive(Debug)]
pub(crate) struct FilteredScan;

impl FunctionExec {
    /// The operator for the `columns` of those rows of `table` that pass `conditions`, which are row-local.
    pub fn filtered_scan(
        table: &TableRef,
        conditions: Vec<Expr>,
        columns: Vec<usize>,
        limit: Option<usize>,
        config: &SessionConfig,
    ) -> Result<Self> {
        let (table, mut arguments) = (table.pinned(), Arguments::default());
        arguments.push("table", &lit(table.name()))?;
        let mut looked_up = conditions.iter().filter_map(|condition| values_looked_up(condition, table.schema()));
        let snapshot = table.snapshot()?;
        let partitions = match looked_up.any(|(column, _)| snapshot.can_look_up(column)) {
            true => 1,
            false => (snapshot.row_span() as usize / ROWS_PER_PARTITION).clamp(1, config.target_partitions().max(1)),
        };
        let invocation = Invocation::new(table.clone(), Arc::clone(table.schema()), arguments, conditions, columns);
        Ok(Self::new(&FilteredScan, Invocation { limit, partitions, ..invocation }, None, config.clone()))
    }

    /// Whether it is a scan that only looks up a few keys.
    pub fn is_look_up(&self) -> bool {
        self.function.name() == FilteredScan.name()
            && keys_allowed(self.table(), &self.invocation.conditions).is_some_and(|keys| keys <= TINY_KEYS)
    }
}

impl TableRef {
    /// Whether an index finds the rows in which `column`, an expression over this table, has a given value.
    pub fn can_look_up(&self, column: &Expr) -> bool {
        let looked_up = values_looked_up(&column.clone().eq(Expr::default()), self.schema());
        looked_up.zip(self.snapshot().ok()).is_some_and(|((column, _), snapshot)| snapshot.can_look_up(column))
    }
}

/// At most how many keys `conditions` allow.
fn keys_allowed(table: &TableRef, conditions: &[Expr]) -> Option<usize> {
    let looked_up = conditions.iter().filter_map(|condition| values_looked_up(condition, table.schema()));
    looked_up.filter(|&(column, _)| table.key_column().is_ok_and(|key| key == column)).map(|(_, count)| count).min()
}

impl TableFunction for FilteredScan {
    fn name(&self) -> &'static str {
        "filtered_scan"
    }

    fn operator(&self) -> &'static str {
        "FilteredScanExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[]
    }

    fn schema(&self, table: &TableRef, _arguments: &Arguments) -> Result<SchemaRef> {
        Ok(Arc::clone(table.schema()))
    }

    fn estimate_rows(&self, table: &TableRef, _arguments: &Arguments, conditions: &[Expr]) -> Option<usize> {
        let some = || Some((table.snapshot().ok()?.live_rows() as usize).div_ceil(ROWS_FOR_ONE_THAT_PASSES));
        keys_allowed(table, conditions).or_else(some)
    }

    fn explain(&self, call: &Call) -> Result<String> {
        let (conditions, all) = (call.conditions()?, call.snapshot().shard_count());
        let shards = conditions.shards().map(|shards| format!("shards={} of {all}", shards.len()));
        Ok(shards.into_iter().chain(conditions.explain_scan()?).collect::<Vec<_>>().join(", "))
    }

    fn is_tiny(&self, call: &Call) -> bool {
        let reads_words = |condition| contains(condition, |part| ColumnUdf::called_by(part).is_some());
        keys_allowed(call.table(), call.condition_exprs()).is_some_and(|keys| keys <= TINY_KEYS)
            && !call.condition_exprs().iter().any(reads_words)
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let (part, parts) = call.partition();
        let rest = call.passing()?.share(part, parts);
        let wanted = call.limit().unwrap_or(usize::MAX);
        Ok(Box::new(Rows { call: Arc::clone(call), rest, stride: FIRST_STRIDE, found: Vec::new(), wanted }))
    }
}

struct Rows {
    call: Arc<Call>,
    /// Not yet tested.
    rest: Range<u32>,
    stride: u32,
    found: Vec<u32>,
    wanted: usize,
}

impl Rows {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let (passing, size) = (self.call.passing()?, self.call.batch_size().min(self.wanted));
        while self.found.len() < size && !self.rest.is_empty() {
            self.call.cancel().check().or_sql()?;
            self.found.extend(passing.next_rows(&mut self.rest, self.stride)?);
            self.stride = (self.stride * 4).min(LONGEST_STRIDE);
        }
        let count = size.min(self.found.len());
        if count == 0 {
            return Ok(None);
        }
        let batch = self.call.fetch(&self.found[..count], &[])?;
        self.found.drain(..batch.num_rows());
        self.wanted -= batch.num_rows();
        Ok(Some(batch))
    }
}

impl Iterator for Rows {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().transpose()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.found.len() + self.rest.len()))
    }
}
