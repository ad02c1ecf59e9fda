//! Min-wise sketches, which tell how far lists overlap (Broder and others, 2000).
//!
//! A sketch keeps the least hash in each of several buckets. The least of two sketches' values
//! belongs to an item drawn at random from the union, and the values are equal just when that item is
//! in both sets.

use crate::Result;
use crate::tput::wire::{Item, Reader, Writer, malformed};

const BUCKETS: usize = 32;
const EMPTY: u16 = u16::MAX;

#[derive(Clone, Copy, Debug)]
pub(in crate::tput) struct Sketch([u16; BUCKETS]);

impl Sketch {
    pub fn of<I: Item>(items: &[I]) -> Self {
        let mut least = [None; BUCKETS];
        for hash in items.iter().map(Item::fingerprint) {
            let (bucket, value) = (&mut least[hash as usize % BUCKETS], (hash >> 32) as u32);
            *bucket = Some(bucket.map_or(value, |least: u32| least.min(value)));
        }
        Self(least.map(|value| value.map_or(EMPTY, shorten)))
    }

    pub fn union(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|bucket| self.0[bucket].min(other.0[bucket])))
    }

    /// The share of this set's items that `other` has too.
    ///
    /// Against a much larger set few buckets draw from this one, so the estimate starts from `chance`,
    /// the share expected of unrelated sets, and moves as far as the draws warrant.
    pub fn share_in(&self, other: &Self, chance: f64) -> f64 {
        let (mut draws, mut shared) = (0u16, 0u16);
        for (&own, &theirs) in self.0.iter().zip(&other.0) {
            draws += u16::from(own != EMPTY && own <= theirs);
            shared += u16::from(own != EMPTY && own == theirs);
        }
        (f64::from(shared) + 1.0) * chance / (f64::from(draws) * chance + 1.0)
    }

    pub(super) fn write(&self, out: &mut Writer) {
        out.bytes(self.0.map(u16::to_le_bytes).as_flattened());
    }

    pub(super) fn read(input: &mut Reader) -> Result<Self> {
        let (pairs, odd) = input.bytes()?.as_chunks::<2>();
        let pairs = <[[u8; 2]; BUCKETS]>::try_from(pairs).ok().filter(|_| odd.is_empty());
        Ok(Self(pairs.ok_or_else(|| malformed("a sketch has the wrong size"))?.map(u16::from_le_bytes)))
    }
}

/// Keeps the order of values in 16 bits, as a float does: the least hashes of long lists are small.
fn shorten(value: u32) -> u16 {
    let bits = (value.max(1) as f32).to_bits() - 1f32.to_bits();
    (bits >> 12).min(u32::from(EMPTY) - 1) as u16
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sketch(rows: std::ops::Range<u32>) -> Sketch {
        Sketch::of(&rows.collect::<Vec<_>>())
    }

    #[test]
    fn sketches_tell_equal_overlapping_and_disjoint_sets_apart() {
        let share = |other| sketch(0..4000).share_in(&sketch(other), 0.5);
        assert!(share(0..4000) > 0.95);
        assert!((0.3..0.7).contains(&share(2000..6000)));
        assert!(share(4000..8000) < 0.1);
    }

    #[test]
    fn the_union_of_sketches_is_the_sketch_of_the_union() {
        assert_eq!(sketch(0..50).union(&sketch(30..900)).0, sketch(0..900).0);
    }
}
