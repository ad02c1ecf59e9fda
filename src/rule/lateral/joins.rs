//! `JOIN t ON matches(t.body, q.text)` becomes a search of `t` for each row of `q`.

use std::sync::Arc;

use broadhead_udfs::expressions::is_row_local;
use broadhead_udfs::{ColumnUdf, SearchScan};
use datafusion::common::{NullEquality, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, Filter, Join, JoinType, LogicalPlan, Operator, binary_expr};
use datafusion::optimizer::OptimizerConfig;

use super::provider::{Lateral, LateralKind, OuterRow};
use crate::rule::carry::project;
use crate::rule::lineage::{any_expression, any_node, only_scan, origin, plain_table};

pub(in crate::rule) fn rewrite(node: &LogicalPlan, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    let LogicalPlan::Join(join) = node else { return Ok(None) };
    if join.null_aware || !join.filter.as_ref().is_some_and(is_row_local) {
        return Ok(None);
    }
    let (left, right) = (join.left.as_ref(), join.right.as_ref());
    let ways = match join.join_type {
        JoinType::Inner => vec![(left, right, LateralKind::Inner), (right, left, LateralKind::Inner)],
        JoinType::Left => vec![(left, right, LateralKind::Left)],
        JoinType::Right => vec![(right, left, LateralKind::Left)],
        JoinType::LeftSemi => vec![(left, right, LateralKind::Semi)],
        JoinType::RightSemi => vec![(right, left, LateralKind::Semi)],
        JoinType::LeftAnti => vec![(left, right, LateralKind::Anti)],
        JoinType::RightAnti => vec![(right, left, LateralKind::Anti)],
        JoinType::LeftMark => vec![(left, right, LateralKind::Mark)],
        JoinType::RightMark | JoinType::Full => Vec::new(),
    };
    for (queries, table, kind) in ways {
        if !can_be_searched(join, table)? {
            continue;
        }
        let outer = OuterRow::of(queries.clone());
        let Some(condition) = condition(join).map(|condition| outer.with_parameters(&condition)) else { continue };
        if !join.filter.as_ref().is_some_and(|filter| searches(filter, table, queries)) {
            continue;
        }
        let inner = LogicalPlan::Filter(Filter::try_new(condition, Arc::new(table.clone()))?);
        let mut columns = queries.schema().columns();
        match kind {
            LateralKind::Inner | LateralKind::Left => columns.extend(table.schema().columns()),
            _ => columns = join.schema.columns(),
        }
        let lateral =
            Lateral::plan(outer, inner, kind, columns, config.alias_generator().next("__searches"), optimise)?;
        let in_order = join.schema.columns().into_iter().map(Expr::Column);
        return project(in_order, lateral).map(Some);
    }
    Ok(None)
}

fn optimise(state: &SessionState, plan: LogicalPlan) -> Result<LogicalPlan> {
    state.optimizer().optimize(plan, state, |_, _| {})
}

/// Whether the index can find the rows of `table` that may pass `condition` with a row of `queries`.
fn searches(condition: &Expr, table: &LogicalPlan, queries: &LogicalPlan) -> bool {
    let is_of =
        |side: &LogicalPlan, expr: &Expr| expr.column_refs().iter().all(|column| side.schema().has_column(column));
    match condition {
        Expr::BinaryExpr(both) if both.op == Operator::And => {
            searches(&both.left, table, queries) || searches(&both.right, table, queries)
        }
        Expr::BinaryExpr(either) if either.op == Operator::Or => {
            searches(&either.left, table, queries) && searches(&either.right, table, queries)
        }
        _ => ColumnUdf::called_by(condition).is_some_and(|(udf, arguments)| {
            let (text, query) = (&arguments[0], &arguments[1..]);
            (udf.is_indexed_matches() && text.try_as_col().is_some() && is_of(table, text))
                && (query.iter().any(Expr::any_column_refs) && query.iter().all(|argument| is_of(queries, argument)))
        }),
    }
}

/// Whether `side` is some rows of one table that are the same whenever they are read. A join on that table's key is
/// left as it is, since it gives each query one row to test.
fn can_be_searched(join: &Join, side: &LogicalPlan) -> Result<bool> {
    let is_key = |expr: &Expr| {
        let column = expr.try_as_col().and_then(|column| side.schema().maybe_index_of_column(column));
        column.and_then(|column| origin(side, column)).is_some_and(|column| column.is_key())
    };
    Ok(only_scan(side).is_some_and(|scan| plain_table(scan).is_some() || SearchScan::is_for_matches(scan))
        && !join.on.iter().any(|(left, right)| is_key(left) || is_key(right))
        && !any_node(side, |node| {
            !matches!(node, LogicalPlan::TableScan(_))
                && any_expression(node, |part| !is_row_local(part)).unwrap_or(true)
        })?)
}

fn condition(join: &Join) -> Option<Expr> {
    let equals = match join.null_equality {
        NullEquality::NullEqualsNothing => Operator::Eq,
        NullEquality::NullEqualsNull => Operator::IsNotDistinctFrom,
    };
    let equalities = join.on.iter().map(|(left, right)| binary_expr(left.clone(), equals, right.clone()));
    conjunction(equalities.chain(join.filter.clone())).filter(is_row_local)
}
