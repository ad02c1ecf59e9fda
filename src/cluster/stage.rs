//! The top of the part of a plan that runs on several nodes.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use broadhead_engine::lock;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties};
use datafusion_distributed::{RouteTasksEvent, RouteTasksEventResponse};
use futures::{TryStreamExt, stream};
use tokio::runtime::Handle;

use super::address::Address;
use crate::job::{self, Job, Wanted};
use crate::session::{is_users_mistake, message};

pub(super) type Plan = Arc<dyn ExecutionPlan>;

/// A node's answer when the commit that it is to read is gone.
pub(super) const TOO_LATE: &str = "the node came too late for the query's commit";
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
    /// Where a node runs it.
    runtime: Handle,
    is_late: bool,
    /// The partitions may share tasks, so they are one job, which ends when the last of them is dropped.
    job: Mutex<Weak<Wanted>>,
}

pub(super) fn partitions(plan: &Plan) -> usize {
    plan.output_partitioning().partition_count()
}

impl StageExec {
    pub(super) fn new(input: Arc<dyn ExecutionPlan>, shares: Vec<Share>) -> Self {
        Self { input, shares, runtime: Handle::current(), is_late: false, job: Mutex::default() }
    }

    /// A stage from another node. One that `is_late` only says so.
    pub(super) fn received(input: Plan, runtime: Handle, is_late: bool) -> Self {
        Self { runtime, is_late, ..Self::new(input, Vec::new()) }
    }

    fn job(&self) -> Arc<Wanted> {
        let mut shared = lock(&self.job);
        shared.upgrade().unwrap_or_else(|| {
            let wanted = Wanted::new(&Job::new(None));
            *shared = Arc::downgrade(&wanted);
            wanted
        })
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
        let same = Self::received(children.swap_remove(0), self.runtime.clone(), self.is_late);
        Ok(Arc::new(Self { shares: self.shares.clone(), ..same }))
    }

    /// The worker would end a stream that panics as if it were complete. The relay makes it an error.
    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (input, is_late) = (Arc::clone(&self.input), self.is_late);
        let start = async move { if is_late { exec_err!("{TOO_LATE}") } else { input.execute(partition, context) } };
        let rows = job::relay(self.job(), &self.runtime, stream::once(start).try_flatten()).map_err(portable);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }
}
