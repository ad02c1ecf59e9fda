//! Under `ORDER BY _score DESC LIMIT k`, a search need only yield its best k rows. So does `vector_search` under
//! `ORDER BY _distance LIMIT k`.
//!
//! That holds if each of its rows reaches the sort at least once, with its score unchanged: through projections,
//! aliases and the preserved side of an outer join, and nothing else. The sort and the limit stay in the logical
//! plan. The physical planner drops them when it sees that the operator's rows are already in order.

use broadhead_udfs::expressions::is_constant;
use broadhead_udfs::{Cut, DISTANCE, MATCH_COUNT, SCORE, SearchScan, VectorScan};
use datafusion::common::Result;
use datafusion::functions_aggregate::count::Count;
use datafusion::logical_expr::expr::{WindowFunctionDefinition, WindowFunctionParams};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    BinaryExpr, Expr, FetchType, JoinType, Limit, LogicalPlan, Operator, SkipType, Sort, Window, lit,
};
use datafusion::optimizer::OptimizerConfig;

use super::carry::{all_columns, carry_up, column_called, project};
use super::lineage::{below_renames, find, replace_below_renames, step_down, with_input};
use super::{order, ties};

const COUNT: &str = "__count";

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
    let by_score = Cut { keep_ties: sort.expr.len() > 1, ..cut.clone() };
    let input = ties::first_key(node, sort).map(|(column, ascends)| match ascends {
        true => cut_vector_search(&sort.input, column, by_score),
        false => cut_search(&sort.input, column, by_score),
    });
    let Some(input) = input.transpose()?.flatten() else {
        return order::rewrite(node, sort, &cut, keeps_every_row, config);
    };
    let node = with_input(node, 0, input)?;
    Ok(Some(ties::rewrite(&node, true, config)?.unwrap_or(node)))
}

/// `plan` with the cut in the search whose `_score` is its `column`.
fn cut_search(plan: &LogicalPlan, column: usize, cut: Cut) -> Result<Option<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = plan {
        let search = SearchScan::of(scan).filter(|_| plan.schema().field(column).name() == SCORE);
        return Ok(search.map(|search| search.with_cut(cut)).transpose()?.flatten().map(LogicalPlan::TableScan));
    }
    if let LogicalPlan::Window(window) = plan {
        return cut_counted(window, column, cut);
    }
    let Some(place) = step_down(plan, column).filter(|place| keeps_every_row(plan, place.input)) else {
        return Ok(None);
    };
    let input = cut_search(plan.inputs()[place.input], place.column, cut)?;
    input.map(|input| with_input(plan, place.input, input)).transpose()
}

/// `plan` with the cut in the `vector_search` whose `_distance` is its `column`.
fn cut_vector_search(plan: &LogicalPlan, column: usize, cut: Cut) -> Result<Option<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = plan {
        let search = VectorScan::of(scan, true).filter(|_| plan.schema().field(column).name() == DISTANCE);
        return search.map(|search| search.with_cut(cut).map(LogicalPlan::TableScan)).transpose();
    }
    let place = step_down(plan, column);
    let Some(place) = place.filter(|place| keeps_every_row(plan, place.input) || keeps_the_least(plan, column)) else {
        return Ok(None);
    };
    let input = cut_vector_search(plan.inputs()[place.input], place.column, cut)?;
    input.map(|input| with_input(plan, place.input, input)).transpose()
}

/// Whether `plan` only drops the rows whose `column` is above a constant, which is the same before a cut and after it.
fn keeps_the_least(plan: &LogicalPlan, column: usize) -> bool {
    let is_ceiling = |condition: &Expr| {
        let (value, bound) = match condition {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Lt | Operator::LtEq, right }) => (left, right),
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Gt | Operator::GtEq, right }) => (right, left),
            _ => return false,
        };
        is_constant(bound) && value.try_as_col().and_then(|own| find(plan, own)).is_some_and(|own| own.column == column)
    };
    matches!(plan, LogicalPlan::Filter(filter) if split_conjunction(&filter.predicate).into_iter().all(is_ceiling))
}

/// `count(*) OVER ()` straight over a search, as a column of the cut search.
fn cut_counted(window: &Window, column: usize, cut: Cut) -> Result<Option<LogicalPlan>> {
    let input = window.input.as_ref();
    let score = input.schema().columns().get(column).cloned().filter(|_| window.window_expr.iter().all(counts_all));
    let Some((LogicalPlan::TableScan(scan), score)) =
        score.and_then(|score| below_renames(input, vec![Expr::Column(score)]))
    else {
        return Ok(None);
    };
    let search = SearchScan::of(scan).filter(|_| score[0].try_as_col().is_some_and(|column| column.name == SCORE));
    let Some(scan) = search.map(|search| search.counted().with_cut(cut)).transpose()?.flatten() else {
        return Ok(None);
    };
    let cut = replace_below_renames(input, LogicalPlan::TableScan(scan))?;
    let Some(counted) = carry_up(&cut, column, MATCH_COUNT, COUNT, &|scan, _| Some(scan.clone()))? else {
        return Ok(None);
    };
    let count = Expr::Column(column_called(&counted, COUNT)?);
    let counts =
        window.schema.fields()[input.schema().fields().len()..].iter().map(|own| count.clone().alias(own.name()));
    project(all_columns(input).chain(counts), counted).map(Some)
}

fn counts_all(expr: &Expr) -> bool {
    let Expr::WindowFunction(call) = expr.clone().unalias_nested().data else { return false };
    let WindowFunctionParams { args, partition_by, order_by, window_frame, filter, distinct, .. } = &call.params;
    matches!(&call.fun, WindowFunctionDefinition::AggregateUDF(function) if function.inner().is::<Count>())
        && args.iter().all(|argument| argument.as_literal().is_some_and(|value| !value.is_null()))
        && (partition_by.is_empty() && order_by.is_empty() && filter.is_none() && !distinct)
        && (window_frame.start_bound.is_unbounded() && window_frame.end_bound.is_unbounded())
}

fn keeps_every_row(plan: &LogicalPlan, input: usize) -> bool {
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => true,
        LogicalPlan::Join(join) => matches!((join.join_type, input), (JoinType::Left, 0) | (JoinType::Right, 1)),
        _ => false,
    }
}
