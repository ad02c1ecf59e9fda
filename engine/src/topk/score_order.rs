//! Reading a query's lists in score order, in jobs, for Sparta and the threshold algorithm.
//!
//! A term's list is the tiers of all segments, by their ceilings under the live statistics. So the order holds
//! whatever has been inserted or deleted, and nothing is sorted but the few tiers.

use std::collections::BinaryHeap;
use std::time::Instant;

use super::Patience;
use crate::postings::Decoder;
use crate::search::{MatchFilter, Scope, ScoredList, Search};
use crate::{Result, RowSet};

/// One tier of one segment.
pub struct Tier<'a> {
    pub list: ScoredList<'a>,
    pub base: u32,
    pub ceiling: u32,
    /// Whether its list is too short, or too seldom scored, to be stored in score order.
    pub is_whole_list: bool,
}

impl<'a> Tier<'a> {
    /// A term's tiers in all segments.
    pub fn of_term(search: &'a Search, term: usize) -> Result<Vec<Self>> {
        let mut tiers = Vec::new();
        for (segment, live) in search.snapshot().segments().iter().enumerate() {
            if let Some((list, whole)) = search.list(term, segment)?.zip(search.scored_list(term, segment)?) {
                let own = list.tiers()?;
                let (base, is_whole_list) = (live.base(), own.len() == 1);
                let lists = own.into_iter().map(|blocks| ScoredList { blocks, ..whole });
                tiers.extend(lists.map(|list| Tier { list, base, ceiling: list.max(), is_whole_list }));
            }
        }
        Ok(tiers)
    }
}

/// What is unread of one term's postings.
pub struct OrderedList<'a> {
    pub term: usize,
    /// The best last.
    tiers: Vec<Tier<'a>>,
    next_block: usize,
}

impl<'a> OrderedList<'a> {
    /// The lists of a search's terms.
    pub fn all(search: &'a Search) -> Result<Vec<Self>> {
        (0..search.terms().len()).map(|term| Self::new(search, term)).collect()
    }

    pub fn new(search: &'a Search, term: usize) -> Result<Self> {
        let mut tiers = Tier::of_term(search, term)?;
        tiers.sort_by_key(|tier| tier.ceiling);
        Ok(Self { term, tiers, next_block: 0 })
    }

    /// No unread posting scores more. It is 0 when none is left.
    pub fn bound(&self) -> u32 {
        self.tiers.last().map_or(0, |tier| tier.ceiling)
    }

    /// Reads blocks of the best tier until `size` postings are read or it ends, and counts them. `each` gets the
    /// segment's base, ascending rows of the segment, and their scores.
    pub fn read(&mut self, size: usize, decoder: &mut Decoder, mut each: impl FnMut(u32, &[u32], &[u32])) -> u64 {
        let Some(Tier { list, base, .. }) = self.tiers.last() else { return 0 };
        let (blocks, mut count) = (list.blocks.skips().len(), 0);
        while count < size && self.next_block < blocks {
            let (rows, scores) = decoder.score(list.blocks.block(self.next_block), &list.scorer, list.lengths);
            each(*base, rows, scores);
            count += rows.len();
            self.next_block += 1;
        }
        if self.next_block == blocks {
            self.tiers.pop();
            self.next_block = 0;
        }

        count as u64
    }
}

/// The lists that wait for a thread, and every list's bound as of its last finished job.
pub struct Traversal<'a> {
    waiting: Vec<Option<OrderedList<'a>>>,
    /// The waiting lists by bound. The highest goes first, since its postings move the ranking most.
    queue: BinaryHeap<(u32, usize)>,
    bounds: Vec<u32>,
    /// The most that a row not yet met can score.
    pub unseen_bound: u32,
}

impl<'a> Traversal<'a> {
    pub fn new(lists: Vec<OrderedList<'a>>) -> Self {
        let (waiting, bounds) = (lists.iter().map(|_| None).collect(), vec![0; lists.len()]);
        let mut traversal = Self { waiting, queue: BinaryHeap::new(), bounds, unseen_bound: 0 };
        lists.into_iter().for_each(|list| traversal.give_back(list));
        traversal
    }

    pub fn take(&mut self) -> Option<OrderedList<'a>> {
        self.queue.pop().and_then(|(_, term)| self.waiting[term].take())
    }

    /// Publishes the list's bound, and queues its next job.
    pub fn give_back(&mut self, list: OrderedList<'a>) {
        let (term, bound) = (list.term, list.bound());
        self.unseen_bound = self.unseen_bound - std::mem::replace(&mut self.bounds[term], bound) + bound;
        if bound > 0 {
            self.queue.push((bound, term));
            self.waiting[term] = Some(list);
        }
    }
}

/// Tells when the best rows have stayed the same for too long.
pub struct Stagnation {
    patience: Patience,
    since: Instant,
    postings: u64,
}

impl Stagnation {
    pub fn new(patience: Patience) -> Self {
        Self { patience, since: Instant::now(), postings: 0 }
    }

    /// Notes a finished job, and says whether patience has run out.
    pub fn note(&mut self, postings: u64, changed: bool) -> bool {
        if changed {
            *self = Self::new(self.patience);
            return false;
        }
        self.postings += postings;
        self.patience.is_spent(self.postings, self.since.elapsed(), 0)
    }
}

/// Decides on rows that come in no helpful order.
pub struct Admission<'a> {
    search: &'a Search,
    pub scope: &'a Scope,
    shards: Option<RowSet>,
}

impl<'a> Admission<'a> {
    pub fn new(search: &'a Search, scope: &'a Scope) -> Self {
        let shards = scope.shards.as_ref().map(|visits| visits.iter().map(|visit| visit.shard).collect());
        Self { search, scope, shards }
    }

    /// Whether every row that holds a term is a result.
    pub fn admits_all(&self) -> bool {
        let is_open = |segment| MatchFilter::new(self.search, self.scope, segment).admits_all();
        self.shards.is_none()
            && self.scope.filter.is_none()
            && (0..self.search.snapshot().segments().len()).all(is_open)
    }

    /// Those of the ascending `rows` that are results, unless the scope's filter drops them.
    pub fn admit(&self, rows: &[u32]) -> Result<Vec<u32>> {
        let mut admitted = Vec::with_capacity(rows.len());
        for (segment, rows) in self.search.by_segment(rows) {
            let mut match_filter = MatchFilter::new(self.search, self.scope, segment);
            for &row in rows {
                let visited =
                    self.shards.as_ref().is_none_or(|shards| shards.contains(self.search.snapshot().shard_of(row)));
                if visited && match_filter.admits(row - match_filter.base)? {
                    admitted.push(row);
                }
            }
        }
        Ok(admitted)
    }
}
