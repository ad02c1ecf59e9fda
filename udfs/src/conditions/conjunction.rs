//! All the conditions of one execution, each put to its use.

use std::sync::{Arc, OnceLock};

use broadhead_engine::Cancel;
use broadhead_engine::scalar::Selection;
use broadhead_engine::schema::Sharding;
use broadhead_engine::search::{Scope, Search};
use broadhead_engine::select::Route;
use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::condition::{Condition, ConditionContext};
use super::predicate::{Estimate, Predicate};
use super::ranges::Ranges;
use super::rows::{Candidates, Passing};
use super::strategy;
use crate::error::OrSql;
use crate::metadata_columns::{SCORE, SHARD};

/// The conditions of one execution.
pub(crate) struct Conditions {
    context: ConditionContext,
    floor: Option<f64>,
    /// The shards that may be read, if not all.
    shards: Option<Vec<u32>>,
    on_rows: Vec<Part>,
}

/// One condition, or several comparisons of one column.
struct Part {
    expr: Expr,
    predicate: Predicate,
    estimate: Option<Estimate>,
    /// Compiling takes longer than a look-up, which may make it needless.
    compiled: OnceLock<Condition>,
}

impl Conditions {
    /// `exprs`, on `shards` or else on the whole table.
    pub fn new<'a>(
        exprs: impl Iterator<Item = &'a Expr>,
        shards: Option<&[u32]>,
        context: ConditionContext,
    ) -> Result<Self> {
        let has_score =
            context.schema.index_of(SCORE).is_ok_and(|place| place >= context.table.schema().fields().len());
        let mut conditions = Self { context, floor: None, shards: shards.map(<[u32]>::to_vec), on_rows: Vec::new() };
        for expr in exprs {
            match lowest_score(expr).filter(|_| has_score) {
                Some(floor) => conditions.floor = Some(conditions.floor.map_or(floor, |known| known.max(floor))),
                None => conditions.add(expr)?,
            }
        }
        for part in &mut conditions.on_rows {
            part.estimate = part.predicate.estimate(&conditions.context.snapshot)?;
            // A mistake in a condition is one even if no row is put to it.
            if !part.estimate.as_ref().is_some_and(|estimate| estimate.is_exact) {
                part.compile(&conditions.context)?;
            }
        }
        Ok(conditions)
    }

    /// No row that scores less passes.
    pub fn floor(&self) -> Option<f64> {
        self.floor
    }

    /// The shards in which a row may pass, if not all.
    pub fn shards(&self) -> Option<&[u32]> {
        self.shards.as_deref()
    }

    /// Whether indexes answer them all, in about half a millisecond.
    pub fn are_quickly_looked_up(&self) -> bool {
        let costs = self.on_rows.iter().map(|part| Some(part.estimate.as_ref().filter(|own| own.is_exact)?.cost));
        costs.sum::<Option<f64>>().is_some_and(|nanoseconds| nanoseconds <= 500_000.0)
    }

    /// Takes from `route` the shards in which no row passes.
    pub fn narrow(&self, route: &mut Route, snapshot: &Snapshot) {
        if let Some(shards) = &self.shards {
            route.keep_only(snapshot, shards);
        }
    }

    /// The conditions on rows, for a search that is to yield `wanted` rows, and what `EXPLAIN` says of them.
    pub fn scope(&self, search: &Arc<Search>, wanted: usize, cancel: &Cancel) -> Result<(Scope, Vec<String>)> {
        let indexed = self.worth_looking_up(Some((search, wanted)));
        let (mut rows, untested) = self.look_up(&indexed, cancel)?;
        let (mut later, mut notes) = (self.compile(&untested)?, Vec::from_iter(self.name_indexes(&indexed)));
        // An index has already told that its condition is best left for the candidates.
        if rows.is_none() && untested.iter().any(|part| part.estimate.is_none()) {
            let cheap: Vec<Condition> = later.iter().filter(|condition| condition.is_cheap()).cloned().collect();
            let ranges = self.ranges(&untested)?;
            if strategy::is_worth_evaluating_first(&cheap, ranges.rows(), search, wanted) {
                let first =
                    Passing { snapshot: Arc::clone(search.snapshot()), ranges, selection: None, conditions: cheap };
                // A condition may fail on a row that the query does not match, and that must not fail the query.
                if let Ok(passing) = first.all(cancel) {
                    notes.push(format!("filter_first={}", passing.len()));
                    rows = Some(Selection::Many(passing));
                    later.retain(|condition| !condition.is_cheap());
                }
            }
        }
        let mut scope =
            Scope { rows: rows.map(|rows| Arc::new(rows.into_set())), cancel: cancel.clone(), ..Scope::default() };
        if !later.is_empty() {
            scope.filter = Some(Arc::new(Candidates { conditions: later, search: Arc::clone(search) }));
        }
        Ok((scope, notes))
    }

    /// The conditions for a scan, which has no scores.
    pub fn passing(&self, cancel: &Cancel) -> Result<Passing> {
        let (selection, untested) = self.look_up(&self.worth_looking_up(None), cancel)?;
        let ranges = self.ranges(if selection.is_some() { &[] } else { &untested })?;
        Ok(Passing {
            snapshot: Arc::clone(&self.context.snapshot),
            ranges,
            selection,
            conditions: self.compile(&untested)?,
        })
    }

    /// The indexes that a search for so many rows would use.
    pub fn explain_search(&self, search: &Search, wanted: usize) -> Option<String> {
        self.name_indexes(&self.worth_looking_up(Some((search, wanted))))
    }

    /// The indexes that a scan would use, or else how many rows its zone maps and shards leave.
    pub fn explain_scan(&self) -> Result<Option<String>> {
        if let Some(indexes) = self.name_indexes(&self.worth_looking_up(None)) {
            return Ok(Some(indexes));
        }
        let (rows, all) = (self.ranges(&Vec::from_iter(&self.on_rows))?.rows(), self.context.snapshot.row_span());
        Ok((rows < all as usize).then(|| format!("rows_to_read={rows} of {all}")))
    }

    /// The places of the parts whose indexes cost less than the tests that they spare, the most selective first.
    fn worth_looking_up(&self, search: Option<(&Search, usize)>) -> Vec<usize> {
        let estimates =
            self.on_rows.iter().enumerate().filter_map(|(place, part)| Some((place, part.estimate.as_ref()?)));
        let mut estimates: Vec<_> = estimates.collect();
        estimates.sort_by(|a, b| a.1.rows.total_cmp(&b.1.rows));
        let (all, mut share) = (f64::from(self.context.snapshot.row_span()).max(1.0), 1.0);
        estimates.retain(|&(place, estimate)| {
            let own = estimate.rows.max(1.0) / all;
            let tests =
                share * search.map_or(all, |(search, wanted)| strategy::candidates(search, wanted, share * own));
            let each = strategy::cost_of_test(&self.on_rows[place].expr, &self.context.schema);
            let is_worth = estimate.cost <= strategy::COST_OF_COMPILING + tests * each;
            share *= if is_worth { own.min(1.0) } else { 1.0 };
            is_worth
        });
        estimates.into_iter().map(|(place, _)| place).collect()
    }

    /// The rows that the `indexed` parts leave, and the parts that they must still be put to.
    fn look_up(&self, indexed: &[usize], cancel: &Cancel) -> Result<(Option<Selection>, Vec<&Part>)> {
        let (mut selection, mut is_settled) = (None::<Selection>, vec![false; self.on_rows.len()]);
        for &place in indexed {
            let part = &self.on_rows[place];
            let Some(rows) = part.predicate.rows(&self.context.snapshot, cancel)? else { continue };
            selection = Some(if let Some(earlier) = selection { earlier.and(rows) } else { rows });
            is_settled[place] = part.estimate.as_ref().is_some_and(|estimate| estimate.is_exact);
        }
        Ok((
            selection,
            self.on_rows.iter().zip(is_settled).filter(|(_, is_settled)| !is_settled).map(|(part, _)| part).collect(),
        ))
    }

    fn name_indexes(&self, indexed: &[usize]) -> Option<String> {
        let estimates = indexed.iter().filter_map(|&place| self.on_rows[place].estimate.as_ref());
        let mut names: Vec<&str> = estimates.flat_map(|estimate| &estimate.indexes).map(String::as_str).collect();
        names.sort_unstable();
        names.dedup();
        (!names.is_empty()).then(|| format!("indexes=[{}]", names.join(", ")))
    }

    /// The rows in the shards that may be read, less the pages in which no row passes `parts`.
    fn ranges(&self, parts: &[&Part]) -> Result<Ranges> {
        let snapshot = &self.context.snapshot;
        let mut ranges = match &self.shards {
            None => Ranges::new(Some(0..snapshot.row_span())),
            Some(shards) => Ranges::new(snapshot.segments().iter().flat_map(|segment| {
                let runs = segment.shards().iter().filter(|run| shards.contains(&run.shard));
                runs.map(|run| segment.base() + run.rows.start..segment.base() + run.rows.end)
            })),
        };
        for part in parts {
            ranges = part.predicate.zones(snapshot)?.map_or(ranges.clone(), |zones| ranges.and(&zones));
        }
        Ok(ranges)
    }

    fn compile(&self, parts: &[&Part]) -> Result<Vec<Condition>> {
        parts.iter().map(|part| part.compile(&self.context).cloned()).collect()
    }

    fn add(&mut self, expr: &Expr) -> Result<()> {
        if let Some(passing) = self.shards_passing(expr)? {
            self.shards = Some(passing);
            return Ok(());
        }
        let (predicate, snapshot) = (Predicate::of(expr, true, &self.context), &self.context.snapshot);
        // A comparison cannot fail, so it may be tested out of its turn.
        for earlier in &mut self.on_rows {
            if earlier.predicate.absorb(&predicate, true, snapshot) {
                earlier.expr = std::mem::take(&mut earlier.expr).and(expr.clone());
                return Ok(());
            }
        }
        self.on_rows.push(Part { expr: expr.clone(), predicate, estimate: None, compiled: OnceLock::new() });
        Ok(())
    }

    /// The shards that are left, if the one column of `expr` is the same throughout each shard.
    fn shards_passing(&self, expr: &Expr) -> Result<Option<Vec<u32>>> {
        let (snapshot, columns) = (&self.context.snapshot, expr.column_refs());
        let only = |name: &str| !columns.is_empty() && columns.iter().all(|column| column.name == name);
        let values: Option<ArrayRef> = match &snapshot.options().sharding {
            Sharding::None => None,
            _ if only(SHARD) => Some(Arc::new(Int64Array::from_iter_values(0..snapshot.shard_count() as i64))),
            Sharding::ByColumn(name) if only(name) => {
                snapshot.router().or_sql()?.values(snapshot.schema().field_with_name(name)?.data_type()).or_sql()?
            }
            _ => None,
        };
        let Some(values) = values else { return Ok(None) };
        // It may fail on a value that no live row has.
        let verdicts = Condition::compile(expr, &self.context)?.test(values.len(), vec![values]).ok();
        let is_left = |shard: &u32| self.shards.as_ref().is_none_or(|own| own.contains(shard));
        Ok(verdicts.map(|verdicts| verdicts.set_indices_u32().filter(is_left).collect()))
    }
}

impl Part {
    fn compile(&self, context: &ConditionContext) -> Result<&Condition> {
        match self.compiled.get() {
            Some(condition) => Ok(condition),
            None => Condition::compile(&self.expr, context).map(|condition| self.compiled.get_or_init(|| condition)),
        }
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
