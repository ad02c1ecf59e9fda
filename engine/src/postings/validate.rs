//! Making sure that a list's bytes are well formed before the kernels, which trust them, decode it.
//!
//! Checksums rule out accidents but not a faulty writer. What passes here may still give wrong scores, which only
//! `check` finds out, but it cannot make a reader panic, loop or allocate without bound.

use std::sync::{PoisonError, RwLock};

use foldhash::HashSet;

use super::block::{BLOCK, Block, Decoder, RowBuffer, window_of};
use super::blocks::{Blocks, Skip};
use crate::bits::packed_len;
use crate::simd::{SLACK, WINDOW};

/// Rows are below 2^31, and frequencies up to 2^30.
const ROW_BITS: u8 = 31;
const TF_BITS: u8 = 30;
/// Positions that are all 0 take no bytes, so nothing else bounds how many a block has.
const MOST_ZERO_POSITIONS: usize = 1 << 20;

/// A part of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Part {
    Postings,
    Positions,
    Tiers,
}

/// Validates the lists of one field of one segment.
#[derive(Debug)]
pub(super) struct Validator {
    rows: u32,
    /// The parts of long lists that have passed, by address. A short list is about as quick to validate as to look up.
    passed: RwLock<HashSet<(u64, Part)>>,
}

impl Validator {
    pub fn new(rows: u32) -> Self {
        Self { rows, passed: RwLock::default() }
    }

    /// Whether a part of the list of `len` postings at `address` is `sound`, asking that only once for a long one.
    #[inline]
    pub fn passes(&self, address: u64, len: u32, part: Part, sound: impl FnOnce(u32) -> Option<()>) -> bool {
        if len as usize <= BLOCK {
            return sound(self.rows).is_some();
        }
        if self.passed.read().unwrap_or_else(PoisonError::into_inner).contains(&(address, part)) {
            return true;
        }
        let remember = |()| self.passed.write().unwrap_or_else(PoisonError::into_inner).insert((address, part));
        sound(self.rows).map(remember).is_some()
    }
}

fn require(holds: bool) -> Option<()> {
    holds.then_some(())
}

/// The blocks lie within their bytes, and hold the ascending rows that their skips say, all below `rows`.
pub(super) fn postings(blocks: &Blocks, rows: u32) -> Option<()> {
    let (mut before, mut least_row, mut last_row, mut buffer) = (0, 0, None, [0; _]);
    for skip in blocks.skips() {
        let Skip { first, last, postings, offset, .. } = *skip;
        let len = postings.checked_sub(before).filter(|&len| len > 0)? as usize;
        require(least_row <= first && first <= last && last < rows)?;
        let block = Block { data: blocks.data.get(offset as usize..)?, first, len };
        let rows_len = if len > BLOCK {
            // A bitmap has its window to itself.
            require(last_row < Some(block.window()))?;
            least_row = block.window() + WINDOW as u32;
            bitmap_len(block, last)?
        } else {
            least_row = last + 1;
            gaps_len(block, last, &mut buffer)?
        };
        frequencies(block.data.get(rows_len..)?, len)?;
        (before, last_row) = (postings, Some(last));
    }
    require(before == blocks.len())
}

fn bitmap_len(block: Block, last: u32) -> Option<usize> {
    let words = block.bitmap()?.words();
    let filled = || (0..).step_by(64).zip(words).filter(|&(_, word)| word != 0);
    let lowest = filled().next().map(|(start, word): (u32, u64)| start + word.trailing_zeros())?;
    let highest = filled().last().map(|(start, word)| start + word.ilog2())?;
    let count: u32 = words.iter().map(|word| word.count_ones()).sum();
    let ends = [lowest, highest].map(|offset| window_of(block.first) + offset);
    require(count as usize == block.len && ends == [block.first, last]).map(|()| WINDOW / 8)
}

fn gaps_len(block: Block, last: u32, rows: &mut RowBuffer) -> Option<usize> {
    if block.len == 1 {
        return require(block.first == last).map(|()| 0);
    }
    let &[width, patches] = block.data.first_chunk()?;
    let (mut len, mut high_width) = (2 + packed_len(block.len, width), 0);
    if patches > 0 {
        high_width = *block.data.get(len)?;
        len += 1 + usize::from(patches) + packed_len(patches.into(), high_width);
    }
    require(width.checked_add(high_width)? <= ROW_BITS && len + SLACK <= block.data.len())?;
    block.decode_rows(rows);
    let rows = &rows[..block.len];
    // A fold has no early exit, so it is vectorised.
    let ascending = rows.iter().zip(&rows[1..]).fold(true, |all, (row, next)| all & (row < next));
    require(ascending && [rows[0], rows[block.len - 1]] == [block.first, last]).map(|()| len)
}

fn frequencies(data: &[u8], count: usize) -> Option<()> {
    let Some(width) = data.first()?.checked_sub(1) else { return Some(()) };
    let flags = data.get(1..1 + count.div_ceil(8))?;
    let fits = |repeated| 1 + flags.len() + packed_len(repeated, width) + SLACK <= data.len();
    // Only near the end of a list do the flags have to be counted.
    require(width <= TF_BITS && (fits(count) || fits(flags.iter().map(|flags| flags.count_ones() as usize).sum())))
}

/// Each block of sound postings has as many positions as its frequencies add up to.
pub(super) fn positions(blocks: &Blocks, bytes: &[u8]) -> Option<()> {
    let (offsets, data) = bytes.split_at_checked((blocks.skips().len() - 1) * 8)?;
    let offsets = std::iter::once(0).chain(offsets.as_chunks().0.iter().map(|&offset| u64::from_le_bytes(offset)));
    let mut decoder = Decoder::default();
    for (index, offset) in offsets.enumerate() {
        let (&width, packed) = data.get(usize::try_from(offset).ok()?..)?.split_first()?;
        let count: usize = decoder.decode(blocks.block(index)).1.iter().map(|&tf| tf as usize).sum();
        require(width <= 32 && packed_len(count, width) + SLACK <= packed.len())?;
        require(width > 0 || count <= MOST_ZERO_POSITIONS)?;
    }
    Some(())
}

/// The tiers are sound, and as long together as their list.
pub(super) fn tiers(tiers: &[Blocks], len: u32, rows: u32) -> Option<()> {
    require(tiers.iter().map(|tier| u64::from(tier.len())).sum::<u64>() == u64::from(len))?;
    tiers.iter().try_for_each(|tier| postings(tier, rows))
}
