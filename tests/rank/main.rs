//! The search functions and the rank-aware rule, through SQL. Fixed cases of rows and plans are in `tests/slt`.

mod execution;
mod generated;
mod generator;
mod prepared;
mod support;
