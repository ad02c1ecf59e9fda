//! Ties a plan to one execution.
//!
//! The analyzer runs anew for each execution of a view, a `PREPARE`d statement or a `DataFrame`. So this is where
//! every use of a table comes to share one snapshot, and where `matches`, `bm25` and `highlight` learn their table.

use std::sync::Arc;

use broadhead_udfs::{ColumnUdf, FunctionProvider, Pins, Settings, SourceColumn};
use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use datafusion::optimizer::AnalyzerRule;

use super::lineage::{self, plain_table};
use crate::table::BroadheadTable;

#[derive(Debug)]
pub(super) struct BindTables;

impl AnalyzerRule for BindTables {
    fn name(&self) -> &str {
        "broadhead_bind_tables"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let (mut pins, mut reads_broadhead) = (Pins::default(), false);
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node
                && let Some(table) = lineage::table_of(scan)
            {
                pins.follow(table);
                reads_broadhead = true;
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        if !reads_broadhead {
            return Ok(plan);
        }
        let rank_aware = Settings::is_rank_aware(options);
        let bind = |node| pin_scan(node, &mut pins, rank_aware).transform_data(bind_calls);
        let plan = plan.transform_up_with_subqueries(bind).data()?;
        check_calls(&plan)?;
        Ok(plan)
    }
}

/// A plan that the rank-aware rule has optimised for one execution, for another that reads the snapshots of `pins`.
pub(super) fn repinned(plan: LogicalPlan, pins: &mut Pins) -> Result<LogicalPlan> {
    let repin = |node: LogicalPlan| {
        let node = node.map_expressions(|expr| ColumnUdf::repin_all(expr, pins).map(Transformed::yes))?;
        Ok(Transformed::yes(pin_scan(node.data, pins, true).data))
    };
    plan.transform_up_with_subqueries(repin).data()
}

fn pin_scan(node: LogicalPlan, pins: &mut Pins, rank_aware: bool) -> Transformed<LogicalPlan> {
    let LogicalPlan::TableScan(scan) = node else { return Transformed::no(node) };
    let provider: Arc<dyn TableProvider> = if let Some(plain) = plain_table(&scan) {
        Arc::new(BroadheadTable::for_query(pins.pin(plain.table()), rank_aware))
    } else if let Some(function) = FunctionProvider::of_source(scan.source.as_ref()) {
        Arc::new(function.for_query(pins.pin(function.table()), rank_aware))
    } else {
        return Transformed::no(LogicalPlan::TableScan(scan));
    };
    Transformed::yes(LogicalPlan::TableScan(TableScan { source: provider_as_source(provider), ..scan }))
}

/// Binds the calls in the expressions of `node`, and those in its subqueries that refer to its columns.
fn bind_calls(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if !has_calls(&node)? {
        return Ok(Transformed::no(node));
    }
    let scope = node.clone();
    let own = |argument: &Expr| match (&scope, uncast(argument).try_as_col()?) {
        (LogicalPlan::TableScan(scan), column) => lineage::scanned_column(scan, &column.name),
        (_, column) => lineage::origin_at(&scope, lineage::find(&scope, column)?),
    };
    let outer = |argument: &Expr| match uncast(argument) {
        Expr::OuterReferenceColumn(_, column) => lineage::origin_at(&scope, lineage::find(&scope, column)?),
        _ => None,
    };
    let bind_outer = |subquery: LogicalPlan| subquery.transform_up_with_subqueries(|inner| bind_with(inner, outer));
    bind_with(node, own)?.transform_data(|node| node.map_subqueries(bind_outer))
}

fn bind_with(node: LogicalPlan, origin: impl Fn(&Expr) -> Option<SourceColumn>) -> Result<Transformed<LogicalPlan>> {
    node.map_expressions(|expr| ColumnUdf::bind_all(expr, &origin))
}

/// A cast from one kind of string to another changes no text.
fn uncast(expr: &Expr) -> &Expr {
    match expr {
        Expr::Cast(cast) if cast.field.data_type().is_string() => uncast(&cast.expr),
        _ => expr,
    }
}

/// Whether the expressions of `node` hold a call to bind, or a subquery that might.
fn has_calls(node: &LogicalPlan) -> Result<bool> {
    let is_wanted = |part: &Expr| {
        ColumnUdf::called_by(part).is_some()
            || matches!(part, Expr::Exists(_) | Expr::InSubquery(_) | Expr::ScalarSubquery(_) | Expr::SetComparison(_))
    };
    lineage::any_expression(node, is_wanted)
}

fn check_calls(plan: &LogicalPlan) -> Result<()> {
    let check = |part: &Expr| {
        ColumnUdf::called_by(part).map_or(Ok(()), |(udf, _)| udf.check()).map(|()| TreeNodeRecursion::Continue)
    };
    plan.apply_with_subqueries(|node| node.apply_expressions(|expr| expr.apply(check))).map(drop)
}
