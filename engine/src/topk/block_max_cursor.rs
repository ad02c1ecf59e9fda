//! One term's list as a windowed search reads it: bounded first, and decoded only if it has to be.

use std::ops::Range;

use super::candidates::{Candidate, Candidates, PostingBuffer, PostingColumns};
use super::rare_first::Pass;
use crate::Result;
use crate::postings::{BLOCK, Block, Decoder, END, Ranks, RowBuffer, WindowBits, count_below, place_of};
use crate::query::Field;
use crate::search::{QueryTerm, ScoredList, Search, Work};
use crate::simd::{self, GROUP, TfBitmaps};

/// How much of the current block is decoded. A bitmap stays at `Nothing`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Decoded {
    Nothing,
    Rows,
    Scores,
}

/// A place in a list, which moves forward unless it is [rewound](Self::rewind).
pub struct BlockMaxCursor<'a> {
    pub list: ScoredList<'a>,
    pub field: Field,
    /// Whether every match holds the term.
    pub required: bool,
    /// No posting in the list scores more.
    pub max: u32,
    /// No posting in the rows last surveyed scores more.
    pub bound: u32,
    index: usize,
    block: Block<'a>,
    /// The block's last row, or [`END`] past the last block.
    last: u32,
    ceiling: u32,
    decoded: Decoded,
    /// The first decoded row not yet passed.
    place: usize,
    postings_decoded: u64,
    blocks_read: u64,
    rows: RowBuffer,
    scores: RowBuffer,
}

impl<'a> BlockMaxCursor<'a> {
    /// The cursors of the terms that a segment holds and a pass scores: first those that do not lead it, then
    /// those that do, each by rising maximum.
    pub fn all(search: &'a Search, segment: usize, pass: Pass) -> Result<Vec<Self>> {
        let mut lists = search.scored_lists(segment)?;
        lists.retain(|list| pass.scores(list.term));
        lists.sort_by_cached_key(|list| (pass.leads(list.term), list.max()));
        Ok(lists.into_iter().map(|list| Self::new(list, &search.terms()[list.term])).collect())
    }

    fn new(list: ScoredList<'a>, term: &QueryTerm) -> Self {
        let skip = list.blocks.skips()[0];
        Self {
            list,
            field: term.field,
            required: term.required,
            max: list.max(),
            bound: 0,
            index: 0,
            block: list.blocks.block(0),
            last: skip.last,
            ceiling: list.ceiling(skip.level),
            decoded: Decoded::Nothing,
            place: 0,
            postings_decoded: 0,
            blocks_read: 0,
            rows: [0; _],
            scores: [0; _],
        }
    }

    /// The cost so far, counting every block up to the current one that was not read as skipped.
    pub fn work(&self) -> Work {
        let blocks_skipped = (self.index as u64).saturating_sub(self.blocks_read);
        Work { postings_decoded: self.postings_decoded, blocks_skipped, ..Work::default() }
    }

    /// Goes back, so that rows from `row` on can be read again.
    pub fn rewind(&mut self, row: u32) {
        match self.list.blocks.skips()[..self.index].partition_point(|skip| skip.last < row) {
            index if index == self.index => self.place = 0,
            index => self.enter(index),
        }
    }

    #[inline(always)]
    fn enter(&mut self, index: usize) {
        (self.index, self.decoded, self.place) = (index, Decoded::Nothing, 0);
        if let Some(&skip) = self.list.blocks.skips().get(index) {
            (self.block, self.last, self.ceiling) =
                (self.list.blocks.block(index), skip.last, self.list.ceiling(skip.level));
        } else {
            (self.block.first, self.last) = (END, END);
        }
    }

    /// Moves up to `row`, and gives a row at or before the first posting from there on; [`END`] if there is none.
    #[inline(always)]
    pub fn next_row(&mut self, row: u32) -> u32 {
        if self.last < row {
            self.enter(self.list.blocks.block_reaching(self.index + 1, row));
        }
        if self.decoded == Decoded::Nothing {
            return self.block.first.max(row);
        }
        if self.rows[self.place] < row {
            self.place = place_of(&self.rows, row);
        }
        self.rows[self.place]
    }

    /// Sets and gives the bound for some `rows`. It is 0 only if they have no posting.
    #[inline(always)]
    pub fn survey(&mut self, rows: &Range<u32>) -> u32 {
        self.bound = if self.next_row(rows.start) < rows.end { self.ceiling } else { 0 };
        if self.last < rows.end - 1 {
            let later = self.list.blocks.skips()[self.index + 1..].iter().take_while(|skip| skip.first < rows.end);
            if let Some(level) = later.map(|skip| skip.level).max() {
                self.bound = self.bound.max(self.list.ceiling(level));
            }
        }
        self.bound
    }

    /// About how many postings the `rows` last surveyed have, if each block's are evenly spread.
    #[inline(always)]
    pub fn postings_in(&self, rows: &Range<u32>) -> usize {
        let (mut before, mut postings) = (self.list.blocks.postings_before(self.index), 0.0);
        for skip in self.list.blocks.skips()[self.index..].iter().take_while(|skip| skip.first < rows.end) {
            let shared = rows.end.min(skip.last + 1) - rows.start.max(skip.first);
            postings += (skip.postings - before) as f32 * shared as f32 / (skip.last + 1 - skip.first) as f32;
            before = skip.postings;
        }
        postings as usize + 1
    }

    /// Whether the current block is a bitmap.
    #[inline(always)]
    pub fn is_dense(&self) -> bool {
        self.block.bitmap().is_some()
    }

    /// The postings in the current block.
    #[inline(always)]
    pub fn block_len(&self) -> usize {
        self.block.len
    }

    /// Calls `each` with runs of the postings in the `rows` last surveyed, as rows and scores.
    /// It passes over the blocks in which none scores `least`.
    #[inline(always)]
    pub fn for_each_scored(
        &mut self,
        rows: &Range<u32>,
        least: u32,
        decoder: &mut Decoder,
        mut each: impl FnMut(&[u32], &[u32]),
    ) {
        while self.block.first < rows.end {
            let ends_here = self.last < rows.end;
            if self.ceiling >= least {
                let (run, scores) = self.scored_run(rows, decoder);
                each(run, scores);
            }
            if !ends_here {
                break;
            }
            self.enter(self.index + 1);
        }
    }

    /// The current block's postings in `rows`.
    #[inline(always)]
    fn scored_run<'s>(&'s mut self, rows: &Range<u32>, decoder: &'s mut Decoder) -> (&'s [u32], &'s [u32]) {
        if self.is_dense() {
            self.count_read(self.block.len);
            self.list.blocks.prefetch(self.index + 1);
            let (all, scores) = decoder.score(self.block, &self.list.scorer, self.list.lengths);
            let run = all.partition_point(|&row| row < rows.start)..all.partition_point(|&row| row < rows.end);
            return (&all[run.clone()], &scores[run]);
        }
        self.decode_rows(rows.start);
        let start = self.place;
        self.place =
            if self.last < rows.end { self.block.len } else { count_below(&self.rows, self.block.len, rows.end) };
        if start < self.place {
            self.decode_scores();
        }
        (&self.rows[start..self.place], &self.scores[start..self.place])
    }

    /// The rows of a dense window that hold the term.
    #[inline(always)]
    pub fn bitmap(&self) -> WindowBits {
        self.block.bitmap().map_or([0; _], |bitmap| bitmap.words())
    }

    /// Describes a dense window, in steps of `1 << shift` units.
    #[inline(always)]
    pub fn fill_bitmaps(&mut self, shift: u32, bitmaps: &mut TfBitmaps) {
        self.count_read(0);
        self.list.blocks.prefetch(self.index + 1);
        if let Some(bitmap) = self.block.bitmap() {
            self.block.tfs().split(bitmap, &mut bitmaps.single, &mut bitmaps.repeated);
        }
        bitmaps.weigh(self.list.scorer.units, self.bound, shift);
    }

    /// The frequencies of some `rows` of the window that `bitmaps` describes, all of them above 1.
    #[inline(always)]
    pub fn repeated_tfs(&mut self, bitmaps: &TfBitmaps, rows: &[u32], tfs: &mut [u32]) {
        self.postings_decoded += rows.len() as u64;
        self.block.tfs().at_repeated(&bitmaps.repeated, rows, tfs);
    }

    /// Adds the term's scores to the `candidates`. A required term drops those that lack it.
    #[inline(always)]
    pub fn add_to(&mut self, candidates: &mut Candidates, postings: &mut PostingBuffer) {
        let all = candidates.as_mut_slice();
        let mut postings = postings.room(all.len());
        let count = self.probe(all, &mut postings);
        if count > 0 {
            let rows = &postings.rows[..count.next_multiple_of(GROUP)];
            simd::score(&self.list.scorer, self.list.lengths, rows, postings.values);
        }
        for (&index, &score) in postings.indexes[..count].iter().zip(&*postings.values) {
            all[index as usize].score += score;
        }
        if self.required {
            candidates.keep_only(&postings.indexes[..count]);
        }
    }

    /// Lists the `candidates` that hold the term, with their frequencies, and counts them.
    #[inline(always)]
    fn probe(&mut self, candidates: &[Candidate], postings: &mut PostingColumns) -> usize {
        let (mut next, mut found) = (0, 0);
        while let Some(&Candidate { row, .. }) = candidates.get(next) {
            if self.last < row {
                self.enter(self.list.blocks.block_reaching(self.index + 1, row));
            }
            if row < self.block.first {
                next += candidates[next..].iter().take_while(|other| other.row < self.block.first).count();
                continue;
            }
            let (before, last) = (found, self.last);
            let in_block = candidates[next..].iter().map(|candidate| candidate.row).take_while(|&row| row <= last);
            if let Some(bitmap) = self.block.bitmap() {
                for row in in_block {
                    (postings.indexes[found], postings.rows[found]) = (next as u32, row);
                    (next, found) = (next + 1, found + usize::from(bitmap.holds(row as usize)));
                }
                self.block.tfs().at_rows(bitmap, &postings.rows[before..found], &mut postings.values[before..found]);
                self.count_read(found - before);
            } else {
                self.decode_rows(row);
                for row in in_block {
                    let place = place_of(&self.rows, row);
                    (postings.indexes[found], postings.rows[found]) = (next as u32, row);
                    postings.values[found] = place as u32;
                    (next, found) = (next + 1, found + usize::from(self.rows[place] == row));
                }
                if before < found {
                    let (tfs, mut ranks) = (self.block.tfs(), Ranks::default());
                    for value in &mut postings.values[before..found] {
                        *value = tfs.get(*value as usize, &mut ranks);
                    }
                }
            }
        }
        found
    }

    /// Unless a packed block is decoded already, decodes its rows and moves to the first at or after `row`.
    #[inline(always)]
    fn decode_rows(&mut self, row: u32) {
        if self.decoded == Decoded::Nothing {
            self.list.blocks.prefetch(self.index + 1);
            self.block.decode_rows(&mut self.rows);
            if self.block.len < BLOCK {
                self.rows[self.block.len..].fill(END);
            }
            self.count_read(self.block.len);
            (self.decoded, self.place) =
                (Decoded::Rows, if row <= self.block.first { 0 } else { place_of(&self.rows, row) });
        }
    }

    #[inline(always)]
    fn decode_scores(&mut self) {
        if self.decoded == Decoded::Rows {
            self.block.tfs().decode(self.block.len, &mut [0; BLOCK + GROUP], &mut self.scores);
            let rows = &self.rows[..self.block.len.next_multiple_of(GROUP)];
            simd::score(&self.list.scorer, self.list.lengths, rows, &mut self.scores);
            self.decoded = Decoded::Scores;
        }
    }

    #[inline(always)]
    fn count_read(&mut self, postings: usize) {
        self.postings_decoded += postings as u64;
        self.blocks_read += 1;
    }
}
