//! Which analyzer, at which revision, and how a manifest stores that.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::language::Language;
use super::stop_words::StopWords;
use super::{MAX_TERM_BYTES, Part, Word};
use crate::{Error, Result, limits};

/// The revision of the analyzers that new tables get. A stored index keeps the one that it was built with.
pub const REVISION: u32 = 2;

/// A way to turn text into terms. The default is `english`.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Analyzer {
    pub(super) kind: Kind,
    pub(super) revision: u32,
    /// Takes the place of the language's list.
    pub(super) stop_words: Option<Arc<StopWords>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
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
        kinds.map(|kind| Self { kind, revision: REVISION, stop_words: None })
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

    /// The analyzer with its own stop words, or its latest revision with these in their place.
    pub fn with_stop_words(self, words: Option<Vec<String>>) -> Result<Self> {
        let Some(words) = words else { return Ok(Self { stop_words: None, ..self }) };
        limits::STOP_WORDS.check(words.len())?;
        let latest = Self { revision: REVISION, stop_words: None, ..self };
        let fold = |word: &String| {
            let mut segments = Vec::new();
            latest.query_tokens(word, |_, token| {
                latest.parts(token, &mut |part, text| segments.extend((part == Part::Segment).then_some(text)));
            });
            match segments[..] {
                [only] if only.len() < MAX_TERM_BYTES => Ok(latest.fold(only)),
                _ => Err(Error::Invalid(format!("the stop word '{}' is not one word", word.escape_debug()))),
            }
        };
        let folded = words.iter().map(fold).collect::<Result<_>>()?;
        Ok(Self { stop_words: Some(Arc::new(StopWords { given: words, folded })), ..latest })
    }

    /// The stop words that it was given, if any.
    pub fn stop_words(&self) -> Option<&[String]> {
        self.stop_words.as_ref().map(|own| own.given.as_slice())
    }

    /// Whether an index knows its stop words, and its other words as they were written.
    pub fn keeps_written_words(&self) -> bool {
        self.revision > 1
    }

    /// Whether a row's length is the number of its terms.
    pub fn has_one_term_a_word(&self) -> bool {
        self.revision == 1 || (self.kind == Kind::Whitespace && self.stop_words.is_none())
    }

    /// Whether a token may have several parts.
    pub fn splits_compounds(&self) -> bool {
        self.revision > 1 && self.kind != Kind::Whitespace
    }

    /// Whether a word's stem can depend on its accents.
    pub fn stems_by_accents(&self) -> bool {
        self.revision > 1 && self.language().is_some_and(Language::stems_by_accents)
    }

    /// Another way in which people type a word: with its umlauts written out, or without its article.
    pub fn other_spelling(&self, word: Word) -> Option<String> {
        self.language().filter(|_| self.revision > 1)?.other_spelling(word.written, word.folded)
    }

    /// How the folded words start whose [other spelling](Self::other_spelling) starts with `beginning`.
    pub fn other_beginnings(&self, beginning: &str) -> Vec<String> {
        self.language().filter(|_| self.revision > 1).map_or_else(Vec::new, |it| it.other_beginnings(beginning))
    }

    pub(super) fn language(&self) -> Option<Language> {
        if let Kind::Stemmed(language) = self.kind { Some(language) } else { None }
    }
}

impl Default for Analyzer {
    fn default() -> Self {
        Self { kind: Kind::Stemmed(Language::ENGLISH), revision: REVISION, stop_words: None }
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
    Revised {
        name: String,
        revision: u32,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        stop_words: Option<Vec<String>>,
    },
}

impl TryFrom<Stored> for Analyzer {
    type Error = Error;

    fn try_from(stored: Stored) -> Result<Self> {
        match stored {
            Stored::Name(name) => Self::named(&name)?.at_revision(1),
            Stored::Revised { name, revision, stop_words } => {
                Self::named(&name)?.with_stop_words(stop_words)?.at_revision(revision)
            }
        }
    }
}

impl From<Analyzer> for Stored {
    fn from(analyzer: Analyzer) -> Self {
        match (analyzer.name().to_owned(), analyzer.revision) {
            (name, 1) => Self::Name(name),
            (name, revision) => Self::Revised { name, revision, stop_words: analyzer.stop_words().map(<[_]>::to_vec) },
        }
    }
}
