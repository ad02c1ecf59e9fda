//! `WHERE matches(column, query)` over a table becomes a scan of `search`, which reads only the matching rows.

use std::sync::Arc;

use broadhead_udfs::{SearchScan, TextQuery};
use datafusion::common::Result;
use datafusion::common::tree_node::TransformedResult;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, TableScan};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::lineage::plain_table;

/// `scored` are the queries that the plan gives to `bm25`. Of several `matches`, the search takes such a one.
pub(super) fn rewrite(
    node: &LogicalPlan,
    scored: &[TextQuery],
    config: &dyn OptimizerConfig,
) -> Result<Option<LogicalPlan>> {
    let LogicalPlan::Filter(filter) = node else { return Ok(None) };
    let conditions = split_conjunction(&filter.predicate);
    let indexed = |(place, condition): (usize, &&Expr)| {
        let (column, query) = TextQuery::of_matches(condition)?;
        column.try_as_col().map(|_| (place, query))
    };
    let Some((place, query)) =
        conditions.iter().enumerate().filter_map(indexed).min_by_key(|(_, query)| !scored.contains(query))
    else {
        return Ok(None);
    };
    match filter.input.as_ref() {
        LogicalPlan::TableScan(scan) if is_whole_table(scan) => {
            let columns =
                scan.projection.clone().unwrap_or_else(|| (0..scan.projected_schema.fields().len()).collect());
            // This fails for a table with a `_score` of its own, which then is read row by row.
            let Ok(search) = SearchScan::for_matches(scan.table_name.clone(), query, columns) else { return Ok(None) };
            let others = conditions.iter().enumerate().filter(|(other, _)| *other != place);
            filtered(search, others.map(|(_, &condition)| condition.clone()), config).map(Some)
        }
        // DataFusion has just put a projection of the filter's common subexpressions in between.
        LogicalPlan::Projection(projection) if matches!(projection.input.as_ref(), LogicalPlan::TableScan(scan) if is_whole_table(scan)) =>
        {
            let pushed = PushDownFilter::new().rewrite(node.clone(), config)?.data;
            let LogicalPlan::Projection(mut projection) = pushed else { return Ok(None) };
            let Some(search) = rewrite(&projection.input, scored, config)? else { return Ok(None) };
            projection.input = Arc::new(search);
            Ok(Some(LogicalPlan::Projection(projection)))
        }
        _ => Ok(None),
    }
}

/// The filters of a plain scan only skip shards, and the `Filter` above repeats them.
fn is_whole_table(scan: &TableScan) -> bool {
    plain_table(scan).is_some() && scan.fetch.is_none()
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
