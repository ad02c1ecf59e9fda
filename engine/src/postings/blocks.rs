//! Postings in row order: a table of skips, then the blocks. A term's list is one, and so is each of its tiers.

use bytemuck::{Pod, Zeroable};

use super::block::{self, BLOCK, Block, Decoder};
use super::buffers::move_to_end;
use crate::bits::{pack, take_byte, take_u32, width_of, write_varint};
use crate::scoring::Level;
use crate::simd;
use crate::simd::WINDOW;

/// A window with this many postings becomes a bitmap. That costs at most 16 bits a posting.
const DENSE: usize = 256;

/// The most of a block that is prefetched. In an excerpt the next block may be far off.
pub(super) const MOST_PREFETCHED: usize = 4096;

/// What is known of a block without decoding it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Skip {
    pub first: u32,
    pub last: u32,
    /// The postings in this block and before it.
    pub postings: u32,
    /// Where the block starts, counted from the first block.
    pub(super) offset: u32,
    /// The highest level of its postings.
    pub level: Level,
}

/// Encoded postings, read in place.
#[derive(Clone, Copy)]
pub struct Blocks<'a> {
    /// Empty when there is one block: most lists are short, and store `whole` alone.
    skips: &'a [Skip],
    /// All the postings, described as if they were one block.
    whole: Skip,
    pub(super) data: &'a [u8],
}

impl<'a> Blocks<'a> {
    /// Reads `len` postings off the front of `bytes`, which end with slack.
    #[inline]
    pub(super) fn parse(mut bytes: &'a [u8], len: u32) -> Option<Self> {
        let level = take_byte(&mut bytes)?;
        let (skips, first, last): (&[Skip], _, _) = if len as usize > BLOCK {
            let count = take_u32(&mut bytes)? as usize;
            let skips: &[Skip] = bytemuck::cast_slice(bytes.split_off(..count * size_of::<Skip>())?);
            (skips, skips.first()?.first, skips.last()?.last)
        } else {
            let first = take_u32(&mut bytes)?;
            (&[], first, if len > 1 { first.checked_add(take_u32(&mut bytes)?)? } else { first })
        };
        Some(Self { skips, whole: Skip { first, last, postings: len, offset: 0, level }, data: bytes })
    }

    /// The blocks in `data` that `skips` name, if there are any. None has a level above `level`.
    pub(super) fn of(skips: &'a [Skip], level: Level, data: &'a [u8]) -> Option<Self> {
        let (first, &Skip { last, postings, .. }) = (skips.first()?.first, skips.last()?);
        Some(Self { skips, whole: Skip { first, last, postings, offset: 0, level }, data })
    }

    /// How many postings there are. Never 0.
    #[expect(clippy::len_without_is_empty)]
    pub fn len(&self) -> u32 {
        self.whole.postings
    }

    /// The highest level of any posting.
    pub fn level(&self) -> Level {
        self.whole.level
    }

    /// Calls `each` with the rows and frequencies of one block after another.
    pub fn for_each_block(&self, mut each: impl FnMut(&[u32], &[u32])) {
        let mut decoder = Decoder::default();
        for index in 0..self.skips().len() {
            let (rows, tfs) = decoder.decode(self.block(index));
            each(rows, tfs);
        }
    }

    #[inline(always)]
    pub(crate) fn skips(&self) -> &[Skip] {
        if self.skips.is_empty() { std::slice::from_ref(&self.whole) } else { self.skips }
    }

    /// The postings before block `index`.
    #[inline(always)]
    pub(crate) fn postings_before(&self, index: usize) -> u32 {
        index.checked_sub(1).map_or(0, |before| self.skips()[before].postings)
    }

    #[inline(always)]
    pub(crate) fn block(&self, index: usize) -> Block<'a> {
        let skip = self.skips()[index];
        let len = (skip.postings - self.postings_before(index)) as usize;
        Block { data: &self.data[skip.offset as usize..], first: skip.first, len }
    }

    /// Starts to bring a block into the cache. A long query reads more lists than the processor can follow unaided.
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: usize) {
        if let Some([skip, next]) = self.skips.get(index..index + 2) {
            let (start, end) = (skip.offset as usize, next.offset as usize);
            simd::prefetch(self.data.get(start..end.min(start + MOST_PREFETCHED)).unwrap_or_default());
        }
    }

    /// The first block, at `from` or later, that ends at `row` or later; or else the number of blocks.
    #[inline(always)]
    pub(crate) fn block_reaching(&self, from: usize, row: u32) -> usize {
        self.gallop(from, |skip| skip.last < row)
    }

    /// The first block at `from` or later that is not `before` the goal, in steps that double.
    #[inline(always)]
    pub(super) fn gallop(&self, mut from: usize, before: impl Fn(&Skip) -> bool) -> usize {
        let (skips, mut step) = (self.skips(), 1);
        while skips.get(from + step - 1).is_some_and(&before) {
            from += step;
            step *= 2;
        }
        from + skips[from..skips.len().min(from + step - 1)].partition_point(before)
    }
}

/// Takes postings in row order, and holds no more than a window of them unencoded.
#[derive(Default)]
pub struct BlocksEncoder {
    rows: Vec<u32>,
    tfs: Vec<u32>,
    levels: Vec<Level>,
    positions: Vec<u32>,
    /// The first row past the window being filled, and how many waiting postings are from before it.
    window_end: u32,
    before_window: usize,
    skips: Vec<Skip>,
    data: Vec<u8>,
    position_offsets: Vec<u64>,
    position_data: Vec<u8>,
}

impl BlocksEncoder {
    /// `positions` holds `tf` of them for every posting, or none for any.
    #[inline]
    pub fn push(&mut self, row: u32, tf: u32, level: Level, positions: &[u32]) {
        if row >= self.window_end {
            self.close_window();
            self.window_end = (row | (WINDOW as u32 - 1)) + 1;
        }
        self.rows.push(row);
        self.tfs.push(tf);
        self.levels.push(level);
        match positions {
            [] => {}
            [only] => self.positions.push(*only),
            _ => self.positions.extend_from_slice(positions),
        }
    }

    /// Adds postings without positions, all in one later window.
    pub fn push_window(&mut self, rows: &[u32], tfs: &[u32], levels: &[Level]) {
        self.close_window();
        self.rows.extend_from_slice(rows);
        self.tfs.extend_from_slice(tfs);
        self.levels.extend_from_slice(levels);
    }

    fn close_window(&mut self) {
        let in_window = self.rows.len() - self.before_window;
        if in_window >= DENSE {
            self.emit(self.before_window);
            self.emit(in_window);
        }
        while self.rows.len() >= BLOCK {
            self.emit(BLOCK);
        }
        self.before_window = self.rows.len();
    }

    /// Encodes the first `count` waiting postings as a block.
    fn emit(&mut self, count: usize) {
        let Some(&level) = self.levels[..count].iter().max() else { return };
        let postings = self.skips.last().map_or(0, |skip| skip.postings) + count as u32;
        let offset = self.data.len() as u32;
        self.skips.push(Skip { first: self.rows[0], last: self.rows[count - 1], postings, offset, level });
        block::encode(&mut self.data, &self.rows[..count], &self.tfs[..count]);
        if !self.positions.is_empty() {
            let total = self.tfs[..count].iter().map(|&tf| tf as usize).sum();
            let width = width_of(self.positions[..total].iter().fold(0, |all, position| all | position));
            self.position_offsets.push(self.position_data.len() as u64);
            self.position_data.push(width);
            pack(&mut self.position_data, self.positions.drain(..total), width);
        }
        self.rows.drain(..count);
        self.tfs.drain(..count);
        self.levels.drain(..count);
    }

    /// Appends the postings, of which there is at least one, and their positions; then starts afresh.
    pub fn finish(&mut self, postings: &mut Vec<u8>, positions: &mut Vec<u8>) {
        self.close_window();
        self.emit(self.rows.len());
        postings.extend(self.skips.iter().map(|skip| skip.level).max());
        match self.skips[..] {
            [only] if only.postings as usize <= BLOCK => {
                write_varint(postings, only.first.into());
                if only.postings > 1 {
                    write_varint(postings, (only.last - only.first).into());
                }
            }
            _ => {
                write_varint(postings, self.skips.len() as u64);
                postings.extend_from_slice(bytemuck::cast_slice(&self.skips));
            }
        }
        move_to_end(postings, &mut self.data);
        positions.extend_from_slice(bytemuck::cast_slice(self.position_offsets.get(1..).unwrap_or_default()));
        move_to_end(positions, &mut self.position_data);
        self.position_offsets.clear();
        self.skips.clear();
        (self.window_end, self.before_window) = (0, 0);
    }
}
