//! Finds the calls in a plan that must ask for their memory and are not plain scalar functions.

use std::sync::Arc;

use broadhead_udfs::expressions::evaluate_constant;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{Expr, LogicalPlan, WindowFrameBound, WindowFrameUnits, WindowFunctionDefinition};
use datafusion::optimizer::AnalyzerRule;

use super::budget::admit;
use super::lambdas;
use super::size::fixed_width;
use super::windows::{MeteredAggregate, MeteredWindow};
use crate::expressions::rewrite_parts;

/// Window functions that take a fixed time and size for each row.
const PLAIN_WINDOWS: [&str; 9] =
    ["count", "sum", "avg", "row_number", "rank", "dense_rank", "percent_rank", "cume_dist", "ntile"];
/// Even a NULL of a type of fixed width takes that many bytes.
const WIDEST_TYPE: usize = 1 << 16;
/// Aggregates that allocate for as many centroids as they are told, and the place of that argument.
const DIGESTS: [(&str, usize); 2] = [("approx_percentile_cont", 2), ("approx_percentile_cont_with_weight", 3)];
/// A centroid in a digest, and in the one that it is merged into.
const CENTROID_BYTES: usize = 32;

#[derive(Debug)]
pub(crate) struct MeterCalls;

impl AnalyzerRule for MeterCalls {
    fn name(&self) -> &str {
        "broadhead_meter_calls"
    }

    fn analyze(&self, plan: LogicalPlan, _config: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_up_with_subqueries(|node| rewrite_parts(node, is_metered, metered)).data()
    }
}

/// Also refuses a cast to a type that is too wide, and a digest that is too large.
fn is_metered(expr: &Expr) -> Result<bool> {
    match expr {
        Expr::WindowFunction(call) => {
            admit_digest(call.fun.name(), &call.params.args)?;
            return Ok(!PLAIN_WINDOWS.contains(&call.fun.name()));
        }
        Expr::AggregateFunction(call) => admit_digest(call.func.name(), &call.params.args)?,
        Expr::HigherOrderFunction(_) => return Ok(true),
        Expr::Cast(cast) => check_width(cast.field.data_type())?,
        Expr::TryCast(cast) => check_width(cast.field.data_type())?,
        Expr::ScalarFunction(call) if call.name().starts_with("arrow_") => {
            let target = call.args.get(1).and_then(Expr::as_literal).and_then(|name| name.try_as_str()?);
            target.and_then(|name| name.parse().ok()).as_ref().map(check_width).transpose()?;
        }
        _ => {}
    }
    Ok(false)
}

fn admit_digest(function: &str, arguments: &[Expr]) -> Result<()> {
    let given = DIGESTS.iter().find(|(name, _)| *name == function).and_then(|&(_, place)| arguments.get(place));
    match given.and_then(|count| evaluate_constant(count).ok()?.cast_to(&DataType::UInt64).ok()) {
        Some(ScalarValue::UInt64(Some(count))) => admit((count as usize).saturating_mul(CENTROID_BYTES)).map(drop),
        _ => Ok(()),
    }
}

fn check_width(data_type: &DataType) -> Result<()> {
    match data_type {
        _ if fixed_width(data_type).is_some_and(|width| width > WIDEST_TYPE) => too_wide(data_type),
        DataType::FixedSizeList(_, count) if *count as usize > WIDEST_TYPE => too_wide(data_type),
        DataType::FixedSizeList(item, _) | DataType::List(item) | DataType::LargeList(item) => {
            check_width(item.data_type())
        }
        DataType::Struct(fields) => fields.iter().try_for_each(|field| check_width(field.data_type())),
        _ => Ok(()),
    }
}

fn too_wide(data_type: &DataType) -> Result<()> {
    plan_err!("a value of the type {data_type} is too wide for a cast on a server: the limit is {WIDEST_TYPE} bytes")
}

fn metered(expr: Expr) -> Result<Transformed<Expr>> {
    if !is_metered(&expr)? {
        return Ok(Transformed::no(expr));
    }
    Ok(Transformed::yes(match expr {
        Expr::WindowFunction(call) => metered_window(*call).into(),
        Expr::HigherOrderFunction(call) => Expr::HigherOrderFunction(lambdas::metered(call)?),
        other => other,
    }))
}

fn metered_window(mut call: WindowFunction) -> WindowFunction {
    let (frame, is_unordered) = (&call.params.window_frame, call.params.order_by.is_empty());
    let is_edge = |bound: &WindowFrameBound| match bound {
        WindowFrameBound::CurrentRow => frame.units == WindowFrameUnits::Range && is_unordered,
        other => other.is_unbounded(),
    };
    let whole_partition = is_edge(&frame.start_bound) && is_edge(&frame.end_bound);
    call.fun = match call.fun {
        WindowFunctionDefinition::AggregateUDF(inner) => {
            WindowFunctionDefinition::AggregateUDF(Arc::new(MeteredAggregate { inner, whole_partition }.into()))
        }
        WindowFunctionDefinition::WindowUDF(inner) => {
            WindowFunctionDefinition::WindowUDF(Arc::new(MeteredWindow(inner).into()))
        }
    };
    call
}
