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

/// Terms in a query, counting those that a prefix or a fuzzy word stands for.
pub const QUERY_TERMS: Limit = Limit { what: "terms in the query", most: 4096 };
/// Terms that the prefixes and fuzzy words of a query stand for.
pub const EXPANDED_TERMS: Limit =
    Limit { what: "terms match the prefixes and fuzzy words of the query", most: QUERY_TERMS.most };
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
/// Shards in a table.
pub const SHARDS: Limit = Limit { what: "shards", most: 4096 };
/// Threads for one query.
pub const THREADS: Limit = Limit { what: "threads for a query", most: 256 };

/// The positions left empty between two items of a list of strings.
pub const LIST_GAP: u32 = 128;
