//! A list as a set of rows: listed, marked or probed a block at a time, with no frequency decoded.

use std::ops::Range;

use super::block::{BLOCK, Block, Decoder, RowBuffer, place_of};
use super::blocks::Blocks;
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

    /// Keeps those of the ascending `rows` that it holds.
    pub(crate) fn retain_held(&self, rows: &mut Vec<u32>) {
        let (mut held, mut index, mut next, mut kept): (RowBuffer, _, _, _) = ([0; _], 0, 0, 0);
        while let Some(&row) = rows.get(next) {
            index = self.block_reaching(index, row);
            let Some(&skip) = self.skips().get(index) else { break };
            next += rows[next..].iter().take_while(|&&row| row < skip.first).count();
            if rows.get(next).is_none_or(|&row| row > skip.last) {
                continue;
            }
            let (block, bitmap) = (self.block(index), self.block(index).bitmap());
            if bitmap.is_none() {
                block.decode_rows(&mut held);
                held[block.len..BLOCK].fill(u32::MAX);
            }
            while let Some(&row) = rows.get(next).filter(|&&row| row <= skip.last) {
                rows[kept] = row;
                kept +=
                    usize::from(bitmap.map_or_else(|| held[place_of(&held, row)] == row, |it| it.holds(row as usize)));
                next += 1;
            }
        }
        rows.truncate(kept);
    }
}
