//! A call's conditions, applied inside the search so that they come before any cut.
//!
//! Each condition is used in the cheapest way that is exact: a lower bound on `_score` becomes the starting
//! threshold, one on the shard skips shards, and the rest are tested on rows ([`rows`]), either on the whole table
//! first or on the search's candidates only ([`strategy`]).

mod condition;
mod conjunction;
mod rows;
mod strategy;

pub(crate) use conjunction::{ConditionContext, Conditions};
pub(crate) use strategy::most_matches;
