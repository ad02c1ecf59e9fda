//! Reads a query's per-shard term statistics from the segments, and brings them up to date.

use super::cache::{self, ShardCache};
use super::summary::{ShardSummaries, Summary};
use crate::Result;
use crate::query::Field;
use crate::schema::Sharding;
use crate::search::Search;
use crate::table::{LiveSegment, Snapshot};

/// A term that has lost rows is counted again from its postings if it has at most this many, ...
const SHORT_LIST: u64 = 4096;
/// ... or has lost one in this many.
const TOLERATED_LOSS: u64 = 16;

/// A query's statistics as the segments store them, with deleted rows included.
pub(super) struct Stored {
    /// One for each of the search's terms.
    pub terms: Vec<ShardSummaries>,
    /// No row of each shard scores more, under the table's present statistics.
    pub bounds: Vec<f64>,
}

/// Reads one record for each term and segment, and no postings.
pub(super) fn gather(search: &Search) -> Result<Stored> {
    let snapshot = search.snapshot();
    let shards = snapshot.shard_count() as usize;
    let (mut terms, mut bounds) = (Vec::with_capacity(search.terms().len()), vec![0u32; shards]);
    let mut ceilings = vec![0; shards];
    for (number, term) in search.terms().iter().enumerate() {
        let mut spread = ShardSummaries::with_capacity(shards.min(term.df as usize));
        for (place, segment) in snapshot.segments().iter().enumerate() {
            let (drift, first) = (search.drift(term.field, place), spread.len());
            for stat in search.shard_stats(number, place)? {
                let Some(ceiling) = ceilings.get_mut(stat.shard as usize) else { continue };
                *ceiling = term.scorer.ceiling(stat.level, drift).max(*ceiling);
                let (shard, count, mean, variance, max) = (stat.shard, stat.count, stat.mean, stat.variance, stat.max);
                spread.push(Summary { shard, count, mean, variance, max });
            }
            follow_mean_length(&mut spread[first..], norm_factor(snapshot, segment, term.field));
        }
        if snapshot.segments().len() > 1 {
            pool_by_shard(&mut spread);
        }
        for summary in &mut spread {
            *summary = summary.scaled(term.scorer.weight() as f32);
            bounds[summary.shard as usize] += std::mem::take(&mut ceilings[summary.shard as usize]);
        }
        terms.push(spread);
    }
    Ok(Stored { terms, bounds: bounds.into_iter().map(|units| search.to_score(units)).collect() })
}

impl Stored {
    /// The summaries of the live rows: exact for terms that deletes have changed much, and close for the others.
    pub fn live(mut self, search: &Search) -> Result<Vec<ShardSummaries>> {
        let (snapshot, sizes) = (search.snapshot(), cache::sizes(search.snapshot()));
        // An unsharded table stores no statistics.
        let unsharded = snapshot.options().sharding == Sharding::None;
        for (number, (term, spread)) in search.terms().iter().zip(&mut self.terms).enumerate() {
            let stored: u64 = spread.iter().map(|summary| u64::from(summary.count)).sum();
            let lost = stored.saturating_sub(term.df);
            if unsharded || lost > 0 && (stored <= SHORT_LIST || lost * TOLERATED_LOSS >= stored) {
                let fresh = snapshot
                    .cache::<ShardCache>()
                    .recounted
                    .get_or(term.field, &term.text, || recount(search, number))?;
                *spread = fresh.iter().map(|summary| summary.scaled(term.scorer.weight() as f32)).collect();
            } else if lost > 0 {
                spread
                    .iter_mut()
                    .for_each(|summary| summary.count = summary.count.min(sizes[summary.shard as usize] as u32));
                spread.retain(|summary| summary.count > 0);
            }
        }
        Ok(self.terms)
    }
}

/// What BM25's length norm of a segment's average row has been multiplied by since the segment was written.
fn norm_factor(snapshot: &Snapshot, segment: &LiveSegment, field: Field) -> f32 {
    let (then, now) = (segment.index().field(field).mean_length(), snapshot.mean_length(field));
    if now > 0.0 { 1.0 + snapshot.options().b * (then / now - 1.0) as f32 } else { 1.0 }
}

/// Moves summaries of `tf / (tf + norm)` to a norm that is `factor` times as large, the variance to first order.
fn follow_mean_length(summaries: &mut [Summary], factor: f32) {
    if factor == 1.0 {
        return;
    }
    let divisor = |saturation: f32| saturation + (1.0 - saturation) * factor;
    for summary in summaries {
        summary.variance *= (factor / divisor(summary.mean).powi(2)).powi(2);
        summary.mean /= divisor(summary.mean);
        summary.max /= divisor(summary.max);
    }
}

/// Leaves one summary for each shard.
fn pool_by_shard(spread: &mut ShardSummaries) {
    spread.sort_by_key(|summary| summary.shard);
    spread.dedup_by(|later, first| (later.shard == first.shard).then(|| first.absorb(later)).is_some());
}

/// A term's summaries for a weight of 1, from its live postings.
fn recount(search: &Search, number: usize) -> Result<ShardSummaries> {
    let (term, mut spread) = (&search.terms()[number], ShardSummaries::new());
    for (place, segment) in search.snapshot().segments().iter().enumerate() {
        let Some(list) = search.scored_list(number, place)? else { continue };
        let (ranges, mut range) = (segment.shards(), 0);
        list.blocks.for_each_block(|rows, tfs| {
            // Pooling block by block keeps the rounding error small on long lists.
            let first = spread.len();
            for (&row, &tf) in rows.iter().zip(tfs).filter(|&(&row, _)| segment.is_live(row)) {
                range += ranges[range..].iter().take_while(|range| range.rows.end <= row).count();
                let one = Summary::single(ranges[range].shard, term.scorer.norm.saturation(tf, list.lengths.get(row)));
                match spread[first..].last_mut().filter(|last| last.shard == one.shard) {
                    Some(last) => last.absorb(&one),
                    None => spread.push(one),
                }
            }
        });
    }
    pool_by_shard(&mut spread);
    Ok(spread)
}
