//! A call's conditions, applied inside the search so that they come before any cut.
//!
//! Each condition is used in the cheapest way that is exact: a lower bound on `_score` becomes the starting
//! threshold, one on the shard skips shards, and the rest are tested on rows ([`rows`]), either on the whole table
//! first or on the search's candidates only ([`strategy`]).

mod condition;
mod rows;
mod strategy;

use std::sync::Arc;

use broadhead_engine::query::TextMatcher;
use broadhead_engine::schema::Sharding;
use broadhead_engine::search::{Scope, Search};
use broadhead_engine::select::Route;
use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, ident};

use crate::search::{SCORE, SHARD, filter_schema};
use crate::{Call, OrSql};
use condition::Condition;
use rows::Candidates;

/// The conditions of one execution.
#[derive(Default)]
pub(crate) struct Conditions {
    floor: Option<f64>,
    /// The shards that may be read, if not all.
    shards: Option<Vec<u32>>,
    on_rows: Vec<Condition>,
}

impl Conditions {
    pub fn new(call: &Call) -> Result<Self> {
        let mut conditions = Self { shards: call.shards().map(<[u32]>::to_vec), ..Self::default() };
        for expr in call.condition_exprs() {
            match lowest_score(expr).filter(|_| call.schema().index_of(SCORE).is_ok()) {
                Some(floor) => conditions.floor = Some(conditions.floor.map_or(floor, |known| known.max(floor))),
                None => conditions.add(call, expr)?,
            }
        }
        if let Some(condition) = text_is_there(call)? {
            conditions.add(call, &condition)?;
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
    pub fn scope(&self, call: &Call, search: &Arc<Search>, wanted: usize) -> Result<Scope> {
        let mut scope = Scope { cancel: call.cancel().clone(), ..Scope::default() };
        let mut later = self.on_rows.clone();
        let first = strategy::worth_evaluating_first(&self.on_rows, search, wanted);
        // A condition may fail on a row that the query does not match, and that must not fail the query.
        if !first.is_empty()
            && let Ok(rows) = rows::passing(&first, call.snapshot(), call.cancel())
        {
            call.note(format!("filter_first={}", rows.len()));
            scope.rows = Some(Arc::new(rows));
            later.retain(|condition| !condition.is_cheap());
        }
        if !later.is_empty() {
            scope.filter = Some(Arc::new(Candidates { conditions: later, search: Arc::clone(search) }));
        }
        Ok(scope)
    }

    fn add(&mut self, call: &Call, expr: &Expr) -> Result<()> {
        let options = call.context().session_config().options();
        // A function's own columns follow the table's, and may include `_score`.
        let schema = if call.schema().index_of(SCORE).is_ok() { call.schema() } else { &filter_schema(call.table())? };
        let condition = Condition::compile(expr, schema, call.table(), options)?;
        let Some(verdicts) = shard_values(&condition, call)?.and_then(|values| condition.test_values(values).ok())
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

/// `matches` is never true of NULL, which the index takes for an empty text. So a search that stands for `matches`
/// needs this condition if an empty text satisfies its query, as it does `NOT elm`.
fn text_is_there(call: &Call) -> Result<Option<Expr>> {
    let arguments = call.arguments();
    let Some(column) = arguments.text("column")?.filter(|_| arguments.has("syntax")) else { return Ok(None) };
    let matcher = TextMatcher::new(call.table().options().analyzer, call.search()?.query().clone());
    Ok(matcher.matches(&[]).then(|| ident(column).is_not_null()))
}

/// If the condition's one column is the same throughout each shard, its value in each.
fn shard_values(condition: &Condition, call: &Call) -> Result<Option<ArrayRef>> {
    let Some(field) = condition.only_column() else { return Ok(None) };
    let snapshot = call.snapshot();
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
