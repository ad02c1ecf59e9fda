//! Reading the rows of a table in a bucket in few round trips, and through a cache that is smaller than the table.

use std::ops::Range;
use std::sync::Arc;

use super::{LiveSegment, Snapshot};
use crate::columns::FetchStep;
use crate::storage::Prefetch;
use crate::{Result, lock};

/// A scan that must fetch reads this many times as far, but not past the end of its shard.
const SCAN_AHEAD: u32 = 8;

impl Snapshot {
    /// Whether its files are in a bucket, so that any read may have to wait for the network.
    pub fn is_remote(&self) -> bool {
        self.remote.is_some()
    }

    /// Whether the cache has given up the copy of one of its segments' files.
    pub(super) fn is_evicted(&self) -> bool {
        self.is_remote() && self.segments().iter().any(LiveSegment::is_evicted)
    }

    /// The same version on new copies, if this one's have been evicted. Filling those further would take disk that
    /// the cache does not count, so a long scan moves from copy to copy.
    pub(crate) fn successor(&self) -> Result<Option<Arc<Self>>> {
        let Some(remote) = self.remote.as_ref().filter(|remote| !remote.is_successor && self.is_evicted()) else {
            return Ok(None);
        };
        let mut successor = lock(&remote.successor);
        if successor.as_ref().is_none_or(|successor| successor.is_evicted()) {
            let earlier = successor.as_deref().unwrap_or(self);
            let mut new = Self::open(&*remote.files, self.manifest.clone(), Some(earlier), &self.pool)?;
            new.remote.iter_mut().for_each(|remote| remote.is_successor = true);
            *successor = Some(Arc::new(new));
        }
        Ok(successor.clone())
    }

    /// Announces what finding any row reads first.
    pub(crate) fn want_page_tables<'a>(&'a self, wanted: &mut Prefetch<'a>) {
        self.segments().iter().for_each(|segment| segment.stored.columns.want_page_tables(wanted));
    }

    /// Fetches what [`take`](Self::take) will read.
    pub(crate) fn fetch_rows(&self, rows: &[u32], columns: &[usize]) -> Result<()> {
        self.fetch_in_steps(|step, wanted| self.want_rows(rows, columns, step, wanted))
    }

    /// Whether the cache has the vectors of `rows`.
    pub(crate) fn has_vectors(&self, rows: &[u32], column: usize) -> Result<bool> {
        let mut wanted = Prefetch::default();
        self.want_rows(rows, &[column], FetchStep::Offsets, &mut wanted).map(|()| wanted.is_cached())
    }

    /// Fetches the first half of that, which tells the size of each value.
    pub(super) fn fetch_offsets(&self, rows: &[u32], columns: &[usize]) -> Result<()> {
        self.fetch_in_steps(|step, wanted| match step {
            FetchStep::Offsets => self.want_rows(rows, columns, step, wanted),
            FetchStep::Strings => Ok(()),
        })
    }

    fn want_rows<'a>(
        &'a self,
        mut rows: &[u32],
        columns: &[usize],
        step: FetchStep,
        wanted: &mut Prefetch<'a>,
    ) -> Result<()> {
        while let Some(&first) = rows.first() {
            let (segment, own);
            segment = self.segment_of(first);
            (own, rows) =
                rows.split_at(rows.iter().take_while(|row| row.wrapping_sub(segment.base()) < segment.rows()).count());
            for &column in columns {
                let column = (column, self.shape.plain_type(column));
                segment.stored.columns.want_rows(column, own, segment.base(), step, wanted)?;
            }
        }
        Ok(())
    }

    /// Fetches what [`read`](Self::read) will read, and if that takes a request, what a scan reads next.
    pub(super) fn fetch_range(&self, rows: Range<u32>, columns: &[usize]) -> Result<()> {
        let rows = rows.start..rows.end.min(self.row_span());
        if rows.is_empty() {
            return Ok(());
        }
        self.fetch_in_steps(|step, wanted| {
            self.want_range(&rows, columns, step, wanted)?;
            if wanted.is_empty() {
                return Ok(());
            }
            let segment = self.segment_of(rows.end - 1);
            let mut shard_ends = segment.shards().iter().map(|shard| segment.base() + shard.rows.end);
            let end = rows.start.saturating_add(SCAN_AHEAD.saturating_mul(rows.len() as u32));
            let end = shard_ends.find(|&end| end >= rows.end).map_or(end, |shard_end| end.min(shard_end));
            if step == FetchStep::Strings {
                let mut offsets = Prefetch::default();
                self.want_range(&(rows.end..end), columns, FetchStep::Offsets, &mut offsets)?;
                offsets.run()?;
            }
            self.want_range(&(rows.end..end), columns, step, wanted)
        })
    }

    fn want_range<'a>(
        &'a self,
        rows: &Range<u32>,
        columns: &[usize],
        step: FetchStep,
        wanted: &mut Prefetch<'a>,
    ) -> Result<()> {
        for segment in self.segments() {
            let own = |row: u32| row.saturating_sub(segment.base()).min(segment.rows());
            for &column in columns {
                let column = (column, self.shape.plain_type(column));
                segment.stored.columns.want_range(column, own(rows.start)..own(rows.end), step, wanted)?;
            }
        }
        Ok(())
    }

    fn fetch_in_steps<'a>(&'a self, want: impl Fn(FetchStep, &mut Prefetch<'a>) -> Result<()>) -> Result<()> {
        let mut wanted = Prefetch::default();
        self.want_page_tables(&mut wanted);
        for step in [FetchStep::Offsets, FetchStep::Strings] {
            std::mem::take(&mut wanted).run()?;
            want(step, &mut wanted)?;
        }
        wanted.run()
    }

    /// Fetches every segment's key index.
    pub(super) fn fetch_keys(&self) -> Result<()> {
        let mut wanted = Prefetch::default();
        self.segments().iter().for_each(|segment| segment.stored.keys.want(&mut wanted));
        wanted.run()
    }
}
