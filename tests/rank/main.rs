//! The search functions and the rank-aware rule, through SQL. Fixed cases of rows and plans are in `tests/slt`.

mod execution;
mod generated;
mod generator;
#[allow(dead_code, reason = "the tests of the cluster use the rest")]
#[path = "../cluster/nodes.rs"]
mod nodes;
mod prepared;
#[allow(dead_code, unused_imports, reason = "the tests of the cluster use the rest")]
#[path = "../cluster/s3/mod.rs"]
mod s3;
mod support;
mod values;
mod vectors;
mod ways;
mod work;
