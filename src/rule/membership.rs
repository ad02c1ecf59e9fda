//! Gives `x IN (subquery)` SQL's three values wherever NULL and false differ.
//!
//! DataFusion's joins for it know only true and false, but for a `NOT IN` that is a whole condition of a `WHERE`, on a
//! column and a subquery that is not correlated.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::{Exists, InSubquery};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Filter, LogicalPlan, Operator, Subquery, lit, when};
use datafusion::optimizer::AnalyzerRule;

use super::lineage::{any_expression, any_node};
use super::nested::joined_schema;

#[derive(Debug)]
pub(super) struct ThreeValuedIn;

/// What becomes of a part of a condition that is NULL.
#[derive(Clone, Copy)]
struct Context {
    /// Whether only `AND`, `OR` and `NOT` lie above it.
    is_logical: bool,
    /// Whether an odd number of those are `NOT`.
    is_negated: bool,
    /// Whether a row must pass it to pass a `WHERE`.
    is_conjunct: bool,
}

impl AnalyzerRule for ThreeValuedIn {
    fn name(&self) -> &str {
        "broadhead_three_valued_in"
    }

    fn analyze(&self, plan: LogicalPlan, _options: &ConfigOptions) -> Result<LogicalPlan> {
        let has_test = |node: &LogicalPlan| {
            matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_))
                && any_expression(node, |part| matches!(part, Expr::InSubquery(_))).unwrap_or(false)
        };
        if !any_node(&plan, has_test)? {
            return Ok(plan);
        }
        let rewrite = |node: LogicalPlan| {
            if !has_test(&node) {
                return Ok(Transformed::no(node));
            }
            let (schema, is_conjunct) = (joined_schema(&node.inputs()), matches!(node, LogicalPlan::Filter(_)));
            node.map_expressions(|expr| {
                within(expr, Context { is_logical: true, is_negated: false, is_conjunct }, &schema)
            })
        };
        plan.transform_up_with_subqueries(rewrite).data()
    }
}

fn within(expr: Expr, context: Context, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let inner = match &expr {
        Expr::InSubquery(test) if is_misjudged(test, context, schema)? => return spelt_out(test).map(Transformed::yes),
        Expr::Not(_) => Context { is_negated: !context.is_negated, ..context },
        Expr::BinaryExpr(BinaryExpr { op: op @ (Operator::And | Operator::Or), .. }) => {
            Context { is_conjunct: context.is_conjunct && *op == Operator::And && !context.is_negated, ..context }
        }
        _ => Context { is_logical: false, is_conjunct: false, ..context },
    };
    expr.map_children(|child| within(child, inner, schema))
}

fn is_misjudged(test: &InSubquery, context: Context, schema: &DFSchema) -> Result<bool> {
    let [column] = &test.subquery.subquery.schema().fields()[..] else { return Ok(false) };
    let is_plain = context.is_conjunct && test.subquery.outer_ref_columns.is_empty() && test.expr.any_column_refs();
    let counts_as_false = context.is_logical && test.negated == context.is_negated;
    Ok(!counts_as_false && !is_plain && (column.is_nullable() || test.expr.nullable(schema)?))
}

/// It is NULL if no value is equal, and one is NULL or `x` is.
fn spelt_out(test: &InSubquery) -> Result<Expr> {
    let values = &test.subquery.subquery;
    let is_null = Expr::Column(Column::from(values.schema().qualified_field(0))).is_null();
    let nulls = Arc::new(LogicalPlan::Filter(Filter::try_new(is_null, Arc::clone(values))?));
    let exists = |subquery| Expr::Exists(Exists::new(Subquery { subquery, ..test.subquery.clone() }, false));
    let is_unknown = exists(nulls).or(test.expr.clone().is_null().and(exists(Arc::clone(values))));
    when(Expr::InSubquery(InSubquery { negated: false, ..test.clone() }), lit(!test.negated))
        .when(is_unknown, lit(ScalarValue::Boolean(None)))
        .otherwise(lit(test.negated))
}
