//! A sort by `_score` or by `_distance` gets the row's place in the table as its last key.
//!
//! DataFusion leaves equal rows in an order that changes with the limit, so pages would repeat some and miss others.

use std::sync::Arc;

use broadhead_udfs::{DISTANCE, SCORE, SearchScan, TIE_ORDER, VectorScan};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, Sort, TableScan};
use datafusion::optimizer::OptimizerConfig;

use super::carry::{carry_up, column_called, without_carried};
use super::lineage::{as_column, find};

pub(super) const KEY_PREFIX: &str = "__tie";

/// `node` with that last key, if it sorts a search's rows from the best on and they are not yet in order.
pub(super) fn rewrite(
    node: &LogicalPlan,
    rank_aware: bool,
    config: &dyn OptimizerConfig,
) -> Result<Option<LogicalPlan>> {
    let LogicalPlan::Sort(sort) = node else { return Ok(None) };
    let last_key = sort.expr.last().and_then(|key| as_column(&key.expr));
    let is_done = last_key.is_some_and(|column| column.name.starts_with(KEY_PREFIX));
    let Some((score, ascends)) = first_key(node, sort).filter(|_| !is_done) else { return Ok(None) };
    let keeps_order = sort.expr.len() == 1 && only_renames(&sort.input);
    let numbered = |scan: &TableScan, column: &str| match (column, ascends) {
        (SCORE, false) if SearchScan::is_cut(scan) => (!keeps_order).then(|| scan.clone()),
        (SCORE, false) => SearchScan::with_tie_order(scan, rank_aware),
        (DISTANCE, true) if VectorScan::is_cut(scan) => (!keeps_order).then(|| scan.clone()),
        (DISTANCE, true) => VectorScan::of(scan, rank_aware)?.with_tie_order(),
        _ => None,
    };
    let name = config.alias_generator().next(KEY_PREFIX);
    let Some(input) = carry_up(&sort.input, score, TIE_ORDER, &name, &numbered)? else { return Ok(None) };
    let last_key = Expr::Column(column_called(&input, &name)?).sort(true, false);
    let expr = sort.expr.iter().cloned().chain([last_key]).collect();
    without_carried(node, LogicalPlan::Sort(Sort { expr, input: Arc::new(input), fetch: sort.fetch })).map(Some)
}

/// The column of its input by which `sort`, which is `node`, first orders, if it does so from the greatest down.
pub(super) fn descending_first_key(node: &LogicalPlan, sort: &Sort) -> Option<usize> {
    first_key(node, sort).filter(|(_, ascends)| !ascends).map(|(column, _)| column)
}

/// The column of its input by which `sort`, which is `node`, first orders, and whether from the least up.
pub(super) fn first_key(node: &LogicalPlan, sort: &Sort) -> Option<(usize, bool)> {
    let key = sort.expr.first()?;
    Some((find(node, as_column(&key.expr)?)?.column, key.asc))
}

fn only_renames(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => {
            projection.expr.iter().all(|expr| as_column(expr).is_some()) && only_renames(&projection.input)
        }
        LogicalPlan::SubqueryAlias(alias) => only_renames(&alias.input),
        _ => matches!(plan, LogicalPlan::TableScan(_)),
    }
}
