//! The lists that sites hold.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Arc, OnceLock};

use super::wire::{Item, Reader, Writer};
use crate::Result;
use crate::row_set::set_bits;

/// A place where lists are held or merged, numbered within one query.
pub(super) type Site = usize;

/// A score in fixed point. Sums of integers do not depend on the order in which a plan adds them.
pub(super) type Score = u128;

/// Some of a query's lists, as one bit each.
pub(super) type ListSet = u64;

/// The most lists in a query. Longer queries merge the lists that share a node.
pub(super) const MOST_LISTS: usize = ListSet::BITS as usize;

/// The numbers of the lists in a set, ascending.
pub(super) fn members(set: ListSet) -> impl Iterator<Item = usize> {
    set_bits(set).map(|list| list as usize)
}

type Reading<'a, I> = dyn Fn(usize) -> Result<Arc<ScoredList<I>>> + Sync + 'a;

/// The lists of one query, each read when its holder first wants it.
pub(super) struct Lists<'a, I> {
    pub holders: Vec<Site>,
    read: Box<Reading<'a, I>>,
    kept: Vec<OnceLock<Arc<ScoredList<I>>>>,
}

impl<'a, I> Lists<'a, I> {
    pub fn new(holders: Vec<Site>, read: impl Fn(usize) -> Result<Arc<ScoredList<I>>> + Sync + 'a) -> Self {
        Self { kept: holders.iter().map(|_| OnceLock::new()).collect(), holders, read: Box::new(read) }
    }

    pub fn get(&self, number: usize) -> Result<&ScoredList<I>> {
        if let Some(list) = self.kept[number].get() {
            return Ok(list);
        }
        let list = (self.read)(number)?;
        Ok(self.kept[number].get_or_init(|| list))
    }
}

/// Distinct items in ascending order, each with a score.
#[derive(Clone, Debug)]
pub(super) struct ScoredList<I> {
    items: Vec<I>,
    scores: Vec<Score>,
}

impl<I: Item> ScoredList<I> {
    /// Takes entries in any order, and sums those of one item.
    pub fn summing(mut entries: Vec<(I, Score)>) -> Self {
        entries.sort_by(|left, right| left.0.cmp(&right.0));
        let mut list = Self { items: Vec::with_capacity(entries.len()), scores: Vec::with_capacity(entries.len()) };
        for (item, score) in entries {
            match list.scores.last_mut() {
                Some(sum) if list.items.last() == Some(&item) => *sum = sum.saturating_add(score),
                _ => {
                    list.items.push(item);
                    list.scores.push(score);
                }
            }
        }
        list
    }

    pub fn items(&self) -> &[I] {
        &self.items
    }

    pub fn scores(&self) -> &[Score] {
        &self.scores
    }

    pub fn entries(&self) -> impl Iterator<Item = (&I, Score)> {
        self.items.iter().zip(self.scores.iter().copied())
    }

    /// The `k` highest scores; of equal ones, those of the least items.
    pub fn best(&self, k: usize) -> Self {
        let floor = kth_highest(self.scores.iter().copied(), k);
        let mut best: Vec<_> = self.entries().filter(|&(_, score)| score >= floor).collect();
        best.sort_by_key(|&(_, score)| Reverse(score));
        Self::summing(best.into_iter().take(k).map(|(item, score)| (item.clone(), score)).collect())
    }

    /// The entries by descending score, then ascending item.
    pub fn into_ranking(self) -> Vec<(I, Score)> {
        let mut ranking: Vec<_> = self.items.into_iter().zip(self.scores).collect();
        ranking.sort_by_key(|&(_, score)| Reverse(score));
        ranking
    }

    /// Gives the scores of items that are asked about in ascending order: 0 for one not in the list.
    pub fn prober(&self) -> impl FnMut(&I) -> Score {
        let mut at = 0;
        move |item| {
            let rest = &self.items[at..];
            let mut reach = 1;
            while rest.get(reach).is_some_and(|ahead| ahead < item) {
                reach *= 2;
            }
            at += rest[..reach.min(rest.len())].partition_point(|before| before < item);
            if self.items.get(at) == Some(item) { self.scores[at] } else { 0 }
        }
    }

    pub fn write(&self, out: &mut Writer) {
        let entries: Vec<_> = self.entries().collect();
        out.ascending(&entries, |entry| entry.0, |entry, out| out.number(entry.1));
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        let entries = input.ascending(|entry: &(I, Score)| &entry.0, |item, input| Ok((item, input.number()?)))?;
        Ok(Self::summing(entries))
    }
}

/// The paper's min-k: the `k`-th highest of some scores, or 0 if there are fewer.
pub(super) fn kth_highest(scores: impl Iterator<Item = Score>, k: usize) -> Score {
    let mut highest = BinaryHeap::new();
    for score in scores {
        if highest.len() < k {
            highest.push(Reverse(score));
        } else if let Some(mut least) = highest.peek_mut().filter(|least| least.0 < score) {
            least.0 = score;
        }
    }
    highest.peek().filter(|_| highest.len() == k).map_or(0, |least| least.0)
}
