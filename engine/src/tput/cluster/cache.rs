//! Sums that a node keeps for a moment, so that it reads its rows once and not in every phase.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::value::Value;
use crate::tput::list::ScoredList;
use crate::{Result, lock};

const LIFETIME: Duration = Duration::from_secs(60);
const MOST_BYTES: usize = 256 << 20;
const MOST_LISTS: usize = 64;
/// A score, a pointer with a length, and the allocator's share.
const ENTRY_BYTES: usize = 48;

struct Kept {
    key: Vec<u8>,
    list: Arc<ScoredList<Value>>,
    bytes: usize,
    since: Instant,
}

/// A key names a commit, so what is kept never goes stale, and what is dropped can be read again.
#[derive(Default)]
pub(super) struct ListCache(Mutex<VecDeque<Kept>>);

impl ListCache {
    pub fn get_or_read(
        &self,
        key: Vec<u8>,
        read: impl FnOnce() -> Result<ScoredList<Value>>,
    ) -> Result<Arc<ScoredList<Value>>> {
        if let Some(kept) = self.trimmed().iter().find(|kept| kept.key == key) {
            return Ok(Arc::clone(&kept.list));
        }
        let list = Arc::new(read()?);
        let bytes = list.items().iter().map(|item| item.len() + ENTRY_BYTES).sum();
        if bytes <= MOST_BYTES {
            self.trimmed().push_back(Kept { key, list: Arc::clone(&list), bytes, since: Instant::now() });
            drop(self.trimmed());
        }
        Ok(list)
    }

    fn trimmed(&self) -> MutexGuard<'_, VecDeque<Kept>> {
        let mut all = lock(&self.0);
        all.retain(|kept| kept.since.elapsed() < LIFETIME);
        while all.len() > MOST_LISTS || all.iter().map(|kept| kept.bytes).sum::<usize>() > MOST_BYTES {
            all.pop_front();
        }
        all
    }
}
