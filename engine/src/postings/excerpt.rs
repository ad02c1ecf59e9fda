//! The blocks of a long list that have postings in some ranges of rows, so that a bucket need send no others.
//!
//! An excerpt is a table of skips that names only those blocks. A cursor reaches blocks through its skips alone, so it
//! never meets the bytes between them, which may be missing.

use std::ops::Range;

use super::block::BLOCK;
use super::blocks::{Blocks, MOST_PREFETCHED, Skip};
use super::index::FieldIndex;
use super::list::{Header, List, Store, malformed};
use super::record::{LONGEST_HEADER, floor_count};
use super::validate;
use crate::Result;
use crate::bits::take_u32;
use crate::simd::{SLACK, WINDOW};
use crate::storage::{Prefetch, Section};

/// Fewer bytes of postings than this are fetched whole.
const SHORTEST_EXCERPTED: usize = 16 << 10;
/// The most that lies between a record's header and its skips: floors, a level and a count.
const BEFORE_SKIPS: usize = 32;

/// How much of a record with so many bytes of postings holds its skips, in a segment of `rows`. A window starts two
/// blocks at most. Skips are seldom a quarter of the postings, and otherwise cost a round trip.
pub(super) fn head_len(postings: usize, rows: u32) -> usize {
    let skips = 2 * (rows as usize / WINDOW + 2) * size_of::<Skip>();
    let head = LONGEST_HEADER + BEFORE_SKIPS + skips.min(postings / 4);
    if postings < SHORTEST_EXCERPTED + 2 * LONGEST_HEADER { postings } else { head }
}

/// Some of a list's blocks, fetched and validated.
#[derive(Debug)]
pub(crate) struct Excerpt(Vec<Skip>);

/// A list whose skips are at hand, and whose blocks need not be.
pub(crate) struct Outline<'a> {
    field: &'a FieldIndex,
    section: &'a Section,
    address: u64,
    floors: &'a [u8],
    blocks: Blocks<'a>,
    /// Where the blocks start in the section.
    start: usize,
}

impl FieldIndex {
    /// The outline of the list at `address`, if it is long enough to take excerpts from.
    pub(crate) fn outline(&self, address: u64) -> Result<Option<Outline<'_>>> {
        let Store::File(section) = &self.lists.section else { return Ok(None) };
        let Header { len, parts: [postings, ..] } = Header::read(&self.lists, address)?;
        if len as usize <= BLOCK || postings.len() < SHORTEST_EXCERPTED {
            return Ok(None);
        }
        let malformed = || malformed(&self.lists, address);
        let mut rest = &section.bytes(postings.start..postings.start + BEFORE_SKIPS)?[floor_count(len) + 1..];
        let count = take_u32(&mut rest).ok_or_else(malformed)? as usize;
        let start = postings.start + BEFORE_SKIPS - rest.len() + count * size_of::<Skip>();
        section.bytes(postings.start..start)?;
        let (floors, blocks) =
            section.bytes_with_gaps(postings.start..postings.end + SLACK)?.split_at(floor_count(len));
        let blocks = Blocks::parse(blocks, len).ok_or_else(malformed)?;
        Ok(Some(Outline { field: self, section, address, floors, blocks, start }))
    }
}

impl<'a> Outline<'a> {
    /// Announces the blocks for `rows`, which ascend.
    pub fn want(&self, rows: &[Range<u32>], wanted: &mut Prefetch<'a>) {
        for bytes in self.runs(rows).iter().map(|run| self.bytes_of(run)) {
            wanted.add(self.section, self.start + bytes.start..self.start + bytes.end);
        }
    }

    /// The excerpt of those blocks.
    pub fn excerpt(&self, rows: &[Range<u32>]) -> Result<Excerpt> {
        let (malformed, mut skips) = (|| malformed(&self.field.lists, self.address), Vec::new());
        let is_sound = |skips: &[Skip], data| {
            Blocks::of(skips, self.blocks.level(), data).and_then(|own| validate::postings(&own, self.field.rows()))
        };
        for run in self.runs(rows) {
            let (bytes, mut own) = (self.bytes_of(&run), Vec::new());
            self.section.bytes(self.start + bytes.start..self.start + bytes.end)?;
            for index in run {
                let skip = self.blocks.skips()[index];
                let len = skip.postings.checked_sub(self.blocks.postings_before(index));
                let len = len.filter(|_| skip.offset as usize >= bytes.start).ok_or_else(malformed)?;
                for table in [&mut own, &mut skips] {
                    let before = table.last().map_or(0, |last: &Skip| last.postings);
                    table.push(Skip { postings: before.checked_add(len).ok_or_else(malformed)?, ..skip });
                }
            }
            // Thus no block reaches past what has been fetched.
            is_sound(&own, &self.blocks.data[..bytes.end]).ok_or_else(malformed)?;
        }
        if !skips.is_empty() {
            // The runs must be in order among themselves too.
            is_sound(&skips, self.blocks.data).ok_or_else(malformed)?;
        }
        Ok(Excerpt(skips))
    }

    /// One of its excerpts as a list, which has neither positions nor a score order. `None` if it has no block.
    pub fn list<'e>(&self, excerpt: &'e Excerpt) -> Option<List<'e>>
    where
        'a: 'e,
    {
        let blocks = Blocks::of(&excerpt.0, self.blocks.level(), self.blocks.data)?;
        Some(List::of_postings(&self.field.lists, self.address, self.floors, blocks))
    }

    /// The runs of consecutive blocks that overlap `rows`.
    fn runs(&self, rows: &[Range<u32>]) -> Vec<Range<usize>> {
        let (mut runs, mut from) = (Vec::<Range<usize>>::new(), 0);
        for rows in rows {
            let start = self.blocks.block_reaching(from, rows.start);
            from = self.blocks.gallop(start, |skip| skip.first < rows.end);
            match runs.last_mut() {
                Some(last) if last.end == start => last.end = from,
                _ if start < from => runs.push(start..from),
                _ => {}
            }
        }
        runs
    }

    /// The bytes of a run among those of all blocks, and what a reader may touch beyond them.
    fn bytes_of(&self, run: &Range<usize>) -> Range<usize> {
        let (skips, all) = (self.blocks.skips(), self.blocks.data.len());
        let end = skips.get(run.end).map_or(all, |next| all.min(next.offset as usize + SLACK + MOST_PREFETCHED));
        skips[run.start].offset as usize..end
    }
}

impl Excerpt {
    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }
}
