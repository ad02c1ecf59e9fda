//! Reading the record that a segment keeps for one term.

use std::ops::Range;

use super::blocks::Blocks;
use super::cursor::Cursor;
use super::record::{FIRST_FLOOR_RANK, LONGEST_HEADER, RecordOptions, floor_count};
use super::shard_stats::{self, ShardStat};
use super::validate::{self, Part, Validator};
use crate::bits::{take_u32, take_varint};
use crate::scoring::Level;
use crate::simd::SLACK;
use crate::storage::Section;
use crate::{Error, Result};

/// The records of one field, back to back.
#[derive(Debug)]
pub(super) struct Lists {
    pub section: Store,
    pub options: RecordOptions,
    /// `None` for records that this process has just made.
    pub validator: Option<Validator>,
}

/// Where records are.
#[derive(Debug)]
pub(super) enum Store {
    File(Section),
    /// Made for a query, and padded as a section is.
    Memory(Vec<u8>),
}

impl Store {
    #[inline]
    pub fn bytes(&self, range: Range<usize>) -> Result<&[u8]> {
        match self {
            Self::File(section) => section.bytes(range),
            Self::Memory(bytes) => Ok(&bytes[range]),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::File(section) => section.len(),
            Self::Memory(bytes) => bytes.len(),
        }
    }

    #[cold]
    pub fn damaged(&self, problem: impl ToString) -> Error {
        match self {
            Self::File(section) => section.damaged(problem),
            Self::Memory(_) => unreachable!("a list that was just encoded is sound"),
        }
    }
}

/// One term's postings in one segment, deleted rows included.
///
/// The postings have passed their checksums. The other parts are verified when they are first asked for.
#[derive(Clone)]
pub struct List<'a> {
    lists: &'a Lists,
    address: u64,
    floors: &'a [Level],
    blocks: Blocks<'a>,
    positions: Range<usize>,
    tiers: Range<usize>,
    shard_stats: Range<usize>,
}

/// A record's number of postings, and where its four parts are.
pub(super) struct Header {
    pub len: u32,
    pub parts: [Range<usize>; 4],
}

impl Header {
    pub fn read(lists: &Lists, address: u64) -> Result<Self> {
        let start = address as usize;
        let mut bytes = lists.section.bytes(start..start.saturating_add(LONGEST_HEADER))?;
        let mut parse = || {
            let len = take_u32(&mut bytes).filter(|&len| len > 0)?;
            let mut sizes = [0; 4];
            for (size, present) in sizes.iter_mut().zip(lists.options.parts(len)) {
                *size = if present { take_varint(&mut bytes).filter(|&size| size < 1 << 48)? as usize } else { 0 };
            }
            let mut end = start + LONGEST_HEADER - bytes.len();
            let parts = sizes.map(|size| {
                end += size;
                end - size..end
            });
            Some(Self { len, parts })
        };
        parse().ok_or_else(|| malformed(lists, address))
    }

    /// Where the next record starts.
    pub fn end(&self) -> usize {
        self.parts[3].end
    }
}

pub(super) fn malformed(lists: &Lists, address: u64) -> Error {
    lists.section.damaged(format!("the posting list at byte {address} is malformed"))
}

impl<'a> List<'a> {
    pub(super) fn read(lists: &'a Lists, address: u64) -> Result<Self> {
        let Header { len, parts: [postings, positions, tiers, shard_stats] } = Header::read(lists, address)?;
        let bytes = lists.section.bytes(postings.start..postings.end + SLACK)?;
        let (floors, blocks) = bytes.split_at(floor_count(len));
        let blocks = Blocks::parse(blocks, len).ok_or_else(|| malformed(lists, address))?;
        let list = Self { lists, address, floors, blocks, positions, tiers, shard_stats };
        list.validate(Part::Postings, |rows| validate::postings(&blocks, rows)).map(|()| list)
    }

    /// A list of postings that have been validated, and no other part.
    pub(super) fn of_postings(lists: &'a Lists, address: u64, floors: &'a [Level], blocks: Blocks<'a>) -> Self {
        Self { lists, address, floors, blocks, positions: 0..0, tiers: 0..0, shard_stats: 0..0 }
    }

    /// Fails unless a part is `sound` for a segment of so many rows.
    #[inline]
    fn validate(&self, part: Part, sound: impl FnOnce(u32) -> Option<()>) -> Result<()> {
        let fails = |validator: &Validator| !validator.passes(self.address, self.len(), part, sound);
        if self.lists.validator.as_ref().is_some_and(fails) { Err(malformed(self.lists, self.address)) } else { Ok(()) }
    }

    /// How many postings there are. Never 0.
    #[expect(clippy::len_without_is_empty)]
    pub fn len(&self) -> u32 {
        self.blocks.len()
    }

    /// The postings in row order.
    pub fn blocks(&self) -> Blocks<'a> {
        self.blocks
    }

    /// A cursor on the first posting.
    pub fn cursor(&self) -> Cursor<'a> {
        self.blocks.cursor()
    }

    /// A cursor that can also give positions, in a field that has them.
    pub fn cursor_with_positions(&self) -> Result<Cursor<'a>> {
        if !self.lists.options.positions {
            return Err(self.lists.section.damaged("it lacks the positions that its table says it has"));
        }
        let positions = self.with_slack(&self.positions)?;
        self.validate(Part::Positions, |_| validate::positions(&self.blocks, positions))?;
        Ok(self.cursor().with_positions(positions))
    }

    /// The postings in score order: tiers of falling [`level`](Blocks::level), each in row order.
    /// A short list, or one stored without score order, is a single tier.
    pub fn tiers(&self) -> Result<Vec<Blocks<'a>>> {
        if self.tiers.is_empty() {
            return Ok(vec![self.blocks]);
        }
        let (mut bytes, mut tiers) = (self.with_slack(&self.tiers)?, Vec::new());
        while bytes.len() > SLACK {
            let mut parse = || {
                let (len, size) = (take_u32(&mut bytes).filter(|&len| len > 0)?, take_varint(&mut bytes)?);
                let tier = Blocks::parse(bytes, len);
                bytes = bytes.get(size as usize..)?;
                tier
            };
            tiers.push(parse().ok_or_else(|| malformed(self.lists, self.address))?);
        }
        self.validate(Part::Tiers, |rows| validate::tiers(&tiers, self.len(), rows)).map(|()| tiers)
    }

    /// The term's statistics in each shard that holds it, by ascending shard. None in an unsharded table.
    pub fn shard_stats(&self) -> Result<impl Iterator<Item = ShardStat> + use<'a>> {
        self.stored_shard_stats().map(shard_stats::decode)
    }

    pub(crate) fn stored_shard_stats(&self) -> Result<&'a [u8]> {
        self.lists.section.bytes(self.shard_stats.clone())
    }

    /// A level that at least `rank` postings reach, if one is stored.
    pub(crate) fn level_at_rank(&self, rank: usize) -> Option<Level> {
        let doublings = rank.div_ceil(FIRST_FLOOR_RANK as usize).checked_next_power_of_two()?.ilog2();
        self.floors.get(doublings as usize).copied()
    }

    /// Where the record starts, which names the list within its field.
    pub(crate) fn address(&self) -> u64 {
        self.address
    }

    fn with_slack(&self, part: &Range<usize>) -> Result<&'a [u8]> {
        self.lists.section.bytes(part.start..part.end + SLACK)
    }
}
