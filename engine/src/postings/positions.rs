//! A list's positions, read for many rows at once.
//!
//! A phrase is matched a term at a time. The rarest term gives every place at which the phrase could start, and each
//! other term keeps the starts that it bears out. Its positions are compared as they are packed, a word at a time.

use std::ops::Range;

use super::block::{BLOCK, Block, RankTable, Ranks, RowBuffer, place_of};
use super::blocks::Blocks;
use crate::bits::{holds_packed, read_packed, word_at};
use crate::simd::{self, WINDOW};

/// Adding up all of a block's frequencies pays if it has at most this many postings for each row that is looked up.
const POSTINGS_A_LOOKUP: usize = 64;

/// A list and its positions.
#[derive(Clone, Copy)]
pub struct Positions<'a> {
    pub(super) blocks: Blocks<'a>,
    /// The offset of each block's positions but the first, and then those.
    pub(super) bytes: &'a [u8],
}

/// Places at which a phrase may start, by rising row.
#[derive(Default)]
pub struct Starts {
    rows: Vec<u32>,
    positions: Vec<u32>,
    /// Room for a block's running sums of frequencies.
    sums: Vec<u32>,
}

impl Starts {
    /// Each row once for every start that it has.
    pub fn rows(&self) -> &[u32] {
        &self.rows
    }
}

/// One posting's positions: a run of its block's packed ones.
struct Run<'a> {
    width: u8,
    packed: &'a [u8],
    places: Range<usize>,
}

impl<'a> Positions<'a> {
    /// How many rows hold the term.
    pub fn postings(&self) -> u32 {
        self.blocks.len()
    }

    /// Sets `starts` to the positions that lie `offset` before the term's, in the ascending `rows`.
    pub fn list_starts(&self, rows: &[u32], offset: u32, starts: &mut Starts) {
        let Starts { rows: started, positions, sums } = starts;
        started.clear();
        positions.clear();
        self.for_each_run(
            rows,
            sums,
            #[inline(always)]
            |index, Run { width, packed, places }| {
                for start in places.filter_map(|place| read_packed(packed, width, place).checked_sub(offset)) {
                    started.push(rows[index]);
                    positions.push(start);
                }
            },
        );
    }

    /// Keeps the `starts` that the term follows at a distance of `offset`.
    pub fn retain_starts(&self, offset: u32, starts: &mut Starts) {
        let Starts { rows, positions, sums } = starts;
        let (mut kept_rows, mut kept) = (vec![0; rows.len()], 0);
        self.for_each_run(
            rows,
            sums,
            #[inline(always)]
            |index, Run { width, packed, places }| {
                let start = positions[index];
                (kept_rows[kept], positions[kept]) = (rows[index], start);
                kept += usize::from(holds_packed(packed, width, places, u64::from(start) + u64::from(offset)));
            },
        );
        kept_rows.truncate(kept);
        positions.truncate(kept);
        *rows = kept_rows;
    }

    /// The width and the stream of a block's positions.
    #[inline(always)]
    pub(super) fn of_block(&self, index: usize) -> (u8, &'a [u8]) {
        let offset = index.checked_sub(1).map_or(0, |entry| word_at(self.bytes, entry * 8) as usize);
        let block = &self.bytes[(self.blocks.skips().len() - 1) * 8 + offset..];
        (block[0], &block[1..])
    }

    /// Calls `each` with the index and the positions of those of `rows` that hold the term. They ascend, and may repeat.
    #[inline(always)]
    fn for_each_run(&self, rows: &[u32], sums: &mut Vec<u32>, mut each: impl FnMut(usize, Run)) {
        simd::accelerated(
            #[inline(always)]
            || {
                let mut decoded: RowBuffer = [0; _];
                for (number, within) in self.blocks.holding(rows) {
                    let (block, (width, packed)) = (self.blocks.block(number), self.of_block(number));
                    let (tfs, mut ranks, mut passed) = (block.tfs(), Ranks::default(), (0, 0));
                    let is_busy = within.len() * POSTINGS_A_LOOKUP >= block.len;
                    let sums = is_busy.then(|| tfs.running_sums(block.len, sums)).flatten();
                    for_each_posting(
                        block,
                        rows,
                        within,
                        &mut decoded,
                        #[inline(always)]
                        |index, posting| {
                            let places = match sums {
                                Some(sums) => sums.occurrences(posting),
                                None => tfs.occurrences(posting, &mut ranks, &mut passed),
                            };
                            each(index, Run { width, packed, places });
                        },
                    );
                }
            },
        );
    }
}

/// Calls `each` with the index of each of some `rows` that the block holds, and with its place among the postings.
#[inline(always)]
fn for_each_posting(
    block: Block,
    rows: &[u32],
    within: Range<usize>,
    decoded: &mut RowBuffer,
    mut each: impl FnMut(usize, usize),
) {
    if let Some(bitmap) = block.bitmap() {
        let ranks = RankTable::new(bitmap.bytes(), rows[within.end - 1] as usize % WINDOW);
        for index in within {
            if let (posting, 1) = ranks.of(bitmap.bytes(), rows[index] as usize) {
                each(index, posting);
            }
        }
        return;
    }
    block.decode_rows(decoded);
    decoded[block.len..BLOCK].fill(u32::MAX);
    for index in within {
        let posting = place_of(decoded, rows[index]);
        if decoded[posting] == rows[index] {
            each(index, posting);
        }
    }
}
