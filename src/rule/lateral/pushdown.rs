//! Moves scores and limits from above a search for each row into its subquery.

use std::sync::Arc;

use broadhead_udfs::expressions::is_row_local;
use broadhead_udfs::{ColumnUdf, TextQuery};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::datasource::provider_as_source;
use datafusion::functions_window::row_number::RowNumber;
use datafusion::logical_expr::expr::WindowFunctionDefinition;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    BinaryExpr, Expr, Filter, LogicalPlan, Operator, ScalarUDFImpl, SortExpr, TableScan, TableScanBuilder,
};
use datafusion::optimizer::OptimizerConfig;

use super::provider::Lateral;
use crate::rule::carry::{can_carry, carry_along, column_called, without_carried};
use crate::rule::lineage::{below_renames, replace_below_renames, with_input};

/// `node` with each `bm25(t.body, q.text)` as a column that the subquery computes, where it can be a search's `_score`.
pub(in crate::rule) fn scores(node: &LogicalPlan, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    use LogicalPlan::{Aggregate, Filter, Projection, Sort, Window};
    let is_handled = match node {
        Aggregate(aggregate) => !matches!(aggregate.group_expr.as_slice(), [Expr::GroupingSet(_)]),
        _ => matches!(node, Projection(_) | Filter(_) | Sort(_) | Window(_)),
    };
    if !is_handled {
        return Ok(None);
    }
    let (mut input, names) = (node.inputs()[0].clone(), NamePreserver::new(node));
    let mut replace = |part: Expr| {
        let is_score = ColumnUdf::called_by(&part).is_some_and(|(udf, _)| udf.name() == "bm25");
        if !is_score || !is_row_local(&part) || TextQuery::of_bm25(&part).is_some() {
            return Ok(Transformed::no(part));
        }
        let name = config.alias_generator().next("__score");
        let Some(wider) = computed_below(&input, &part, &name)? else { return Ok(Transformed::no(part)) };
        input = wider;
        Ok(Transformed::yes(Expr::Column(column_called(&input, &name)?)))
    };
    let replaced = node.clone().map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(&mut replace)?.update_data(|expr| name.restore(expr)))
    })?;
    if !replaced.transformed {
        return Ok(None);
    }
    without_carried(node, with_input(&replaced.data, 0, input)?.recompute_schema()?).map(Some)
}

/// `plan` with a further column `name`, which is `score`. That is NULL for a NULL text, as after an outer join.
fn computed_below(plan: &LogicalPlan, score: &Expr, name: &str) -> Result<Option<LogicalPlan>> {
    let computed = |scan: &TableScan, score: &[Expr]| {
        let text = ColumnUdf::called_by(&score[0]).map(|(_, arguments)| &arguments[0]);
        let is_inner =
            |lateral: &&Lateral| text.is_some_and(|text| text.try_as_col().is_some() && !lateral.is_outer(text));
        let Some(lateral) = Lateral::of(scan).filter(|lateral| lateral.is_open()).filter(is_inner) else {
            return Ok(None);
        };
        let wider = replaced(scan, lateral.with_column(&score[0], name)?, Some(scan.source.schema().fields().len()))?;
        Ok(Some((wider, name.to_owned())))
    };
    carry_along(plan, std::slice::from_ref(score), name, |plan, _| can_carry(plan), &computed)
}

/// The best k rows of all, or of each partition of outer rows, are among the best k of each outer row.
pub(in crate::rule) fn limits(node: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let input = match node {
        LogicalPlan::Sort(sort) if let Some(fetch) = sort.fetch => best_of_each(&sort.input, &[], &sort.expr, fetch)?,
        LogicalPlan::Filter(filter) => under_row_number(filter)?,
        _ => None,
    };
    input.map(|input| with_input(node, 0, input)).transpose()
}

/// The input of `row_number() OVER (...) <= k`, with that limit.
fn under_row_number(filter: &Filter) -> Result<Option<LogicalPlan>> {
    for (number, count) in split_conjunction(&filter.predicate).into_iter().filter_map(upper_limit) {
        let Some((node @ LogicalPlan::Window(window), number)) = below_renames(&filter.input, vec![number.clone()])
        else {
            continue;
        };
        let [only] = window.window_expr.as_slice() else { continue };
        let Expr::WindowFunction(call) = only.clone().unalias_nested().data else { continue };
        let place = number[0].try_as_col().and_then(|column| window.schema.maybe_index_of_column(column));
        if place != Some(window.input.schema().fields().len())
            || !matches!(&call.fun, WindowFunctionDefinition::WindowUDF(own) if own.inner().is::<RowNumber>())
        {
            continue;
        }
        let input = best_of_each(&window.input, &call.params.partition_by, &call.params.order_by, count)?;
        return input.map(|input| replace_below_renames(&filter.input, with_input(node, 0, input)?)).transpose();
    }
    Ok(None)
}

/// The `x` and the greatest whole number that passes, of `x <= n`, `x < n` or `x = n`.
fn upper_limit(condition: &Expr) -> Option<(&Expr, usize)> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
    let (number, op, limit) = if left.as_literal().is_some() { (right, op.swap()?, left) } else { (left, *op, right) };
    let ScalarValue::UInt64(Some(limit)) = limit.as_literal()? else { return None };
    let limit = usize::try_from(*limit).ok().filter(|&limit| limit <= u32::MAX as usize)?;
    match op {
        Operator::LtEq | Operator::Eq => Some((number, limit)),
        Operator::Lt => Some((number, limit.saturating_sub(1))),
        _ => None,
    }
}

fn best_of_each(plan: &LogicalPlan, groups: &[Expr], order: &[SortExpr], count: usize) -> Result<Option<LogicalPlan>> {
    let exprs = groups.iter().chain(order.iter().map(|key| &key.expr)).cloned().collect();
    let Some((LogicalPlan::TableScan(scan), exprs)) = below_renames(plan, exprs) else { return Ok(None) };
    // Without a row, an outer row gets one of NULLs.
    let Some(lateral) = Lateral::of(scan).filter(|lateral| lateral.is_open() && count > 0) else { return Ok(None) };
    let (groups, keys) = exprs.split_at(groups.len());
    if !exprs.iter().all(is_row_local) || !groups.iter().all(|group| lateral.is_outer(group)) {
        return Ok(None);
    }
    let order = order.iter().zip(keys).map(|(key, expr)| key.with_expr(expr.clone())).collect();
    replace_below_renames(plan, LogicalPlan::TableScan(replaced(scan, lateral.with_best(order, count), None)?))
        .map(Some)
}

/// `scan` of another provider, and perhaps of one more column.
fn replaced(scan: &TableScan, lateral: Lateral, column: Option<usize>) -> Result<TableScan> {
    let all = || (0..scan.projected_schema.fields().len()).collect();
    let mut projection: Vec<usize> = scan.projection.clone().unwrap_or_else(all);
    projection.extend(column);
    let scan = TableScan { source: provider_as_source(Arc::new(lateral)), ..scan.clone() };
    TableScanBuilder::from(scan).with_projection(Some(projection)).build()
}
