//! The top of the part of a plan that runs on several nodes.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_distributed::{RouteTasksEvent, RouteTasksEventResponse};
use futures::StreamExt;

use super::address::Address;
use crate::session::{is_users_mistake, message};

/// An error travels in a header, and one too large for that would pass for the node's failure.
const MESSAGE_BYTES: usize = 4000;

/// One node's part of a table.
#[derive(Clone, Debug)]
pub(super) struct Share {
    pub(super) node: Address,
    /// Ascending.
    pub(super) shards: Vec<u32>,
}

/// Says which node runs each task of its input.
#[derive(Debug)]
pub(super) struct StageExec {
    input: Arc<dyn ExecutionPlan>,
    /// In the order of the tasks. Only the coordinator knows them.
    shares: Vec<Share>,
}

impl StageExec {
    pub(super) fn new(input: Arc<dyn ExecutionPlan>, shares: Vec<Share>) -> Self {
        Self { input, shares }
    }
}

/// Sends each task to the node whose shards it reads.
pub(super) fn route(event: RouteTasksEvent<'_>) -> Option<Result<RouteTasksEventResponse>> {
    let mut steps = std::iter::successors(Some(event.plan), |step| step.children().first().copied());
    let stage = steps.find_map(|step| step.downcast_ref::<StageExec>())?;
    Some(Ok(RouteTasksEventResponse::new(stage.shares.iter().map(|share| share.node.url().clone()).collect())))
}

/// The engine's errors lose their type on the network, and with it the sign that the user was at fault.
fn portable(error: DataFusionError) -> DataFusionError {
    if !is_users_mistake(&error) {
        return error;
    }
    let mut text = message(&error);
    text.truncate(text.floor_char_boundary(MESSAGE_BYTES));
    DataFusionError::Execution(text)
}

impl DisplayAs for StageExec {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shares: Vec<String> =
            self.shares.iter().map(|share| format!("{}: {}", share.node, share.shards.len())).collect();
        write!(out, "OnNodesExec: shards=[{}]", shares.join(", "))
    }
}

impl ExecutionPlan for StageExec {
    fn name(&self) -> &str {
        "OnNodesExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(children.swap_remove(0), self.shares.clone())))
    }

    /// The worker ends a stream that panics as if it were complete, which would be a partial answer in silence.
    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = AssertUnwindSafe(self.input.execute(partition, context).map_err(portable)?).catch_unwind();
        let rows = rows.map(|step| {
            step.unwrap_or_else(|_| internal_err!("an operator panicked: see the node's log")).map_err(portable)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }
}
