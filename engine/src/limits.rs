//! The sizes past which input is refused.

use crate::{Error, Result};

/// The most allowed of something.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// What is counted, in the plural.
    pub what: &'static str,
    /// The largest count accepted.
    pub most: usize,
}

impl Limit {
    /// Refuses a `count` past the limit.
    pub fn check(self, count: usize) -> Result<()> {
        if count > self.most { Err(Error::Limit { what: self.what, limit: self.most as u64 }) } else { Ok(()) }
    }
}

/// Terms in a query.
pub const QUERY_TERMS: Limit = Limit { what: "terms in the query", most: 4096 };
/// Words of a query that are looked for by more than their terms.
pub const PATTERNS: Limit = Limit { what: "words with wildcards, typos or compounds in the query", most: 1024 };
/// Patterns that have to be put to every word of a table.
pub const LEADING_WILDCARDS: Limit = Limit { what: "words that start with '*' in the query", most: 16 };
/// The length of a fuzzy word, or of a word with wildcards.
pub const PATTERN_BYTES: Limit = Limit { what: "bytes in a word with '*' or '~'", most: 200 };
/// Wildcards in one word.
pub const PATTERN_STARS: Limit = Limit { what: "wildcards in a word", most: 8 };
/// A table's own stop words.
pub const STOP_WORDS: Limit = Limit { what: "stop words", most: 2048 };
/// The text of a table's synonyms, which every commit writes.
pub const SYNONYM_BYTES: Limit = Limit { what: "bytes of synonyms", most: 1 << 20 };
/// Names on one side of a rule.
pub const SYNONYM_NAMES: Limit = Limit { what: "names in a synonym rule", most: 256 };
/// Words in one name.
pub const SYNONYM_WORDS: Limit = Limit { what: "words in a synonym", most: 16 };
/// The ways to word one phrase.
pub const SYNONYM_PHRASES: Limit = Limit { what: "ways to word a phrase with synonyms", most: 1024 };
/// The length of a query's text.
pub const QUERY_BYTES: Limit = Limit { what: "bytes in the query", most: 1 << 20 };
/// Nesting in the query language.
pub const QUERY_DEPTH: Limit = Limit { what: "levels of nesting in the query", most: 64 };
/// A phrase's slop. It stays below [`LIST_GAP`], so that no phrase spans two items of a list.
pub const PHRASE_SLOP: Limit = Limit { what: "words of slop in a phrase", most: 100 };
/// The size of one row's values.
pub const ROW_BYTES: Limit = Limit { what: "bytes in a row", most: 64 << 20 };
/// The length of a string key.
pub const KEY_BYTES: Limit = Limit { what: "bytes in a key", most: 32 << 10 };
/// Rows in a table, counting deleted ones until a merge drops them.
pub const TABLE_ROWS: Limit = Limit { what: "rows in the table", most: 2_000_000_000 };
/// The `^n` of a text column. A row's weighted length then fits in 31 bits.
pub const COLUMN_WEIGHT: Limit = Limit { what: "repeats in a text column's weight", most: 32 };
/// The length of an indexed vector. Sums of its codes then fit in 31 bits.
pub const DIMENSIONS: Limit = Limit { what: "dimensions in an indexed vector", most: 16_384 };
/// Shards in a table.
pub const SHARDS: Limit = Limit { what: "shards", most: 4096 };
/// Threads for one query.
pub const THREADS: Limit = Limit { what: "threads for a query", most: 256 };

/// The positions left empty between two items of a list of strings.
pub const LIST_GAP: u32 = 128;
