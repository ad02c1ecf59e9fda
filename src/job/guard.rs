//! The check that stands above each operator of a finished plan. It is not seen in `EXPLAIN`.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::task::{Poll, ready};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildrenPropertiesMode, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, ReplaceChildrenOptions,
};
use futures::{StreamExt, stream};

use super::budget::{Promise, admit, check, settle, step_bytes};
use super::demand::{self, Demand};
use super::joins;
use super::size::{cut, slices};

type Plan = Arc<dyn ExecutionPlan>;

/// `plan` with its guards, and with batches of at most `batch_size` rows. No optimizer rule may follow.
pub(crate) fn guard(plan: Plan, batch_size: usize) -> Result<Plan> {
    guard_for(None, plan, batch_size)
}

fn guard_for(demand: Option<Arc<dyn Demand>>, plan: Plan, batch_size: usize) -> Result<Plan> {
    let plan = match (plan.as_ref() as &dyn Any).downcast_ref::<GuardExec>() {
        Some(guarded) => Arc::clone(&guarded.inner),
        None => plan,
    };
    // What is under the network is sent to other nodes, which guard it themselves.
    let children = if plan.name().starts_with("Network") { Vec::new() } else { plan.children() };
    let demands = match children[..] {
        [input] => vec![demand::of(plan.as_ref(), &input.schema())?],
        [_, _] => joins::demands(plan.as_ref(), batch_size).into_iter().flatten().map(Some).collect(),
        _ => Vec::new(),
    };
    let children = children.into_iter().zip(demands.into_iter().chain(std::iter::repeat(None)));
    let children = children.map(|(child, demand)| guard_for(demand, Arc::clone(child), batch_size));
    let children = children.collect::<Result<Vec<_>>>()?;

    // A filter fixes its batch size when it is planned, where other operators read the setting when they start.
    let mut inner = match plan.downcast_ref::<FilterExec>() {
        Some(filter) if filter.batch_size() > batch_size => Arc::new(filter.with_batch_size(batch_size)?),
        _ => joins::with_checked_filter(plan)?,
    };
    if !children.is_empty() {
        inner = inner.replace_children(children, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Keep))?;
    }
    Ok(Arc::new(GuardExec { inner, demand, batch_size }))
}

/// Passes for `inner`, and hands its batches on in slices that the operator above can afford.
#[derive(Clone, Debug)]
struct GuardExec {
    inner: Plan,
    demand: Option<Arc<dyn Demand>>,
    batch_size: usize,
}

impl GuardExec {
    fn around(&self, inner: Plan) -> Plan {
        Arc::new(Self { inner, ..self.clone() })
    }

    fn fitted(&self, context: Arc<TaskContext>) -> Arc<TaskContext> {
        if context.session_config().batch_size() <= self.batch_size {
            return context;
        }
        Arc::new(TaskContext::new(
            context.task_id(),
            context.session_id(),
            context.session_config().clone().with_batch_size(self.batch_size),
            context.scalar_functions().clone(),
            context.higher_order_functions().clone(),
            context.aggregate_functions().clone(),
            context.window_functions().clone(),
            context.runtime_env(),
        ))
    }
}

/// The slices of `batch`, each with the bytes that it will cost.
fn portions(demand: Option<&dyn Demand>, partition: usize, batch: RecordBatch) -> Result<Vec<(RecordBatch, usize)>> {
    let room = step_bytes();
    Ok(match demand.map(|demand| demand.costs(partition, &batch, room)).transpose()?.flatten() {
        Some(costs) => slices(&batch, costs.into_iter(), room),
        // These rows are on the heap already. Only one that is far larger than it looks is worth asking for.
        None => cut(batch, room).into_iter().map(|(slice, size)| (slice, size.saturating_sub(room))).collect(),
    })
}

impl DisplayAs for GuardExec {
    fn fmt_as(&self, format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt_as(format, out)
    }
}

impl ExecutionPlan for GuardExec {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn downcast_delegate(&self) -> Option<&dyn ExecutionPlan> {
        Some(self.inner.as_ref())
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.inner.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.inner.children()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.inner.apply_expressions(visit)
    }

    fn replace_children(self: Arc<Self>, children: Vec<Plan>, options: ReplaceChildrenOptions) -> Result<Plan> {
        Ok(self.around(Arc::clone(&self.inner).replace_children(children, options)?))
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        self.replace_children(children, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute))
    }

    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        Ok(self.around(Arc::clone(&self.inner).reset_state()?))
    }

    fn with_new_state(&self, state: Arc<dyn Any + Send + Sync>) -> Option<Plan> {
        self.inner.with_new_state(state).map(|inner| self.around(inner))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.inner.metrics()
    }

    fn fetch(&self) -> Option<usize> {
        self.inner.fetch()
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let demand = self.demand.clone();
        demand.iter().for_each(|demand| demand.start(partition));
        let mut input = self.inner.execute(partition, self.fitted(context))?;
        let (schema, mut waiting, mut promise) = (input.schema(), Vec::new().into_iter(), Promise::default());
        let batches = stream::poll_fn(move |task| {
            // The operator above has come back for more, so it has made what it would of the last slice.
            drop(std::mem::take(&mut promise));
            loop {
                if let Some((slice, cost)) = waiting.next() {
                    promise = admit(cost)?;
                    settle();
                    return Poll::Ready(Some(Ok(slice)));
                }
                check()?;
                let Some(batch) = ready!(input.poll_next_unpin(task)?) else {
                    settle();
                    return Poll::Ready(None);
                };
                waiting = portions(demand.as_deref(), partition, batch)?.into_iter();
            }
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }
}
