//! The service that runs other nodes' plans.
//!
//! It stands behind the same secret as SQL does, and grants no more: a plan from the network could otherwise read or
//! write any file. So the worker has no object store, and refuses any operator that a coordinator would not send.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use broadhead_udfs::FunctionExec;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, plan_err};
use datafusion::execution::FunctionRegistry;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry, ObjectStoreUrl};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion_distributed::{
    DistributedExt, Worker, WorkerPlanRewriteEvent, WorkerPlanRewriteEventResponse, WorkerQueryContext,
};

use tokio::runtime::Handle;

use super::codec::Codec;
use super::joins;
use super::scatter::works_on_any_share;
use super::stage::StageExec;
use crate::session::fitted_batch_size;
use crate::table::ScanExec;
use crate::{Database, job};

/// A worker on `database`'s tables and within its memory limit, which counts its plans in `tasks`.
pub(super) fn confined(database: &Database, compute: Handle, tasks: Arc<AtomicU64>) -> Worker {
    let no_files = DefaultObjectStoreRegistry::new();
    no_files.deregister_store(ObjectStoreUrl::local_filesystem().as_ref()).ok();
    let runtime = RuntimeEnv { object_store_registry: Arc::new(no_files), ..database.runtime().clone() };
    let folder = Arc::clone(database.folder());
    let functions: Vec<_> = broadhead_udfs::scalar_functions().into_iter().map(Arc::new).collect();
    let scheduler = Arc::clone(&database.scheduler);
    let sessions = move |mut query: WorkerQueryContext| {
        query.builder.config().get_or_insert_default().set_extension(Arc::clone(&scheduler));
        tasks.fetch_add(1, Ordering::Relaxed);
        let state =
            query.builder.with_distributed_user_codec(Codec::for_receiving(Arc::clone(&folder), compute.clone()));
        let mut state = state.with_distributed_worker_plan_rewrite_handler(admit).build();
        let registered = functions.iter().try_for_each(|function| state.register_udf(Arc::clone(function)).map(drop));
        std::future::ready(registered.and_then(|()| job::meter_functions(&mut state)).map(|()| state))
    };
    Worker::from_session_builder(sessions).with_runtime_env(Arc::new(runtime))
}

fn admit(event: WorkerPlanRewriteEvent<'_>) -> Result<WorkerPlanRewriteEventResponse> {
    event.plan.apply(|step| {
        let is_ours = step.is::<StageExec>() || step.is::<ScanExec>() || step.is::<FunctionExec>();
        let is_of_join = joins::small_side(step).is_some() || joins::is_repeatable(step);
        if is_ours || is_of_join || step.is::<SortPreservingMergeExec>() || works_on_any_share(step) {
            return Ok(TreeNodeRecursion::Continue);
        }
        plan_err!("a node does not run {} for another", step.name())
    })?;
    let batch_size = fitted_batch_size(&event.plan, event.session_config.batch_size())?;
    Ok(WorkerPlanRewriteEventResponse::new(job::guard(event.plan, batch_size)?))
}
