//! All the conditions of one execution, each put to its use.

use std::sync::Arc;

use broadhead_engine::Cancel;
use broadhead_engine::schema::Sharding;
use broadhead_engine::search::{Scope, Search};
use broadhead_engine::select::Route;
use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;
use datafusion::common::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::condition::Condition;
use super::rows::{self, Candidates};
use super::strategy;
use crate::error::OrSql;
use crate::metadata_columns::{SCORE, SHARD, filter_schema};
use crate::table::TableRef;

/// What conditions are compiled for.
pub(crate) struct ConditionContext<'a> {
    pub table: &'a TableRef,
    pub snapshot: &'a Snapshot,
    /// All of the function's columns.
    pub schema: &'a SchemaRef,
    pub options: &'a Arc<ConfigOptions>,
}

/// The conditions of one execution.
#[derive(Default)]
pub(crate) struct Conditions {
    floor: Option<f64>,
    /// The shards that may be read, if not all.
    shards: Option<Vec<u32>>,
    on_rows: Vec<Condition>,
}

impl Conditions {
    /// `exprs`, on `shards` or else on the whole table.
    pub fn new<'a>(
        exprs: impl Iterator<Item = &'a Expr>,
        shards: Option<&[u32]>,
        context: &ConditionContext,
    ) -> Result<Self> {
        let mut conditions = Self { shards: shards.map(<[u32]>::to_vec), ..Self::default() };
        for expr in exprs {
            match lowest_score(expr).filter(|_| context.schema.index_of(SCORE).is_ok()) {
                Some(floor) => conditions.floor = Some(conditions.floor.map_or(floor, |known| known.max(floor))),
                None => conditions.add(context, expr)?,
            }
        }
        Ok(conditions)
    }

    /// No row that scores less passes.
    pub fn floor(&self) -> Option<f64> {
        self.floor
    }

    /// Takes from `route` the shards in which no row passes.
    pub fn narrow(&self, route: &mut Route, snapshot: &Snapshot) {
        if let Some(shards) = &self.shards {
            route.keep_only(snapshot, shards);
        }
    }

    /// The conditions on rows, for a search that is to yield `wanted` rows.
    pub fn scope(&self, search: &Arc<Search>, wanted: usize, cancel: &Cancel) -> Scope {
        let mut scope = Scope { cancel: cancel.clone(), ..Scope::default() };
        let mut later = self.on_rows.clone();
        let first = strategy::worth_evaluating_first(&self.on_rows, search, wanted);
        // A condition may fail on a row that the query does not match, and that must not fail the query.
        if !first.is_empty()
            && let Ok(rows) = rows::passing(&first, search.snapshot(), cancel)
        {
            scope.rows = Some(Arc::new(rows));
            later.retain(|condition| !condition.is_cheap());
        }
        if !later.is_empty() {
            scope.filter = Some(Arc::new(Candidates { conditions: later, search: Arc::clone(search) }));
        }
        scope
    }

    fn add(&mut self, context: &ConditionContext, expr: &Expr) -> Result<()> {
        // A function's own columns follow the table's, and may include `_score`.
        let schema =
            if context.schema.index_of(SCORE).is_ok() { context.schema } else { &filter_schema(context.table)? };
        let condition = Condition::compile(expr, schema, context.table, context.options)?;
        let Some(verdicts) =
            shard_values(&condition, context.snapshot)?.and_then(|values| condition.test_values(values).ok())
        else {
            self.on_rows.push(condition);
            return Ok(());
        };
        let passing = verdicts.set_indices_u32();
        self.shards =
            Some(passing.filter(|shard| self.shards.as_ref().is_none_or(|own| own.contains(shard))).collect());
        Ok(())
    }
}

/// If the condition's one column is the same throughout each shard, its value in each.
fn shard_values(condition: &Condition, snapshot: &Snapshot) -> Result<Option<ArrayRef>> {
    let Some(field) = condition.only_column() else { return Ok(None) };
    match &snapshot.options().sharding {
        Sharding::None => Ok(None),
        _ if field.name() == SHARD => {
            Ok(Some(Arc::new(Int64Array::from_iter_values(0..snapshot.shard_count() as i64))))
        }
        Sharding::ByColumn(name) if name == field.name() => {
            snapshot.router().or_sql()?.values(field.data_type()).or_sql()
        }
        _ => Ok(None),
    }
}

/// The least score that passes `_score > x` or `_score >= x`.
fn lowest_score(condition: &Expr) -> Option<f64> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
    let (column, op, bound) = if left.as_literal().is_some() { (right, op.swap()?, left) } else { (left, *op, right) };
    let bound = match bound.as_literal().filter(|_| column.try_as_col().is_some_and(|column| column.name == SCORE))? {
        ScalarValue::Float64(Some(bound)) if bound.is_finite() && *bound != 0.0 => *bound,
        ScalarValue::Int64(Some(bound)) => *bound as f64,
        // SQL orders -0.0 before 0.0.
        ScalarValue::Float64(Some(zero)) if zero.to_bits() == 0 => 0.0,
        _ => return None,
    };
    match op {
        Operator::Gt => Some(bound.next_up()),
        Operator::GtEq => Some(bound),
        _ => None,
    }
}
