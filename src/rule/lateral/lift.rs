//! Finds the subqueries that search with a value of the outer row, of which DataFusion cannot make joins, and those of
//! which it makes wrong ones.

use std::sync::Arc;

use broadhead_udfs::expressions::has_outer_reference;
use broadhead_udfs::{ColumnUdf, FunctionProvider};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result, ScalarValue, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    BinaryExpr, Expr, Filter, Join, JoinType, LogicalPlan, Operator, ScalarUDFImpl, SkipType, SubqueryAlias, ident,
};
use datafusion::optimizer::AnalyzerRule;

use super::provider::{Lateral, LateralKind, OuterRow};
use crate::rule::carry::without_carried;
use crate::rule::lineage::{any_expression, any_node, with_input};
use crate::rule::nested::joined_schema;

/// The analyzer rule. It applies with the rank-aware rule off too, as such a subquery can run in no other way.
#[derive(Debug)]
pub(in crate::rule) struct LiftSearches;

impl AnalyzerRule for LiftSearches {
    fn name(&self) -> &str {
        "broadhead_lift_searches"
    }

    fn analyze(&self, plan: LogicalPlan, _options: &ConfigOptions) -> Result<LogicalPlan> {
        rewrite(plan)
    }
}

/// `plan` with a [`Lateral`] for each such subquery. One within another is left until that other is planned.
fn rewrite(plan: LogicalPlan) -> Result<LogicalPlan> {
    let has_misjoined = |node: &LogicalPlan| any_expression(node, |part| is_misjoined(part, node)).unwrap_or(false);
    if !searches_for_each_row(&plan, true)? && !any_node(&plan, has_misjoined)? {
        return Ok(plan);
    }
    let mut names = (1..).map(|number| format!("__lateral_{number}"));
    let mut name = || names.next().unwrap_or_default();
    let lift = |node: LogicalPlan| {
        let lifted = match &node {
            LogicalPlan::Join(join) => lateral_join(join, &mut name)?,
            _ => subqueries(&node, &mut name)?,
        };
        Ok(lifted.map_or(Transformed::no(node), Transformed::yes))
    };
    let plan = plan.transform_down_with_subqueries(lift).data()?;
    if searches_for_each_row(&plan, false)? {
        return plan_err!(
            "a search can use a column of an outer query only in a LATERAL join, in EXISTS, or in a subquery that \
             gives one value: write it as one of these"
        );
    }
    // A subquery's value may be NULL as a column where it could not be before.
    plan.transform_up_with_subqueries(|node| {
        forget_lifted_references(node).data.recompute_schema().map(Transformed::yes)
    })
    .data()
}

/// Takes a part that [`LiftSearches`] has lifted out of a plan through the analyzer's later rules, and the optimizer.
fn optimise(state: &SessionState, plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut rules = state.analyzer().rules.iter().skip_while(|rule| rule.name() != LiftSearches.name());
    let plan = rules.try_fold(plan, |plan, rule| rule.analyze(plan, state.config_options()))?;
    state.optimizer().optimize(plan, state, |_, _| {})
}

/// Whether a table function has an argument from an outer query; or, if `matches_too`, `matches` has.
fn searches_for_each_row(plan: &LogicalPlan, matches_too: bool) -> Result<bool> {
    let is_matches = |part: &Expr| {
        ColumnUdf::called_by(part).is_some_and(|(udf, arguments)| {
            (udf.is_indexed_matches() || udf.name() == "bm25")
                && arguments[0].any_column_refs()
                && arguments.iter().any(has_outer_reference)
        })
    };
    any_node(plan, |node| match node {
        LogicalPlan::TableScan(scan) => {
            FunctionProvider::of_source(scan.source.as_ref()).is_some() && scan.filters.iter().any(has_outer_reference)
        }
        _ => matches_too && any_expression(node, is_matches).unwrap_or(false),
    })
}

/// Whether `part` of `node` is a correlated subquery that DataFusion's joins get wrong, or cannot do: one that skips
/// rows, one that has a row where no row joins, or an `EXISTS` outside a `WHERE`.
fn is_misjoined(part: &Expr, node: &LogicalPlan) -> bool {
    let (subquery, is_exists) = match part {
        Expr::Exists(exists) => (&exists.subquery, true),
        Expr::ScalarSubquery(subquery) => (subquery, false),
        _ => return false,
    };
    if subquery.outer_ref_columns.is_empty() {
        return false;
    }
    let (mut step, mut having) = (subquery.subquery.as_ref(), Vec::new());
    let is_wrong = loop {
        match step {
            LogicalPlan::Limit(limit) if !matches!(limit.get_skip_type(), Ok(SkipType::Literal(0))) => break true,
            LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty() => {
                let searches = searches_for_each_row(step, true).unwrap_or(false);
                break if is_exists { searches || !having.into_iter().any(needs_rows) } else { !having.is_empty() };
            }
            LogicalPlan::Filter(filter) => having.extend(split_conjunction(&filter.predicate)),
            LogicalPlan::Projection(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Sort(_)
            | LogicalPlan::Limit(_) => {}
            _ => break false,
        }
        step = step.inputs()[0];
    };
    is_wrong
        || is_exists && matches!(node, LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_) | LogicalPlan::Sort(_))
}

/// Whether a condition is like `count(*) > 1`, which no empty group passes.
fn needs_rows(condition: &Expr) -> bool {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return false };
    let is_count = |part: &Expr| part.try_as_col().is_some_and(|column| column.name.starts_with("count("));
    let least = match (op, right.as_literal()) {
        (Operator::Gt, Some(ScalarValue::Int64(Some(bound)))) => bound.saturating_add(1),
        (Operator::GtEq | Operator::Eq, Some(ScalarValue::Int64(Some(bound)))) => *bound,
        _ => 0,
    };
    least > 0 && is_count(&left.clone().unalias())
}

fn lateral_join(join: &Join, name: &mut impl FnMut() -> String) -> Result<Option<LogicalPlan>> {
    let Some(right) = lateral_input(&join.right)? else { return Ok(None) };
    let kind = match join.join_type {
        JoinType::Inner => LateralKind::Inner,
        JoinType::Left => LateralKind::Left,
        JoinType::LeftSemi => LateralKind::Semi,
        JoinType::LeftAnti => LateralKind::Anti,
        _ => return Ok(None),
    };
    if !any_node(&right, LogicalPlan::contains_outer_reference)? {
        // It referred only to a query further out, whose values it now has.
        return Ok(Some(LogicalPlan::Join(Join { right: Arc::new(right), ..join.clone() })));
    }
    if !searches_for_each_row(&right, true)? {
        return Ok(None);
    }
    let outer = OuterRow::of(join.left.as_ref().clone());
    let mut inner = with_parameters(right, &outer, &[]).data()?;
    let equalities = join.on.iter().map(|(left, right)| left.clone().eq(right.clone()));
    let mut condition = conjunction(equalities.chain(join.filter.clone()));
    if let Some(condition) = condition.take_if(|_| kind != LateralKind::Inner) {
        inner = LogicalPlan::Filter(Filter::try_new(outer.with_parameters(&condition), Arc::new(inner))?);
    }
    let lateral = Lateral::plan(outer, inner, kind, join.schema.columns(), name(), optimise)?;
    Ok(Some(match condition {
        Some(condition) => LogicalPlan::Filter(Filter::try_new(condition, Arc::new(lateral))?),
        None => lateral,
    }))
}

/// The right side of a join without its mark of being `LATERAL`, if it has that.
fn lateral_input(right: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    Ok(match right {
        LogicalPlan::Subquery(lateral) => Some(lateral.subquery.as_ref().clone()),
        LogicalPlan::SubqueryAlias(SubqueryAlias { input, .. }) if let LogicalPlan::Subquery(lateral) = &**input => {
            Some(with_input(right, 0, lateral.subquery.as_ref().clone())?)
        }
        _ => None,
    })
}

/// `node` with each such subquery among its expressions as a further column of its input.
fn subqueries(node: &LogicalPlan, name: &mut impl FnMut() -> String) -> Result<Option<LogicalPlan>> {
    use LogicalPlan::{Aggregate, Filter, Projection, Sort};
    if !matches!(node, Projection(_) | Filter(_) | Aggregate(_) | Sort(_)) {
        return Ok(None);
    }
    let (mut input, names) = (node.inputs()[0].clone(), NamePreserver::new(node));
    let mut lift = |part: Expr| {
        let (subquery, kind, negated) = match &part {
            Expr::ScalarSubquery(subquery) => (subquery, LateralKind::Single, false),
            Expr::Exists(exists) => (&exists.subquery, LateralKind::Mark, exists.negated),
            _ => return Ok(Transformed::no(part)),
        };
        // DataFusion makes a join of EXISTS over `matches`.
        if !searches_for_each_row(&subquery.subquery, kind == LateralKind::Single)? && !is_misjoined(&part, node) {
            return Ok(Transformed::no(part));
        }
        let outer = OuterRow::of(input.clone());
        let inner = with_parameters(subquery.subquery.as_ref().clone(), &outer, &[])?;
        if !inner.transformed {
            return Ok(Transformed::no(part));
        }
        if kind == LateralKind::Single && inner.data.schema().fields().len() != 1 {
            return plan_err!("a subquery that stands for a value must have one column");
        }
        let name = name();
        let columns = input.schema().columns().into_iter().chain([Column::new_unqualified(&name)]).collect();
        input = Lateral::plan(outer, inner.data, kind, columns, name.clone(), optimise)?;
        Ok(Transformed::new(if negated { !ident(name) } else { ident(name) }, true, TreeNodeRecursion::Jump))
    };
    let lifted = node.clone().map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_down(&mut lift)?.update_data(|expr| name.restore(expr)))
    })?;
    if !lifted.transformed {
        return Ok(None);
    }
    without_carried(node, with_input(&lifted.data, 0, input)?.recompute_schema()?).map(Some)
}

/// `plan` with parameters for its references to `outer`, except for names that `nearer` queries also have.
fn with_parameters(plan: LogicalPlan, outer: &OuterRow, nearer: &[&DFSchema]) -> Result<Transformed<LogicalPlan>> {
    let replace = |part: Expr| {
        let parameter = match &part {
            Expr::OuterReferenceColumn(_, column) if !nearer.iter().any(|own| own.has_column(column)) => {
                outer.parameter(column)
            }
            _ => None,
        };
        Ok(parameter.map_or(Transformed::no(part), Transformed::yes))
    };
    let (names, own) = (NamePreserver::new(&plan), joined_schema(&plan.inputs()));
    let left = match &plan {
        LogicalPlan::Join(join) if lateral_input(&join.right)?.is_some() => Some(Arc::clone(join.left.schema())),
        _ => None,
    };
    let mut seen_from_inputs = [None, left.as_deref()].into_iter();
    plan.map_expressions(|expr| {
        if !has_outer_reference(&expr) {
            return Ok(Transformed::no(expr));
        }
        let name = names.save(&expr);
        Ok(expr.transform_up(replace)?.update_data(|expr| name.restore(expr)))
    })?
    .transform_data(|plan| plan.map_subqueries(|inner| with_parameters(inner, outer, &[nearer, &[&own]].concat())))?
    .transform_data(|plan| {
        plan.map_children(|input| {
            with_parameters(input, outer, &[nearer, seen_from_inputs.next().flatten().as_slice()].concat())
        })
    })?
    .transform_data(|plan| Ok(forget_lifted_references(plan)))
}

/// A subquery lists its outer references, and DataFusion takes it for correlated as long as any is listed.
fn forget_lifted_references(mut node: LogicalPlan) -> Transformed<LogicalPlan> {
    let LogicalPlan::Subquery(subquery) = &mut node else { return Transformed::no(node) };
    let (left, listed) = (subquery.subquery.all_out_ref_exprs(), subquery.outer_ref_columns.len());
    subquery.outer_ref_columns.retain(|reference| left.contains(reference));
    let is_changed = subquery.outer_ref_columns.len() < listed;
    Transformed::new_transformed(node, is_changed)
}
