//! Under `ORDER BY _score DESC LIMIT k`, a search need only yield its best k rows.
//!
//! That holds if each of its rows reaches the sort at least once, with its score unchanged: through projections,
//! aliases and the preserved side of an outer join, and nothing else. The sort and the limit stay in the logical
//! plan. The physical planner drops them when it sees that the operator's rows are already in order.

use std::sync::Arc;

use broadhead_udfs::expressions::is_constant;
use broadhead_udfs::{Cut, SCORE, SearchScan, TIE_ORDER};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, FetchType, JoinType, Limit, LogicalPlan, SkipType, Sort, lit};
use datafusion::optimizer::OptimizerConfig;

use super::carry::{carry_up, column_called, without_carried};
use super::lineage::{as_column, find, step_down, with_input};

pub(super) fn rewrite(node: &LogicalPlan, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    match node {
        LogicalPlan::Sort(sort) if let Some(fetch) = sort.fetch => {
            let limit = lit(i64::try_from(fetch).unwrap_or(i64::MAX));
            cut_sort(node, sort, Cut { limit, offset: None, keep_ties: false }, config)
        }
        LogicalPlan::Limit(limit) if let Some(cut) = late_cut(limit) => cut_sort_below(node, cut, config),
        _ => Ok(None),
    }
}

/// The cut of a limit that waits for a parameter, and that DataFusion has therefore not put into the sort.
pub(super) fn late_cut(limit: &Limit) -> Option<Cut> {
    let is_known = matches!(
        (limit.get_fetch_type(), limit.get_skip_type()),
        (Ok(FetchType::Literal(_)), Ok(SkipType::Literal(_)))
    );
    let (fetch, skip) = (limit.fetch.as_deref().filter(|_| !is_known)?, limit.skip.as_deref());
    let cut = Cut { limit: fetch.clone(), offset: skip.cloned(), keep_ties: false };
    (is_constant(fetch) && skip.is_none_or(is_constant)).then_some(cut)
}

fn cut_sort_below(node: &LogicalPlan, cut: Cut, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    let input = node.inputs()[0];
    let input = match input {
        LogicalPlan::Sort(sort) => cut_sort(input, sort, cut, config)?,
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => cut_sort_below(input, cut, config)?,
        _ => None,
    };
    input.map(|input| with_input(node, 0, input)).transpose()
}

fn cut_sort(node: &LogicalPlan, sort: &Sort, cut: Cut, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    let first_key = sort.expr.first().filter(|key| !key.asc).and_then(|key| find(node, as_column(&key.expr)?));
    let Some(score) = first_key else { return Ok(None) };
    let keep_ties = sort.expr.len() > 1;
    let Some(input) = cut_search(&sort.input, score.column, Cut { keep_ties, ..cut })? else { return Ok(None) };
    if !keep_ties && only_renames(&input) {
        return with_input(node, 0, input).map(Some);
    }
    // The rows will really be sorted or merged. A last key keeps equal ones in one order, so pages never overlap.
    let name = config.alias_generator().next("__tie");
    let Some(input) = carry_up(&input, score.column, TIE_ORDER, &name, &|_| true)? else { return Ok(None) };
    let last_key = Expr::Column(column_called(&input, &name)?).sort(true, false);
    let expr = sort.expr.iter().cloned().chain([last_key]).collect();
    without_carried(node, LogicalPlan::Sort(Sort { expr, input: Arc::new(input), fetch: sort.fetch })).map(Some)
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

/// `plan` with the cut in the search whose `_score` is its `column`.
fn cut_search(plan: &LogicalPlan, column: usize, cut: Cut) -> Result<Option<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = plan {
        let search = SearchScan::of(scan).filter(|_| plan.schema().field(column).name() == SCORE);
        return Ok(search.map(|search| search.with_cut(cut)).transpose()?.flatten().map(LogicalPlan::TableScan));
    }
    let Some(place) = step_down(plan, column).filter(|place| keeps_every_row(plan, place.input)) else {
        return Ok(None);
    };
    let input = cut_search(plan.inputs()[place.input], place.column, cut)?;
    input.map(|input| with_input(plan, place.input, input)).transpose()
}

fn keeps_every_row(plan: &LogicalPlan, input: usize) -> bool {
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => true,
        LogicalPlan::Join(join) => matches!((join.join_type, input), (JoinType::Left, 0) | (JoinType::Right, 1)),
        _ => false,
    }
}
