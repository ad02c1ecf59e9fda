//! Finding a window's candidates when many of its rows hold a term, while decoding almost no dense posting.
//!
//! The sparse lists are scored whole. For the dense ones, the bitmaps say which rows hold a term once, and there the
//! row's length gives the score. Where a row holds it more often, the list's bound is assumed. That bounds 64 rows
//! at a time, and few rows pass. For those, the true frequencies are looked up, heaviest term first, and each one
//! lowers the bound until the row drops out.

use std::ops::Range;

use super::block_max_cursor::BlockMaxCursor;
use super::candidates::{Candidate, Candidates, PostingBuffer};
use crate::postings::{Decoder, WINDOW, WindowBits, count_rows, list_rows, window_of};
use crate::simd::{self, Ceilings, Estimate, GROUP, TfBitmaps};

/// Scoring a dense list whole is cheaper than probing it for more than one in this many of its postings.
const PROBE_COST: usize = 3;

/// What to sweep.
pub struct Window<'s, 'a> {
    pub cursors: &'s mut [BlockMaxCursor<'a>],
    /// The cursors with postings in `rows`, ascending. The sweep reorders them. The required ones are dense.
    pub present: &'s mut [usize],
    pub rows: Range<u32>,
    /// The rows that may be results.
    pub open: WindowBits,
    pub threshold: u32,
    /// From [`Estimate::shift_for`] the cursors.
    pub shift: u32,
}

/// A sweep's working memory.
pub struct Sweep {
    /// All zeros between windows.
    scores: [u32; WINDOW],
    ceilings: Ceilings,
    bitmaps: Vec<TfBitmaps>,
    rows: [u32; WINDOW + GROUP],
    postings: PostingBuffer,
    decoder: Decoder,
}

impl Sweep {
    pub fn new() -> Self {
        let (bitmaps, postings, decoder) = Default::default();
        Self { scores: [0; _], ceilings: Ceilings::EMPTY, bitmaps, rows: [0; _], postings, decoder }
    }

    /// Adds the open rows that reach the threshold to the empty `candidates`, with their whole scores.
    #[inline(always)]
    pub fn run(&mut self, mut window: Window, candidates: &mut Candidates) {
        let (dense, dense_postings) = self.score_sparse(&mut window);
        let (least, has_sparse) =
            (Estimate::least_for(window.threshold, dense, window.shift), dense < window.present.len());
        window.present = &mut window.present[..dense];
        if dense > 0 {
            self.bound(&mut window, least);
            if count_rows(&window.open) * PROBE_COST <= dense_postings {
                self.list_open(&window, candidates);
                if has_sparse {
                    self.scores.fill(0);
                }
                return self.complete(&mut window, least, candidates);
            }
            window.present.iter().for_each(|&index| self.accumulate(&mut window.cursors[index], &window.rows));
        }
        simd::keep_at_least(&self.scores, window.threshold, &mut window.open);
        self.list_open(&window, candidates);
        self.scores.fill(0);
    }

    /// Scores the cursors that cannot be bounded. It moves the others to the front, and counts them and their postings.
    #[inline(always)]
    fn score_sparse(&mut self, window: &mut Window) -> (usize, usize) {
        let (mut dense, mut dense_postings) = (0, 0);
        // The bound works from one field's lengths.
        let field = window.cursors[window.present[0]].field;
        for place in 0..window.present.len() {
            let cursor = &mut window.cursors[window.present[place]];
            if cursor.required {
                window.open.iter_mut().zip(cursor.bitmap()).for_each(|(open, held)| *open &= held);
            }
            if cursor.is_dense() && cursor.field == field {
                window.present.swap(dense, place);
                (dense, dense_postings) = (dense + 1, dense_postings + cursor.block_len());
            } else {
                self.accumulate(cursor, &window.rows);
            }
        }
        (dense, dense_postings)
    }

    #[inline(always)]
    fn accumulate(&mut self, cursor: &mut BlockMaxCursor, rows: &Range<u32>) {
        cursor.for_each_scored(
            rows,
            0,
            &mut self.decoder,
            #[inline(always)]
            |rows, scores| {
                rows.iter().zip(scores).for_each(|(&row, score)| self.scores[row as usize % WINDOW] += score)
            },
        );
    }

    /// Closes the rows whose ceiling is below `least`.
    #[inline(always)]
    fn bound(&mut self, window: &mut Window, least: u16) {
        let (first, count) = (window_of(window.rows.start), window.present.len());
        if self.bitmaps.len() < count {
            self.bitmaps.resize(count, TfBitmaps::EMPTY);
        }
        for (&index, bitmaps) in window.present.iter().zip(&mut self.bitmaps) {
            window.cursors[index].fill_bitmaps(window.shift, bitmaps);
        }
        let list = &window.cursors[window.present[0]].list;
        let estimate = Estimate {
            bitmaps: &self.bitmaps[..count],
            shift: window.shift,
            norm: list.scorer.norm,
            lengths: list.lengths.starting_at(first),
            scores: &self.scores,
            words: (window.rows.start - first) as usize / 64..((window.rows.end - first) as usize).div_ceil(64),
            least,
        };
        simd::estimate(&estimate, &mut window.open, &mut self.ceilings);
    }

    #[inline(always)]
    fn list_open(&mut self, window: &Window, candidates: &mut Candidates) {
        let count = list_rows(&window.open, window_of(window.rows.start), &mut self.rows);
        let candidate = |&row: &u32| Candidate { row, score: self.scores[row as usize % WINDOW] };
        candidates.extend_reaching(0, self.rows[..count].iter().map(candidate));
    }

    /// After [`bound`](Self::bound): adds the dense lists' scores, and drops the candidates that fall short.
    #[inline(always)]
    fn complete(&mut self, window: &mut Window, least: u16, candidates: &mut Candidates) {
        let is_set = |bits: &WindowBits, row: u32| bits[row as usize % WINDOW / 64] >> (row % 64) & 1;
        let postings = self.postings.room(candidates.as_slice().len());
        for (&index, bitmaps) in window.present.iter().zip(&self.bitmaps).rev() {
            let mut count = 0;
            for (place, candidate) in (0..).zip(candidates.as_slice()) {
                (postings.indexes[count], postings.rows[count]) = (place, candidate.row);
                count += is_set(&bitmaps.repeated, candidate.row) as usize;
            }
            if count == 0 {
                continue;
            }
            let cursor = &mut window.cursors[index];
            cursor.repeated_tfs(bitmaps, &postings.rows[..count], postings.values);
            simd::score(
                &cursor.list.scorer,
                cursor.list.lengths,
                &postings.rows[..count.next_multiple_of(GROUP)],
                postings.values,
            );
            let all = candidates.as_mut_slice();
            for (&place, &score) in postings.indexes[..count].iter().zip(&*postings.values) {
                let candidate = &mut all[place as usize];
                candidate.score += score;
                // Only the false bound of a malformed segment can wrap, which then costs hits and not a panic.
                let (ceiling, slack) = (&mut self.ceilings[candidate.row], cursor.bound.wrapping_sub(score));
                *ceiling = ceiling.wrapping_sub((slack >> window.shift) as u16);
            }
            candidates.retain(|candidate| self.ceilings[candidate.row] >= least);
        }
        let list = window.cursors[window.present[0]].list;
        for candidate in candidates.as_mut_slice() {
            let saturation = list.scorer.norm.saturation(1, list.lengths.get(candidate.row));
            let single = |(&index, bitmaps): (&usize, &TfBitmaps)| {
                window.cursors[index].list.scorer.round(saturation) * is_set(&bitmaps.single, candidate.row) as u32
            };
            candidate.score += window.present.iter().zip(&self.bitmaps).map(single).sum::<u32>();
        }
        candidates.retain(|candidate| candidate.score >= window.threshold);
    }
}
