//! A Broadhead table as DataFusion sees it.

mod factory;
mod scan;
mod shard_filter;
mod write_exec;
mod write_rule;
mod writing;

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use broadhead_engine::table::Table;
use broadhead_udfs::expressions::is_row_local;
use broadhead_udfs::{FunctionExec, TableRef};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

pub(crate) use factory::{Definition, ExternalTables};
pub(crate) use scan::{ScanExec, ScanSpec};
pub(crate) use write_exec::{COUNT, count_batch};
pub(crate) use write_rule::DeferWrites;
#[cfg(feature = "cluster")]
pub(crate) use writing::FindHelpers;
pub(crate) use writing::{AsyncWriter, options_under};

use write_exec::{Change, Rows, WriteExec};

/// The table provider. It holds no rows: each query reads the commit that is the latest when it is planned.
#[derive(Clone)]
pub(crate) struct BroadheadTable {
    table: TableRef,
    /// Whether the rank-aware rule is on. It is unknown, and so false, until a plan is analysed for one execution.
    takes_conditions: bool,
}

impl BroadheadTable {
    /// The table, with the columns that it has now.
    pub(crate) fn new(name: &str, table: Arc<Table>) -> broadhead_engine::Result<Self> {
        TableRef::new(name, table).map(Self::from)
    }

    /// The table as part of one execution.
    pub(crate) fn for_query(table: TableRef, rank_aware: bool) -> Self {
        Self { table, takes_conditions: rank_aware }
    }

    /// Whether its scans apply their filters exactly. Otherwise those only skip shards.
    pub(crate) fn takes_conditions(&self) -> bool {
        self.takes_conditions
    }

    /// The same table, with the columns that it has now.
    pub(crate) fn renewed(&self) -> broadhead_engine::Result<Self> {
        Self::new(self.table().name(), Arc::clone(self.table().table()))
    }

    pub(crate) fn table(&self) -> &TableRef {
        &self.table
    }

    fn write(&self, change: Change, rows: Rows) -> Arc<dyn ExecutionPlan> {
        Arc::new(WriteExec::new(self.table.clone(), change, rows))
    }
}

impl From<TableRef> for BroadheadTable {
    fn from(table: TableRef) -> Self {
        Self::for_query(table, false)
    }
}

impl fmt::Debug for BroadheadTable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "BroadheadTable({})", self.table.name())
    }
}

/// `DELETE` and `UPDATE` are absent on purpose: they arrive through [`DeferWrites`].
#[async_trait]
impl TableProvider for BroadheadTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.table.schema())
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn statistics(&self) -> Option<Statistics> {
        let rows = self.table.snapshot().ok()?.live_rows();
        Some(Statistics::new_unknown(self.table.schema()).with_num_rows(Precision::Inexact(rows as usize)))
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match shard_filter::shard_column(self.table.options()) {
            _ if self.takes_conditions && is_row_local(filter) => TableProviderFilterPushDown::Exact,
            Some(column) if !self.takes_conditions && shard_filter::depends_only_on(filter, column) => {
                TableProviderFilterPushDown::Inexact
            }
            _ => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns = projection.cloned().unwrap_or_else(|| (0..self.table.schema().fields().len()).collect());
        if self.takes_conditions && !filters.is_empty() {
            return Ok(Arc::new(FunctionExec::filtered_scan(
                &self.table,
                filters.to_vec(),
                columns,
                limit,
                state.config(),
            )?));
        }
        let snapshot = self.table.snapshot()?;
        let shards = shard_filter::shards_that_may_pass(state, &snapshot, filters)?;
        let spec = ScanSpec { columns, shards, limit, partitions: 1 };
        Ok(Arc::new(ScanExec::new(snapshot, spec)?.spread(state.config().target_partitions())?))
    }

    async fn insert_into(
        &self,
        _state: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.write(Change::inserting(operation), Rows::Planned(input)))
    }

    async fn truncate(&self, _state: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.write(Change::Truncate, Rows::None))
    }
}
