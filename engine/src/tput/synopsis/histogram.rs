//! Equi-depth histograms: the scores that cut a list into equally many entries.

use crate::Result;
use crate::tput::list::Score;
use crate::tput::wire::{Reader, Writer, malformed};

const BUCKETS: usize = 16;
/// A longer list is sampled at even steps.
const SAMPLE: usize = 4096;
/// A bound is an `f32` without this many low bits, which leaves it right to a part in a thousand.
const DROPPED_BITS: u32 = 13;

/// The least score of each bucket, from the lowest bucket up. Phase 1 gives the highest score anyway.
pub(super) struct Histogram([u32; BUCKETS]);

impl Histogram {
    pub fn of(scores: &[Score]) -> Self {
        let mut sample: Vec<Score> = scores.iter().copied().step_by(scores.len() / SAMPLE + 1).collect();
        sample.sort_unstable();
        if let (Some(first), Some(&least)) = (sample.first_mut(), scores.iter().min()) {
            *first = least;
        }
        let bound = |bucket: usize| sample.get(bucket * sample.len() / BUCKETS).map_or(0.0, |&score| score as f32);
        Self(std::array::from_fn(|bucket| bound(bucket).to_bits() >> DROPPED_BITS))
    }

    /// Descending scores, each with the share of the list that reaches it.
    pub fn shares_reaching(&self) -> Vec<(f64, f64)> {
        let bounds = self.0.iter().rev().map(|bound| f64::from(f32::from_bits(bound << DROPPED_BITS)));
        bounds.zip((1..=BUCKETS).map(|buckets| buckets as f64 / BUCKETS as f64)).collect()
    }

    pub fn write(&self, out: &mut Writer) {
        out.number(self.0[0]);
        self.0.windows(2).for_each(|pair| out.number(pair[1] - pair[0]));
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        let mut bounds = [0; BUCKETS];
        let mut last = 0u32;
        for bound in &mut bounds {
            last = last.saturating_add(input.number()?);
            *bound = last;
        }
        if last <= f32::MAX.to_bits() >> DROPPED_BITS {
            Ok(Self(bounds))
        } else {
            Err(malformed("a bound is not finite"))
        }
    }
}
