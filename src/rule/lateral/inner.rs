//! The subquery that runs for each outer row.

use std::fmt;
use std::sync::Arc;

use broadhead_engine::Cancel;
use broadhead_udfs::{OnBlockingThread, Settings, TableRef};
use datafusion::arrow::datatypes::Field;
use datafusion::common::{ParamValues, Result};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{displayable, execute_stream};

use crate::job;
use crate::rule::lineage::{any_node, table_of};
use crate::rule::nested::{is_spreading, on_this_node, physical, show};
use crate::rule::template::Template;

/// Optimises a plan that has been analysed as a part of another. The analyzer would give it other snapshots.
pub(super) type Optimise = fn(&SessionState, LogicalPlan) -> Result<LogicalPlan>;

/// The name of the parameter that stands for an outer column.
pub(super) fn parameter_name(field: &Field) -> String {
    format!("outer:{}", field.name())
}

pub(super) struct InnerPlan {
    state: SessionState,
    logical: LogicalPlan,
    optimise: Optimise,
    /// Without it, the plan is made anew for each row.
    template: Option<Template>,
}

impl InnerPlan {
    pub async fn new(state: &SessionState, logical: LogicalPlan, optimise: Optimise) -> Result<Self> {
        if is_worth_spreading(state, &logical)? {
            return Ok(Self { state: state.clone(), logical, optimise, template: None });
        }
        let state = on_one_thread(state);
        // What fails for want of the parameters' values may succeed with them. If not, it fails again then.
        let template = match optimise(&state, logical.clone()) {
            Ok(plan) => Template::new(&state, plan).await?,
            Err(_) => None,
        };
        Ok(Self { state, logical, optimise, template })
    }

    /// Whether it does all its work on the thread that polls it, which must then be one that may block.
    pub fn blocks(&self) -> bool {
        self.template.as_ref().is_some_and(Template::is_flat)
    }

    /// What to [`run`](Self::run) it in, as a part of the task of `outer`, until `cancel` is set.
    pub fn context(&self, outer: &TaskContext, cancel: &Cancel) -> Arc<TaskContext> {
        let mut config = self.state.config().clone();
        if self.blocks() {
            config.set_extension(Arc::new(OnBlockingThread(cancel.clone())));
        }
        Arc::new(TaskContext::from(&self.state).with_session_config(config).with_runtime(outer.runtime_env()))
    }

    pub async fn run(&self, values: ParamValues, context: &Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let plan = match &self.template {
            Some(template) => {
                let plan = template.bind(&values, None, |function| function)?;
                // A job's guards have state, so each run needs its own.
                if job::current().is_some() { job::guard(plan, context.session_config().batch_size())? } else { plan }
            }
            None => {
                let plan = (self.optimise)(&self.state, self.logical.clone().with_param_values(values)?)?;
                physical(&self.state, &plan).await?
            }
        };
        execute_stream(plan, Arc::clone(context))
    }

    pub fn show(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.template {
            Some(template) => show(out, "for each", displayable(template.plan()).indent(false)),
            None => show(out, "planned for each", self.logical.display_indent()),
        }
    }
}

/// Whether this is a node of a cluster, and one row's search is more work than planning it and sending it to the others.
fn is_worth_spreading(state: &SessionState, plan: &LogicalPlan) -> Result<bool> {
    let Some(settings) = state.config_options().extensions.get::<Settings>().filter(|_| is_spreading(state)) else {
        return Ok(false);
    };
    let is_large = |table: &TableRef| {
        table.is_sharded() && table.snapshot().is_ok_and(|rows| rows.live_rows() >= settings.spread_lateral_rows)
    };
    any_node(plan, |node| matches!(node, LogicalPlan::TableScan(scan) if table_of(scan).is_some_and(is_large)))
}

/// The outer rows keep all cores busy, and one row's work is too little to send to other nodes.
fn on_one_thread(state: &SessionState) -> SessionState {
    let mut state = on_this_node(state);
    state.config_mut().options_mut().execution.target_partitions = 1;
    state
}
