//! One term's list as a windowed search reads it: bounded first, and decoded only if it has to be.

use std::ops::Range;

use super::candidates::{Candidate, Probe};
use crate::Result;
use crate::postings::{
    BLOCK, Block, Decoder, END, Ranks, RowBuffer, WindowBits, count_below, first_at_least, window_of,
};
use crate::search::{ScoredList, Search, Work};
use crate::simd::{self, GROUP, Planes};

/// How much of the current block is decoded. A bitmap stays at `Nothing`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Decoded {
    Nothing,
    Rows,
    Scores,
}

/// A place in a list, which moves forward unless it is [rewound](Self::rewind).
pub struct Lane<'a> {
    pub list: ScoredList<'a>,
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

impl<'a> Lane<'a> {
    /// The lanes of the terms that a segment holds, by rising maximum.
    pub fn all(search: &'a Search, segment: usize) -> Result<Vec<Self>> {
        let mut lists = search.scored_lists(segment)?;
        lists.sort_by_cached_key(ScoredList::max);
        Ok(lists.into_iter().map(|list| Self::new(list, search.terms()[list.term].required)).collect())
    }

    fn new(list: ScoredList<'a>, required: bool) -> Self {
        let skip = list.blocks.skips()[0];
        Self {
            list,
            required,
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
        Work { postings_decoded: self.postings_decoded, blocks_skipped, rows_scored: 0 }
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
            self.place = first_at_least(&self.rows, self.place, row);
        }
        self.rows[self.place]
    }

    /// Sets and gives the bound for some `rows` within one window. It is 0 only if they have no posting.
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

    /// Whether the window last surveyed is a bitmap.
    #[inline(always)]
    pub fn is_dense(&self) -> bool {
        self.block.bitmap().is_some()
    }

    /// The postings in the current block.
    #[inline(always)]
    pub fn block_len(&self) -> usize {
        self.block.len
    }

    /// Calls `each` with runs of the postings in some `rows` within one window, as rows and scores.
    #[inline(always)]
    pub fn for_each_scored(&mut self, rows: &Range<u32>, decoder: &mut Decoder, mut each: impl FnMut(&[u32], &[u32])) {
        if self.is_dense() {
            self.count_read(self.block.len);
            let (all, scores) = decoder.score(self.block, &self.list.scorer, self.list.lengths);
            let run = all.partition_point(|&row| row < rows.start)..all.partition_point(|&row| row < rows.end);
            return each(&all[run.clone()], &scores[run]);
        }
        while self.block.first < rows.end {
            self.decode_rows(rows.start);
            let ends_here = self.last < rows.end;
            let end = if ends_here { self.block.len } else { count_below(&self.rows, self.block.len, rows.end) };
            if self.place < end {
                self.decode_scores();
                each(&self.rows[self.place..end], &self.scores[self.place..end]);
            }
            if !ends_here {
                self.place = end;
                break;
            }
            self.enter(self.index + 1);
        }
    }

    /// The rows of a dense window that hold the term.
    #[inline(always)]
    pub fn bitmap(&self) -> WindowBits {
        self.block.bitmap().map_or([0; _], |bitmap| bitmap.words())
    }

    /// Describes a dense window, with the term's weight in steps of `step` units.
    #[inline(always)]
    pub fn fill_planes(&mut self, step: f32, planes: &mut Planes) {
        self.count_read(0);
        if let Some(bitmap) = self.block.bitmap() {
            bitmap.copy_to(&mut planes.once);
        }
        self.list.blocks.prefetch(self.index + 1);
        self.block.tfs().repeated(&planes.once, &mut planes.repeated);
        planes.weight = (self.list.scorer.units / step) as u16 + 1;
    }

    /// The frequencies at some ascending `offsets` of the window that `planes` describes, all of them above 1.
    #[inline(always)]
    pub fn repeated_tfs(&mut self, planes: &Planes, offsets: &[u32], tfs: &mut [u32]) {
        self.postings_decoded += offsets.len() as u64;
        self.block.tfs().at_repeated(&planes.repeated, offsets, tfs);
    }

    /// Finds which of the `candidates`, in the window that `start` is in, hold the term, and their frequencies.
    #[inline(always)]
    pub fn probe(&mut self, start: u32, candidates: &[Candidate], probe: &mut Probe) {
        let mut found = 0;
        if let Some(bitmap) = self.block.bitmap() {
            for (index, candidate) in candidates.iter().enumerate() {
                probe.set(found, index, candidate.offset);
                found += usize::from(bitmap.holds(candidate.offset as usize));
            }
            self.block.tfs().at_offsets(bitmap, &probe.offsets[..found], &mut probe.tfs);
            self.count_read(found);
        } else {
            let window = window_of(start);
            for (index, candidate) in candidates.iter().enumerate() {
                let row = window + candidate.offset;
                if self.next_row(row) == row && self.decode_rows(row) == row {
                    probe.set(found, index, candidate.offset);
                    probe.tfs[found] = self.block.tfs().get(self.place, &mut Ranks::default());
                    found += 1;
                }
            }
        }
        probe.len = found;
    }

    /// Moves to the first row at or after `row` in a packed block that reaches it, and gives that.
    #[inline(always)]
    fn decode_rows(&mut self, row: u32) -> u32 {
        if self.decoded == Decoded::Nothing {
            self.block.decode_rows(&mut self.rows);
            self.list.blocks.prefetch(self.index + 1);
            self.count_read(self.block.len);
            (self.decoded, self.place) =
                (Decoded::Rows, if row <= self.block.first { 0 } else { first_at_least(&self.rows, 0, row) });
        }
        self.rows[self.place]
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
