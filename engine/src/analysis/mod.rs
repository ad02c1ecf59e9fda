//! Analyzers: from text to terms and their positions.
//!
//! Analysis has two steps, so that an indexer can remember the term of each word that it has seen:
//! [`Analyzer::words`] cuts the text, and [`Analyzer::term`] folds and stems one word.

mod ascii;
mod fold;
mod language;
#[cfg(test)]
mod tests;
mod words;

use std::fmt::{self, Write};

use serde::{Deserialize, Serialize};

use crate::{Error, Result};
use language::Language;

/// The longest term. A longer word is cut short and ends in a checksum of the whole, so it is still found.
pub const MAX_TERM_BYTES: usize = 255;

/// The revision of the analyzers that new tables get. A stored index keeps the one that it was built with.
pub const REVISION: u32 = 1;

/// A way to turn text into terms. The default is `english`.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Analyzer {
    kind: Kind,
    revision: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Whitespace,
    Standard,
    Stemmed(Language),
}

impl Analyzer {
    /// The analyzer with this name, in any case.
    pub fn named(name: &str) -> Result<Self> {
        Self::all().find(|analyzer| analyzer.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let known: Vec<_> = Self::all().map(|analyzer| analyzer.name()).collect();
            Error::Invalid(format!("unknown analyzer '{}': expected one of {}", name.escape_debug(), known.join(", ")))
        })
    }

    /// Every analyzer.
    pub fn all() -> impl Iterator<Item = Self> {
        let kinds = [Kind::Standard, Kind::Whitespace].into_iter().chain(Language::all().map(Kind::Stemmed));
        kinds.map(|kind| Self { kind, revision: REVISION })
    }

    /// Which revision of its rules the analyzer follows.
    pub fn revision(&self) -> u32 {
        self.revision
    }

    /// The analyzer of the same name, with the rules of another revision.
    pub fn at_revision(self, revision: u32) -> Result<Self> {
        if !(1..=REVISION).contains(&revision) {
            return Err(Error::Invalid(format!(
                "revision {revision} of the analyzers is unknown, and the latest is {REVISION}: upgrade Broadhead"
            )));
        }
        Ok(Self { revision, ..self })
    }

    /// The name that [`named`](Self::named) takes.
    pub fn name(&self) -> &'static str {
        match self.kind {
            Kind::Whitespace => "whitespace",
            Kind::Standard => "standard",
            Kind::Stemmed(language) => language.name(),
        }
    }

    /// Calls `each` with the words of `text`, as slices of it, in order. The n-th has position n.
    ///
    /// Scripts written without spaces give each character and each pair of neighbours, so slices may overlap.
    #[inline]
    pub fn words<'t>(&self, text: &'t str, mut each: impl FnMut(&'t str)) {
        match self.kind {
            Kind::Whitespace => words::between_spaces(text, &mut each),
            _ => words::by_unicode_rules(text, &mut each),
        }
    }

    /// Replaces `out` with the term of one word. False means that the word is dropped, leaving its position empty.
    pub fn term(&self, word: &str, out: &mut String) -> bool {
        out.clear();
        match self.kind {
            Kind::Whitespace => out.push_str(word),
            Kind::Standard => {
                fold::case(word, out);
                fold::accents(out);
            }
            Kind::Stemmed(language) => language.term(word, out),
        }
        if out.len() > MAX_TERM_BYTES {
            shorten(out);
        }
        !out.is_empty()
    }

    /// The terms of `text`, each after its position.
    pub fn terms(&self, text: &str) -> Vec<(u32, String)> {
        let mut terms = Vec::new();
        let mut position = 0;
        self.words(text, |word| {
            terms.extend(self.term_of(word).map(|term| (position, term)));
            position += 1;
        });
        terms
    }

    /// The term of one word, unless the word is dropped.
    pub fn term_of(&self, word: &str) -> Option<String> {
        let mut term = String::new();
        self.term(word, &mut term).then_some(term)
    }

    /// Like [`words`](Self::words), for a query, and with positions. A character of an unspaced script is left
    /// out when a pair covers it: alone it would match every word that shares it.
    pub fn query_words<'t>(&self, text: &'t str, mut each: impl FnMut(u32, &'t str)) {
        let mut position = 0;
        let mut held: Option<(u32, &'t str)> = None;
        self.words(text, |word| {
            match held {
                Some((_, last)) if covers(last, word) => {}
                Some((_, last)) if covers(word, last) => held = Some((position, word)),
                _ => held.replace((position, word)).into_iter().for_each(|(position, word)| each(position, word)),
            }
            position += 1;
        });
        held.into_iter().for_each(|(position, word)| each(position, word));
    }

    /// A word folded as its term would be, but neither stemmed nor dropped: the start of a term.
    pub fn fold(&self, word: &str) -> String {
        let mut folded = String::new();
        match self.kind {
            Kind::Whitespace => return word.to_owned(),
            Kind::Standard => fold::case(word, &mut folded),
            Kind::Stemmed(language) => language.prepare(word, &mut folded),
        }
        fold::accents(&mut folded);
        folded
    }
}

/// Whether `inner` lies within `outer`, both being slices of one text.
fn covers(outer: &str, inner: &str) -> bool {
    let (outer, inner) = (outer.as_bytes().as_ptr_range(), inner.as_bytes().as_ptr_range());
    outer.start <= inner.start && inner.end <= outer.end
}

#[cold]
fn shorten(term: &mut String) {
    let checksum = crc32fast::hash(term.as_bytes());
    term.truncate(term.floor_char_boundary(MAX_TERM_BYTES - "#00000000".len()));
    write!(term, "#{checksum:08x}").expect("a string accepts any write");
}

impl Default for Analyzer {
    fn default() -> Self {
        Self { kind: Kind::Stemmed(Language::ENGLISH), revision: REVISION }
    }
}

impl fmt::Debug for Analyzer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// An analyzer in a manifest. A bare name is revision 1.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Stored {
    Name(String),
    Revised { name: String, revision: u32 },
}

impl TryFrom<Stored> for Analyzer {
    type Error = Error;

    fn try_from(stored: Stored) -> Result<Self> {
        match stored {
            Stored::Name(name) => Self::named(&name)?.at_revision(1),
            Stored::Revised { name, revision } => Self::named(&name)?.at_revision(revision),
        }
    }
}

impl From<Analyzer> for Stored {
    fn from(analyzer: Analyzer) -> Self {
        match (analyzer.name().to_owned(), analyzer.revision) {
            (name, 1) => Self::Name(name),
            (name, revision) => Self::Revised { name, revision },
        }
    }
}
