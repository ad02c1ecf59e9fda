//! Turns a search and the user's `shards` argument into the shards to visit.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::ranking::{Method, RankedShard, Selector};
use super::{any_term, cache, gather, reach};
use crate::search::{Search, ShardVisit};
use crate::table::Snapshot;
use crate::{Error, Result};

/// An exact search visits this many shards in the order of their estimates.
const LEADING_SHARDS: usize = 4;
/// It is routed when it has this many postings for each (term, shard) summary that routing reads.
const POSTINGS_A_SUMMARY: u64 = 1000;

/// Which shards a search reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ShardChoice {
    /// All that can matter: the answer is exact.
    #[default]
    All,
    /// This many, the best by `taily_any`.
    Best(u32),
    /// Those that pass the Taily paper's threshold.
    Taily,
}

impl FromStr for ShardChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match (text.trim().to_ascii_lowercase().as_str(), text.trim().parse::<u64>()) {
            ("all", _) => Ok(Self::All),
            ("taily", _) => Ok(Self::Taily),
            (_, Ok(count @ 1..)) => Ok(Self::Best(count.try_into().unwrap_or(u32::MAX))),
            _ => Err(Error::Invalid(format!(
                "shards must be a whole number from 1 up, 'taily' or 'all', not '{}'",
                text.escape_debug()
            ))),
        }
    }
}

impl fmt::Display for ShardChoice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => formatter.write_str("all"),
            Self::Best(count) => write!(formatter, "{count}"),
            Self::Taily => formatter.write_str("taily"),
        }
    }
}

/// Where a search goes.
#[derive(Clone, Debug)]
pub struct Route {
    /// The shards to visit, most promising first; none stands for the whole table.
    pub visits: Option<Vec<ShardVisit>>,
    /// Whether every shard that could hold a match is among them.
    pub exact: bool,
}

impl Route {
    /// Drops the shards that are not `allowed`. Others do not take their places, so that a condition gives the same
    /// rows whether it is applied here or to the results.
    pub fn keep_only(&mut self, snapshot: &Snapshot, allowed: &[u32]) {
        let unbounded = |shard| ShardVisit { shard, bound: f64::INFINITY };
        let mut keep = vec![false; snapshot.shard_count() as usize];
        for &shard in allowed {
            if let Some(keep) = keep.get_mut(shard as usize) {
                *keep = true;
            }
        }
        let visits = self.visits.get_or_insert_with(|| (0..snapshot.shard_count()).map(unbounded).collect());
        visits.retain(|visit| keep[visit.shard as usize]);
    }
}

/// The route of a search. It does not depend on how many rows are wanted, so a `LIMIT` only ever cuts the results.
pub fn route(search: &Search, choice: ShardChoice) -> Result<Route> {
    match choice {
        _ if search.snapshot().shard_count() == 1 => Ok(Route { visits: None, exact: true }),
        ShardChoice::All if !routing_pays(search) => Ok(Route { visits: None, exact: true }),
        ShardChoice::All => exact_route(search),
        ShardChoice::Best(count) => selective_route(search, Method::TailyAny, |place, _| place < count as usize),
        ShardChoice::Taily => selective_route(search, Method::Taily, |_, shard| shard.selected),
    }
}

/// Whether an exact search has enough to read that estimating first is a small part of its cost. One term's best rows
/// are at the head of its list in score order, in whichever shards they are.
fn routing_pays(search: &Search) -> bool {
    let (terms, shards) = (search.terms(), u64::from(search.snapshot().shard_count()));
    let summaries: u64 = terms.iter().map(|term| term.df.min(shards)).sum();
    terms.len() > 1 && terms.iter().map(|term| term.df).sum::<u64>() >= POSTINGS_A_SUMMARY * summaries
}

/// Every shard that could hold a match. The likeliest come first and raise the threshold; the others follow in the
/// order of their rows, so that lists are read forward.
pub(super) fn exact_route(search: &Search) -> Result<Route> {
    let gather::Stored { terms, bounds } = gather::gather(search)?;
    let possible = reach::possible_shards(search, &terms);
    let estimates = any_term::estimates(&terms, cache::sizes(search.snapshot()), any_term::DEFAULT_N_C);
    let mut shards: Vec<usize> = (0..possible.len()).filter(|&shard| possible[shard]).collect();
    shards.sort_by(|&a, &b| estimates[b].total_cmp(&estimates[a]));
    if let Some(others) = shards.get_mut(LEADING_SHARDS..) {
        others.sort_unstable();
    }
    let visits = shards.into_iter().map(|shard| ShardVisit { shard: shard as u32, bound: bounds[shard] });
    Ok(Route { visits: Some(visits.collect()), exact: true })
}

fn selective_route(search: &Search, method: Method, wanted: impl Fn(usize, &RankedShard) -> bool) -> Result<Route> {
    let mut stored = gather::gather(search)?;
    let bounds = std::mem::take(&mut stored.bounds);
    let ranking = Selector::of(method).rank_from(search, stored.live(search)?)?;
    let possible = || ranking.shards.iter().take_while(|shard| shard.may_match);
    let visits: Vec<_> = possible()
        .enumerate()
        .take_while(|(place, shard)| wanted(*place, shard))
        .map(|(_, shard)| ShardVisit { shard: shard.shard, bound: bounds[shard.shard as usize] })
        .collect();
    Ok(Route { exact: visits.len() == possible().count(), visits: Some(visits) })
}
