//! A physical plan that is made once, and given its parameters at each execution.
//!
//! Planning costs many times a short search. A plan can be a template when its leaves are all table functions, and its
//! parameters occur only in their arguments and conditions, in projections and in filters. A plan in
//! [rounds](super::rounds) may be a leaf too: it keeps its optimised logical plan.

use std::sync::Arc;

use broadhead_udfs::{ColumnUdf, FunctionExec, Pins};
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{ParamValues, Result, ScalarValue, internal_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::projection::ProjectionExec;

use super::lineage::{any_expression, any_node, table_of};
use super::nested::physical;
use super::rounds::{Rounds, RoundsExec};

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(super) struct Template {
    plan: Plan,
    settings: Arc<ConfigOptions>,
}

impl Template {
    /// Plans `optimised`. None if it must be planned anew for each execution.
    pub async fn new(state: &SessionState, optimised: LogicalPlan) -> Result<Option<Self>> {
        if any_node(&optimised, |node| !can_be_kept(node))? {
            return Ok(None);
        }
        // What fails for want of the parameters' values may succeed with them. If not, it fails again then.
        let Ok(plan) = physical(state, &optimised.transform_up(with_slots).data()?).await else { return Ok(None) };
        // Somebody's planner may have wrapped a function in an operator of its own, or moved an expression.
        let is_out_of_reach = |node: &Plan| match node.children().is_empty() {
            true => Ok(!node.is::<FunctionExec>() && !node.is::<RoundsExec>()),
            false => Ok(!node.is::<ProjectionExec>() && !node.is::<FilterExec>() && has_tied_calls(node)?),
        };
        let settings = Arc::clone(state.config_options());
        Ok((!plan.exists(is_out_of_reach)?).then_some(Self { plan, settings }))
    }

    /// Whether it runs no plan but its own.
    pub fn is_flat(&self) -> bool {
        self.plan.exists(|node| Ok(node.is::<RoundsExec>())).is_ok_and(|has_rounds| !has_rounds)
    }

    /// For `EXPLAIN`.
    pub fn plan(&self) -> &dyn ExecutionPlan {
        self.plan.as_ref()
    }

    /// The template without any snapshot that planning has read.
    pub fn unpinned(self) -> Result<Self> {
        let plan = self.renewed(None, Some(&mut Pins::default()), |function| Ok(function.clone()))?;
        Ok(Self { plan, ..self })
    }

    /// A plan to execute once. It reads the snapshots of `pins`, or else those that it was planned with.
    /// `leaf` has the last word on each function.
    pub fn bind(
        &self,
        values: &ParamValues,
        pins: Option<&mut Pins>,
        mut leaf: impl FnMut(FunctionExec) -> FunctionExec,
    ) -> Result<Plan> {
        self.renewed(Some(values), pins, |function| function.with_values(values).map(&mut leaf))
    }

    /// The plan with no state left from planning or another execution.
    fn renewed(
        &self,
        values: Option<&ParamValues>,
        mut pins: Option<&mut Pins>,
        mut leaf: impl FnMut(&FunctionExec) -> Result<FunctionExec>,
    ) -> Result<Plan> {
        let mut renew = |node: Plan| -> Result<Plan> {
            if let Some(rounds) = node.downcast_ref::<RoundsExec>() {
                return rounds.renewed(values, pins.as_deref_mut());
            }
            if let Some(function) = node.downcast_ref::<FunctionExec>() {
                let function = leaf(function)?;
                return Ok(Arc::new(match pins.as_deref_mut() {
                    Some(pins) => function.repinned(pins)?,
                    None => function,
                }));
            }
            if !has_tied_calls(&node)? {
                return node.reset_state();
            }
            let mut bind = |expr: &Arc<dyn PhysicalExpr>| {
                Arc::clone(expr).transform_up(|part| self.bind_call(part, values, pins.as_deref_mut())).data()
            };
            if let Some(filter) = node.downcast_ref::<FilterExec>() {
                return Ok(Arc::new(
                    FilterExecBuilder::from(filter).with_predicate(bind(filter.predicate())?).build()?,
                ));
            }
            let moved = || internal_datafusion_err!("{} cannot be given a parameter", node.name());
            let projection = node.downcast_ref::<ProjectionExec>().ok_or_else(moved)?;
            let columns = projection.expr().iter().map(|column| Ok((bind(&column.expr)?, column.alias.clone())));
            let (columns, input) = (columns.collect::<Result<Vec<_>>>()?, Arc::clone(projection.input()));
            Ok(Arc::new(ProjectionExec::try_new_with_schema_metadata(columns, input, &node.schema())?))
        };

        Arc::clone(&self.plan).transform_up(|node| renew(node).map(Transformed::yes)).data()
    }

    fn bind_call(
        &self,
        part: Arc<dyn PhysicalExpr>,
        values: Option<&ParamValues>,
        pins: Option<&mut Pins>,
    ) -> Result<Transformed<Arc<dyn PhysicalExpr>>> {
        let Some(call) = part.downcast_ref::<ScalarFunctionExpr>() else { return Ok(Transformed::no(part)) };
        let function = match (call.fun().inner().downcast_ref::<Slot>(), values) {
            (Some(slot), Some(values)) => Some(slot.filled(values)?),
            _ => ColumnUdf::of(call.fun()).zip(pins).and_then(|(udf, pins)| udf.repinned(pins)),
        };
        let Some(function) = function else { return Ok(Transformed::no(part)) };
        let (result, settings) = (call.return_field(&Schema::empty())?, Arc::clone(&self.settings));
        let call = ScalarFunctionExpr::new(call.name(), Arc::new(function), call.args().to_vec(), result, settings);
        Ok(Transformed::yes(Arc::new(call)))
    }
}

fn can_be_kept(node: &LogicalPlan) -> bool {
    use LogicalPlan::{Aggregate, Filter, Limit, Projection, Sort, SubqueryAlias, TableScan, Window};
    let can_bind = match node {
        TableScan(scan) if table_of(scan).is_some() => true,
        TableScan(scan) => return Rounds::of_scan(scan).is_some_and(Rounds::can_be_kept),
        Projection(_) | Filter(_) => true,
        Sort(_) | Limit(_) | SubqueryAlias(_) | Aggregate(_) | Window(_) => false,
        _ => return false,
    };
    let is_unfit = |part: &Expr| match part {
        Expr::Placeholder(parameter) => !can_bind || (parameter.field.is_none() && !matches!(node, TableScan(_))),
        Expr::ScalarSubquery(_) => true,
        _ => !can_bind && ColumnUdf::called_by(part).is_some(),
    };
    any_expression(node, is_unfit).is_ok_and(|is_unfit| !is_unfit)
}

/// DataFusion cannot plan a parameter, so each becomes a call that it can.
fn with_slots(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if matches!(node, LogicalPlan::TableScan(_)) {
        return Ok(Transformed::no(node));
    }
    let names = NamePreserver::new(&node);
    let replace = |part: Expr| match part {
        Expr::Placeholder(Placeholder { id, field: Some(field) }) => {
            // Volatile, so that no optimizer tries to evaluate it.
            let slot = Slot { id, field, value: None, signature: Signature::nullary(Volatility::Volatile) };
            Ok(Transformed::yes(ScalarUDF::new_from_impl(slot).call(Vec::new())))
        }
        _ => Ok(Transformed::no(part)),
    };
    node.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(replace)?.update_data(|expr| name.restore(expr)))
    })
}

/// Whether `node` calls a function that is tied to one execution: a parameter, or one that holds a snapshot.
fn has_tied_calls(node: &Plan) -> Result<bool> {
    let is_tied = |part: &Arc<dyn PhysicalExpr>| {
        let function = part.downcast_ref::<ScalarFunctionExpr>().map(ScalarFunctionExpr::fun);
        Ok(function.is_some_and(|function| function.inner().is::<Slot>() || ColumnUdf::of(function).is_some()))
    };
    let end = node.apply_expressions(&mut |expr| {
        Ok(if expr.exists(is_tied)? { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    Ok(end? == TreeNodeRecursion::Stop)
}

/// A parameter, as a function without arguments.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Slot {
    id: String,
    field: FieldRef,
    value: Option<ScalarValue>,
    signature: Signature,
}

impl Slot {
    fn filled(&self, values: &ParamValues) -> Result<ScalarUDF> {
        let value = values.get_placeholders_with_values(&self.id)?.into_inner().0;
        let value =
            if value.data_type() == *self.field.data_type() { value } else { value.cast_to(self.field.data_type())? };
        Ok(ScalarUDF::new_from_impl(Self { value: Some(value), ..self.clone() }))
    }
}

impl ScalarUDFImpl for Slot {
    fn name(&self) -> &str {
        &self.id
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _arguments: &[DataType]) -> Result<DataType> {
        Ok(self.field.data_type().clone())
    }

    fn return_field_from_args(&self, _arguments: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::clone(&self.field))
    }

    fn invoke_with_args(&self, _arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let unbound = || internal_datafusion_err!("the parameter {} has not been given a value", self.id);
        self.value.clone().map(ColumnarValue::Scalar).ok_or_else(unbound)
    }
}
