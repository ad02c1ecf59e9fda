//! What all table functions share.
//!
//! A call in SQL becomes an ordinary table scan ([`planner`]), so it needs no query planner of ours. Its arguments
//! ride among the scan's filters ([`carrier`]), where DataFusion finds and replaces parameters. The scan
//! ([`provider`]) becomes one operator ([`exec`]), which runs the function off the async runtime ([`stream`]).

pub(crate) mod arguments;
pub(crate) mod call;
pub(crate) mod carrier;
pub(crate) mod exec;
pub(crate) mod invocation;
pub(crate) mod keyed;
pub(crate) mod planner;
pub(crate) mod provider;
mod stream;
pub(crate) mod table_function;
