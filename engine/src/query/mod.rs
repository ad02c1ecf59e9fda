//! Queries, and the two ways to write one: plain text and the query language.

mod phrase;
mod tree;

pub use phrase::phrase_matches;
pub use tree::{Field, Query, WHOLE_TEXT};
