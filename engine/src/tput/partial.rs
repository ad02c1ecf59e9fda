//! Partial results: what flows up the tree, and how it is merged and pruned.
//!
//! An entry has the sum of the scores known so far, and a [`Gap`] that bounds the rest. The result
//! as a whole has one more gap, for every item that it leaves out. Merging adds known sums and
//! gaps, so an item's true sum always lies between its known sum and its best possible score. An
//! item is dropped only by the latter, and the gap for left-out items then grows to cover it.

use std::cmp::Ordering;
use std::collections::hash_map::Entry as Slot;

use foldhash::HashMap;

use super::list::{ListSet, Score, ScoredList};
use super::wire::{Item, Reader, Writer};
use crate::Result;

/// What is not known of an item.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Gap {
    /// The lists that may hold a score not yet counted.
    pub lists: ListSet,
    /// The most that those scores add up to.
    pub most: Score,
}

impl Gap {
    fn plus(self, other: Self) -> Self {
        Self { lists: self.lists | other.lists, most: self.most.saturating_add(other.most) }
    }

    fn write(self, out: &mut Writer) {
        out.number(self.lists);
        out.number(self.most);
    }

    fn read(input: &mut Reader) -> Result<Self> {
        Ok(Self { lists: input.number()?, most: input.number()? })
    }
}

#[derive(Debug)]
pub(super) struct Entry<I> {
    pub item: I,
    /// The paper's worstscore.
    pub known: Score,
    pub gap: Gap,
}

impl<I> Entry<I> {
    /// The paper's bestscore.
    fn best_possible(&self) -> Score {
        self.known.saturating_add(self.gap.most)
    }
}

/// The output of one step of a plan.
#[derive(Debug)]
pub(super) struct Partial<I> {
    /// By ascending item.
    pub entries: Vec<Entry<I>>,
    /// Holds for every item without an entry.
    pub held_back: Gap,
}

impl<I: Item> Partial<I> {
    /// The entries of the list numbered `number` that reach `threshold`.
    pub fn scan(list: &ScoredList<I>, number: usize, threshold: Score) -> Self {
        let sent = list.entries().filter(|&(_, score)| score >= threshold);
        let highest_kept = list.scores().iter().filter(|&&score| score < threshold).max();
        Self {
            entries: sent.map(|(item, known)| Entry { item: item.clone(), known, gap: Gap::default() }).collect(),
            held_back: highest_kept.map_or_else(Gap::default, |&most| Gap { lists: 1 << number, most }),
        }
    }

    /// Sums results over distinct lists, the shortest two first so that long ones are copied least.
    pub fn merge(mut inputs: Vec<Self>) -> Self {
        loop {
            inputs.sort_by_key(|input| std::cmp::Reverse(input.entries.len()));
            match (inputs.pop(), inputs.pop()) {
                (Some(left), Some(right)) => inputs.push(left.merge_with(right)),
                (Some(only), None) => return only,
                (None, _) => return Self { entries: Vec::new(), held_back: Gap::default() },
            }
        }
    }

    fn merge_with(self, other: Self) -> Self {
        let lacking = |entry: Entry<I>, held_back: Gap| Entry { gap: entry.gap.plus(held_back), ..entry };
        let mut entries = Vec::with_capacity(self.entries.len() + other.entries.len());
        let (mut left, mut right) = (self.entries.into_iter(), other.entries.into_iter());
        while let (Some(first), Some(second)) = (left.as_slice().first(), right.as_slice().first()) {
            entries.extend(match first.item.cmp(&second.item) {
                Ordering::Less => left.next().map(|entry| lacking(entry, other.held_back)),
                Ordering::Greater => right.next().map(|entry| lacking(entry, self.held_back)),
                Ordering::Equal => left.next().zip(right.next()).map(|(first, second)| Entry {
                    known: first.known.saturating_add(second.known),
                    ..lacking(first, second.gap)
                }),
            });
        }
        entries.extend(left.map(|entry| lacking(entry, other.held_back)));
        entries.extend(right.map(|entry| lacking(entry, self.held_back)));
        Self { entries, held_back: self.held_back.plus(other.held_back) }
    }

    /// Replaces the bound `held_back`, which a scan of `list` put into the entries, by true scores.
    pub fn complete_from(&mut self, list: &ScoredList<I>, held_back: Gap) {
        let mut score_of = list.prober();
        for entry in self.entries.iter_mut().filter(|entry| entry.gap.lists & held_back.lists != 0) {
            entry.known = entry.known.saturating_add(score_of(&entry.item));
            entry.gap.lists &= !held_back.lists;
            entry.gap.most = entry.gap.most.saturating_sub(held_back.most);
        }
    }

    /// Drops the items that cannot reach `threshold` in `lists`, the lists that were merged.
    pub fn prune(&mut self, threshold: Score, lists: ListSet) {
        self.entries.retain(|entry| {
            let best = entry.best_possible();
            if best < threshold {
                self.held_back = Gap { lists, most: self.held_back.most.max(best) };
            }
            best >= threshold
        });
    }

    /// Entries share few gaps, so they refer to a table of them, and not even that if there is one.
    pub fn write(&self, out: &mut Writer) {
        let mut gaps = Vec::new();
        let mut numbers = HashMap::default();
        for entry in &self.entries {
            if let Slot::Vacant(slot) = numbers.entry(entry.gap) {
                slot.insert(gaps.len());
                gaps.push(entry.gap);
            }
        }
        self.held_back.write(out);
        out.count(gaps.len());
        gaps.iter().for_each(|gap| gap.write(out));
        let rest = |entry: &Entry<I>, out: &mut Writer| {
            out.number(entry.known);
            if gaps.len() != 1 {
                out.count(numbers[&entry.gap]);
            }
        };
        out.ascending(&self.entries, |entry| &entry.item, rest);
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        let held_back = Gap::read(input)?;
        let gaps = input.many(Gap::read)?;
        let rest = |item, input: &mut Reader| {
            let known = input.number()?;
            let gap = if gaps.len() == 1 { gaps[0] } else { gaps[input.index(gaps.len())?] };
            Ok(Entry { item, known, gap })
        };
        Ok(Self { entries: input.ascending(|entry: &Entry<I>| &entry.item, rest)?, held_back })
    }
}
