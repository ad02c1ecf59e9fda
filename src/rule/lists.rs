//! Keeps DataFusion from merging `IN` lists whose items it cannot compare.
//!
//! Its optimizer intersects and subtracts two lists on one expression as if a parameter, a column or NULL were a value
//! unlike any other, and so `x IN (1, 2) AND x NOT IN ($1, y)` loses its second half. After this rule, every list that
//! the optimizer can see holds only values: `x NOT IN (3, $1, y)` has become `x NOT IN (3) AND x <> $1 AND x <> y`.

use datafusion::arrow::array::Array;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Case, Expr, LogicalPlan, Operator, lit};
use datafusion::optimizer::AnalyzerRule;

use super::lineage::{any_expression, any_node};
use crate::expressions::rewrite_parts;

/// More comparisons than this would make a chain too deep.
const MOST_COMPARISONS: usize = 32;

#[derive(Debug)]
pub(super) struct SeparateLists;

impl AnalyzerRule for SeparateLists {
    fn name(&self) -> &str {
        "broadhead_separate_lists"
    }

    fn analyze(&self, plan: LogicalPlan, _options: &ConfigOptions) -> Result<LogicalPlan> {
        if !any_node(&plan, |node| any_expression(node, has_unknown_items).unwrap_or(false))? {
            return Ok(plan);
        }
        let rewrite = |node: LogicalPlan| {
            rewrite_parts(node, |part| Ok(has_unknown_items(part)), |part| Ok(separated(part)))?
                .map_data(LogicalPlan::recompute_schema)
        };
        plan.transform_up_with_subqueries(rewrite).data()
    }
}

/// Whether `expr` is a list with an item that is no plain value, or would be made into one, as `x = ANY([$1])` is; or
/// two lists that [may cancel](may_cancel).
fn has_unknown_items(expr: &Expr) -> bool {
    match expr {
        Expr::BinaryExpr(pair) => may_cancel(pair),
        Expr::InList(test) => !test.list.iter().all(is_value),
        Expr::ScalarFunction(call) if call.name() == "array_has" => match call.args.first().map(uncast) {
            Some(Expr::ScalarFunction(list)) if list.name() == "make_array" => !list.args.iter().all(is_value),
            Some(Expr::Literal(ScalarValue::List(list), _)) => list.values().logical_null_count() > 0,
            Some(Expr::Column(_)) | None => false,
            Some(_) => true,
        },
        _ => false,
    }
}

/// Whether two lists on one expression may be merged into an empty one, which is true or false even for NULL.
fn may_cancel(pair: &BinaryExpr) -> bool {
    fn list(expr: &Expr) -> Option<(&Expr, bool)> {
        match expr {
            Expr::InList(test) => Some((&test.expr, test.negated)),
            Expr::Not(inner) => list(inner).map(|(tested, negated)| (tested, !negated)),
            _ => None,
        }
    }
    let (Some((left, left_negated)), Some((right, right_negated))) = (list(&pair.left), list(&pair.right)) else {
        return false;
    };
    let only_grows = left_negated == right_negated && left_negated == (pair.op == Operator::And);
    matches!(pair.op, Operator::And | Operator::Or) && left == right && !only_grows
}

fn is_value(item: &Expr) -> bool {
    uncast(item).as_literal().is_some_and(|value| !value.is_null())
}

fn uncast(expr: &Expr) -> &Expr {
    if let Expr::Cast(cast) = expr { uncast(&cast.expr) } else { expr }
}

fn separated(expr: Expr) -> Transformed<Expr> {
    if !has_unknown_items(&expr) {
        return Transformed::no(expr);
    }
    let is_short = |test: &InList| test.list.iter().filter(|item| !is_value(item)).count() <= MOST_COMPARISONS;
    Transformed::yes(match expr {
        Expr::InList(test) if is_short(&test) && !test.expr.is_volatile() => comparisons(test),
        Expr::BinaryExpr(pair) => Expr::BinaryExpr(BinaryExpr { right: Box::new(opaque(*pair.right)), ..pair }),
        test => opaque(test),
    })
}

fn comparisons(InList { expr, list, negated }: InList) -> Expr {
    let expr = *expr;
    let (values, others): (Vec<Expr>, Vec<Expr>) = list.into_iter().partition(is_value);
    let known = (!values.is_empty()).then(|| expr.clone().in_list(values, negated));
    let compare = |item| if negated { expr.clone().not_eq(item) } else { expr.clone().eq(item) };
    let tests = known.into_iter().chain(others.into_iter().map(compare));
    tests.reduce(if negated { Expr::and } else { Expr::or }).unwrap_or(lit(negated))
}

/// `test` in a form that the optimizer does not take apart.
fn opaque(test: Expr) -> Expr {
    let same = |truth: bool| (Box::new(lit(truth)), Box::new(lit(truth)));
    Expr::Case(Case::new(Some(Box::new(test)), vec![same(true), same(false)], None))
}
