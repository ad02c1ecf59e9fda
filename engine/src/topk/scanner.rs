//! MaxScore's work in one segment: finding, a window at a time, the rows that reach a threshold.
//!
//! Each window is bounded from its blocks' levels, and skipped if it cannot reach the threshold. Otherwise it gets
//! its candidates in the cheapest of four ways, and the remaining lists are probed for them, best list first:
//!
//! - the scope's rows, when they are few;
//! - the rows of a sparse required term;
//! - the rows of the essential lists, when they are few: the other lists' bounds add up to less than the threshold,
//!   so no row can reach it on those alone;
//! - or else a sweep, which scores the sparse lists and bounds the dense ones for 64 rows at a time, straight from
//!   their bitmaps. That bound knows each row's length and which terms it holds, so few rows pass it.

use std::cell::Cell;
use std::ops::Range;

use super::candidates::{Candidate, Candidates};
use super::lane::Lane;
use super::sweep::{self, DenseLanes, Sweep};
use crate::Result;
use crate::postings::{Decoder, END, WINDOW, WindowBits, count_rows, list_rows, window_of};
use crate::query::Field;
use crate::search::{Gate, Scope, Search, Work};
use crate::simd::{self, GROUP};

/// With more candidates than this in a window, a sweep is cheaper than probing for them.
const FEW_CANDIDATES: usize = 256;

/// With more candidates than this, the query's tree is first evaluated for the whole window.
const FEW_FOR_THE_TREE: usize = 32;

/// Scoring a dense list whole is cheaper than probing it for more than one in this many of its postings.
const PROBE_COST: usize = 3;

/// Working memory, which each thread keeps from one query to the next.
struct Scratch {
    /// All zeros between windows.
    scores: [u32; WINDOW],
    offsets: [u32; WINDOW + GROUP],
    candidates: Candidates,
    sweep: Sweep,
    decoder: Decoder,
}

thread_local!(static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) });

impl Scratch {
    /// Runs `work` with this thread's memory. A panic drops it, so it never comes back dirty.
    #[inline(always)]
    fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        let mut scratch = SCRATCH.take().unwrap_or_else(Self::new);
        let outcome = work(&mut scratch);
        SCRATCH.set(Some(scratch));
        outcome
    }

    #[cold]
    fn new() -> Box<Self> {
        let (candidates, sweep, decoder) = (Candidates::new(), Sweep::new(), Decoder::default());
        Box::new(Self { scores: [0; _], offsets: [0; _], candidates, sweep, decoder })
    }

    /// Adds a lane's scores in `rows`, and tells `touch` of each offset.
    #[inline(always)]
    fn accumulate(&mut self, lane: &mut Lane, rows: &Range<u32>, mut touch: impl FnMut(usize)) {
        lane.for_each_scored(
            rows,
            &mut self.decoder,
            #[inline(always)]
            |rows, scores| {
                for (&row, &score) in rows.iter().zip(scores) {
                    self.scores[row as usize % WINDOW] += score;
                    touch(row as usize % WINDOW);
                }
            },
        );
    }
}

pub(crate) struct Scanner<'a> {
    search: &'a Search,
    scope: &'a Scope,
    gate: Gate<'a>,
    /// By rising maximum.
    lanes: Vec<Lane<'a>>,
    has_required: bool,
    /// The lanes before this one cannot reach the threshold together, and their maxima add up to that much.
    first_essential: (usize, u32),
    /// The lanes with postings in the window whose scores the candidates still lack, by rising maximum.
    pending: Vec<usize>,
    /// A sweep bounds only this field's lists, since it works from one field's lengths.
    swept_field: Option<Field>,
    step: f32,
    reached: u32,
    rows_scored: u64,
}

impl<'a> Scanner<'a> {
    pub fn new(search: &'a Search, scope: &'a Scope, segment: usize) -> Result<Self> {
        let mut lanes = Lane::all(search, segment)?;
        let required = search.terms().iter().filter(|term| term.required).count();
        if lanes.iter().filter(|lane| lane.required).count() < required {
            lanes.clear();
        }
        Ok(Self {
            search,
            scope,
            gate: Gate::new(search, scope, segment).after_required_terms(),
            has_required: required > 0,
            first_essential: (0, 0),
            pending: Vec::with_capacity(lanes.len()),
            swept_field: lanes.first().map(|lane| search.terms()[lane.list.term].field),
            step: sweep::step_for(&lanes),
            reached: 0,
            rows_scored: 0,
            lanes,
        })
    }

    pub fn finish(self) -> Work {
        let mut work =
            Work { postings_decoded: self.gate.postings_decoded(), blocks_skipped: 0, rows_scored: self.rows_scored };
        self.lanes.iter().for_each(|lane| work += lane.work());
        work
    }

    /// Takes windows off the front of `rest` until one has results that reach `threshold`, and calls `each` with
    /// their rows in the snapshot and their scores. False means that none was left. The threshold must not fall.
    pub fn next_window(
        &mut self,
        rest: &mut Range<u32>,
        threshold: u32,
        mut each: impl FnMut(u32, u32),
    ) -> Result<bool> {
        // A row that holds no term scores 0.
        let threshold = threshold.max(1);
        if rest.start < self.reached {
            self.lanes.iter_mut().for_each(|lane| lane.rewind(rest.start));
        }
        Scratch::with(|scratch| {
            let Some(rows) = self.find_candidates(rest, threshold, scratch)? else { return Ok(false) };
            let (window, candidates) = (window_of(rows.start), scratch.candidates.as_slice());
            let many = self.gate.asks_tree() && candidates.len() > FEW_FOR_THE_TREE;
            let marks = many.then(|| self.gate.mark(rows)).transpose()?;
            for &Candidate { offset, score } in candidates {
                let known = marks.as_ref().and_then(|marks| marks.verdict(offset as usize));
                if known.map_or_else(|| self.gate.admits(window + offset), Ok)? {
                    each(self.gate.base + window + offset, score);
                }
            }
            Ok(true)
        })
    }

    /// Gives the rows of the next window where some reach the threshold, and leaves those as the candidates.
    fn find_candidates(
        &mut self,
        rest: &mut Range<u32>,
        threshold: u32,
        scratch: &mut Scratch,
    ) -> Result<Option<Range<u32>>> {
        while let (first, sum) = self.first_essential
            && let Some(lane) = self.lanes.get(first).filter(|lane| sum + lane.max < threshold)
        {
            self.first_essential = (first + 1, sum + lane.max);
        }
        simd::accelerated(
            #[inline(always)]
            || {
                while let Some(rows) = self.take_window(rest) {
                    self.scope.cancel.check()?;
                    scratch.candidates.clear();
                    if self.survey(&rows) >= threshold {
                        self.score_window(&rows, threshold, scratch);
                    }
                    if !scratch.candidates.as_slice().is_empty() {
                        return Ok(Some(rows));
                    }
                }
                Ok(None)
            },
        )
    }

    /// Takes the rows of the next window in which the essential and the required lists may meet.
    #[inline(always)]
    fn take_window(&mut self, rest: &mut Range<u32>) -> Option<Range<u32>> {
        if rest.start >= rest.end {
            return None;
        }
        let mut start = END;
        for lane in &mut self.lanes[self.first_essential.0..] {
            start = start.min(lane.next_row(rest.start));
        }
        if self.has_required {
            for lane in self.lanes.iter_mut().filter(|lane| lane.required) {
                start = start.max(lane.next_row(rest.start));
            }
        }
        rest.start = if start < rest.end { rest.end.min(window_of(start) + WINDOW as u32) } else { rest.end };
        self.reached = rest.start;
        (start < rest.end).then_some(start..rest.start)
    }

    /// Lists the lanes with postings in `rows` as pending, and gives the most that a match there can score.
    #[inline(always)]
    fn survey(&mut self, rows: &Range<u32>) -> u32 {
        self.pending.clear();
        let mut total = 0;
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            match lane.survey(rows) {
                0 if lane.required => return 0,
                0 => continue,
                bound => total += bound,
            }
            self.pending.push(index);
        }
        total
    }

    #[inline(always)]
    fn score_window(&mut self, rows: &Range<u32>, threshold: u32, scratch: &mut Scratch) {
        let few_found = self.start_from_scope(rows, scratch)
            || self.start_from_required(rows, threshold, scratch)
            || self.start_from_essential(rows, threshold, scratch);
        if !few_found {
            return self.sweep(rows, threshold, scratch);
        }
        let mut unseen = self.pending_bound();
        while !scratch.candidates.as_slice().is_empty()
            && let Some(lane) = self.pending.pop().map(|index| &mut self.lanes[index])
        {
            if self.pending.is_empty() {
                self.rows_scored += scratch.candidates.as_slice().len() as u64;
            }
            scratch.candidates.add(lane, rows.start);
            unseen -= lane.bound;
            scratch.candidates.keep_reaching(threshold.saturating_sub(unseen));
        }
    }

    #[inline(always)]
    fn pending_bound(&self) -> u32 {
        self.pending.iter().map(|&index| self.lanes[index].bound).sum()
    }

    #[inline(always)]
    fn start_from_scope(&mut self, rows: &Range<u32>, scratch: &mut Scratch) -> bool {
        let Some(open) = self.gate.allowed.map(|_| self.gate.open_rows(rows.clone())) else { return false };
        let few = count_rows(&open) <= FEW_CANDIDATES;
        if few {
            let count = list_rows(&open, 0, &mut scratch.offsets);
            let candidates = scratch.offsets[..count].iter().map(|&offset| Candidate { offset, score: 0 });
            scratch.candidates.extend_reaching(0, candidates);
        }
        few
    }

    #[inline(always)]
    fn start_from_required(&mut self, rows: &Range<u32>, threshold: u32, scratch: &mut Scratch) -> bool {
        let leads = |&index: &usize| self.lanes[index].required && !self.lanes[index].is_dense();
        let Some(place) = self.has_required.then(|| self.pending.iter().rposition(leads)).flatten() else {
            return false;
        };
        let lead = self.pending.remove(place);
        self.start_from_lane(lead, rows, threshold, scratch);
        true
    }

    #[inline(always)]
    fn start_from_lane(&mut self, lane: usize, rows: &Range<u32>, threshold: u32, scratch: &mut Scratch) {
        let least = threshold.saturating_sub(self.pending_bound());
        self.lanes[lane].for_each_scored(
            rows,
            &mut scratch.decoder,
            #[inline(always)]
            |rows, scores| {
                let candidate = |(&row, &score)| Candidate { offset: row % WINDOW as u32, score };
                scratch.candidates.extend_reaching(least, rows.iter().zip(scores).map(candidate));
            },
        );
    }

    /// If it declines, it may have left scores behind for the sweep.
    #[inline(always)]
    fn start_from_essential(&mut self, rows: &Range<u32>, threshold: u32, scratch: &mut Scratch) -> bool {
        let (mut optional, mut optional_bound) = (0, 0);
        while optional_bound + self.lanes[self.pending[optional]].bound < threshold {
            optional_bound += self.lanes[self.pending[optional]].bound;
            optional += 1;
        }
        if self.pending[optional..].iter().any(|&index| self.lanes[index].is_dense()) {
            return false;
        }
        if let [only] = self.pending[optional..] {
            self.pending.pop();
            self.start_from_lane(only, rows, threshold, scratch);
            return true;
        }
        let (mut touched, mut postings): (WindowBits, usize) = ([0; _], 0);
        while self.pending.len() > optional
            && let Some(index) = self.pending.pop()
        {
            scratch.accumulate(&mut self.lanes[index], rows, |offset| {
                touched[offset / 64] |= 1 << (offset % 64);
                postings += 1;
            });
            if postings > FEW_CANDIDATES {
                return false;
            }
        }
        let count = list_rows(&touched, 0, &mut scratch.offsets);
        let candidates = scratch.offsets[..count]
            .iter()
            .map(|&offset| Candidate { offset, score: std::mem::take(&mut scratch.scores[offset as usize % WINDOW]) });
        scratch.candidates.extend_reaching(threshold - optional_bound, candidates);
        true
    }

    /// Scores the sparse lists whole, and bounds the dense ones.
    #[inline(always)]
    fn sweep(&mut self, rows: &Range<u32>, threshold: u32, scratch: &mut Scratch) {
        let (mut open, mut dense, mut dense_postings) = (self.gate.open_rows(rows.clone()), 0, 0);
        for place in 0..self.pending.len() {
            let lane = &mut self.lanes[self.pending[place]];
            if lane.required {
                open.iter_mut().zip(lane.bitmap()).for_each(|(open, held)| *open &= held);
            }
            if lane.is_dense() && Some(self.search.terms()[lane.list.term].field) == self.swept_field {
                self.pending.swap(dense, place);
                (dense, dense_postings) = (dense + 1, dense_postings + lane.block_len());
            } else {
                scratch.accumulate(lane, rows, |_| {});
            }
        }
        if dense == 0 {
            simd::keep_at_least(&scratch.scores, threshold, &mut open);
        } else {
            let (lanes, dense) = (&mut self.lanes[..], &self.pending[..dense]);
            let mut input = DenseLanes { lanes, dense, step: self.step, rows: rows.clone(), threshold };
            scratch.sweep.bound(&mut input, &scratch.scores, &mut open);
            match count_rows(&open) {
                0 => {}
                passed if passed * PROBE_COST <= dense_postings => {
                    scratch.sweep.complete(&mut input, &mut scratch.scores, &mut open)
                }
                _ => {
                    dense.iter().for_each(|&index| scratch.accumulate(&mut input.lanes[index], rows, |_| {}));
                    simd::keep_at_least(&scratch.scores, threshold, &mut open);
                }
            }
        }
        let count = list_rows(&open, 0, &mut scratch.offsets);
        self.rows_scored += count as u64;
        let candidate = |&offset: &u32| Candidate { offset, score: scratch.scores[offset as usize % WINDOW] };
        scratch.candidates.extend_reaching(threshold, scratch.offsets[..count].iter().map(candidate));
        scratch.scores.fill(0);
    }
}
