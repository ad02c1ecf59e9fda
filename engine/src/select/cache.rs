//! What selection works out once for a snapshot.

use std::sync::{Arc, Mutex, OnceLock};

use foldhash::HashMap;

use super::summary::Summary;
use crate::query::{Field, WHOLE_TEXT};
use crate::table::Snapshot;
use crate::{Result, lock};

/// A [`TermCache`] is emptied when it holds about this many bytes.
const MOST_BYTES: usize = 32 << 20;
/// An entry's cost besides its items.
const ENTRY_BYTES: usize = 128;

/// A snapshot's figures about its shards, each computed on first use.
#[derive(Debug, Default)]
pub(super) struct ShardCache {
    /// The live rows of each shard.
    sizes: OnceLock<Vec<u64>>,
    /// The total length of those rows.
    words: OnceLock<Vec<u64>>,
    /// The summaries of terms that deletes have changed, for a weight of 1.
    pub(super) recounted: TermCache<Summary>,
    /// The rows of the central sample.
    pub(super) sample_rows: OnceLock<Vec<u32>>,
    /// The central sample's index.
    pub(super) sample_index: TermCache<Posting>,
}

/// The live rows of each shard.
pub(super) fn sizes(snapshot: &Snapshot) -> &[u64] {
    snapshot.cache::<ShardCache>().sizes.get_or_init(|| snapshot.shard_sizes())
}

/// The total length of each shard's live rows.
pub(super) fn words(snapshot: &Snapshot) -> Result<&[u64]> {
    let cached = &snapshot.cache::<ShardCache>().words;
    if let Some(words) = cached.get() {
        return Ok(words);
    }
    let mut words = vec![0; snapshot.shard_count() as usize];
    for segment in snapshot.segments() {
        let lengths = segment.index().field(WHOLE_TEXT).lengths()?;
        for range in segment.shards() {
            let live = range.rows.clone().filter(|&row| segment.is_live(row));
            words[range.shard as usize] += live.map(|row| u64::from(lengths.get(row))).sum::<u64>();
        }
    }
    Ok(cached.get_or_init(|| words))
}

/// A posting of the central sample.
#[derive(Debug)]
pub(super) struct Posting {
    /// The row's place in the sample.
    pub place: u32,
    pub tf: u32,
    pub length: u32,
}

/// A list of items for each term, in bounded memory.
#[derive(Debug)]
pub(super) struct TermCache<T>(Mutex<Entries<T>>);

#[derive(Debug)]
struct Entries<T> {
    lists: HashMap<(Field, String), Arc<[T]>>,
    bytes: usize,
}

impl<T> Default for TermCache<T> {
    fn default() -> Self {
        Self(Mutex::new(Entries { lists: HashMap::default(), bytes: 0 }))
    }
}

impl<T> TermCache<T> {
    /// The term's items. The lock is not held while they are computed.
    pub fn get_or(&self, field: Field, term: &str, compute: impl FnOnce() -> Result<Vec<T>>) -> Result<Arc<[T]>> {
        let key = (field, term.to_owned());
        if let Some(list) = lock(&self.0).lists.get(&key) {
            return Ok(list.clone());
        }
        let list: Arc<[T]> = compute()?.into();
        let mut entries = lock(&self.0);
        if entries.bytes > MOST_BYTES {
            *entries = Entries { lists: HashMap::default(), bytes: 0 };
        }
        entries.bytes += ENTRY_BYTES + size_of_val(&*list);
        entries.lists.insert(key, list.clone());
        Ok(list)
    }
}
