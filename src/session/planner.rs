//! The last steps of planning: the physical rules, batches that suit the width of the rows, and the guards of a job.

use std::sync::Arc;

use async_trait::async_trait;
use broadhead_udfs::{FunctionExec, OrSql};
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::join_selection::JoinSelection;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

use super::lost_order::RestoreOrder;
use super::outer_joins::HideConstants;
use super::top_groups::BoundTopGroups;

use crate::job;
use crate::table::ScanExec;

type Plan = Arc<dyn ExecutionPlan>;

/// DataFusion's physical rules, of which the last only checks the plan, and ours.
pub(crate) fn physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules = PhysicalOptimizer::new().rules;
    // Sides are chosen by their statistics, which the next rule hides too.
    let sides = rules.iter().position(|rule| rule.name() == JoinSelection::new().name());
    rules.insert(sides.map_or(0, |place| place + 1), Arc::new(HideConstants));
    rules.insert(rules.len() - 1, Arc::new(RestoreOrder));
    rules.push(Arc::new(BoundTopGroups));
    rules
}

/// Finishes the plans of another planner, or else of DataFusion's own.
#[derive(Debug)]
pub(super) struct Finishing(pub(super) Option<Arc<dyn QueryPlanner + Send + Sync>>);

#[async_trait]
impl QueryPlanner for Finishing {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn datafusion::catalog::Session,
    ) -> Result<Plan> {
        let plan = match &self.0 {
            Some(planner) => planner.create_physical_plan(plan, session).await?,
            None => DefaultPhysicalPlanner::default().create_physical_plan(plan, session).await?,
        };
        finish(plan, session.config().batch_size())
    }
}

/// `plan` as it should run here. Outside a job, and over narrow rows, that is as it is.
pub(super) fn finish(plan: Plan, batch_size: usize) -> Result<Plan> {
    let fitted = fitted_batch_size(&plan, batch_size)?;
    if fitted < batch_size || job::current().is_some() { job::guard(plan, fitted) } else { Ok(plan) }
}

/// Scans cut their batches by bytes, but DataFusion's operators join them again until they have `batch_size` rows.
pub(crate) fn fitted_batch_size(plan: &Plan, batch_size: usize) -> Result<usize> {
    let mut widest = 0;
    plan.apply(|step| {
        let width = if let Some(scan) = step.downcast_ref::<ScanExec>() {
            scan.snapshot.row_width(&scan.spec.columns).or_sql()?
        } else if let Some(call) = step.downcast_ref::<FunctionExec>().filter(|call| !call.is_ranked()) {
            call.table().snapshot()?.row_width(&call.stored_columns()).or_sql()?
        } else {
            0
        };
        widest = widest.max(width);
        Ok(TreeNodeRecursion::Continue)
    })?;
    let fitting = (job::batch_bytes() / widest.max(1)).max(1);
    Ok(if fitting < batch_size / 2 { fitting } else { batch_size })
}
