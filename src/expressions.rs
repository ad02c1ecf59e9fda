//! Rewriting a plan's expressions without renaming its columns.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan};

/// Puts `rewrite` to each part, innermost first, of those of `node`'s own expressions in which a part `is_wanted`.
pub(crate) fn rewrite_parts(
    node: LogicalPlan,
    is_wanted: impl Fn(&Expr) -> Result<bool>,
    rewrite: impl Fn(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&node);
    node.map_expressions(|expr| {
        if !expr.exists(&is_wanted)? {
            return Ok(Transformed::no(expr));
        }
        let name = names.save(&expr);
        Ok(expr.transform_up(&rewrite)?.update_data(|expr| name.restore(expr)))
    })
}
