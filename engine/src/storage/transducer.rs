//! A map of the `fst` crate in a section of a checked file.
//!
//! That crate trusts its bytes, and panics on a malformed node. Checksums rule out accidents but not a faulty writer,
//! so each node's extent is checked here before the crate decodes it. That costs a few nanoseconds a node, where
//! checking the whole map first would cost a new process's first query many milliseconds.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fst::automaton::AlwaysMatch;
use fst::raw::{Fst, Node};
use fst::{Automaton, Map};

use super::Section;
use crate::{Error, Result};

/// The version of the crate's format that is described here, as a map starts with it.
const VERSION: [u8; 8] = 3u64.to_le_bytes();
/// A node with more transitions also has a table of 256 bytes to find them by.
const MOST_UNINDEXED: usize = 32;
/// The address of the final node with no transitions, which takes no bytes.
const EMPTY: usize = 0;
/// Above any key or term.
const LONGEST_KEY: usize = 1 << 16;

/// A map from byte strings to numbers.
#[derive(Debug)]
pub(crate) struct Transducer {
    section: Section,
    most_keys: u64,
    /// Whether every node is known to be sound.
    sound: AtomicBool,
}

/// A node, and how its targets are stored.
#[derive(Clone, Copy)]
struct Checked<'a> {
    node: Node<'a>,
    /// The byte that each transition reads, last first. Empty if the node's kind says it.
    inputs: &'a [u8],
    /// The distance back from `start` to each target, last first. Empty if there is no such distance.
    distances: &'a [u8],
    width: usize,
    start: usize,
    /// The sum of the outputs on the way here.
    value: u64,
}

impl Transducer {
    /// A few nodes can spell any number of keys, so a walk gives up past `most_keys`.
    pub fn new(section: Section, most_keys: u64) -> Self {
        Self { sound: AtomicBool::new(section.is_own()), section, most_keys }
    }

    /// Where it is stored.
    pub fn section(&self) -> &Section {
        &self.section
    }

    /// How many keys it claims to have.
    pub fn len(&self) -> Result<usize> {
        Ok(self.raw()?.len())
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<u64>> {
        let raw = self.raw()?;
        let walk = || {
            let mut at = Checked::root(&raw)?;
            for &byte in key {
                let Some(index) = at.node.find_input(byte) else { return Some(None) };
                at = at.follow(&raw, index)?;
            }
            at.final_value()
        };
        walk().ok_or_else(|| self.malformed())
    }

    /// Calls `each` with the keys that `automaton` accepts and their values, in order, from past `after` on, until it
    /// returns false.
    pub fn find<A: Automaton>(
        &self,
        automaton: A,
        after: Option<&[u8]>,
        mut each: impl FnMut(&[u8], u64) -> Result<bool>,
    ) -> Result<()> {
        let (raw, mut key, mut passed) = (self.raw()?, Vec::new(), 0);
        // For each node on the path: the automaton's state there, and the transition to take next.
        let mut path: Vec<(Checked, A::State, usize)> = Vec::new();
        let mut reached = Some((Checked::root(&raw).ok_or_else(|| self.malformed())?, automaton.start()));
        loop {
            if let Some((at, state)) = reached.take() {
                let value = at.final_value().ok_or_else(|| self.malformed())?;
                passed += u64::from(value.is_some());
                if passed > self.most_keys
                    || key.len() > LONGEST_KEY
                    || at.node.is_empty() && value.is_none() && !key.is_empty()
                {
                    return Err(self.malformed());
                }
                let wanted = |_: &u64| accepts(&automaton, &state) && after.is_none_or(|after| key[..] > *after);
                if let Some(value) = value.filter(wanted)
                    && !each(&key, value)?
                {
                    return Ok(());
                }
                // On the way to `after`, the transitions before its next byte lead only to earlier keys.
                let next = after.and_then(|after| after.strip_prefix(&key[..])?.first());
                let first = next.and_then(|&byte| at.node.find_input(byte)).filter(|&first| first < at.node.len());
                path.push((at, state, first.unwrap_or(0)));
            }
            let depth = path.len();
            let Some((at, state, next)) = path.last_mut() else { return Ok(()) };
            if *next == at.node.len() {
                path.pop();
                continue;
            }
            let byte = at.input(*next).ok_or_else(|| self.malformed())?;
            let state = automaton.accept(state, byte);
            if automaton.can_match(&state) {
                key.truncate(depth - 1);
                key.push(byte);
                if after.is_none_or(|after| key[..] >= after[..after.len().min(key.len())]) {
                    reached = Some((at.follow(&raw, *next).ok_or_else(|| self.malformed())?, state));
                }
            }
            *next += 1;
        }
    }

    /// Calls `each` with the keys from `start` on and their values, in order, until it returns false.
    pub fn walk_from(&self, start: &[u8], mut each: impl FnMut(&[u8], u64) -> Result<bool>) -> Result<()> {
        match self.get(start)? {
            Some(value) if !each(start, value)? => Ok(()),
            _ => self.find(AlwaysMatch, Some(start), each),
        }
    }

    /// The value of the first key from `start` on.
    pub fn first_from(&self, start: &[u8]) -> Result<Option<u64>> {
        let mut first = None;
        self.walk_from(start, |_, value| Ok(first.replace(value).is_some())).map(|()| first)
    }

    /// The map, for the crate's own streams. The first call walks all of it, unless this process has just written it.
    pub fn whole(&self) -> Result<Map<&[u8]>> {
        if !self.sound.load(Relaxed) {
            let mut last = None::<Vec<u8>>;
            self.find(AlwaysMatch, None, |key, _| {
                if last.as_deref() >= Some(key) {
                    return Err(self.malformed());
                }
                key.clone_into(last.get_or_insert_default());
                Ok(true)
            })?;
            self.sound.store(true, Relaxed);
        }
        self.raw().map(Map::from)
    }

    fn raw(&self) -> Result<Fst<&[u8]>> {
        let bytes = self.section.all()?;
        Fst::new(bytes).ok().filter(|_| bytes.starts_with(&VERSION)).ok_or_else(|| self.malformed())
    }

    #[cold]
    fn malformed(&self) -> Error {
        self.section.damaged("its transducer is malformed")
    }
}

fn accepts<A: Automaton>(automaton: &A, state: &A::State) -> bool {
    automaton.accept_eof(state).map_or_else(|| automaton.is_match(state), |last| automaton.is_match(&last))
}

impl<'a> Checked<'a> {
    fn root(raw: &'a Fst<&[u8]>) -> Option<Self> {
        // A map ends with the root's address and a checksum.
        let address = raw.as_bytes().split_last_chunk::<4>()?.0.last_chunk::<8>()?;
        Self::at(raw, u64::from_le_bytes(*address).try_into().ok()?, 0)
    }

    /// A node is read backwards from its address: a byte for its kind, then its sizes, inputs, targets and outputs.
    #[inline]
    fn at(raw: &'a Fst<&[u8]>, address: usize, value: u64) -> Option<Self> {
        let checked = |inputs, distances, width, start| {
            Some(Self { node: raw.node(address), inputs, distances, width, start, value })
        };
        if address == EMPTY {
            return checked(&[], &[], 0, 0);
        }
        let mut rest = raw.as_bytes().get(..=address)?;
        let kind = usize::from(*rest.split_off_last()?);
        let spelt_out = if kind % 64 == 0 { Some(usize::from(*rest.split_off_last()?)) } else { None };
        let (count, inputs, is_final) = match (kind / 64, spelt_out) {
            // Its one target is the node just before it.
            (3, _) => return if rest.is_empty() { None } else { checked(&[], &[], 0, rest.len()) },
            (2, _) => (1, 0, 0),
            (is_final, spelt_out) => {
                let count = spelt_out.map_or(kind % 64, |count| if count == 1 { 256 } else { count });
                (count, count + if count > MOST_UNINDEXED { 256 } else { 0 }, is_final)
            }
        };
        let sizes = usize::from(*rest.split_off_last()?);
        let (width, output_width) = (sizes / 16, sizes % 16);
        let end = rest.len().checked_sub(inputs)?;
        let start = end.checked_sub(count * width + (count + is_final) * output_width)?;
        if width > 8 || output_width > 8 || width == 0 && count > 0 {
            return None;
        }
        checked(&rest[end..end + count.min(inputs)], &rest[end - count * width..end], width, start)
    }

    /// The byte that a transition reads, unless the node is malformed.
    #[inline]
    fn input(&self, index: usize) -> Option<u8> {
        match self.inputs.iter().rev().nth(index) {
            Some(&byte) => Some(byte),
            None => self.leads_inside(index).then(|| self.node.transition(index).inp),
        }
    }

    #[inline]
    fn leads_inside(&self, index: usize) -> bool {
        let distance = &self.distances[self.distances.len() - (index + 1) * self.width..][..self.width];
        distance.iter().rev().fold(0, |all, &byte| all << 8 | u64::from(byte)) <= self.start as u64
    }

    #[inline]
    fn follow(&self, raw: &'a Fst<&[u8]>, index: usize) -> Option<Self> {
        let transition = (index < self.node.len() && self.leads_inside(index)).then(|| self.node.transition(index))?;
        Self::at(raw, transition.addr, self.value.checked_add(transition.out.value())?)
    }

    /// The value of the key that ends here, if one does. The outer `None` is a sum that overflows.
    fn final_value(&self) -> Option<Option<u64>> {
        Some(Some(self.value.checked_add(self.node.final_output().value())?).filter(|_| self.node.is_final()))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use fst::automaton::Subsequence;
    use rand::prelude::*;

    use super::*;
    use crate::storage::{CheckedFile, FileWriter};

    #[test]
    fn it_finds_what_a_sorted_map_holds() {
        let (random, folder) = (&mut StdRng::seed_from_u64(1), tempfile::tempdir().unwrap());
        for (round, (count, letters)) in
            [(0, 1), (1, 1), (3, 2), (500, 3), (500, 40), (5000, 255)].into_iter().enumerate()
        {
            let key = |random: &mut StdRng| -> Vec<u8> {
                (0..random.random_range(0..6))
                    .map(|_| random.random_range(0..=letters as u8).wrapping_add(b'a'))
                    .collect()
            };
            let model: BTreeMap<Vec<u8>, u64> =
                (0..count).map(|_| (key(random), random.random::<u64>() >> random.random_range(0..64))).collect();
            let path = folder.path().join(round.to_string());
            let mut out = FileWriter::create(&path).unwrap();
            out.put("map", Map::from_iter(model.clone()).unwrap().as_fst().as_bytes()).unwrap();
            out.finish().unwrap();
            let open = |most| Transducer::new(CheckedFile::open(&path).unwrap().section("map").unwrap(), most);
            let map = open(model.len() as u64);
            assert_eq!(map.whole().unwrap().len(), model.len());
            assert!(model.is_empty() || open(model.len() as u64 - 1).whole().is_err());
            for probe in (0..100).map(|_| key(random)).chain(model.keys().take(100).cloned()) {
                assert_eq!(map.get(&probe).unwrap(), model.get(&probe).copied());
                let mut found = Vec::new();
                let keep = |key: &[u8], value| {
                    found.push((key.to_vec(), value));
                    Ok(found.len() < 20)
                };
                map.find(Subsequence::new("b"), Some(&probe), keep).unwrap();
                let expected = model.iter().filter(|(key, _)| **key > probe && key.contains(&b'b')).take(20);
                assert!(found.iter().map(|(key, value)| (key, value)).eq(expected));
            }
        }
    }
}
