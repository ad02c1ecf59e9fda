//! Dealing rows that are already on disk to shards: to topical ones, or to any once the sharding has changed.
//!
//! Topics must be learnt from a sample of the whole input, since files are often sorted by topic. So the rows are
//! first set aside unindexed, then sampled, and then read back, assigned and indexed, all in bounded memory.

use std::sync::Arc;

use super::LiveSegment;
use super::context::WriteContext;
use super::parts::Parts;
use super::source::Source;
use crate::Result;
use crate::sharding::{Quota, Router};

pub(super) fn live_rows(sources: &[Source]) -> u64 {
    sources.iter().map(|source| u64::from(source.stored.rows) - source.deleted.len() as u64).sum()
}

/// Has `router` learn its topics anew from a sample of the sources.
pub(super) fn train(context: &WriteContext, sources: &[Source], router: &mut Router) -> Result<Quota> {
    let total = live_rows(sources);
    let (mut wanted, mut seen) = (router.sample_rows(total).into_iter().peekable(), 0);
    let sample = sources.iter().flat_map(|source| source.chunks(context)).map(|chunk| {
        let (source, rows) = chunk?;
        let first = seen;
        seen += rows.len() as u64;
        context.options.report("learning topics", seen, total);
        let picks = std::iter::from_fn(|| wanted.next_if(|&place| place < seen));
        source.read(context, &picks.map(|place| rows[(place - first) as usize]).collect::<Vec<_>>())
    });
    router.train(&context.shape.options, total, sample)
}

/// Indexes the sources' rows, each in the shard that `router` gives it.
pub(super) fn deal(
    context: &Arc<WriteContext>,
    sources: &[Source],
    router: &mut Router,
    mut quota: Option<Quota>,
) -> Result<Vec<LiveSegment>> {
    let (total, mut done) = (live_rows(sources), 0);
    let mut parts = Parts::new(context, &[], true);
    for source in sources {
        for chunk in source.chunks(context) {
            let batch = source.read(context, &chunk?.1)?;
            parts.push(&batch, &router.assign(&context.shape.options, &batch, quota.as_mut())?)?;
            done += batch.num_rows() as u64;
            context.options.report("sharding", done, total);
        }
        context.staging.discard(&source.stored.entry.name);
    }
    parts.finish()?.into_segments(context)
}
