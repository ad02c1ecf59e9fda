//! Analyzers: from text to terms and their positions.
//!
//! Analysis has two steps, so that an indexer can remember the terms of each token that it has seen:
//! [`Analyzer::tokens`] cuts the text, and [`Analyzer::occurrences`] gives the terms of one token.
//!
//! At revision 1 a token is one word with at most one term. Revision 2 adds the parts of compound tokens, and the
//! marked terms of [`term`].

mod analyzer;
mod arabic;
mod ascii;
mod compound;
mod fold;
mod language;
mod stop_words;
mod synonyms;
pub mod term;
#[cfg(test)]
mod tests;
mod tokens;
mod words;

pub use analyzer::{Analyzer, REVISION};
pub use compound::Part;
pub use synonyms::Synonyms;
pub use term::{MAX_TERM_BYTES, Word};
pub use tokens::{Extent, Forms, Occurrence};
pub(crate) use words::{is_unspaced, range_in};
