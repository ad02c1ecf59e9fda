//! Joins, groups and windows between a search and `ORDER BY _score DESC LIMIT k`.
//!
//! Such a plan runs on the search's best rows alone, and again on more of them until it has given k. That is exact if
//! its rows of a given score depend only on the search's rows of that score or more, which [`path`] checks.
//!
//! Once the search's rows are at hand, a table that they are joined to by an indexed column is read only for their
//! values. The same is done, in a single round, for a join to rows that are known to be few.

mod exec;
mod path;

use std::sync::Arc;

use broadhead_udfs::SearchScan;
use broadhead_udfs::expressions::is_row_local;
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::source_as_provider;
use datafusion::functions_table::generate_series::GenerateSeriesTable;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use datafusion::optimizer::OptimizerConfig;

pub(super) use self::exec::{Rounds, RoundsExec};
use super::lineage::{any_expression, any_node, plain_table, with_input};
use super::nested::scan_as;

/// From the top down, so that a join under a sort is a part of its rounds.
pub(super) fn rewrite(plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
    plan.transform_down_with_subqueries(|node| {
        Ok(in_rounds(&node, config)?.map_or(Transformed::no(node), Transformed::yes))
    })
}

fn in_rounds(node: &LogicalPlan, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    let Some(rounds) = Rounds::of(node) else { return Ok(None) };
    if !is_repeatable(node)? {
        return Ok(None);
    }
    let scan = scan_as(node.schema().columns(), config.alias_generator().next("__rounds"), Arc::new(rounds))?;
    // A sort stays, for DataFusion to know the order.
    if let LogicalPlan::Sort(_) = node { with_input(node, 0, scan).map(Some) } else { Ok(Some(scan)) }
}

/// Whether `plan` can run several times, and needs no more work of the optimizer to run at all.
fn is_repeatable(plan: &LogicalPlan) -> Result<bool> {
    let is_unfit = |part: &Expr| match part {
        Expr::ScalarSubquery(subquery) => !subquery.outer_ref_columns.is_empty(),
        Expr::ScalarFunction(call) => part.is_volatile_node() || call.func.as_async().is_some(),

        Expr::Exists(_) | Expr::InSubquery(_) | Expr::SetComparison(_) | Expr::OuterReferenceColumn(..) => true,
        _ => false,
    };
    let has_unfit = any_node(plan, |node| match node {
        LogicalPlan::TableScan(scan) => !is_stored(scan),
        LogicalPlan::Extension(_) | LogicalPlan::RecursiveQuery(_) | LogicalPlan::Distinct(_) => true,
        _ => any_expression(node, is_unfit).unwrap_or(true),
    })?;
    Ok(!has_unfit)
}

/// Another provider may be a stream, which gives its rows only once.
fn is_stored(scan: &TableScan) -> bool {
    let is_known = |provider: Arc<dyn TableProvider>| {
        provider.is::<MemTable>() || provider.is::<ListingTable>() || provider.is::<GenerateSeriesTable>()
    };
    plain_table(scan).is_some()
        || SearchScan::of(scan).is_some()
        || SearchScan::is_cut(scan)
        || (source_as_provider(&scan.source).is_ok_and(is_known) && scan.filters.iter().all(is_row_local))
}
