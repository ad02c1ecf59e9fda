//! MaxScore's work in one segment: finding, a stretch of windows at a time, the rows that reach a threshold.
//!
//! Each stretch is bounded from its blocks' levels, and skipped if it cannot reach the threshold. Otherwise it gets
//! its candidates from the cheapest [`Source`], and the remaining lists are probed for them, best list first.

use std::cell::Cell;
use std::ops::Range;

use super::block_max_cursor::BlockMaxCursor;
use super::candidates::{Candidate, Candidates, PostingBuffer};
use super::rare_first::Pass;
use super::request::has_few_rows;
use super::source::{Source, Stretch};
use super::sweep::{Sweep, Window};
use crate::Result;
use crate::postings::{Decoder, END, WINDOW, window_of};
use crate::search::{MatchFilter, Scope, Search, Work};
use crate::simd::{self, Estimate};

/// Working memory, which each thread keeps from one query to the next.
struct Scratch {
    candidates: Candidates,
    /// One list's postings, and the candidates before those are merged in.
    merging: [Candidates; 2],
    /// The candidates' rows that match.
    results: Vec<u32>,
    postings: PostingBuffer,
    decoder: Decoder,
    sweep: Sweep,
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
        let (candidates, merging, results, postings, decoder) = Default::default();
        Box::new(Self { candidates, merging, results, postings, decoder, sweep: Sweep::new() })
    }
}

pub(crate) struct Scanner<'a> {
    scope: &'a Scope,
    match_filter: MatchFilter<'a>,
    /// In the order of [`BlockMaxCursor::all`].
    cursors: Vec<BlockMaxCursor<'a>>,
    has_required: bool,
    has_few_rows: bool,
    /// Lists before this index are non-essential: their maxima, whose sum is the second number, miss the threshold.
    first_essential: (usize, u32),
    /// The cursors with postings in the stretch whose scores the candidates still lack, ascending.
    pending: Vec<usize>,
    /// The windows in the next stretch.
    stride: usize,
    /// A sweep counts in steps of `1 << shift` units.
    shift: u32,
    /// The cursors may have passed every row before this one.
    reached: u32,
    rows_scored: u64,
}

impl<'a> Scanner<'a> {
    pub fn new(search: &'a Search, scope: &'a Scope, segment: usize, pass: Pass) -> Result<Self> {
        let mut cursors = BlockMaxCursor::all(search, segment, pass)?;
        let required = search.terms().iter().filter(|term| term.required).count();
        if cursors.iter().filter(|cursor| cursor.required).count() < required {
            cursors.clear();
        }
        let followers = cursors.partition_point(|cursor| !pass.leads(cursor.list.term));
        Ok(Self {
            scope,
            match_filter: MatchFilter::new(search, scope, segment).after_required_terms(),
            has_required: required > 0,
            has_few_rows: has_few_rows(search, scope),
            first_essential: (followers, cursors[..followers].iter().map(|cursor| cursor.max).sum()),
            pending: Vec::with_capacity(cursors.len()),
            stride: 1,
            shift: Estimate::shift_for(cursors.iter().map(|cursor| cursor.list.scorer.units).sum()),
            reached: 0,
            rows_scored: 0,
            cursors,
        })
    }

    pub fn finish(self) -> Work {
        let postings_decoded = self.match_filter.postings_decoded();
        let mut work = Work { postings_decoded, rows_scored: self.rows_scored, ..Work::default() };
        self.cursors.iter().for_each(|cursor| work += cursor.work());
        work
    }

    /// Takes stretches off the front of `rest` until one has results that reach `threshold`, and calls `each` with
    /// their rows in the snapshot and their scores. False means that none was left. The threshold must not fall.
    pub fn next_stretch(
        &mut self,
        rest: &mut Range<u32>,
        threshold: u32,
        mut each: impl FnMut(u32, u32),
    ) -> Result<bool> {
        // A row that holds no term scores 0.
        let threshold = threshold.max(1);
        if rest.start < self.reached {
            self.cursors.iter_mut().for_each(|cursor| cursor.rewind(rest.start));
        }
        Scratch::with(|scratch| {
            if !self.find_candidates(rest, threshold, scratch)? {
                return Ok(false);
            }
            let (base, candidates) = (self.match_filter.base, scratch.candidates.as_slice());
            if self.match_filter.admits_all() {
                candidates.iter().for_each(|&Candidate { row, score }| each(base + row, score));
                return Ok(true);
            }
            let results = &mut scratch.results;
            results.clear();
            results.extend(candidates.iter().map(|candidate| candidate.row));
            self.match_filter.retain(results)?;
            let mut candidates = candidates.iter();
            for &Candidate { row, score } in results.iter().filter_map(|&row| candidates.find(|it| it.row == row)) {
                each(base + row, score);
            }
            Ok(true)
        })
    }

    /// Finds the next stretch in which some rows reach the threshold, if any, and leaves those as the candidates.
    fn find_candidates(&mut self, rest: &mut Range<u32>, threshold: u32, scratch: &mut Scratch) -> Result<bool> {
        while let (first, sum) = self.first_essential
            && let Some(cursor) = self.cursors.get(first).filter(|cursor| sum + cursor.max < threshold)
        {
            self.first_essential = (first + 1, sum + cursor.max);
        }
        scratch.candidates.clear();
        simd::accelerated(
            #[inline(always)]
            || {
                while let Some(rows) = self.stretch_in(rest) {
                    self.scope.cancel.check()?;
                    if self.survey(&rows) >= threshold {
                        let Some(source) = self.plan(&rows, threshold) else { continue };
                        self.score(source, &rows, threshold, scratch);
                    }
                    (rest.start, self.reached) = (rows.end, rows.end);
                    if !scratch.candidates.is_empty() {
                        return Ok(true);
                    }
                }
                (rest.start, self.reached) = (rest.end, self.reached.max(rest.end));
                Ok(false)
            },
        )
    }

    /// The first stretch of `rest` in which the scope's rows, the essential lists and the required ones may meet.
    #[inline(always)]
    fn stretch_in(&mut self, rest: &mut Range<u32>) -> Option<Range<u32>> {
        if let Some(allowed) = self.match_filter.allowed.filter(|_| rest.start < rest.end) {
            let base = self.match_filter.base;
            rest.start = allowed.first_in(base + rest.start..base + rest.end).map_or(rest.end, |row| row - base);
        }
        if rest.start >= rest.end {
            return None;
        }
        let mut start = END;
        for cursor in &mut self.cursors[self.first_essential.0..] {
            start = start.min(cursor.next_row(rest.start));
        }
        if self.has_required {
            for cursor in self.cursors.iter_mut().filter(|cursor| cursor.required) {
                start = start.max(cursor.next_row(rest.start));
            }
        }
        rest.start = start;
        (start < rest.end).then(|| start..rest.end.min(window_of(start) + (self.stride * WINDOW) as u32))
    }

    /// Lists the cursors with postings in `rows` as pending, and gives the most that a match there can score.
    #[inline(always)]
    fn survey(&mut self, rows: &Range<u32>) -> u32 {
        self.pending.clear();
        let mut total = 0;
        for (index, cursor) in self.cursors.iter_mut().enumerate() {
            match cursor.survey(rows) {
                0 if cursor.required => return 0,
                0 => continue,
                bound => total += bound,
            }
            self.pending.push(index);
        }
        total
    }

    /// `None` means that the surveyed `rows` must be taken again, as a shorter stretch.
    #[inline(always)]
    fn plan(&mut self, rows: &Range<u32>, threshold: u32) -> Option<Source> {
        let stretch = Stretch {
            cursors: &self.cursors,
            present: &self.pending,
            first_essential: self.first_essential.0,
            has_required: self.has_required,
            rows,
            in_scope: (self.match_filter.allowed.filter(|_| self.has_few_rows))
                .map(|allowed| allowed.count_in(self.in_snapshot(rows)) as usize),
            threshold,
        };
        let source;
        (source, self.stride) = stretch.plan();
        source
    }

    /// Makes the rows that reach the threshold the candidates.
    #[inline(always)]
    fn score(&mut self, source: Source, rows: &Range<u32>, threshold: u32, scratch: &mut Scratch) {
        match source {
            Source::Scope => self.start_from_scope(rows, &mut scratch.candidates),
            Source::Required(place) => {
                self.pending[place..].rotate_left(1);
                self.start_from_cursors(self.pending.len() - 1, rows, threshold, scratch);
            }
            Source::Essential(first) => self.start_from_cursors(first, rows, threshold, scratch),
            Source::Sweep => {
                let (cursors, present, open) =
                    (&mut self.cursors[..], &mut self.pending[..], self.match_filter.open_rows(rows.clone()));
                let window = Window { cursors, present, rows: rows.clone(), open, threshold, shift: self.shift };
                scratch.sweep.run(window, &mut scratch.candidates);
                self.rows_scored += scratch.candidates.as_slice().len() as u64;
                return;
            }
        }
        let (candidates, mut unseen) = (&mut scratch.candidates, self.pending_bound());
        if let Some(allowed) = self.match_filter.allowed.filter(|_| !matches!(source, Source::Scope)) {
            candidates.retain(|candidate| allowed.contains(self.match_filter.base + candidate.row));
        }
        let mut completed = candidates.as_slice().len();
        while let Some(cursor) = self.pending.pop().map(|index| &mut self.cursors[index]) {
            completed = candidates.as_slice().len();
            if completed == 0 {
                break;
            }
            cursor.add_to(candidates, &mut scratch.postings);
            unseen -= cursor.bound;
            let least = threshold.saturating_sub(unseen);
            candidates.retain(|candidate| candidate.score >= least);
        }
        self.rows_scored += completed as u64;
    }

    #[inline(always)]
    fn pending_bound(&self) -> u32 {
        self.pending.iter().map(|&index| self.cursors[index].bound).sum()
    }

    #[inline(always)]
    fn start_from_scope(&self, rows: &Range<u32>, candidates: &mut Candidates) {
        if let Some(allowed) = self.match_filter.allowed {
            let base = self.match_filter.base;
            allowed.for_each_in(self.in_snapshot(rows), |row| candidates.push(Candidate { row: row - base, score: 0 }));
        }
    }

    #[inline(always)]
    fn in_snapshot(&self, rows: &Range<u32>) -> Range<u32> {
        self.match_filter.base + rows.start..self.match_filter.base + rows.end
    }

    /// Merges the pending cursors from `first` on into the candidates, the shortest first.
    ///
    /// Rows that cannot reach the threshold are left out at every step. If a later list brings one back, its score
    /// is too low, which only makes it surer to drop out again.
    #[inline(always)]
    fn start_from_cursors(&mut self, first: usize, rows: &Range<u32>, threshold: u32, scratch: &mut Scratch) {
        let Scratch { candidates, merging: [postings, earlier], decoder, .. } = scratch;
        let total = self.pending_bound();
        let mut unseen = total;
        for index in self.pending.drain(first..).rev() {
            let cursor = &mut self.cursors[index];
            unseen -= cursor.bound;
            let alone = candidates.is_empty();
            let least = threshold.saturating_sub(if alone { unseen } else { total - cursor.bound });
            postings.clear();
            cursor.for_each_scored(
                rows,
                least,
                decoder,
                #[inline(always)]
                |rows, scores| {
                    let candidate = |(&row, &score)| Candidate { row, score };
                    postings.extend_reaching(least, rows.iter().zip(scores).map(candidate));
                },
            );
            if alone {
                std::mem::swap(candidates, postings);
            } else {
                std::mem::swap(candidates, earlier);
                candidates.merge_reaching(threshold.saturating_sub(unseen), earlier, postings);
            }
        }
    }
}
