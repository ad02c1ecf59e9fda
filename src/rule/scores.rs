//! `bm25(column, query)` becomes the `_score` of the search that found the row, if that search has the same query.

use broadhead_udfs::{SCORE, SearchScan, TextQuery};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use datafusion::optimizer::OptimizerConfig;

use super::carry::{carry_up, column_called, without_carried};
use super::lineage::{find, with_input};

/// The constant queries that `plan` gives to `bm25`.
pub(super) fn scored_queries(plan: &LogicalPlan) -> Result<Vec<TextQuery>> {
    let mut queries = Vec::new();
    plan.apply_with_subqueries(|node| {
        queries.extend(calls(node)?.into_iter().map(|(_, query)| query));
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(queries)
}

pub(super) fn rewrite(node: &LogicalPlan, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    let mut rewritten: Option<LogicalPlan> = None;
    for (text, query) in calls(node)? {
        let current = rewritten.as_ref().unwrap_or(node);
        let found = match current {
            LogicalPlan::TableScan(scan) => own_score(scan, &query).map(|score| (current.clone(), score)),
            _ => score_from_below(current, &text, &query, config)?,
        };
        if let Some((plan, score)) = found {
            rewritten = Some(replace_calls(plan, &(text, query), &score)?);
        }
    }
    rewritten.map(|plan| without_carried(node, plan)).transpose()
}

/// The distinct calls of `bm25` in the expressions of `node`.
fn calls(node: &LogicalPlan) -> Result<Vec<(Column, TextQuery)>> {
    let mut calls = Vec::new();
    node.apply_expressions(|expr| {
        expr.apply(|part| {
            calls.extend(as_call(part).filter(|call| !calls.contains(call)));
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok(calls)
}

fn as_call(expr: &Expr) -> Option<(Column, TextQuery)> {
    let (text, query) = TextQuery::of_bm25(expr)?;
    Some((text.try_as_col()?.clone(), query))
}

fn replace_calls(node: LogicalPlan, call: &(Column, TextQuery), score: &Column) -> Result<LogicalPlan> {
    let names = NamePreserver::new(&node);
    let replace = |part: Expr| match as_call(&part).as_ref() == Some(call) {
        true => Ok(Transformed::yes(Expr::Column(score.clone()))),
        false => Ok(Transformed::no(part)),
    };
    let node = node.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(replace)?.update_data(|expr| name.restore(expr)))
    });
    node.data()?.recompute_schema()
}

fn own_score(scan: &TableScan, query: &TextQuery) -> Option<Column> {
    SearchScan::of(scan)?.scores_by(query).then(|| Column::new(Some(scan.table_name.clone()), SCORE))
}

/// `node` over an input that has one more column, the score of the row that `text` is from; and that column.
fn score_from_below(
    node: &LogicalPlan,
    text: &Column,
    query: &TextQuery,
    config: &dyn OptimizerConfig,
) -> Result<Option<(LogicalPlan, Column)>> {
    use LogicalPlan::{Aggregate, Filter, Projection, Sort, Window};
    let is_handled = match node {
        // The members of a grouping set name its columns, and cannot keep their names under an alias.
        Aggregate(aggregate) => !matches!(aggregate.group_expr.as_slice(), [Expr::GroupingSet(_)]),
        _ => matches!(node, Projection(_) | Filter(_) | Sort(_) | Window(_)),
    };
    let Some(place) = find(node, text).filter(|_| is_handled) else { return Ok(None) };
    let name = config.alias_generator().next("__score");
    let scored = |scan: &TableScan, _: &str| own_score(scan, query).map(|_| scan.clone());
    let Some(input) = carry_up(node.inputs()[0], place.column, SCORE, &name, &scored)? else { return Ok(None) };
    let score = column_called(&input, &name)?;
    Ok(Some((with_input(node, 0, input)?, score)))
}
