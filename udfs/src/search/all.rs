//! Streams every match of a search, in row order, scoring only if a score is wanted.

use std::sync::Arc;

use broadhead_engine::search::{Hit, Scope};
use datafusion::arrow::array::RecordBatch;
use datafusion::error::Result;

use super::hits::{count_work, hit_columns, route};
use crate::error::OrSql;
use crate::function::call::{Batches, Call};
use crate::metadata_columns::SCORE;

/// The rows searched in one step: few at first, so that a small `LIMIT` ends the search early.
const FIRST_STRIDE: u32 = 1 << 12;
const LONGEST_STRIDE: u32 = 1 << 18;

pub(super) fn matches(call: &Arc<Call>) -> Result<Batches> {
    let (search, conditions, route) = (call.search()?, call.conditions()?, route(call)?);
    let wanted = call.limit().unwrap_or(usize::MAX);
    let scope = Scope { shards: route.visits, ..call.row_scope(search, wanted)? };
    let floor = conditions.floor();
    if call.output_schema().fields().is_empty() && floor.is_none() && call.limit().is_none() {
        return Ok(empty_rows(call, search.count(&scope).or_sql()? as usize));
    }
    let (call, exact) = (Arc::clone(call), route.exact);
    let mut stream =
        Matches { call, scope, floor, exact, wanted, next_row: 0, stride: FIRST_STRIDE, found: Vec::new() };
    Ok(Box::new(std::iter::from_fn(move || stream.next_batch().transpose())))
}

/// How many rows pass, whatever the call's limit.
pub(super) fn count(call: &Call) -> Result<u64> {
    let search = call.search()?;
    let scope = Scope { shards: route(call)?.visits, ..call.row_scope(search, usize::MAX)? };
    let Some(floor) = call.conditions()?.floor() else { return search.count(&scope).or_sql() };
    let count_from = |start: u32| {
        let (hits, _) = search.matches_in(start..start.saturating_add(LONGEST_STRIDE), &scope, true).or_sql()?;
        Ok(hits.iter().filter(|hit| hit.score >= floor).count() as u64)
    };
    (0..call.snapshot().row_span()).step_by(LONGEST_STRIDE as usize).map(count_from).sum()
}

/// Rows without columns, which is all that `count(*)` reads.
fn empty_rows(call: &Arc<Call>, count: usize) -> Batches {
    const BATCH: usize = 1 << 17;
    let call = Arc::clone(call);
    call.note("count_only=true".to_owned());
    let batch = move |start: usize| call.batch(BATCH.min(count - start), |_| unreachable!("no column is wanted"));
    Box::new((0..count).step_by(BATCH).map(batch))
}

struct Matches {
    call: Arc<Call>,
    scope: Scope,
    floor: Option<f64>,
    exact: bool,
    wanted: usize,
    next_row: u32,
    stride: u32,
    found: Vec<Hit>,
}

impl Matches {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let size = self.call.batch_size().min(self.wanted);
        while self.found.len() < size && self.next_row < self.call.snapshot().row_span() {
            self.search_on()?;
        }
        let count = size.min(self.found.len());
        if count == 0 {
            return Ok(None);
        }
        let (rows, extra) = hit_columns(&self.call, &self.found[..count], self.exact);
        let batch = self.call.fetch(&rows, &extra)?;
        self.found.drain(..batch.num_rows());
        self.wanted -= batch.num_rows();
        Ok(Some(batch))
    }

    fn search_on(&mut self) -> Result<()> {
        self.call.cancel().check().or_sql()?;
        let rows = self.next_row..self.call.snapshot().row_span().min(self.next_row + self.stride);
        self.next_row = rows.end;
        let scored = self.floor.is_some() || self.call.wants(SCORE);
        let (hits, work) = self.call.search()?.matches_in(rows, &self.scope, scored).or_sql()?;
        count_work(&self.call, &work);
        if hits.len() < self.call.batch_size() {
            self.stride = (self.stride * 4).min(LONGEST_STRIDE);
        }
        self.found.extend(hits.into_iter().filter(|hit| self.floor.is_none_or(|floor| hit.score >= floor)));
        Ok(())
    }
}
