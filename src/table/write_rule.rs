//! Plans a write's rows only once the table is locked.
//!
//! DataFusion hands a provider's `delete_from` and `update` the conditions that it finds in the optimised plan, and
//! nothing else. A `LIMIT`, a subquery that became a join, or a condition folded to false leaves no trace there, so
//! obeying that list would change the wrong rows. This rule runs before the optimiser and lifts the statement's whole
//! input out of the plan. [`WriteExec`](super::write_exec::WriteExec) takes the lock and then runs that input as an
//! ordinary query, so no other commit comes between choosing the rows and changing them.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, internal_err, plan_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::expr::Alias;
use datafusion::logical_expr::{
    DmlStatement, Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableType, Values, WriteOp, cast,
};
use datafusion::optimizer::AnalyzerRule;
use datafusion::physical_plan::ExecutionPlan;

use super::BroadheadTable;
use super::write_exec::{Change, Rows};

/// The analyzer rule.
#[derive(Debug)]
pub(crate) struct DeferWrites;

impl AnalyzerRule for DeferWrites {
    fn name(&self) -> &str {
        "broadhead_defer_writes"
    }

    fn analyze(&self, plan: LogicalPlan, _config: &ConfigOptions) -> Result<LogicalPlan> {
        if !matches!(plan, LogicalPlan::Dml(_) | LogicalPlan::Analyze(_)) {
            return Ok(plan);
        }
        plan.transform_down(|node| {
            let deferred = if let LogicalPlan::Dml(statement) = &node { defer(statement)? } else { None };
            Ok(deferred.map_or(Transformed::no(node), Transformed::yes))
        })
        .data()
    }
}

fn defer(statement: &DmlStatement) -> Result<Option<LogicalPlan>> {
    let provider = source_as_provider(&statement.target).ok();
    let Some(target) = provider.as_ref().and_then(|provider| provider.downcast_ref::<BroadheadTable>()) else {
        return Ok(None);
    };
    let (input, key) = (&statement.input, &target.table().options().key);
    let (change, rows) = match statement.op {
        WriteOp::Insert(operation) => (Change::inserting(operation), left_to_the_table(input, key)?),
        WriteOp::Delete => (Change::Delete, projection(vec![key_of(input, key)?], input)?),
        WriteOp::Update => with_old_key(input, key, &target.schema())?,
        _ => return Ok(None),
    };
    let deferred = provider_as_source(Arc::new(Deferred { target: target.clone(), change, rows }));
    let nothing = Arc::new(LogicalPlanBuilder::empty(false).build()?);
    Ok(Some(LogicalPlan::Dml(DmlStatement::new(statement.table_name.clone(), deferred, statement.op.clone(), nothing))))
}

fn key_of(plan: &LogicalPlan, key: &str) -> Result<Expr> {
    Ok(Expr::Column(plan.schema().qualified_field_with_unqualified_name(key)?.into()))
}

fn projection(columns: Vec<Expr>, input: &Arc<LogicalPlan>) -> Result<LogicalPlan> {
    Projection::try_new(columns, Arc::clone(input)).map(LogicalPlan::Projection)
}

/// An insert's rows, without three steps of DataFusion's that the table does better: a cast of the key that would turn
/// '007' or 7.5 into 7, and so replace that row; a check of `VALUES` for NULL that names no column of the table; and a
/// check of a vector's length that names no row.
fn left_to_the_table(input: &LogicalPlan, key: &str) -> Result<LogicalPlan> {
    let LogicalPlan::Projection(new) = input else { return Ok(input.clone()) };
    let uncast = |column: &Expr| {
        if let Expr::Alias(alias) = column
            && let Expr::Cast(cast) = alias.expr.as_ref()
            && alias.name == key
            && new.schema.field_with_unqualified_name(key).is_ok_and(|field| field.data_type().is_integer())
        {
            return cast.expr.as_ref().clone().alias(key);
        }
        with_any_length(column)
    };
    let source = match new.input.as_ref() {
        LogicalPlan::Values(Values { schema, values }) => {
            let lists: Vec<_> = schema.fields().iter().map(|field| of_any_length(field.data_type())).collect();
            let fields = schema.fields().iter().zip(&lists).map(|(field, list)| {
                field
                    .as_ref()
                    .clone()
                    .with_data_type(list.as_ref().unwrap_or(field.data_type()).clone())
                    .with_nullable(true)
            });
            let schema = Arc::new(DFSchema::from_unqualified_fields(fields.collect(), schema.metadata().clone())?);
            let cell = |(value, list): (&Expr, &Option<DataType>)| match list {
                Some(list) => cast(with_any_length(value), list.clone()),
                None => value.clone(),
            };
            let values = values.iter().map(|row| row.iter().zip(&lists).map(cell).collect()).collect();
            Arc::new(LogicalPlan::Values(Values { schema, values }))
        }
        _ => Arc::clone(&new.input),
    };
    projection(new.expr.iter().map(uncast).collect(), &source)
}

/// For vectors of a fixed length, lists of the same floats.
fn of_any_length(data_type: &DataType) -> Option<DataType> {
    match data_type {
        DataType::FixedSizeList(item, _) if item.data_type().is_floating() => Some(DataType::List(Arc::clone(item))),
        _ => None,
    }
}

/// A new value, with any cast to vectors of a fixed length as one to lists.
fn with_any_length(value: &Expr) -> Expr {
    match value {
        Expr::Alias(alias) => Expr::Alias(Alias { expr: Box::new(with_any_length(&alias.expr)), ..alias.clone() }),
        Expr::Cast(own) if let Some(list) = of_any_length(own.field.data_type()) => {
            cast(own.expr.as_ref().clone(), list)
        }
        _ => value.clone(),
    }
}

/// An update's new rows, each followed by the key that it had.
fn with_old_key(input: &LogicalPlan, key: &str, table: &Schema) -> Result<(Change, LogicalPlan)> {
    // The table's columns come first, before those of any tables that it is joined with.
    let place = table.index_of(key)?;
    match input {
        LogicalPlan::Projection(new) if new.input.schema().fields().get(place).is_some_and(|own| own.name() == key) => {
            let old_key = Expr::Column(new.input.schema().qualified_field(place).into());
            let old_key = old_key.alias("broadhead: the key before the update");
            let change = if is_join(&new.input) { Change::UpdateFrom } else { Change::Update };
            Ok((change, projection(new.expr.iter().map(with_any_length).chain([old_key]).collect(), &new.input)?))
        }
        // Only DataFusion's PREPARE optimises a plan before it is analysed.
        _ => plan_err!("this UPDATE cannot be run through PREPARE: run it directly"),
    }
}

fn is_join(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Filter(filter) => is_join(&filter.input),
        other => matches!(other, LogicalPlan::Join(_)),
    }
}

/// Stands in for the target of one statement, and carries that statement's input past the optimiser.
#[derive(Debug)]
struct Deferred {
    target: BroadheadTable,
    change: Change,
    rows: LogicalPlan,
}

impl Deferred {
    fn plan(&self, state: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(state) = state.as_any().downcast_ref::<SessionState>() else {
            return plan_err!("writing to a Broadhead table needs DataFusion's own SessionState");
        };
        Ok(self.target.write(self.change, Rows::Deferred(Arc::new((state.clone(), self.rows.clone())))))
    }
}

#[async_trait]
impl TableProvider for Deferred {
    fn schema(&self) -> SchemaRef {
        self.target.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _state: &dyn Session,
        _projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        internal_err!("the target of a write is never scanned")
    }

    async fn insert_into(
        &self,
        state: &dyn Session,
        _input: Arc<dyn ExecutionPlan>,
        _operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.plan(state)
    }

    async fn delete_from(&self, state: &dyn Session, _filters: Vec<Expr>) -> Result<Arc<dyn ExecutionPlan>> {
        self.plan(state)
    }

    async fn update(
        &self,
        state: &dyn Session,
        _assignments: Vec<(String, Expr)>,
        _filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.plan(state)
    }
}
