//! Adding a window's dense lists to its scores while decoding almost none of their postings.
//!
//! The bitmaps say which rows hold a term once, and there the row's length gives the score. Where a row holds it
//! more often, the term's whole weight is assumed. That bounds 64 rows at a time, and few rows pass. For those, the
//! true frequencies are looked up, heaviest term first, and each one lowers the bound until the row drops out.

use std::ops::Range;

use super::lane::Lane;
use crate::postings::{WINDOW, WindowBits, list_rows, window_of};
use crate::simd::{self, Estimate, GROUP, Planes};

/// The weights of all lists add up to this many steps, which leaves room in 16 bits to round each one up.
const STEPS: f32 = 60_000.0;

/// The score units in a step of the bound, for a search of these lanes.
pub fn step_for(lanes: &[Lane]) -> f32 {
    (lanes.iter().map(|lane| lane.list.scorer.units).sum::<f32>() / STEPS).max(1.0)
}

/// The lanes to sweep, and where.
pub struct DenseLanes<'s, 'a> {
    pub lanes: &'s mut [Lane<'a>],
    /// The lanes of one field whose window is a bitmap, by rising weight. There is at least one.
    pub dense: &'s [usize],
    pub step: f32,
    pub rows: Range<u32>,
    pub threshold: u32,
}

/// A sweep's working memory.
pub struct Sweep {
    planes: Vec<Planes>,
    ceilings: [u32; WINDOW],
    offsets: [u32; WINDOW + GROUP],
    values: [u32; WINDOW + GROUP],
}

impl Sweep {
    pub fn new() -> Self {
        Self { planes: Vec::new(), ceilings: [0; _], offsets: [0; _], values: [0; _] }
    }

    /// Clears the `open` rows that cannot reach the threshold, given their `scores` from the other lists.
    #[inline(always)]
    pub fn bound(&mut self, input: &mut DenseLanes, scores: &[u32; WINDOW], open: &mut WindowBits) {
        let (window, count) = (window_of(input.rows.start), input.dense.len());
        if self.planes.len() < count {
            self.planes.resize(count, Planes { once: [0; _], repeated: [0; _], weight: 0 });
        }
        for (&index, planes) in input.dense.iter().zip(&mut self.planes) {
            input.lanes[index].fill_planes(input.step, planes);
        }
        let list = &input.lanes[input.dense[0]].list;
        let estimate = Estimate {
            planes: &self.planes[..count],
            step: input.step,
            norm: list.scorer.norm,
            lengths: list.lengths.starting_at(window),
            scores,
            words: (input.rows.start - window) as usize / 64..((input.rows.end - window) as usize).div_ceil(64),
            threshold: input.threshold,
        };
        simd::estimate(&estimate, open, &mut self.ceilings);
    }

    /// After [`bound`](Self::bound): clears more rows, and completes the scores of those that stay open.
    #[inline(always)]
    pub fn complete(&mut self, input: &mut DenseLanes, scores: &mut [u32; WINDOW], open: &mut WindowBits) {
        let list = input.lanes[input.dense[0]].list;
        let lengths = list.lengths.starting_at(window_of(input.rows.start));
        for (&index, planes) in input.dense.iter().zip(&self.planes).rev() {
            let count =
                list_rows(&std::array::from_fn(|word| open[word] & planes.repeated[word]), 0, &mut self.offsets);
            if count == 0 {
                continue;
            }
            let lane = &mut input.lanes[index];
            lane.repeated_tfs(planes, &self.offsets[..count], &mut self.values);
            simd::score(&lane.list.scorer, lengths, &self.offsets[..count.next_multiple_of(GROUP)], &mut self.values);
            let assumed = lane.list.scorer.round(1.0);
            for (&offset, &score) in self.offsets[..count].iter().zip(&self.values) {
                let offset = offset as usize % WINDOW;
                scores[offset] += score;
                self.ceilings[offset] -= assumed - score;
                open[offset / 64] &= !(u64::from(self.ceilings[offset] < input.threshold) << (offset % 64));
            }
        }
        let count = list_rows(open, 0, &mut self.offsets);
        for &offset in &self.offsets[..count] {
            let saturation = list.scorer.norm.saturation(1, lengths.get(offset));
            let offset = offset as usize % WINDOW;
            let single = |(&index, planes): (&usize, &Planes)| {
                let held = (planes.once[offset / 64] & !planes.repeated[offset / 64]) >> (offset % 64) & 1;
                input.lanes[index].list.scorer.round(saturation) * held as u32
            };
            scores[offset] += input.dense.iter().zip(&self.planes).map(single).sum::<u32>();
        }
    }
}
