//! Queries, and the two ways to write one: plain text and the query language.

mod tree;

pub use tree::{Field, Query, WHOLE_TEXT};
