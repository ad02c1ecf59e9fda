//! Queries, the two ways to write one (plain text and the query language), and their meaning on raw text.

mod clause;
mod highlight;
mod language;
mod lexer;
mod parse;
mod phrase;
#[cfg(test)]
mod table_tests;
#[cfg(test)]
mod tests;
mod text_match;
mod tree;

pub use highlight::{HighlightOptions, Highlighter, Passage};
pub use parse::{ParseOptions, Syntax, Weights};
pub(crate) use phrase::phrase_matches;
pub use text_match::TextMatcher;
pub use tree::Query;

pub use crate::schema::{Field, WHOLE_TEXT};
