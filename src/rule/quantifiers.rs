//! Keeps the two sides of `id > ANY (SELECT id FROM t)` apart when the outer table is `t` too.
//!
//! DataFusion moves the comparison into the subquery, where both sides would then name the subquery's column.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, SubqueryAlias};
use datafusion::optimizer::AnalyzerRule;

use super::lineage::{any_expression, any_node};
use crate::expressions::rewrite_parts;

#[derive(Debug)]
pub(super) struct SeparateQuantifiers;

impl AnalyzerRule for SeparateQuantifiers {
    fn name(&self) -> &str {
        "broadhead_separate_quantifiers"
    }

    fn analyze(&self, plan: LogicalPlan, _options: &ConfigOptions) -> Result<LogicalPlan> {
        if !any_node(&plan, |node| any_expression(node, is_ambiguous).unwrap_or(false))? {
            return Ok(plan);
        }
        plan.transform_up_with_subqueries(|node| rewrite_parts(node, |part| Ok(is_ambiguous(part)), separated)).data()
    }
}

fn is_ambiguous(expr: &Expr) -> bool {
    let Expr::SetComparison(test) = expr else { return false };
    let inner = test.subquery.subquery.schema().iter().next().map(Column::from);
    inner.is_some_and(|inner| test.expr.column_refs().iter().any(|outer| outer.name == inner.name))
}

fn separated(expr: Expr) -> Result<Transformed<Expr>> {
    match (is_ambiguous(&expr), expr) {
        (true, Expr::SetComparison(mut test)) => {
            let aliased = SubqueryAlias::try_new(test.subquery.subquery, "__quantified")?;
            test.subquery.subquery = Arc::new(LogicalPlan::SubqueryAlias(aliased));
            Ok(Transformed::yes(Expr::SetComparison(test)))
        }
        (_, other) => Ok(Transformed::no(other)),
    }
}
