//! `WHERE matches(column, query)` over a table becomes a scan of `search`, which reads only the matching rows.

use std::sync::Arc;

use broadhead_udfs::{SearchScan, TextQuery};
use datafusion::common::Result;
use datafusion::common::tree_node::TransformedResult;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, TableScan};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::lineage::plain_table;
use crate::table::BroadheadTable;

/// `scored` are the queries that the plan gives to `bm25`. Of several `matches`, the search takes such a one.
pub(super) fn rewrite(node: &LogicalPlan, scored: &[TextQuery]) -> Result<Option<LogicalPlan>> {
    let LogicalPlan::TableScan(scan) = node else { return Ok(None) };
    if !plain_table(scan).is_some_and(BroadheadTable::takes_conditions) {
        return Ok(None);
    }
    let indexed = |(place, condition): (usize, &Expr)| {
        let (column, query) = TextQuery::of_matches(condition)?;
        column.try_as_col().map(|_| (place, query))
    };
    let Some((place, query)) =
        scan.filters.iter().enumerate().filter_map(indexed).min_by_key(|(_, query)| !scored.contains(query))
    else {
        return Ok(None);
    };
    let columns = scan.projection.clone().unwrap_or_else(|| (0..scan.projected_schema.fields().len()).collect());
    // This fails for a table with a `_score` of its own, whose scan then asks the index for the rows.
    let Ok(mut search) = SearchScan::for_matches(scan.table_name.clone(), query, columns) else { return Ok(None) };
    search
        .filters
        .extend(scan.filters.iter().enumerate().filter(|(other, _)| *other != place).map(|(_, own)| own.clone()));
    Ok(Some(LogicalPlan::TableScan(TableScan { fetch: scan.fetch, ..search })))
}

/// `search` under `conditions`, with as many of them inside as it takes.
pub(super) fn filtered(
    search: TableScan,
    conditions: impl IntoIterator<Item = Expr>,
    config: &dyn OptimizerConfig,
) -> Result<LogicalPlan> {
    let search = LogicalPlan::TableScan(search);
    let Some(predicate) = conjunction(conditions) else { return Ok(search) };
    let filter = LogicalPlan::Filter(Filter::try_new(predicate, Arc::new(search))?);
    PushDownFilter::new().rewrite(filter, config).data()
}
