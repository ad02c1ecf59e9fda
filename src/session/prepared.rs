//! A statement that is checked once and run many times.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Instant;

use broadhead_engine::storage::Freshness;
use broadhead_udfs::Arrival;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{ParamValues, Result, ScalarValue, plan_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{DdlStatement, LogicalPlan, Statement};
use datafusion::physical_plan::execute_stream;

use super::parameters::{self, Usage};
use super::parse::Parsed;
use super::{Session, parameter_types};
use crate::bucket::with_freshness;
use crate::rule::KeptPlan;
use crate::table::COUNT;

/// A statement with parameters, from [`Session::prepare`]. It may run in several tasks at once.
///
/// A ranked search keeps its physical plan between runs and only binds the new values. Every run still sees the latest
/// commit, the table that now has the name, and the session's present settings.
pub struct Prepared {
    session: Session,
    parsed: Parsed,
    schema: SchemaRef,
    parameter_types: Vec<Option<DataType>>,
    is_query: bool,
    /// Many prepared statements run only once, and keeping their plan would be wasted work.
    has_run: AtomicBool,
    kept: RwLock<Option<Arc<Kept>>>,
}

/// A plan, and what it was made under.
struct Kept {
    /// `None`: the statement is of a kind that is planned for each run.
    plan: Option<KeptPlan>,
    /// The plan's parameters, and the types that it was made for.
    usages: Vec<Usage>,
    types: Vec<DataType>,
    /// Holding these makes `SET` copy them, so that the same address means the same settings.
    settings: Arc<ConfigOptions>,
    catalog_changes: u64,
    context: Arc<TaskContext>,
}

impl Kept {
    /// The values of the plan's parameters, unless one has another type than it was made for.
    fn values(&self, given: &[ScalarValue]) -> Result<Option<ParamValues>> {
        let values = self.usages.iter().map(|usage| usage.value(given)).collect::<Result<Vec<_>>>()?;
        Ok(values.iter().zip(&self.types).all(|(value, own)| value.data_type() == *own).then(|| values.into()))
    }
}

impl Prepared {
    pub(super) async fn new(session: Session, sql: &str) -> Result<Self> {
        let state = session.context.state();
        let parsed = Parsed::new(sql, state.config_options())?;
        let plan = session.plan(&state, &parsed).await?;
        let parameter_types = match plan {
            LogicalPlan::Statement(Statement::Prepare(_)) => Vec::new(),
            _ => parameter_types::of(&plan, &parsed)?,
        };
        let plan = session.resolved(&state, plan).await;
        Ok(Self {
            schema: result_schema(&plan, &parsed),
            parameter_types,
            is_query: is_query(&plan),
            has_run: AtomicBool::new(false),
            kept: RwLock::new(None),
            session,
            parsed,
        })
    }

    /// The columns of the result. One that is just a parameter has the type `Null` here.
    pub fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    /// The type of `$1`, `$2` and so on, where the statement tells it.
    pub fn parameter_types(&self) -> &[Option<DataType>] {
        &self.parameter_types
    }

    /// Runs the statement with one value for each parameter. A write happens as its result is read.
    pub async fn execute(&self, values: Vec<ScalarValue>) -> Result<SendableRecordBatchStream> {
        self.execute_arrived(values, Instant::now()).await
    }

    #[cfg(feature = "cluster")]
    pub(crate) fn session(&self) -> &Session {
        &self.session
    }

    /// Whether the statement only reads.
    #[cfg(feature = "server")]
    pub(crate) fn is_query(&self) -> bool {
        self.is_query
    }

    /// As [`Self::execute`], for a request whose deadline counts from `arrival`.
    pub(crate) async fn execute_arrived(
        &self,
        values: Vec<ScalarValue>,
        arrival: Instant,
    ) -> Result<SendableRecordBatchStream> {
        with_freshness(Freshness::Since(arrival), self.start(values, arrival)).await
    }

    async fn start(&self, values: Vec<ScalarValue>, arrival: Instant) -> Result<SendableRecordBatchStream> {
        parameters::check_count(&values, self.parameter_types.len())?;
        if self.is_query && self.has_run.swap(true, Ordering::Relaxed) {
            let kept = match self.still_kept() {
                Some(kept) => kept,
                None => Box::pin(self.keep(&values)).await?,
            };
            if let Some(plan) = &kept.plan {
                if let Some(Ok(Some(plan))) = kept.values(&values)?.map(|values| plan.bind(&values, arrival)) {
                    let batch_size = kept.context.session_config().batch_size();
                    return execute_stream(super::planner::finish(plan, batch_size)?, Arc::clone(&kept.context));
                }
                // The table was replaced or dropped, or a value is bad or of a new type. Planning afresh deals with each.
                *self.kept.write().unwrap_or_else(PoisonError::into_inner) = None;
            }
        }
        Box::pin(self.plan_and_run(&values, arrival)).await
    }

    fn still_kept(&self) -> Option<Arc<Kept>> {
        let kept = self.kept.read().unwrap_or_else(PoisonError::into_inner).clone()?;
        let same_settings = Arc::ptr_eq(&kept.settings, self.session.context.state_ref().read().config_options());
        (same_settings && kept.catalog_changes == self.session.tables.changes()).then_some(kept)
    }

    async fn keep(&self, values: &[ScalarValue]) -> Result<Arc<Kept>> {
        let catalog_changes = self.session.tables.changes();
        let state = self.session.context.state();
        let (plan, usages) = parameters::specialise(self.plan_again(&state).await?, values)?;
        let types = usages.iter().map(|usage| Ok(usage.value(values)?.data_type())).collect::<Result<_>>()?;
        let plan = KeptPlan::new(&state, &plan).await?;
        let settings = Arc::clone(state.config_options());
        let kept = Arc::new(Kept { plan, usages, types, settings, catalog_changes, context: state.task_ctx() });
        *self.kept.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::clone(&kept));
        Ok(kept)
    }

    async fn plan_and_run(&self, values: &[ScalarValue], arrival: Instant) -> Result<SendableRecordBatchStream> {
        let mut state = self.session.context.state();
        state.config_mut().set_extension(Arc::new(Arrival(arrival)));
        let plan = parameters::bind(self.plan_again(&state).await?, values)?;
        self.session.run(state, plan, &self.parsed).await?.execute_stream().await
    }

    async fn plan_again(&self, state: &SessionState) -> Result<LogicalPlan> {
        let plan = self.session.plan(state, &self.parsed).await?;
        let schema = result_schema(&plan, &self.parsed);
        let is_execute = matches!(plan, LogicalPlan::Statement(Statement::Execute(_)));
        if !is_execute && !schema.contains(&self.schema) && !self.schema.contains(&schema) {
            return plan_err!(
                "the statement's result now has other columns than when it was prepared: prepare it again"
            );
        }
        Ok(plan)
    }
}

fn result_schema(plan: &LogicalPlan, parsed: &Parsed) -> SchemaRef {
    match plan {
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(_)) if !parsed.temporary => Arc::clone(&COUNT),
        LogicalPlan::Ddl(_) => Arc::new(Schema::empty()),
        other => Arc::clone(other.schema().inner()),
    }
}

fn is_query(plan: &LogicalPlan) -> bool {
    !matches!(plan, LogicalPlan::Dml(_) | LogicalPlan::Ddl(_) | LogicalPlan::Copy(_) | LogicalPlan::Statement(_))
}

impl fmt::Debug for Prepared {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Prepared").field(&self.parsed.statement.to_string()).finish()
    }
}
