//! The bytes that a search will read of an index, for a file in a bucket to fetch beforehand.
//!
//! Learning a record's parts from its header would take a round trip. Instead a record ends where the next term's
//! starts, and a small table, which comes with the dictionary, says where the postings of each long one end.

use std::ops::Range;

use fst::automaton::AlwaysMatch;

use super::excerpt::head_len;
use super::index::FieldIndex;
use super::list::{Header, Store};
use super::record::LONGEST_HEADER;
use crate::Result;
use crate::simd::{Lengths, SLACK, bytes_each};
use crate::storage::{Prefetch, Section};

/// The most that one shard adds to a record's statistics.
const SHARD_STAT_BYTES: usize = 10;

impl FieldIndex {
    /// Announces the lengths of as many of `rows` as the segment has.
    pub(crate) fn want_lengths<'a>(&'a self, rows: Range<u32>, wanted: &mut Prefetch<'a>) {
        let each = bytes_each(self.summary.lengths.wide);
        wanted.add(&self.lengths, rows.start as usize * each..(rows.end as usize).saturating_mul(each));
    }

    /// Verifies the lengths of some of the segment's rows.
    pub(crate) fn verify_lengths(&self, rows: Range<u32>) -> Result<()> {
        let each = bytes_each(self.summary.lengths.wide);
        self.lengths.bytes(rows.start as usize * each..rows.end as usize * each).map(drop)
    }

    /// The lengths, of which only those that have been verified mean anything.
    pub(crate) fn lengths_with_gaps(&self) -> Result<Lengths<'_>> {
        let bytes = self.lengths.bytes_with_gaps(0..self.lengths.len())?;
        let lengths = Lengths::new(bytes, self.rows(), self.summary.lengths.wide);
        lengths.ok_or_else(|| self.lengths.damaged("it has the wrong size"))
    }

    /// The stored shard statistics of the list at `address`, without reading its postings.
    pub(crate) fn shard_stats_at(&self, address: u64) -> Result<&[u8]> {
        let Header { parts: [.., stats], .. } = Header::read(&self.lists, address)?;
        self.lists.section.bytes(stats)
    }

    /// Announces the records of `terms`, each with whether its positions are needed, in a segment with `shards` shards.
    /// With `only_heads`, the blocks of a long one are left out.
    pub(crate) fn want_records<'a, 't>(
        &'a self,
        terms: impl Iterator<Item = (&'t str, bool)>,
        shards: usize,
        only_heads: bool,
        wanted: &mut Prefetch<'a>,
    ) -> Result<()> {
        let Store::File(section) = &self.lists.section else { return Ok(()) };
        let long = self.long_records.as_ref().map(|table| table.items::<[u64; 2]>(0..table.len() / 16)).transpose()?;
        let (long, mut records) = (long.unwrap_or_default(), Vec::new());
        for (term, needs_positions) in terms {
            let Some(start) = self.address_of(term)? else { continue };
            let end = self.end_of_record(section, term, start)?;
            let postings_end =
                long.binary_search_by_key(&start, |[start, _]| *start).ok().map(|at| long[at][1] as usize);
            records.push((start as usize..end, postings_end, needs_positions));
        }
        // A query with just one common term reads that term's list in score order.
        let is_swept = records.iter().filter(|(_, postings_end, _)| postings_end.is_some()).count() > 1;
        for (record, postings_end, needs_positions) in records {
            let end = match postings_end.map(|end| end.min(record.end)) {
                Some(end) if only_heads => record.start + head_len(end.saturating_sub(record.start), self.rows()),
                Some(end) if is_swept && !needs_positions => end,
                _ => record.end,
            };
            wanted.add(section, record.start..end + LONGEST_HEADER + SLACK);
            if self.summary.layout.shard_stats {
                wanted.add(section, record.end.saturating_sub(shards * SHARD_STAT_BYTES)..record.end);
            }
        }
        Ok(())
    }

    /// The header is the quicker way, if it has been fetched.
    fn end_of_record(&self, section: &Section, term: &str, start: u64) -> Result<usize> {
        let (mut header, mut end) = (Prefetch::default(), section.len());
        header.add(section, start as usize..(start as usize).saturating_add(LONGEST_HEADER));
        if header.is_empty() {
            return Ok(Header::read(&self.lists, start)?.end());
        }
        self.find(AlwaysMatch, Some(term), |_, next| {
            end = end.min(next as usize);
            Ok(false)
        })?;
        Ok(end)
    }
}
