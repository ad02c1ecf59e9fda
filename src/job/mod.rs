//! A statement as a unit that can be stopped, and that answers for the memory it takes.
//!
//! DataFusion stops a plan only where it yields, and limits only the memory that its operators declare. Here the
//! allocator counts every byte against the [`Job`] that asked for it ([`heap`], [`scope`]). Between any two operators
//! stands a [`guard`], which ends a job that was stopped or has broken the [`budget`]. One step can multiply sizes
//! before any guard sees it, so such steps ask first: [`demand`] and [`joins`] for operators, [`functions`],
//! [`windows`] and [`lambdas`] for what expressions call.

#![cfg_attr(not(feature = "server"), allow(dead_code, unused_imports))]

mod budget;
mod demand;
mod distances;
mod functions;
mod guard;
mod heap;
mod joins;
mod lambdas;
mod pool;
mod relay;
mod rule;
mod scope;
mod size;
mod state;
mod windows;

pub(crate) use budget::{admit, batch_bytes, enforce_for_ever, set_budget, write_options};
pub(crate) use functions::meter_functions;
pub(crate) use guard::guard;
pub use heap::CountingAllocator;
pub(crate) use heap::total as heap_bytes;
pub(crate) use pool::SharedPool;
pub(crate) use relay::{Wanted, here, relay, run};
pub(crate) use rule::MeterCalls;
pub(crate) use scope::{begin_commit, current, in_current};
pub(crate) use size::cut;
pub(crate) use state::{Job, Stop};
