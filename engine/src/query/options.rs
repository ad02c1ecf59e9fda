//! How a query's text is to be read.

use std::str::FromStr;

use super::Field;
use crate::limits::QUERY_BYTES;
use crate::{Error, Result};

/// How a query is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Syntax {
    /// Words, any of which may match. No character is special.
    #[default]
    Plain,
    /// The query language.
    Query,
}

impl FromStr for Syntax {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name.to_ascii_lowercase().as_str() {
            "plain" => Ok(Self::Plain),
            "query" => Ok(Self::Query),
            _ => Err(Error::Invalid(format!("unknown syntax '{}': expected plain or query", name.escape_debug()))),
        }
    }
}

/// How many of a query's words a row must match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum MinMatch {
    /// So many.
    Count(usize),
    /// This share of them, from 1 to 100, rounded down but at least one.
    Percent(u8),
}

impl MinMatch {
    /// How many of so many `clauses`.
    pub(super) fn of(self, clauses: usize) -> usize {
        match self {
            Self::Count(count) => count,
            Self::Percent(percent) => (clauses * usize::from(percent) / 100).max(1).min(clauses),
        }
    }
}

impl FromStr for MinMatch {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parsed = match text.trim().strip_suffix('%') {
            _ if text.trim().eq_ignore_ascii_case("all") => Some(Self::Percent(100)),
            Some(percent) => percent.trim().parse().ok().filter(|it| (1..=100).contains(it)).map(Self::Percent),
            None => text.trim().parse().ok().filter(|&count| count > 0).map(Self::Count),
        };
        parsed.ok_or_else(|| {
            let expected = "a whole number of at least 1, 'all', or a share from '1%' to '100%'";
            Error::Invalid(format!("min_match must be {expected}, not '{}'", text.escape_debug()))
        })
    }
}

/// How to read a query's text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct ParseOptions {
    /// Plain text or the query language.
    pub syntax: Syntax,
    /// How many different terms of plain text, or optional outermost clauses of the language, a row must match.
    pub min_match: Option<MinMatch>,
    /// Whether a word of plain text also matches near spellings.
    pub typos: bool,
    /// Whether the last word of plain text may be unfinished.
    pub prefix: bool,
    /// Where to look for words that name no column.
    pub field: Field,
}

impl ParseOptions {
    pub(super) fn check(&self, text: &str) -> Result<()> {
        QUERY_BYTES.check(text.len())?;
        if self.min_match == Some(MinMatch::Count(0)) {
            return Err(Error::Invalid("min_match must be at least 1".into()));
        }
        if self.syntax == Syntax::Query && (self.typos || self.prefix) {
            return Err(Error::Invalid(
                "typos and prefix are for plain text: in the query language, write owl~1 and owl*".into(),
            ));
        }
        Ok(())
    }
}
