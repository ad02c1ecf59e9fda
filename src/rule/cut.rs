//! Under `ORDER BY _score DESC LIMIT k`, a search need only yield its best k rows.
//!
//! That holds if each of its rows reaches the sort at least once, with its score unchanged: through projections,
//! aliases and the preserved side of an outer join, and nothing else. The sort and the limit stay in the logical
//! plan. The physical planner drops them when it sees that the operator's rows are already in order.

use broadhead_udfs::expressions::is_constant;
use broadhead_udfs::{Cut, SCORE, SearchScan};
use datafusion::common::Result;
use datafusion::logical_expr::{FetchType, JoinType, Limit, LogicalPlan, SkipType, Sort, lit};
use datafusion::optimizer::OptimizerConfig;

use super::lineage::{step_down, with_input};
use super::ties;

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
    let Some(score) = ties::descending_first_key(node, sort) else { return Ok(None) };
    let keep_ties = sort.expr.len() > 1;
    let Some(input) = cut_search(&sort.input, score, Cut { keep_ties, ..cut })? else { return Ok(None) };
    let node = with_input(node, 0, input)?;
    Ok(Some(ties::rewrite(&node, true, config)?.unwrap_or(node)))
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
