//! One list for many words, made in memory, so that every algorithm can take a pattern for a term.

use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use super::list::Lists;
use crate::{Result, lock};

/// A field of a segment keeps unions of up to this share of the size of its own lists, ...
const CACHED_SHARE: usize = 4;
/// ... or of this many bytes, if that is more.
const LEAST_CACHED: usize = 1 << 20;
/// What an entry of the cache costs besides its name and its record.
const ENTRY_BYTES: usize = 256;

/// The occurrences of several words in one segment, as the list of one term.
#[derive(Debug)]
pub(crate) struct Union {
    pub(super) source: Source,
    /// Stop words that were left out of it.
    pub stop_words: Vec<String>,
}

#[derive(Debug)]
pub(super) enum Source {
    Empty,
    Stored(u64),
    Merged(Lists),
}

impl Union {
    /// Whether it is the stored list at `address`, or empty if there is none.
    pub fn is_just(&self, address: Option<u64>) -> bool {
        match self.source {
            Source::Empty => address.is_none(),
            Source::Stored(own) => address == Some(own),
            Source::Merged(_) => false,
        }
    }

    fn bytes(&self) -> usize {
        let record = if let Source::Merged(lists) = &self.source { lists.section.len() } else { 0 };
        ENTRY_BYTES + record + self.stop_words.len() * size_of::<String>()
    }
}

/// The unions that were made last, by name. A search box asks for the same ones again and again.
///
/// When the newer generation fills its half of the room it becomes the older one. A hit there moves up.
#[derive(Debug, Default)]
pub(super) struct UnionCache(Mutex<Generations>);

#[derive(Debug, Default)]
struct Generations {
    newer: HashMap<String, Arc<Union>>,
    newer_bytes: usize,
    older: HashMap<String, Arc<Union>>,
}

impl Generations {
    fn get(&mut self, name: &str, room: usize) -> Option<Arc<Union>> {
        self.newer.get(name).cloned().or_else(|| {
            let union = self.older.remove(name)?;
            Some(self.insert(name, union, room))
        })
    }

    fn insert(&mut self, name: &str, union: Arc<Union>, room: usize) -> Arc<Union> {
        let bytes = union.bytes() + name.len();
        if bytes <= room / 2 {
            if self.newer_bytes + bytes > room / 2 {
                (self.older, self.newer_bytes) = (std::mem::take(&mut self.newer), 0);
            }
            self.newer_bytes += bytes;
            self.newer.insert(name.to_owned(), Arc::clone(&union));
        }
        union
    }
}

impl UnionCache {
    /// The union called `name`, made if it is not here. `field_bytes` is the size of the field's own lists.
    pub fn get(&self, name: &str, field_bytes: usize, make: impl FnOnce() -> Result<Union>) -> Result<Arc<Union>> {
        let room = LEAST_CACHED.max(field_bytes / CACHED_SHARE);
        if let Some(union) = lock(&self.0).get(name, room) {
            return Ok(union);
        }
        let union = Arc::new(make()?);
        Ok(lock(&self.0).insert(name, union, room))
    }
}
