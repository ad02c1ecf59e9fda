//! Reading postings one at a time.

use std::ops::Range;

use super::block::{BLOCK, Block, Ranks, RowBuffer};
use super::blocks::Blocks;
use super::positions::Positions;
use crate::bits::read_packed;
use crate::row_set::set_bits;
use crate::scoring::Level;
use crate::simd::{self, GROUP, WINDOW, WindowBits};

/// The row of a cursor that has passed its last posting.
pub const END: u32 = u32::MAX;

/// A place in a list of postings.
///
/// A cursor starts on the first posting and only moves forward. Past the last posting its row is [`END`], where
/// moves do nothing and neither `tf` nor `positions` may be asked. It knows nothing of deleted rows.
#[derive(Clone)]
pub struct Cursor<'a> {
    blocks: Blocks<'a>,
    block_index: usize,
    block: Block<'a>,
    /// The posting's place in its block.
    index: usize,
    row: u32,
    rows: RowBuffer,
    row_ranks: Ranks,
    tf_ranks: Ranks,
    positions: PositionReader<'a>,
    decoded: u64,
}

/// The positions of a list, and how far into the current block's they have been read.
#[derive(Clone, Default)]
struct PositionReader<'a> {
    bytes: &'a [u8],
    /// The block's frequencies followed by room to decode them; empty until it is drained.
    tfs: Vec<u32>,
    /// For [`Tfs::occurrences`](super::block::Tfs::occurrences).
    passed: (usize, usize),
    current: Vec<u32>,
}

impl<'a> Blocks<'a> {
    /// A cursor on the first posting.
    pub fn cursor(&self) -> Cursor<'a> {
        Cursor::new(*self)
    }
}

impl<'a> Cursor<'a> {
    fn new(blocks: Blocks<'a>) -> Self {
        let mut cursor = Self {
            blocks,
            block_index: 0,
            block: blocks.block(0),
            index: 0,
            row: 0,
            rows: [0; _],
            row_ranks: Ranks::default(),
            tf_ranks: Ranks::default(),
            positions: PositionReader::default(),
            decoded: 0,
        };
        cursor.enter(0);
        cursor
    }

    pub(super) fn with_positions(mut self, bytes: &'a [u8]) -> Self {
        self.positions.bytes = bytes;
        self
    }

    /// The whole list, wherever the cursor is.
    pub(crate) fn blocks(&self) -> Blocks<'a> {
        self.blocks
    }

    /// The whole list's positions. Only for a cursor that was opened with them.
    #[inline]
    pub(crate) fn all_positions(&self) -> Positions<'a> {
        Positions { blocks: self.blocks, bytes: self.positions.bytes }
    }

    /// The current row of the segment, or [`END`].
    #[inline(always)]
    pub fn row(&self) -> u32 {
        self.row
    }

    /// How many postings come before the current one.
    pub fn ordinal(&self) -> u32 {
        if self.row == END {
            self.blocks.len()
        } else {
            self.blocks.postings_before(self.block_index) + self.index as u32
        }
    }

    /// The postings in the blocks that the cursor has entered.
    pub fn postings_decoded(&self) -> u64 {
        self.decoded
    }

    /// Moves to the next posting, and gives its row.
    #[inline]
    #[expect(clippy::should_implement_trait, reason = "the literature's name; a cursor starts on its first item")]
    pub fn next(&mut self) -> u32 {
        if self.row == END {
            return END;
        }
        self.index += 1;
        if self.index == self.block.len {
            self.enter(self.block_index + 1);
        } else if self.block.bitmap().is_some() {
            self.row = self.bitmap_row_from(self.row + 1);
        } else {
            self.row = self.rows[self.index];
        }
        self.row
    }

    /// Moves to the first posting at `row` or later, and gives its row. An earlier `row` leaves the cursor as it is.
    #[inline]
    pub fn seek(&mut self, row: u32) -> u32 {
        if row > self.row {
            simd::accelerated(
                #[inline(always)]
                || self.seek_forward(row),
            );
        }
        self.row
    }

    #[inline(always)]
    fn seek_forward(&mut self, row: u32) {
        if row > self.blocks.skips()[self.block_index].last {
            self.enter(self.blocks.block_reaching(self.block_index + 1, row));
            if row <= self.row {
                return;
            }
        }
        if let Some(bitmap) = self.block.bitmap() {
            self.row = self.bitmap_row_from(row);
            self.index = bitmap.rank(self.row as usize % WINDOW, &mut self.row_ranks);
        } else {
            self.index = first_at_least(&self.rows, self.index, row);
            self.row = self.rows[self.index];
        }
    }

    /// Moves `count` postings on, and gives the row there. Blocks on the way are not decoded.
    pub fn jump(&mut self, count: u32) -> u32 {
        if self.row == END {
            return END;
        }
        let goal = self.ordinal().saturating_add(count);
        let block_index = self.blocks.gallop(self.block_index, |skip| skip.postings <= goal);
        if block_index != self.block_index {
            self.enter(block_index);
        }
        if self.row != END {
            let index = (goal - self.blocks.postings_before(block_index)) as usize;
            self.row = match self.block.bitmap() {
                Some(_) => simd::accelerated(
                    #[inline(always)]
                    || self.bitmap_row_after(index - self.index),
                ),
                None => self.rows[index],
            };
            self.index = index;
        }
        self.row
    }

    /// The postings in some `rows` within one window, and perhaps others of that window. The cursor may pass them.
    pub(crate) fn mark(&mut self, rows: Range<u32>) -> WindowBits {
        let mut bits: WindowBits = [0; _];
        self.seek(rows.start);
        while self.row < rows.end {
            if let Some(bitmap) = self.block.bitmap() {
                return bitmap.words();
            }
            let end = count_below(&self.rows, self.block.len, rows.end);
            self.rows[self.index..end].iter().for_each(|&row| bits[row as usize % WINDOW / 64] |= 1 << (row % 64));
            self.index = end - 1;
            self.next();
        }
        bits
    }

    /// How often the current row holds the term.
    #[inline]
    pub fn tf(&mut self) -> u32 {
        debug_assert_ne!(self.row, END);
        simd::accelerated(
            #[inline(always)]
            || self.block.tfs().get(self.index, &mut self.tf_ranks),
        )
    }

    /// Where the current row holds the term, ascending. Only for a cursor that was opened with positions.
    #[inline]
    pub fn positions(&mut self) -> &[u32] {
        debug_assert!(self.row != END && !self.positions.bytes.is_empty());
        let places = self.occurrences();
        let (width, packed) = self.packed_positions();
        self.positions.current.clear();
        self.positions.current.extend(places.map(|place| read_packed(packed, width, place)));
        &self.positions.current
    }

    /// Moves past every posting before `end`, calling `each` with its row, its tf and, if the cursor was opened
    /// with them, its positions.
    #[inline]
    pub(crate) fn drain_until(&mut self, end: u32, mut each: impl FnMut(u32, u32, &[u32])) {
        while self.row < end {
            self.decode_tfs();
            let (block_index, mut place) = (self.block_index, self.occurrences().start);
            let stored = (!self.positions.bytes.is_empty()).then(|| self.packed_positions());
            while self.row < end && self.block_index == block_index {
                let (tf, current) = (self.positions.tfs[self.index], &mut self.positions.current);
                if let Some((width, packed)) = stored {
                    current.clear();
                    current.extend((place..place + tf as usize).map(|place| read_packed(packed, width, place)));
                    place += tf as usize;
                }
                each(self.row, tf, current);
                self.next();
            }
        }
    }

    /// The places of the current posting's positions among the block's.
    #[inline]
    fn occurrences(&mut self) -> Range<usize> {
        simd::accelerated(
            #[inline(always)]
            || self.block.tfs().occurrences(self.index, &mut self.tf_ranks, &mut self.positions.passed),
        )
    }

    #[inline]
    fn decode_tfs(&mut self) {
        let tfs = &mut self.positions.tfs;
        if tfs.is_empty() {
            let room = self.block.len.next_multiple_of(GROUP) + GROUP;
            tfs.resize(2 * room, 0);
            let (tfs, scratch) = tfs.split_at_mut(room);
            self.block.tfs().decode(self.block.len, scratch, tfs);
        }
    }

    /// The width and the stream of the block's positions.
    #[inline]
    fn packed_positions(&self) -> (u8, &'a [u8]) {
        self.all_positions().of_block(self.block_index)
    }

    /// Without moving: the last row and the level of the block that a seek to `row` would end in.
    #[inline]
    pub(crate) fn peek_block(&self, row: u32) -> Option<(u32, Level)> {
        let skip = self.blocks.skips().get(self.blocks.block_reaching(self.block_index, row))?;
        Some((skip.last, skip.level))
    }

    fn enter(&mut self, block_index: usize) {
        self.block_index = block_index;
        if block_index == self.blocks.skips().len() {
            self.row = END;
            return;
        }
        self.block = self.blocks.block(block_index);
        if self.block.bitmap().is_none() {
            self.block.decode_rows(&mut self.rows);
        }
        (self.index, self.row) = (0, self.block.first);
        (self.row_ranks, self.tf_ranks, self.positions.passed) = Default::default();
        self.positions.tfs.clear();
        self.decoded += self.block.len as u64;
    }

    /// The bitmap's words from `row`'s on, each after its first row, without the rows before `row`.
    #[inline(always)]
    fn words_from(&self, row: u32) -> impl Iterator<Item = (u32, u64)> + use<'a> {
        let (bitmap, mut mask) = (self.block.bitmap(), !0 << (row % 64));
        (row / 64..(self.block.window() + WINDOW as u32) / 64).map(move |word| {
            (word * 64, bitmap.map_or(0, |bitmap| bitmap.word(word as usize)) & std::mem::replace(&mut mask, !0))
        })
    }

    #[inline(always)]
    fn bitmap_row_from(&self, row: u32) -> u32 {
        self.words_from(row).find(|&(_, word)| word != 0).map_or(END, |(first, word)| first + word.trailing_zeros())
    }

    #[inline(always)]
    fn bitmap_row_after(&self, mut count: usize) -> u32 {
        for (first, word) in self.words_from(self.row) {
            match count.checked_sub(word.count_ones() as usize) {
                Some(left) => count = left,
                None => return set_bits(word).nth(count).map_or(END, |bit| first + bit),
            }
        }
        END
    }
}

/// The first place at `from` or later whose row is at least `row`. The group of `u32::MAX` ends the search.
#[inline(always)]
fn first_at_least(rows: &RowBuffer, mut from: usize, row: u32) -> usize {
    loop {
        let before = rows[from..from + GROUP].iter().map(|&other| u32::from(other < row)).sum::<u32>() as usize;
        from += before;
        if before < GROUP {
            return from;
        }
    }
}

/// How many of a packed block's `len` rows are before `row`. Where that is hard to guess, it beats a search.
#[inline(always)]
pub(crate) fn count_below(rows: &RowBuffer, len: usize, row: u32) -> usize {
    let before = |(index, &other): (u32, &u32)| u32::from((index < len as u32) & ((other as i32) < row as i32));
    (0..).zip(&rows[..BLOCK]).map(before).sum::<u32>() as usize
}
