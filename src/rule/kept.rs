//! A prepared statement's physical plan, made once and given its parameters and snapshots at each execution.
//!
//! A plan can be kept when nothing in it depends on when it was made, and it is a [`Template`] but for a parameter in
//! its outermost `LIMIT`.

use std::sync::Arc;
use std::time::Instant;

use broadhead_udfs::expressions::{evaluate_constant, with_parameters};
use broadhead_udfs::{Cut, FunctionProvider, Pins};
use datafusion::arrow::datatypes::DataType;

use datafusion::common::{ParamValues, Result, ScalarValue, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, Volatility};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::cut::late_cut;
use super::lineage::{any_expression, any_node, with_input};
use super::template::Template;

/// A physical plan that can be run many times.
#[derive(Debug)]
pub(crate) struct KeptPlan {
    template: Template,
    /// The outermost limit, if it has a parameter. DataFusion cannot plan that, so it is added at each execution.
    limit: Option<Cut>,
}

impl KeptPlan {
    /// Plans `plan`, which is not yet optimised, and whose parameters have the very types that their values will have.
    /// None if it must be planned anew for each execution.
    pub(crate) async fn new(state: &SessionState, plan: &LogicalPlan) -> Result<Option<Self>> {
        if any_node(plan, |node| any_expression(node, is_stable_call).unwrap_or(true))? {
            return Ok(None);
        }
        // What fails for want of the parameters' values may succeed with them. If not, it fails again then.
        let Ok(optimised) = state.optimize(plan) else { return Ok(None) };
        let (optimised, limit) =
            without_late_limit(&optimised)?.map_or((optimised, None), |(rest, cut)| (rest, Some(cut)));
        if limit.is_some() && sorts_every_row(&optimised)? {
            return Ok(None);
        }
        // Planning may have read a snapshot, which must not be held for as long as the statement lives.
        let template = Template::new(state, optimised).await?.map(Template::unpinned).transpose()?;
        Ok(template.map(|template| Self { template, limit }))
    }

    /// A plan to execute once, on the latest snapshots. None if a table has been replaced by a different one.
    pub(crate) fn bind(&self, parameters: &ParamValues, arrival: Instant) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let mut pins = Pins::default();
        let plan = self.template.bind(parameters, Some(&mut pins), |function| function.arrived(arrival))?;
        let plan = match &self.limit {
            Some(limit) => limited(plan, limit, parameters)?,
            None => plan,
        };
        Ok(pins.are_current().then_some(plan))
    }
}

fn limited(plan: Arc<dyn ExecutionPlan>, cut: &Cut, parameters: &ParamValues) -> Result<Arc<dyn ExecutionPlan>> {
    let count = |name: &str, expr: &Expr| match evaluate_constant(&with_parameters(expr, parameters)?)?
        .cast_to(&DataType::Int64)?
    {
        ScalarValue::Int64(Some(count)) if count < 0 => plan_err!("{name} must be 0 or more, not {count}"),
        ScalarValue::Int64(Some(count)) => Ok(Some(count as usize)),
        _ => Ok(None),
    };
    let skip = cut.offset.as_ref().map(|offset| count("OFFSET", offset)).transpose()?.flatten().unwrap_or(0);
    let plan = match plan.output_partitioning().partition_count() {
        1 => plan,
        _ => Arc::new(CoalescePartitionsExec::new(plan)),
    };
    Ok(Arc::new(GlobalLimitExec::new(plan, skip, count("LIMIT", &cut.limit)?)))
}

fn without_late_limit(plan: &LogicalPlan) -> Result<Option<(LogicalPlan, Cut)>> {
    match plan {
        LogicalPlan::Limit(limit) => Ok(late_cut(limit).map(|cut| (limit.input.as_ref().clone(), cut))),
        LogicalPlan::Projection(projection) if projection.expr.iter().all(|expr| expr.try_as_col().is_some()) => {
            let below = without_late_limit(&projection.input)?;
            below.map(|(input, cut)| Ok((with_input(plan, 0, input)?, cut))).transpose()
        }
        _ => Ok(None),
    }
}

/// Whether there is a sort, and a function that has not been cut. Then planning anew, with the limit, is quicker.
fn sorts_every_row(plan: &LogicalPlan) -> Result<bool> {
    let is_uncut = |node: &LogicalPlan| match node {
        LogicalPlan::TableScan(scan) => {
            FunctionProvider::of_source(scan.source.as_ref()).is_none_or(|call| !call.is_cut())
        }
        _ => false,
    };
    Ok(any_node(plan, |node| matches!(node, LogicalPlan::Sort(_)))? && any_node(plan, is_uncut)?)
}

/// A call such as `now()`, which the optimizer replaces by its value.
fn is_stable_call(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarFunction(call) => call.func.signature().volatility == Volatility::Stable,
        _ => matches!(expr, Expr::ScalarVariable(..)),
    }
}
