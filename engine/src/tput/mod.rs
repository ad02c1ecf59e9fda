//! Exact top-k by summed score over lists on different nodes.
//!
//! After "Algebraic query optimization for distributed top-k queries" (Neumann and Michel, 2007),
//! which extends TPUT (Cao and Wang, 2004). A query has four phases:
//!
//! 1. Each list sends its best k entries and a synopsis. The k-th of their sums is a threshold that
//!    every item of the answer reaches.
//! 2. The optimiser picks a tree of merges, their sites, and how each shares out its threshold.
//! 3. Entries that reach their list's share flow up the tree, and each merge drops the items whose
//!    best possible score falls short. An item that reaches the threshold reaches its share somewhere,
//!    so it arrives.
//! 4. The root looks up the scores that its candidates lack, and ranks them.
//!
//! Estimates only choose among plans that are all exact.

mod cluster;
mod coordinator;
mod cost;
mod in_process;
mod list;
mod message;
mod optimizer;
mod options;
mod partial;
mod plan;
mod report;
mod site;
mod synopsis;
#[cfg(test)]
mod tests;
mod wire;

pub use cluster::{Job, Loopback, Node, Peers, TopItems, TopRows, item_type};
pub use cost::{Network, Objective};
pub use options::{Model, Options, Strategy};
pub use report::Report;
