//! A call of a table function in a logical plan.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, ScalarValue, TableReference};
use datafusion::datasource::{DefaultTableSource, provider_as_source};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    Expr, TableProviderFilterPushDown, TableScan, TableScanBuilder, TableSource, TableType,
};
use datafusion::physical_plan::ExecutionPlan;

use super::arguments::Arguments;
use super::carrier::{ArgumentExprs, ORDER, is_carrier};
use super::exec::FunctionExec;
use super::invocation::Invocation;
use super::table_function::TableFunction;
use crate::column::bind_columns;
use crate::error::invalid;
use crate::expressions::{has_parameter, is_constant, is_row_local};
use crate::metadata_columns::filter_schema;
use crate::signature::ArgumentType;
use crate::table::TableRef;

/// The provider behind the scan that a call becomes. The call's arguments are among that scan's filters.
#[derive(Clone, Debug)]
pub struct FunctionProvider {
    pub(crate) function: &'static dyn TableFunction,
    table: TableRef,
    schema: SchemaRef,
    /// Unknown, and so false, until the plan is analysed for one execution.
    pub(crate) rank_aware: bool,
}

impl FunctionProvider {
    pub(crate) fn new(
        function: &'static dyn TableFunction,
        table: TableRef,
        arguments: &ArgumentExprs,
    ) -> Result<Self> {
        let schema = function.schema(&table, &evaluate(function, arguments)?)?;
        Ok(Self { function, table, schema, rank_aware: false })
    }

    pub(super) fn before_arguments(function: &'static dyn TableFunction, table: TableRef) -> Self {
        Self { function, schema: Arc::clone(table.schema()), table, rank_aware: false }
    }

    /// The provider behind `source`, if it is a table function of ours.
    pub fn of_source(source: &dyn TableSource) -> Option<&Self> {
        source.downcast_ref::<DefaultTableSource>()?.table_provider.downcast_ref()
    }

    /// The table that the function reads.
    pub fn table(&self) -> &TableRef {
        &self.table
    }

    /// This call as part of one execution.
    pub fn for_query(&self, table: TableRef, rank_aware: bool) -> Self {
        Self { table, rank_aware, ..self.clone() }
    }

    /// Whether it is a search that the rank-aware rule has cut to its best rows.
    pub fn is_cut(&self) -> bool {
        self.function.is_cut()
    }

    pub(crate) fn into_scan(
        self,
        name: TableReference,
        arguments: ArgumentExprs,
        conditions: Vec<Expr>,
        projection: Option<Vec<usize>>,
    ) -> Result<TableScan> {
        let filters = std::iter::once(arguments.into_filter()).chain(conditions).collect();
        let scan = TableScanBuilder::new(name, provider_as_source(Arc::new(self)));
        scan.with_filters(filters).with_projection(projection).build()
    }

    /// The columns of `scan`, which is of this call, from a call of `function` on the same table.
    pub(crate) fn rescan(
        &self,
        scan: &TableScan,
        function: &'static dyn TableFunction,
        arguments: ArgumentExprs,
        conditions: Vec<Expr>,
    ) -> Result<TableScan> {
        let provider = Self { rank_aware: self.rank_aware, ..Self::new(function, self.table.clone(), &arguments)? };
        provider.into_scan(scan.table_name.clone(), arguments, conditions, Some(projection_of(scan)))
    }

    /// The conditions that a `filter` argument stands for.
    fn filter_argument(&self, session: &dyn Session, filter: &Expr) -> Result<Vec<Expr>> {
        let condition = match filter {
            // A condition that came to NULL, as `tenant = NULL` does, passes no row. Any other NULL is no filter.
            Expr::Literal(ScalarValue::Boolean(_), _) => filter.clone(),
            Expr::Literal(value, _) if value.is_null() => return Ok(Vec::new()),
            Expr::Literal(value, _) if let Some(Some(text)) = value.try_as_str() => self.parse(session, text)?,
            // Only its value tells whether it is a condition, the text of one, or absent.
            _ if has_parameter(filter) && is_constant(filter) => {
                return invalid(format!("filter needs a value, and {filter} has not been given one"));
            }
            _ => filter.clone(),
        };
        if !is_row_local(&condition) {
            return invalid("a filter cannot hold a subquery, an aggregate or a volatile function such as random()");
        }
        Ok(split_conjunction_owned(condition))
    }

    fn parse(&self, session: &dyn Session, text: &str) -> Result<Expr> {
        let Some(state) = session.as_any().downcast_ref::<SessionState>() else {
            return invalid("this session cannot parse a filter from a string: write it without the quotes");
        };
        let condition = state.create_logical_expr(text, &DFSchema::try_from(filter_schema(&self.table)?)?)?;
        bind_columns(condition.unalias(), &self.table)
    }
}

pub(crate) fn projection_of(scan: &TableScan) -> Vec<usize> {
    scan.projection.clone().unwrap_or_else(|| (0..scan.projected_schema.fields().len()).collect())
}

fn is_condition(function: &dyn TableFunction, name: &str) -> bool {
    function.parameters().iter().any(|parameter| parameter.name == name && parameter.kind == ArgumentType::Condition)
}

fn evaluate(function: &dyn TableFunction, exprs: &ArgumentExprs) -> Result<Arguments> {
    let mut arguments = Arguments::default();
    for (name, expr) in exprs.iter().filter(|(name, _)| *name != ORDER && !is_condition(function, name)) {
        arguments.push(name, expr)?;
    }
    Ok(arguments)
}

#[async_trait]
impl TableProvider for FunctionProvider {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match is_carrier(filter) || self.function.takes(filter, self.rank_aware) {
            true => TableProviderFilterPushDown::Exact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (exprs, mut conditions) = ArgumentExprs::split(filters);
        if exprs.get("table").is_none() {
            return invalid(format!("call {}() from SQL", self.function.name()));
        }
        for (_, filter) in exprs.iter().filter(|(name, _)| is_condition(self.function, name)) {
            conditions.extend(self.filter_argument(session, filter)?);
        }
        let columns = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let (table, arguments) = (self.table.pinned(), evaluate(self.function, &exprs)?);
        let order = exprs.iter().filter(|(name, _)| *name == ORDER).map(|(_, key)| key.clone()).collect();
        let partitions = self.function.most_partitions(&table)?.min(session.config().target_partitions()).max(1);
        let invocation = Invocation {
            limit,
            order,
            partitions,
            ..Invocation::new(table, self.schema(), arguments, conditions, columns)
        };
        Ok(Arc::new(FunctionExec::new(self.function, invocation, None, session.config().clone())))
    }
}
