//! Operators that run plans of their own.
//!
//! Broadhead leaves a session's query planner alone, so such an operator enters a plan as the scan of a provider that
//! holds those plans, under a projection that restores the names of the node which it replaces.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{Field, FieldRef, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Column, DFSchema, Result, TableReference, plan_datafusion_err};
use datafusion::datasource::provider_as_source;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, TableScanBuilder};
use datafusion::physical_plan::ExecutionPlan;

/// `fields` under names that differ without a qualifier.
pub(super) fn with_distinct_names<'a>(fields: impl IntoIterator<Item = &'a FieldRef>) -> Vec<Field> {
    let mut distinct: Vec<Field> = Vec::new();
    for field in fields {
        let mut name = field.name().clone();
        while distinct.iter().any(|earlier| *earlier.name() == name) {
            name.push('_');
        }
        distinct.push(field.as_ref().clone().with_name(name));
    }
    distinct
}

/// The columns of `plan`, named as `fields` are.
pub(super) fn renamed(plan: LogicalPlan, fields: &[Field]) -> Result<LogicalPlan> {
    let columns = plan.schema().columns().into_iter().zip(fields);
    let columns = columns.map(|(column, field)| Expr::Column(column).alias(field.name())).collect();
    Projection::try_new(columns, Arc::new(plan)).map(LogicalPlan::Projection)
}

/// The rows of `provider` under the given names. DataFusion tells scans apart by `name`, so it must be a new one.
pub(super) fn scan_as(names: Vec<Column>, name: String, provider: Arc<dyn TableProvider>) -> Result<LogicalPlan> {
    let scan = TableScanBuilder::new(TableReference::bare(name), provider_as_source(provider)).build()?;
    let columns = scan.projected_schema.columns().into_iter().zip(names);
    let columns = columns.map(|(own, name)| Expr::Column(own).alias_qualified(name.relation, name.name)).collect();
    Projection::try_new(columns, Arc::new(LogicalPlan::TableScan(scan))).map(LogicalPlan::Projection)
}

/// The columns of several inputs, side by side.
pub(super) fn joined_schema(inputs: &[&LogicalPlan]) -> DFSchema {
    let mut schema = DFSchema::empty();
    inputs.iter().for_each(|input| schema.merge(input.schema()));
    schema
}

pub(super) fn state_of(session: &dyn Session) -> Result<&SessionState> {
    let state = session.as_any().downcast_ref();
    state.ok_or_else(|| plan_datafusion_err!("this query needs DataFusion's own SessionState"))
}

/// Plans a plan that is already optimised.
pub(super) async fn physical(state: &SessionState, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    state.query_planner().create_physical_plan(plan, state).await
}

/// A batch of `schema`. A plan that is made with values in place of parameters may give a narrower type of string.
pub(super) fn batch_of(schema: &SchemaRef, columns: &[ArrayRef], rows: usize) -> Result<RecordBatch> {
    let columns = columns.iter().zip(schema.fields()).map(|(column, field)| cast(column, field.data_type()));
    let shape = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns.collect::<Result<_, _>>()?, &shape)?)
}

/// Shows a plan under its operator's line in `EXPLAIN`.
pub(super) fn show(out: &mut fmt::Formatter<'_>, title: &str, plan: impl fmt::Display) -> fmt::Result {
    write!(out, "\n  | {title}:")?;
    plan.to_string().lines().try_for_each(|line| write!(out, "\n  |   {line}"))
}

/// Whether plans are spread over a cluster.
pub(super) fn is_spreading(state: &SessionState) -> bool {
    state.physical_optimizers().iter().any(|rule| rule.name() == "broadhead_scatter")
}

/// `state` without the rule that spreads a plan over a cluster. Every node can read all shards.
pub(super) fn on_this_node(state: &SessionState) -> SessionState {
    let local = state.physical_optimizers().iter().filter(|rule| rule.name() != "broadhead_scatter");
    let local: Vec<_> = local.cloned().collect();
    if local.len() == state.physical_optimizers().len() {
        return state.clone();
    }
    let mut local = SessionStateBuilder::new_from_existing(state.clone()).with_physical_optimizer_rules(local).build();
    // The statement's `now()` stays the same.
    *local.execution_props_mut() = state.execution_props().clone();
    local
}
