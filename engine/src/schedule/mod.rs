//! Load-sensitive pruning: a query with a deadline gets the most exact strategy that its share of time allows.
//!
//! Such queries wait in a queue for one of a few workers. When a query's turn comes, a regression predicts its time
//! under each [`Strategy`], the [`Policy`] turns the state of the queue into a budget, and the most exact strategy
//! within the budget runs. Its real time then trains the regression.
//!
//! Broccolo, Macdonald, Orlando, Ounis, Perego, Silvestri and Tonellotto, "Load-Sensitive Selective Pruning for
//! Distributed Search", CIKM 2013.

mod fewer_shards;
mod policy;
mod predictor;
mod queue;
mod regression;
mod scheduler;
mod strategy;
#[cfg(test)]
mod tests;

pub use policy::Policy;
pub use scheduler::{Deadline, Scheduler, Settings, Statistics, StrategyStatistics};
pub use strategy::{LADDER, Strategy};

/// A length of time, or a moment counted from the scheduler's start. Time left may be negative.
type Seconds = f64;
