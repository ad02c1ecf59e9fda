//! The rows to be ordered: those of a search, or of the table, that pass the call's conditions.

use std::ops::Range;
use std::sync::Arc;

use broadhead_engine::search::{Hit, Scope, Search, ShardVisit};
use datafusion::error::Result;

use crate::conditions::Passing;
use crate::error::OrSql;
use crate::function::arguments::Arguments;
use crate::function::call::Call;
use crate::function::keyed::KEY;
use crate::search::hits::{count_work, route};
use crate::search::tuning::Tuning;

pub(super) fn is_search(arguments: &Arguments) -> bool {
    ["query", "term", KEY].iter().any(|name| arguments.has(name))
}

pub(super) enum Source {
    Search { search: Arc<Search>, scope: Scope, floor: f64, is_exact: bool },
    Table(Arc<Passing>),
}

impl Source {
    /// For a caller that expects to look at about `wanted` rows.
    pub fn new(call: &Call, wanted: usize) -> Result<Self> {
        if !is_search(call.arguments()) {
            return call.passing().map(Self::Table);
        }
        // These change nothing here, but a mistake in one is a mistake all the same.
        Tuning::of(call.arguments())?;
        let (search, route) = (Arc::clone(call.search()?), route(call)?);
        let scope = Scope { shards: route.visits, ..call.row_scope(&search, wanted)? };
        Ok(Self::Search { search, scope, floor: call.conditions()?.floor().unwrap_or(0.0), is_exact: route.exact })
    }

    /// Its scope and least score, if it is `search`. Then all that `search` finds within those are its rows.
    pub fn limits_of(&self, search: &Arc<Search>) -> Option<(&Scope, f64)> {
        match self {
            Self::Search { search: own, scope, floor, .. } if Arc::ptr_eq(own, search) => Some((scope, *floor)),
            _ => None,
        }
    }

    /// Its rows in `range`, ascending.
    pub fn rows_in(&self, call: &Call, mut range: Range<u32>) -> Result<Vec<u32>> {
        match self {
            Self::Search { search, scope, floor, .. } => {
                let (hits, work) = search.matches_in(range, scope, *floor > 0.0).or_sql()?;
                count_work(call, &work);
                Ok(hits.into_iter().filter(|hit| hit.score >= *floor).map(|hit| hit.row).collect())
            }
            Self::Table(passing) => {
                let mut rows = Vec::new();
                while !range.is_empty() {
                    call.cancel().check().or_sql()?;
                    rows.extend(passing.next_rows(&mut range, 1 << 14)?);
                }
                Ok(rows)
            }
        }
    }

    /// Those of the ascending, live `rows` that it has.
    pub fn among(&self, rows: Vec<u32>) -> Result<Vec<u32>> {
        let (search, scope, floor) = match self {
            Self::Table(passing) => return passing.among(rows),
            Self::Search { search, scope, floor, .. } => (search, scope, *floor),
        };
        let is_in_scope = |row: u32| {
            let is_visited =
                |visits: &Vec<ShardVisit>| visits.iter().any(|visit| visit.shard == search.snapshot().shard_of(row));
            scope.rows.as_ref().is_none_or(|allowed| allowed.contains(row))
                && scope.shards.as_ref().is_none_or(is_visited)
        };
        let scored = rows.iter().copied().zip(search.score_rows(&rows).or_sql()?);
        let mut rows: Vec<u32> = scored
            .filter(|&(row, score)| score.is_some_and(|score| score >= floor) && is_in_scope(row))
            .map(|(row, _)| row)
            .collect();
        if let Some(filter) = &scope.filter {
            let mut verdicts = filter.keep(&rows).or_sql()?.into_iter();
            rows.retain(|_| verdicts.next() == Some(true));
        }
        Ok(rows)
    }

    /// Some of its ascending rows with their scores, and whether no shard that might have others was left out.
    pub fn hits(&self, rows: &[u32]) -> Result<(Vec<Hit>, bool)> {
        let (scores, is_exact) = match self {
            Self::Search { search, is_exact, .. } => (search.score_rows(rows).or_sql()?, *is_exact),
            Self::Table(_) => (vec![None; rows.len()], true),
        };
        Ok((rows.iter().zip(scores).map(|(&row, score)| Hit { row, score: score.unwrap_or(0.0) }).collect(), is_exact))
    }
}
