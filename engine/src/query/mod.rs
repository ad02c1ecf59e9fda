//! Queries, the two ways to write one (plain text and the query language), and their meaning on raw text.

mod clause;
mod highlight;
mod language;
mod lexer;
mod options;
mod parse;
mod pattern;
mod phrase;
mod plain;
mod stems;
#[cfg(test)]
mod table_tests;
#[cfg(test)]
mod tests;
mod text_match;
mod tree;
mod typed;
#[cfg(test)]
mod word_tests;

pub use highlight::{HighlightOptions, Highlighter, Passage};
pub use options::{MinMatch, ParseOptions, Syntax};
pub use parse::Weights;
pub use pattern::display_term;
pub(crate) use pattern::{Pattern, Role, WordSet, automata};
pub(crate) use phrase::{phrase_occurs, scoring_terms};
pub(crate) use plain::typos_in;
pub use text_match::TextMatcher;
pub use tree::{Blend, Query};

pub use crate::schema::{Field, WHOLE_TEXT};
