//! Makes `EXCEPT ALL` and `INTERSECT ALL` count their rows.
//!
//! DataFusion plans them as an anti and a semi join, in which one row on the right stands for any number. Numbering the
//! copies of each row on both sides, and joining on that number too, pairs them off one by one.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{NullEquality, Result};
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::{Expr, ExprFunctionExt, Join, JoinType, LogicalPlan, Window, ident};
use datafusion::optimizer::AnalyzerRule;

use super::carry::{all_columns, project};
use super::lineage::any_node;

#[derive(Debug)]
pub(super) struct CountCopies;

impl AnalyzerRule for CountCopies {
    fn name(&self) -> &str {
        "broadhead_count_copies"
    }

    fn analyze(&self, plan: LogicalPlan, _options: &ConfigOptions) -> Result<LogicalPlan> {
        if !any_node(&plan, |node| operation_on_bags(node).is_some())? {
            return Ok(plan);
        }
        plan.transform_up_with_subqueries(|node| match operation_on_bags(&node) {
            Some(join) => project(all_columns(&node), by_copies(join)?).map(Transformed::yes),
            None => Ok(Transformed::no(node)),
        })
        .data()
    }
}

/// Before the optimizer has run, no other join takes NULLs for equal. Without `ALL`, its left side is distinct.
fn operation_on_bags(node: &LogicalPlan) -> Option<&Join> {
    let LogicalPlan::Join(join) = node else { return None };
    let is_set_operation = matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
        && (join.null_equality == NullEquality::NullEqualsNull && join.filter.is_none())
        && join.on.len() == join.left.schema().fields().len();
    let is_numbered = matches!(*join.left, LogicalPlan::Window(_));
    (is_set_operation && !is_numbered && !matches!(*join.left, LogicalPlan::Distinct(_))).then_some(join)
}

fn by_copies(join: &Join) -> Result<LogicalPlan> {
    let numbered = |side: &Arc<LogicalPlan>, keys: Vec<Expr>, name: &str| -> Result<_> {
        let copy = row_number().partition_by(keys).build()?.alias(name);
        Ok(Arc::new(LogicalPlan::Window(Window::try_new(vec![copy], Arc::clone(side))?)))
    };
    let (left_keys, right_keys) = join.on.iter().cloned().unzip();
    let (left, right) =
        (numbered(&join.left, left_keys, "__left_copy")?, numbered(&join.right, right_keys, "__right_copy")?);
    let on = join.on.iter().cloned().chain([(ident("__left_copy"), ident("__right_copy"))]).collect();
    Join::try_new(left, right, on, None, join.join_type, join.join_constraint, join.null_equality, false)
        .map(LogicalPlan::Join)
}
