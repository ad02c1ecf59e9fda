//! Databases, sessions and statements: Broadhead's own way into DataFusion.

mod alter;
mod chains;
mod copies;
mod copying;
mod database;
mod ddl;
mod define;
#[cfg(any(feature = "cli", feature = "server"))]
mod errors;
mod guard;
mod hints;
#[cfg(feature = "server")]
mod ingest;
#[cfg(all(feature = "cli", feature = "server"))]
pub(crate) mod load;
mod lost_order;
mod named;
mod nesting;
mod outer_joins;
mod parameter_types;
mod parameters;
mod parse;
mod planner;
mod planning;
mod prepared;
mod rewrite;
mod show_create;
mod sync;
mod top_groups;
mod update_from;
mod views;

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DdlStatement, LogicalPlan, LogicalPlanBuilder, Statement};
use datafusion::prelude::{DataFrame, SessionContext};

pub use database::Database;
#[cfg(feature = "server")]
pub(crate) use database::Settings;
#[cfg(any(feature = "cli", feature = "server"))]
pub(crate) use errors::message;
#[cfg(feature = "server")]
pub(crate) use errors::{cause, is_users_mistake};
#[cfg(feature = "server")]
pub(crate) use guard::Refused;
#[cfg(feature = "server")]
pub(crate) use ingest::{Existing, Ingest};
#[cfg(feature = "server")]
pub(crate) use nesting::TABLES;
#[cfg(feature = "server")]
pub(crate) use parse::STATEMENT_BYTES;
#[cfg(feature = "cluster")]
pub(crate) use planner::fitted_batch_size;
#[cfg(feature = "cluster")]
pub(crate) use planner::physical_rules;
pub use prepared::Prepared;

use crate::bucket::as_one_statement;
use crate::catalog::{Tables, only_called, passing_over};

use guard::Permissions;
use named::NamedStatements;
use parse::Parsed;

/// Runs SQL on a [`Database`]. Clones share their settings, views and `PREPARE` statements, and may run queries at the
/// same time.
#[derive(Clone)]
pub struct Session {
    context: SessionContext,
    tables: Arc<Tables>,
    named: Arc<NamedStatements>,
    permissions: Permissions,
}

impl Session {
    /// Plans one statement.
    ///
    /// As in DataFusion, `CREATE`, `ALTER`, `DROP` and `SET` take effect at once, while a query, `INSERT`, `UPDATE`, `DELETE` or
    /// `TRUNCATE` runs when the frame is collected or streamed.
    pub async fn sql(&self, sql: &str) -> Result<DataFrame> {
        let state = self.context.state();
        let parsed = Parsed::new(sql, state.config_options())?;
        as_one_statement(Box::pin(async {
            let plan = self.plan(&state, &parsed).await?;
            self.run(state, plan, &parsed).await
        }))
        .await
    }

    /// Checks one statement, which may hold parameters (`$1`, `$2`, ... or `?`), for running many times.
    pub async fn prepare(&self, sql: &str) -> Result<Prepared> {
        as_one_statement(Box::pin(Prepared::new(self.clone(), sql))).await
    }

    /// The DataFusion context underneath, for adding functions and tables of your own.
    ///
    /// SQL sent straight to it knows nothing of the session's `PREPARE`, and makes, alters and drops no stored table.
    pub fn context(&self) -> &SessionContext {
        &self.context
    }

    #[cfg(feature = "server")]
    pub(crate) fn read_only(mut self) -> Self {
        self.permissions.read_only = true;
        self
    }

    /// The statement's logical plan, if the session may run it. Changes nothing.
    async fn plan(&self, state: &SessionState, parsed: &Parsed) -> Result<LogicalPlan> {
        self.permissions.check_parsed(parsed)?;
        self.renew_views(state, &parsed.statement, &[]).await?;
        let mut statement = parsed.statement.clone();
        rewrite::spell_out(&mut statement, self, state)?;
        let called = if self.tables.folder().is_remote() { only_called(&statement) } else { Vec::new() };
        let plan = passing_over(called, Box::pin(planning::to_plan(state, statement))).await;
        let plan = plan.map_err(|error| hints::with_remedy(state, error))?;
        nesting::check_plan(&plan)?;
        self.permissions.check_plan(&plan)?;
        Ok(plan)
    }

    /// Carries out a plan that takes effect at once, and makes a frame of any other.
    async fn run(&self, state: SessionState, plan: LogicalPlan, parsed: &Parsed) -> Result<DataFrame> {
        match plan {
            LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(create)) if !parsed.temporary => {
                self.create_table(state, create, parsed).await
            }
            LogicalPlan::Ddl(DdlStatement::DropTable(drop)) if self.stored_name(&drop.name).is_some() => {
                self.drop_table(drop).await.and_then(|()| no_result(state))
            }
            LogicalPlan::Ddl(DdlStatement::CreateIndex(_)) => {
                Box::pin(self.alter(&state, parsed)).await.and_then(|()| no_result(state))
            }
            LogicalPlan::Statement(Statement::Prepare(prepare)) => {
                self.named.add(&prepare, parsed).and_then(|()| no_result(state))
            }
            LogicalPlan::Statement(Statement::Execute(execute)) => {
                self.plan_execution(&state, &execute).await.map(|plan| DataFrame::new(state, plan))
            }
            LogicalPlan::Statement(Statement::Deallocate(deallocate)) => {
                self.named.remove(&deallocate.name).and_then(|()| no_result(state))
            }
            LogicalPlan::Ddl(_) | LogicalPlan::Statement(_) => {
                let is_definition = matches!(plan, LogicalPlan::Ddl(_));
                let frame = self.context.execute_logical_plan(plan).await;
                if is_definition {
                    self.tables.note_change();
                }
                frame
            }
            plan => Ok(DataFrame::new(state, plan)),
        }
    }
}

fn no_result(state: SessionState) -> Result<DataFrame> {
    Ok(DataFrame::new(state, LogicalPlanBuilder::empty(false).build()?))
}

impl fmt::Debug for Session {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Session").field(&self.tables.folder().path()).finish()
    }
}
