//! Small questions about logical expressions, and their evaluation outside a plan.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::Schema;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, ParamValues, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};

/// Whether `expr` or any part of it passes `test`.
pub fn contains(expr: &Expr, test: impl Fn(&Expr) -> bool) -> bool {
    expr.exists(|part| Ok(test(part))).unwrap_or(false)
}

/// Whether `expr` holds a parameter such as `$1`.
pub fn has_parameter(expr: &Expr) -> bool {
    contains(expr, |part| matches!(part, Expr::Placeholder(_)))
}

/// Whether `expr` holds a column of an outer query.
pub fn has_outer_reference(expr: &Expr) -> bool {
    contains(expr, |part| matches!(part, Expr::OuterReferenceColumn(..)))
}

/// Whether `expr` depends on its row alone, so that it may be evaluated for any rows, in any order, at any time.
pub fn is_row_local(expr: &Expr) -> bool {
    !contains(expr, |part| match part {
        Expr::ScalarFunction(call) => part.is_volatile_node() || call.func.as_async().is_some(),
        Expr::ScalarSubquery(_)
        | Expr::InSubquery(_)
        | Expr::Exists(_)
        | Expr::SetComparison(_)
        | Expr::OuterReferenceColumn(..)
        | Expr::ScalarVariable(..)
        | Expr::AggregateFunction(_)
        | Expr::WindowFunction(_)
        | Expr::Unnest(_) => true,
        _ => part.is_volatile_node(),
    })
}

/// Whether `expr` has one value throughout an execution.
pub fn is_constant(expr: &Expr) -> bool {
    is_row_local(expr) && !expr.any_column_refs()
}

/// Whether `expr` has one value for each row of an outer query.
pub(crate) fn is_constant_for_outer_row(expr: &Expr) -> bool {
    let blank = |part: Expr| match part {
        Expr::OuterReferenceColumn(..) => Ok(Transformed::yes(Expr::default())),
        _ => Ok(Transformed::no(part)),
    };
    expr.clone().transform_up(blank).is_ok_and(|blanked| is_constant(&blanked.data))
}

/// `expr` with values in place of its parameters.
pub fn with_parameters(expr: &Expr, parameters: &ParamValues) -> Result<Expr> {
    let bind = |part: Expr| match &part {
        Expr::Placeholder(placeholder) => {
            let (value, metadata) = parameters.get_placeholders_with_values(&placeholder.id)?.into_inner();
            Ok(Transformed::yes(Expr::Literal(value, metadata)))
        }
        _ => Ok(Transformed::no(part)),
    };
    expr.clone().transform_up(bind).data()
}

/// The value of an expression without columns or parameters.
pub fn evaluate_constant(expr: &Expr) -> Result<ScalarValue> {
    static DEFAULTS: LazyLock<Arc<ConfigOptions>> = LazyLock::new(Arc::default);
    evaluate_constant_under(expr, &DEFAULTS)
}

/// The same under a session's settings, such as its time zone.
pub fn evaluate_constant_under(expr: &Expr, options: &Arc<ConfigOptions>) -> Result<ScalarValue> {
    match expr {
        Expr::Literal(value, _) => return Ok(value.clone()),
        // A bound parameter is often under such a cast, and compiling it would take longer than a look-up does.
        Expr::Cast(cast) if let Expr::Literal(value, _) = cast.expr.as_ref() => {
            let (from, to) = (value.data_type(), cast.field.data_type());
            if (from.is_integer() && to.is_integer()) || (from.is_string() && to.is_string()) {
                return value.cast_to(to);
            }
        }
        _ => {}
    }
    let shape = RecordBatchOptions::new().with_row_count(Some(1));
    let one_row = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &shape)?;
    let value = compile(expr.clone(), DFSchema::empty(), options)?.evaluate(&one_row)?;
    ScalarValue::try_from_array(&value.into_array(1)?, 0)
}

/// Makes `expr` ready to run. Its types are coerced again, because a bound parameter may be of any type.
pub(crate) fn compile(expr: Expr, schema: DFSchema, options: &Arc<ConfigOptions>) -> Result<Arc<dyn PhysicalExpr>> {
    let schema = Arc::new(schema);
    compile_simplified(&simplified(expr, &schema, options)?, &schema, options)
}

/// The first half of [`compile`].
pub(crate) fn simplified(expr: Expr, schema: &Arc<DFSchema>, options: &Arc<ConfigOptions>) -> Result<Expr> {
    let context = SimplifyContext::builder().with_schema(Arc::clone(schema)).with_config_options(Arc::clone(options));
    let simplifier = ExprSimplifier::new(context.with_current_time().build());
    simplifier.simplify(simplifier.coerce(expr, schema)?)
}

/// The second half of [`compile`].
pub(crate) fn compile_simplified(
    expr: &Expr,
    schema: &DFSchema,
    options: &Arc<ConfigOptions>,
) -> Result<Arc<dyn PhysicalExpr>> {
    let mut properties = ExecutionProps::new();
    properties.config_options = Some(Arc::clone(options));
    create_physical_expr(expr, schema, &properties, &PhysicalPlanningContext::default())
}
