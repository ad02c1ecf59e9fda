//! A call's conditions, applied inside the search or scan so that they come before any cut.
//!
//! Each condition is used in the cheapest way that is exact: a lower bound on `_score` becomes the starting
//! threshold, one on the shard skips shards, one that an index can answer ([`predicate`], [`comparison`]) becomes a set
//! of rows, and the rest are tested on rows ([`rows`]), either on the whole table first or on the search's candidates
//! only ([`strategy`]).

mod comparison;
mod condition;
mod conjunction;
mod predicate;
mod ranges;
mod rows;
mod strategy;
mod substring;

pub(crate) use comparison::values_looked_up;
pub(crate) use condition::ConditionContext;
pub(crate) use conjunction::Conditions;
pub(crate) use rows::Passing;
