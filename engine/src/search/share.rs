//! A search of some shards of a very large table in a bucket, which fetches only their blocks and lengths.
//!
//! A search is made before its scope is known. On such a table it then fetches only the heads of its long lists, which
//! give their lengths and skips. The rest comes at first use: a share of it for a top k in some shards, and otherwise all.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use super::fetch::{self, Fetched};
use super::{QueryTerm, Scope, Search, Shape};
use crate::postings::{Excerpt, FieldIndex, Lengths, List, ShardStat, decode_shard_stats};
use crate::query::Field;
use crate::storage::Prefetch;
use crate::{Result, lock};

/// Shards with more of the rows than this are searched in the whole lists.
const LARGEST_SHARE: f64 = 0.75;
/// The cache of excerpts starts afresh at about this many bytes.
const MOST_CACHED: usize = 64 << 20;
/// An entry's cost besides its skips and shards.
const ENTRY_BYTES: usize = 128;

/// The excerpts that a snapshot's searches have made, since validating one costs more than most searches of it.
#[derive(Default)]
struct Excerpts {
    /// By segment, field and address. Each covers all the ascending shards that its list has been searched in.
    lists: HashMap<(usize, Field, u64), Arc<Covering>>,
    bytes: usize,
}

struct Covering {
    shards: Vec<u32>,
    excerpt: Arc<Excerpt>,
}

impl Search {
    /// The same search on only what the shards of `scope` need, if that spares a bucket much. It serves nothing but a
    /// MaxScore in that scope. Otherwise all is fetched.
    pub(crate) fn share(&self, scope: &Scope) -> Result<Option<Self>> {
        let (Some(Fetched::Heads(_)), Some(visits)) = (&self.fetched, &scope.shards) else {
            return self.fetch_rest().map(|()| None);
        };
        let rows: usize = self.spans(scope).iter().map(|span| span.rows.len()).sum();
        // A query's tree looks its lists up anew.
        let has_tree = !matches!(self.shape, Shape::AnyTerm | Shape::RequiredTerms);
        if has_tree || rows as f64 > LARGEST_SHARE * f64::from(self.snapshot.row_span()) {
            return self.fetch_rest().map(|()| None);
        }
        let mut shards: Vec<u32> = visits.iter().map(|visit| visit.shard).collect();
        shards.sort_unstable();
        Ok(Some(Self {
            snapshot: Arc::clone(&self.snapshot),
            query: self.query.clone(),
            terms: self.terms.clone(),
            // A query with patterns has all its lists from the start.
            patterns: Default::default(),
            fetched: Some(Fetched::Share(self.fetch_share(&shards)?)),
            ..*self
        }))
    }

    /// Fetches the lengths and the blocks of some ascending shards, in one round trip.
    fn fetch_share(&self, shards: &[u32]) -> Result<Vec<Vec<Option<Arc<Excerpt>>>>> {
        let (cache, segments) = (self.snapshot.cache::<Mutex<Excerpts>>(), self.snapshot.segments());
        let rows_of = |segment: usize, shards: &[u32]| -> Vec<Range<u32>> {
            let own = segments[segment].shards().iter().filter(|range| shards.binary_search(&range.shard).is_ok());
            own.map(|range| range.rows.clone()).collect()
        };
        let mut fields: Vec<Field> = self.terms.iter().map(|term| term.field).collect();
        fields.sort_unstable();
        fields.dedup();
        let mut excerpts = vec![vec![None; segments.len()]; self.terms.len()];
        let (mut wanted, mut lacking) = (Prefetch::default(), Vec::new());
        for (segment, live) in segments.iter().enumerate() {
            for rows in rows_of(segment, shards) {
                fields.iter().for_each(|&field| live.index().field(field).want_lengths(rows.clone(), &mut wanted));
            }
            // Under deletes a list has been read whole, to count its live rows.
            for (number, term) in self.terms.iter().enumerate().filter(|_| live.deleted().is_none()) {
                let Some(address) = term.occurrences.address(segment) else { continue };
                let Some(outline) = self.field(term.field, segment).outline(address)? else { continue };
                let key = (segment, term.field, address);
                let known = lock(cache).lists.get(&key).cloned();
                let mut all = known.as_ref().map_or_else(Vec::new, |known| known.shards.clone());
                if known.is_some() && shards.iter().all(|shard| all.binary_search(shard).is_ok()) {
                    excerpts[number][segment] = known.map(|known| Arc::clone(&known.excerpt));
                    continue;
                }
                all.extend(shards);
                all.sort_unstable();
                all.dedup();
                outline.want(&rows_of(segment, &all), &mut wanted);
                lacking.push((number, key, outline, all));
            }
        }
        wanted.run()?;
        // That leaves damage for the reader to find, and the lengths will be read unchecked.
        for (segment, live) in segments.iter().enumerate() {
            for rows in rows_of(segment, shards) {
                fields.iter().try_for_each(|&field| live.index().field(field).verify_lengths(rows.clone()))?;
            }
        }
        for (number, key @ (segment, ..), outline, shards) in lacking {
            let excerpt = Arc::new(outline.excerpt(&rows_of(segment, &shards))?);
            excerpts[number][segment] = Some(Arc::clone(&excerpt));
            let mut cache = lock(cache);
            if cache.bytes > MOST_CACHED {
                *cache = Excerpts::default();
            }
            cache.bytes += ENTRY_BYTES + size_of_val(&shards[..]) + excerpt.bytes();
            cache.lists.insert(key, Arc::new(Covering { shards, excerpt }));
        }
        Ok(excerpts)
    }

    /// Fetches all that the heads leave out, unless that is done.
    pub(crate) fn fetch_rest(&self) -> Result<()> {
        match &self.fetched {
            Some(Fetched::Heads(is_done)) if !is_done.load(Relaxed) => {
                fetch::fetch_rest(&self.snapshot, &self.query).map(|()| is_done.store(true, Relaxed))
            }
            _ => Ok(()),
        }
    }

    /// [`list`](Self::list), in a search that did not start with all its lists.
    #[cold]
    pub(super) fn fetched_list(&self, number: usize, segment: usize) -> Result<Option<List<'_>>> {
        self.fetch_rest()?;
        let term = &self.terms[number];
        if let Some(Fetched::Share(excerpts)) = &self.fetched
            && let Some((excerpt, address)) = excerpts[number][segment].as_ref().zip(term.occurrences.address(segment))
        {
            return Ok(self.field(term.field, segment).outline(address)?.and_then(|outline| outline.list(excerpt)));
        }
        term.occurrences.list(&self.snapshot, term.field, segment)
    }

    /// The lengths of a field in a segment. In a share, those of other shards' rows mean nothing.
    #[inline]
    pub(crate) fn lengths(&self, field: Field, segment: usize) -> Result<Lengths<'_>> {
        match &self.fetched {
            Some(Fetched::Share(_)) => self.field(field, segment).lengths_with_gaps(),
            _ => self.field(field, segment).lengths(),
        }
    }

    /// A term's statistics in each shard of a segment that holds it. They need none of its postings.
    pub(crate) fn shard_stats(&self, term: usize, segment: usize) -> Result<impl Iterator<Item = ShardStat>> {
        let QueryTerm { field, ref occurrences, .. } = self.terms[term];
        Ok(decode_shard_stats(match occurrences.address(segment) {
            Some(address) => self.field(field, segment).shard_stats_at(address)?,
            None => occurrences
                .list(&self.snapshot, field, segment)?
                .map_or(Ok(&[][..]), |union| union.stored_shard_stats())?,
        }))
    }

    #[inline]
    fn field(&self, field: Field, segment: usize) -> &FieldIndex {
        self.snapshot.segments()[segment].index().field(field)
    }
}
