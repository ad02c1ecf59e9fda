//! Dealing rows that are already on disk to topical shards.
//!
//! Topics must be learnt from a sample of the whole input, since files are often sorted by topic. So the rows are
//! first set aside unindexed, then sampled, and then read back, assigned and indexed, all in bounded memory.

use std::sync::Arc;

use arrow_array::RecordBatch;

use super::LiveSegment;
use super::parts::Parts;
use super::segment::StoredRows;
use super::workshop::Workshop;
use crate::select::{Quota, Router};
use crate::{Result, RowSet};

/// Stored rows, of which the live ones are to be dealt out.
pub(super) struct Source {
    pub stored: Arc<StoredRows>,
    pub deleted: RowSet,
}

impl Source {
    pub fn of(segment: &LiveSegment) -> Self {
        Self { stored: Arc::clone(&segment.stored), deleted: segment.deletes.rows.clone() }
    }

    /// The live rows, a few megabytes' worth at a time.
    fn chunks(&self, shop: &Workshop) -> impl Iterator<Item = Result<(&Self, Vec<u32>)>> {
        // Nested columns have pages of a few rows, which would make for needlessly small chunks.
        const LEAST_ROWS: u32 = 16;
        let (mut start, columns) = (0, shop.shape.plain.fields().len());
        std::iter::from_fn(move || {
            let chunk = (start < self.stored.rows).then(|| self.stored.chunk_from(start, 0..columns))?;
            let end = chunk.as_ref().map_or(u32::MAX, |chunk| chunk.end.max(start + LEAST_ROWS)).min(self.stored.rows);
            let live = (std::mem::replace(&mut start, end)..end).filter(|&row| !self.deleted.contains(row));
            Some(chunk.map(|_| (self, live.collect())))
        })
    }

    fn read(&self, shop: &Workshop, rows: &[u32]) -> Result<RecordBatch> {
        let columns = 0..shop.shape.plain.fields().len();
        let columns = columns.map(|column| self.stored.values(column, shop.shape.plain_type(column), rows));
        Ok(RecordBatch::try_new(Arc::clone(&shop.shape.plain), columns.collect::<Result<_>>()?)?)
    }
}

pub(super) fn live_rows(sources: &[Source]) -> u64 {
    sources.iter().map(|source| u64::from(source.stored.rows) - source.deleted.len() as u64).sum()
}

/// Has `router` learn its topics anew from a sample of the sources.
pub(super) fn train(shop: &Workshop, sources: &[Source], router: &mut Router) -> Result<Quota> {
    let total = live_rows(sources);
    let (mut wanted, mut seen) = (router.sample_rows(total).into_iter().peekable(), 0);
    let sample = sources.iter().flat_map(|source| source.chunks(shop)).map(|chunk| {
        let (source, rows) = chunk?;
        let first = seen;
        seen += rows.len() as u64;
        shop.options.report("learning topics", seen, total);
        let picks = std::iter::from_fn(|| wanted.next_if(|&place| place < seen));
        source.read(shop, &picks.map(|place| rows[(place - first) as usize]).collect::<Vec<_>>())
    });
    router.train(&shop.shape.options, total, sample)
}

/// Indexes the sources' rows as one segment, each in the shard that `router` gives it.
pub(super) fn deal(
    shop: &Arc<Workshop>,
    sources: &[Source],
    router: &mut Router,
    mut quota: Option<Quota>,
) -> Result<Option<LiveSegment>> {
    let (total, mut done) = (live_rows(sources), 0);
    let mut parts = Parts::new(shop, &[], true);
    for source in sources {
        for chunk in source.chunks(shop) {
            let batch = source.read(shop, &chunk?.1)?;
            parts.push(&batch, &router.assign(&shop.shape.options, &batch, quota.as_mut())?)?;
            done += batch.num_rows() as u64;
            shop.options.report("sharding", done, total);
        }
        shop.folder.discard(&source.stored.entry.name);
    }
    parts.finish()?.into_segment(shop)
}
