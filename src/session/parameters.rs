//! Puts values in the place of a statement's parameters, so that each means what the same literal would.
//!
//! DataFusion gives a parameter the type of whatever stands beside it, and that may differ from one use to the next.
//! So each use is bound by itself.

use std::sync::Arc;

use broadhead_udfs::expressions::has_parameter;
use datafusion::arrow::compute::CastOptions;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Projection};

/// One way in which a statement uses a parameter.
#[derive(Clone, PartialEq)]
pub(super) struct Usage {
    /// From 0.
    index: usize,
    wanted: Option<DataType>,
    /// In arithmetic a number's type is part of its meaning: `7 / 2.0` is not `7 / 2`.
    is_operand: bool,
}

impl Usage {
    /// The value for this use, out of those `given` for the statement.
    pub(super) fn value(&self, given: &[ScalarValue]) -> Result<ScalarValue> {
        let number = self.index + 1;
        let value = given.get(self.index).ok_or_else(|| plan_datafusion_err!("${number} has no value"))?;
        let Some(wanted) = &self.wanted else { return Ok(value.clone()) };
        let own = value.data_type();
        if own == *wanted || (self.is_operand && own.is_numeric()) {
            return Ok(value.clone());
        }
        // A number that does not fit the type exactly is left as it is: `year > 1999.5` is not `year > 1999`.
        match value.cast_to_with_options(wanted, &CastOptions { safe: false, ..CastOptions::default() }) {
            Ok(cast) if own.is_string() || value.is_null() => Ok(cast),
            Ok(cast) if cast.cast_to(&own).is_ok_and(|back| back == *value) => Ok(cast),
            Err(_) if own.is_string() => plan_err!("${number} must be {wanted}, not '{value}'"),
            _ => Ok(value.clone()),
        }
    }
}

pub(super) fn check_count(values: &[ScalarValue], count: usize) -> Result<()> {
    if values.len() != count {
        return plan_err!("the statement has {count} parameters, and {} values were given", values.len());
    }
    Ok(())
}

/// `plan` with the values in it.
pub(super) fn bind(plan: LogicalPlan, values: &[ScalarValue]) -> Result<LogicalPlan> {
    if values.is_empty() {
        return Ok(plan);
    }
    substitute(plan, |usage| Ok(Expr::Literal(usage.value(values)?, None)))
}

/// `plan` with one parameter for each usage, in the type that `values` have there; and those usages.
pub(super) fn specialise(plan: LogicalPlan, values: &[ScalarValue]) -> Result<(LogicalPlan, Vec<Usage>)> {
    let mut usages = Vec::new();
    let plan = substitute(plan, |usage| {
        let field = Arc::new(Field::new("", usage.value(values)?.data_type(), true));
        let place = usages.iter().position(|known| *known == usage).unwrap_or_else(|| {
            usages.push(usage);
            usages.len() - 1
        });
        Ok(Expr::Placeholder(Placeholder::new_with_field(format!("${}", place + 1), Some(field))))
    })?;
    Ok((plan, usages))
}

/// The place of `$n` among the values.
pub(super) fn index_of(parameter: &Placeholder) -> Option<usize> {
    parameter.id.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

fn substitute(plan: LogicalPlan, mut replacement: impl FnMut(Usage) -> Result<Expr>) -> Result<LogicalPlan> {
    let written = if let LogicalPlan::Dml(write) = &plan { Some(Arc::clone(&write.input)) } else { None };
    let rewrite = |node: LogicalPlan| {
        let names = NamePreserver::new(&node);
        let default = matches!(node, LogicalPlan::Limit(_)).then_some(DataType::Int64);
        let is_values = matches!(node, LogicalPlan::Values(_));
        let mut replace = |part: Expr, is_operand: bool| {
            let Expr::Placeholder(parameter) = &part else { return Ok(Transformed::no(part)) };
            let Some(index) = index_of(parameter) else { return plan_err!("{part} has no value") };
            let wanted = parameter.field.as_ref().map(|field| field.data_type().clone()).or_else(|| default.clone());
            replacement(Usage { index, wanted, is_operand }).map(Transformed::yes)
        };
        let node = node.map_expressions(|expr| {
            if !has_parameter(&expr) {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            let bound = match expr {
                Expr::Placeholder(_) => replace(expr, false)?,
                // The cast is DataFusion's, to the type of the other rows, which need not hold the value.
                Expr::Cast(ref cast) if is_values && let Expr::Placeholder(parameter) = cast.expr.as_ref() => {
                    let field = parameter.field.clone().unwrap_or_else(|| Arc::clone(&cast.field));
                    replace(Expr::Placeholder(Placeholder::new_with_field(parameter.id.clone(), Some(field))), false)?
                }
                _ => expr.transform_up(|parent| {
                    let is_arithmetic = matches!(&parent, Expr::BinaryExpr(both) if both.op.is_numerical_operators());
                    parent.map_children(|child| replace(child, is_arithmetic))
                })?,
            };
            Ok(bound.update_data(|expr| name.restore(expr)))
        });
        node?.map_data(|node| match node {
            LogicalPlan::Values(rows) => LogicalPlanBuilder::values(rows.values)?.build(),
            node => node.recompute_schema(),
        })
    };
    let mut plan = plan.transform_up_with_subqueries(rewrite).data()?;
    if let (LogicalPlan::Dml(write), Some(written)) = (&mut plan, written) {
        write.input = with_types_of(&written, Arc::clone(&write.input))?;
    }
    Ok(plan)
}

/// A write's new rows were cast to the table's types only where the parameters' presumed types called for it.
fn with_types_of(planned: &LogicalPlan, bound: Arc<LogicalPlan>) -> Result<Arc<LogicalPlan>> {
    let LogicalPlan::Projection(new) = bound.as_ref() else { return Ok(bound) };
    let cast = |(column, field): (&Expr, &Arc<Field>)| {
        Ok(column.clone().unalias().cast_to(field.data_type(), new.input.schema())?.alias(field.name()))
    };
    let columns = new.expr.iter().zip(planned.schema().fields()).map(cast).collect::<Result<_>>()?;
    Ok(Arc::new(LogicalPlan::Projection(Projection::try_new(columns, Arc::clone(&new.input))?)))
}
