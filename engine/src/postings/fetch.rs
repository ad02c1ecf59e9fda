//! The bytes that a search will read of an index, for a file in a bucket to fetch beforehand.
//!
//! Learning a record's parts from its header would take a round trip. Instead a record ends where the next term's
//! starts, and a small table, which comes with the dictionary, says where the postings of each long one end.

use fst::automaton::AlwaysMatch;

use super::index::FieldIndex;
use super::list::{Header, Store};
use super::record::LONGEST_HEADER;
use crate::Result;
use crate::simd::SLACK;
use crate::storage::{Prefetch, Section};

/// The most that one shard adds to a record's statistics.
const SHARD_STAT_BYTES: usize = 10;

impl FieldIndex {
    /// Announces the records of `terms`, each with whether its positions are needed, in a segment with `shards` shards.
    pub(crate) fn want_records<'a, 't>(
        &'a self,
        terms: impl Iterator<Item = (&'t str, bool)>,
        shards: usize,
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
            let end =
                postings_end.filter(|_| is_swept && !needs_positions).map_or(record.end, |end| end.min(record.end));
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
