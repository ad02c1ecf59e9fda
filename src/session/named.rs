//! SQL's `PREPARE`, `EXECUTE` and `DEALLOCATE`.
//!
//! DataFusion optimises such a statement before it has its values, and so before it knows their types or has chosen
//! the snapshots. A session keeps the statement, and plans each `EXECUTE` anew.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Mutex};

use broadhead_engine::lock;
use broadhead_udfs::expressions::{evaluate_constant_under, is_constant};
use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::{DataFusionError, Result, internal_err, plan_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Execute, LogicalPlan, Prepare, Statement};
use datafusion::sql::parser;
use datafusion::sql::sqlparser::ast;

use super::parse::Parsed;
use super::{Session, parameters};

/// A session's `PREPARE` statements, by name.
#[derive(Default)]
pub(super) struct NamedStatements(Mutex<HashMap<String, Arc<Parsed>>>);

impl NamedStatements {
    /// Keeps `parsed`, whose plan is `prepare`.
    pub(super) fn add(&self, prepare: &Prepare, parsed: &Parsed) -> Result<()> {
        let (name, declared, count) = (&prepare.name, declared_types(prepare, parsed).len(), parsed.parameter_count);
        if declared != 0 && declared != count {
            return plan_err!("the statement has {count} parameters, and {declared} types were given");
        }
        let mut statements = lock(&self.0);
        let Entry::Vacant(place) = statements.entry(name.clone()) else {
            return plan_err!("the prepared statement '{name}' already exists: DEALLOCATE it first");
        };
        place.insert(Arc::new(parsed.clone()));
        Ok(())
    }

    pub(super) fn remove(&self, name: &str) -> Result<()> {
        lock(&self.0).remove(name).map(drop).ok_or_else(|| unknown(name))
    }

    fn get(&self, name: &str) -> Result<Arc<Parsed>> {
        lock(&self.0).get(name).cloned().ok_or_else(|| unknown(name))
    }
}

fn unknown(name: &str) -> DataFusionError {
    plan_datafusion_err!("prepared statement '{name}' not found")
}

/// The types that the statement lists. If it lists none, its plan holds those that could be inferred instead.
fn declared_types<'a>(prepare: &'a Prepare, parsed: &Parsed) -> &'a [FieldRef] {
    let parser::Statement::Statement(written) = &parsed.statement else { return &[] };
    match written.as_ref() {
        ast::Statement::Prepare { data_types, .. } if !data_types.is_empty() => &prepare.fields,
        _ => &[],
    }
}

impl Session {
    /// The plan of the statement that `execute` names, with the values in it.
    pub(super) async fn plan_execution(&self, state: &SessionState, execute: &Execute) -> Result<LogicalPlan> {
        let parsed = self.named.get(&execute.name)?;
        let LogicalPlan::Statement(Statement::Prepare(prepare)) = self.plan(state, &parsed).await? else {
            return internal_err!("'{}' is not a PREPARE statement", execute.name);
        };
        if let Some(value) = execute.parameters.iter().find(|value| !is_constant(value)) {
            return plan_err!("the values of EXECUTE must be constants, not {value}");
        }
        let evaluate = |value| evaluate_constant_under(value, state.config_options());
        let mut values = execute.parameters.iter().map(evaluate).collect::<Result<Vec<_>>>()?;
        for (value, declared) in values.iter_mut().zip(declared_types(&prepare, &parsed)) {
            *value = value.cast_to(declared.data_type())?;
        }
        parameters::check_count(&values, parsed.parameter_count)?;
        parameters::bind(Arc::unwrap_or_clone(prepare.input), &values)
    }

    /// The plan that gives `plan`'s result: for `EXECUTE`, that of the statement which it names, if there is one yet.
    pub(super) async fn resolved(&self, state: &SessionState, plan: LogicalPlan) -> LogicalPlan {
        let LogicalPlan::Statement(Statement::Execute(execute)) = &plan else { return plan };
        if let Ok(bound) = self.plan_execution(state, execute).await {
            return bound;
        }
        let Ok(parsed) = self.named.get(&execute.name) else { return plan };
        match self.plan(state, &parsed).await {
            Ok(LogicalPlan::Statement(Statement::Prepare(prepare))) => Arc::unwrap_or_clone(prepare.input),
            _ => plan,
        }
    }
}
