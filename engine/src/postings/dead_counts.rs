//! How many of a list's postings are in deleted rows.
//!
//! Document frequencies count live rows only. Counting at the first query after a delete, and not at the delete,
//! keeps deletes cheap and needs nothing on disk that could disagree with the postings.

use std::sync::{PoisonError, RwLock};

use foldhash::HashMap;

use super::{BLOCK, Blocks, List};
use crate::RowSet;
use crate::schema::Field;

/// The cache starts afresh at this many lists.
const MOST_CACHED: usize = 1 << 16;

/// Remembers the counts of long lists, for one set of deleted rows of one segment.
#[derive(Debug, Default)]
pub struct DeadCounts(RwLock<HashMap<(Field, u64), u32>>);

impl DeadCounts {
    /// How many of `list`'s rows are `deleted`.
    pub fn of(&self, field: Field, list: &List, deleted: &RowSet) -> u32 {
        if list.len() as usize <= BLOCK {
            return count(list.blocks(), deleted);
        }
        let key = (field, list.address());
        if let Some(&known) = self.0.read().unwrap_or_else(PoisonError::into_inner).get(&key) {
            return known;
        }
        let counted = count(list.blocks(), deleted);
        let mut cache = self.0.write().unwrap_or_else(PoisonError::into_inner);
        if cache.len() == MOST_CACHED {
            cache.clear();
        }
        cache.insert(key, counted);
        counted
    }
}

pub(super) fn count(blocks: Blocks, deleted: &RowSet) -> u32 {
    let mut rows = [0; _];
    let in_block = |index| {
        let block = blocks.block(index);
        if let Some(bitmap) = block.bitmap() {
            let words = deleted.words().iter().skip(block.window() as usize / 64);
            return bitmap.words().iter().zip(words).map(|(held, dead)| (held & dead).count_ones()).sum();
        }
        block.decode_rows(&mut rows);
        rows[..block.len].iter().map(|&row| u32::from(deleted.contains(row))).sum::<u32>()
    };
    (0..blocks.skips().len()).map(in_block).sum()
}
