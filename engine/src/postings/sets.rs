//! A list as a set of rows: listed, marked or probed a block at a time, with no frequency decoded.

use std::ops::Range;

use super::block::{BLOCK, Block, Decoder, RowBuffer, place_of};
use super::blocks::{Blocks, Skip};
use crate::simd::{self, WINDOW};

impl<'a> Blocks<'a> {
    /// The blocks that may hold some of `rows`.
    pub(crate) fn within(&self, rows: Range<u32>) -> impl Iterator<Item = Block<'a>> {
        (self.block_reaching(0, rows.start)..self.skips().len())
            .inspect(|&index| self.prefetch(index + 1))
            .map(|index| self.block(index))
            .take_while(move |block| block.first < rows.end)
    }

    /// Appends those of `rows` that it holds.
    pub(crate) fn list_rows(&self, rows: Range<u32>, out: &mut Vec<u32>) {
        let mut decoder = Decoder::default();
        for block in self.within(rows.clone()) {
            let all = decoder.rows(block);
            let [start, end] = [rows.start, rows.end].map(|end| all.partition_point(|&row| row < end));
            out.extend_from_slice(&all[start..end]);
        }
    }

    /// Sets the bits of its rows in whole windows of `words`, the first of which starts at the row `first`.
    pub(crate) fn mark(&self, first: u32, words: &mut [u64]) {
        let mut rows: RowBuffer = [0; _];
        simd::accelerated(
            #[inline(always)]
            || {
                for block in self.within(first..first + 64 * words.len() as u32) {
                    if let Some(bitmap) = block.bitmap() {
                        let window = &mut words[(block.window() - first) as usize / 64..][..WINDOW / 64];
                        window.iter_mut().zip(bitmap.words()).for_each(|(word, held)| *word |= held);
                        continue;
                    }
                    block.decode_rows(&mut rows);
                    for row in &rows[..block.len] {
                        if let Some(word) = words.get_mut(row.wrapping_sub(first) as usize / 64) {
                            *word |= 1 << (row % 64);
                        }
                    }
                }
            },
        );
    }

    /// Each block whose first and last row have some of the ascending `rows` between them, and the places of those.
    #[inline(always)]
    pub(super) fn holding(&self, rows: &[u32]) -> impl Iterator<Item = (usize, Range<usize>)> {
        let (mut index, mut next) = (0, 0);
        std::iter::from_fn(
            #[inline(always)]
            move || {
                loop {
                    index = self.block_reaching(index, *rows.get(next)?);
                    let Skip { first, last, .. } = *self.skips().get(index)?;
                    let start = first_from(rows, next, first);
                    next = first_from(rows, start, last + 1);
                    if start < next {
                        return Some((index, start..next));
                    }
                }
            },
        )
    }

    /// Keeps those of the ascending `rows` that it holds, or else those that it does not.
    pub(crate) fn retain(&self, rows: &mut Vec<u32>, held: bool) {
        let (mut decoded, mut kept, mut count, mut done): (RowBuffer, _, _, _) = ([0; _], vec![0; rows.len()], 0, 0);
        let mut keep_if = |row: u32, is_kept: bool| {
            kept[count] = row;
            count += usize::from(is_kept);
        };
        for (index, within) in self.holding(rows) {
            if !held {
                rows[std::mem::replace(&mut done, within.end)..within.start].iter().for_each(|&row| keep_if(row, true));
            }
            let (block, rows) = (self.block(index), rows[within].iter());
            if let Some(bitmap) = block.bitmap() {
                rows.for_each(|&row| keep_if(row, bitmap.holds(row as usize) == held));
            } else {
                block.decode_rows(&mut decoded);
                decoded[block.len..BLOCK].fill(u32::MAX);
                rows.for_each(|&row| keep_if(row, (decoded[place_of(&decoded, row)] == row) == held));
            }
        }
        kept.truncate(count);
        kept.extend_from_slice(if held { &[] } else { &rows[done..] });
        *rows = kept;
    }
}

/// The first place at `from` or later whose row is `row` or more.
#[inline(always)]
fn first_from(rows: &[u32], mut from: usize, row: u32) -> usize {
    /// Rows are compared this many at a time, which takes no branch for each.
    const STEP: usize = 16;
    while let Some(some) = rows[from..].first_chunk::<STEP>() {
        let before = some.iter().map(|&other| u32::from(other < row)).sum::<u32>() as usize;
        from += before;
        if before < STEP {
            return from;
        }
    }
    from + rows[from..].iter().take_while(|&&other| other < row).count()
}
