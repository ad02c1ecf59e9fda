//! Committing on top of a rival's commit, in a home whose writers take no lock.
//!
//! An append means the same whatever came before it, so one that loses a race is made again on the winner's version.
//! Its files are reused if its rows would get the same keys and shards there, and otherwise its rows are read back and
//! indexed anew. A merge changes no row, so it stands on any version that still has its inputs as they were.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Int64Array, RecordBatch};

use super::conform::Conformer;
use super::keys::rows_replaced_by;
use super::parts::Parts;
use super::source::Source;
use super::transaction::Transaction;
use super::{LiveSegment, Snapshot};
use crate::schema::{IndexDefinition, Sharding};
use crate::{Error, Result, RowSet, limits};

/// A write is tried this often at most.
const ATTEMPTS: u32 = 100;
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// The rows that a write adds, if it does nothing else.
pub(super) struct Append {
    pub sources: Vec<Source>,
    /// The same rows, if they are indexed under the base's router.
    pub segments: Option<Vec<LiveSegment>>,
    /// The keys that the table gave them.
    pub generated: Vec<Range<i64>>,
}

impl Append {
    /// Commits `transaction`, which has these rows, or else the same on a later version. Updates the count of rows
    /// that they replace.
    pub fn publish(mut self, transaction: &mut Transaction, replaced: &mut u64) -> Result<u64> {
        let mut replays = 0;
        publish_or(transaction, |lost, next| {
            let (old, new) = (&lost.base.manifest, &next.base.manifest);
            if old.definition.schema != new.definition.schema
                || old.definition.options.key != new.definition.options.key
            {
                return Ok(false);
            }
            let same_rules =
                (&old.definition, &old.router, old.shard_count) == (&new.definition, &new.router, new.shard_count);
            // The rival's rows may have been the first to give an index's vectors their length.
            let is_open = |index: &IndexDefinition| index.kind.vector().is_some_and(|own| own.dimensions.is_none());
            let same_rules = same_rules && !new.definition.indexes.iter().any(is_open);
            let keys_are_free = self.generated.first().is_none_or(|keys| keys.start >= new.next_key);
            // Rivals that keep taking the next keys would make a long append start again for ever. It leaves them room.
            let room = if replays < 2 { 0 } else { new.next_key.saturating_sub(old.next_key).saturating_mul(4) };
            let (first_key, base) = (new.next_key.saturating_add(room).max(lost.next_key), Arc::clone(&next.base));
            let rows: u64 = self.sources.iter().map(|source| u64::from(source.stored.rows)).sum();
            limits::TABLE_ROWS.check(base.row_span() as usize + rows as usize)?;
            base.fetch_keys()?;
            next.next_key = next.next_key.max(lost.next_key);
            if let Some(segments) = self.segments.as_ref().filter(|_| same_rules && keys_are_free) {
                let mut gone = RowSet::default();
                for segment in segments {
                    gone.extend(rows_replaced_by(&segment.stored.keys, |key| base.row_of(key))?);
                }
                *replaced = gone.len() as u64;
                next.delete(&gone)?;
                next.segments.extend(segments.iter().cloned());
                next.take_router_of(lost);
            } else {
                replays += 1;
                *replaced = self.replay(next, (!keys_are_free).then_some(first_key))?;
            }
            Ok(true)
        })
    }

    /// Indexes the rows for `transaction`, with generated keys from `first_key` on if they need new ones.
    fn replay(&mut self, transaction: &mut Transaction, first_key: Option<i64>) -> Result<u64> {
        let (context, awaits_topics) = (Arc::clone(&transaction.context), transaction.awaits_topics()?);
        let (mut parts, mut next_key) = (Parts::new(&context, &transaction.segments, !awaits_topics), first_key);
        // The rival may have made an index that has rules for them.
        let mut conformer = Conformer::new(Arc::clone(&context.shape), &transaction.segments, transaction.next_key)?;
        for chunk in self.sources.iter().flat_map(|source| source.chunks(&context)) {
            let (source, rows) = chunk?;
            let mut batch = conformer.conform(&source.read(&context, &rows)?)?;
            if let Some(next_key) = &mut next_key {
                batch = self.renumbered(&batch, context.shape.key, next_key)?;
            }
            let shards = match awaits_topics || context.shape.options.sharding == Sharding::None {
                true => vec![0; batch.num_rows()],
                false => transaction.router()?.assign(&context.shape.options, &batch, None)?,
            };
            parts.push(&batch, &shards)?;
        }
        if let Some((first, next)) = first_key.zip(next_key) {
            (self.generated, transaction.next_key) =
                (std::iter::once(first..next).collect(), next.max(transaction.next_key));
        }
        let written = parts.finish()?;
        let replaced = written.replaced.len() as u64;
        transaction.delete(&written.replaced)?;
        (self.sources, self.segments) = transaction.add(written, awaits_topics)?;
        Ok(replaced)
    }

    fn renumbered(&self, batch: &RecordBatch, key: usize, next_key: &mut i64) -> Result<RecordBatch> {
        let is_generated = |key: &i64| {
            self.generated
                .get(self.generated.partition_point(|keys| keys.end <= *key))
                .is_some_and(|keys| keys.contains(key))
        };
        let mut keys = batch.column(key).as_primitive::<Int64Type>().values().to_vec();
        for key in keys.iter_mut().filter(|key| is_generated(key)) {
            *key = *next_key;
            *next_key =
                key.checked_add(1).ok_or_else(|| Error::Invalid("no key above the largest is left".to_owned()))?;
        }
        let mut columns = batch.columns().to_vec();
        columns[key] = Arc::new(Int64Array::from(keys));
        Ok(RecordBatch::try_new(batch.schema(), columns)?)
    }
}

/// Commits a transaction that has only merged segments, or else the same merge on a later version.
pub(super) fn publish_merge(transaction: &mut Transaction) -> Result<u64> {
    publish_or(transaction, |lost, next| {
        let (old, new) = (&lost.base.manifest, &next.base.manifest);
        if lost.changes_router() || (&old.definition, old.table_id) != (&new.definition, new.table_id) {
            return Ok(false);
        }
        let (inputs, outputs) = difference(&lost.base, &lost.segments);
        let inputs = &old.segments[inputs];
        let place = new.segments.windows(inputs.len().max(1)).position(|segments| segments == inputs);
        Ok(place.map(|at| next.segments.splice(at..at + inputs.len(), outputs.iter().cloned())).is_some())
    })
}

/// The shortest run of `base`'s segments that must be replaced to get `segments`, and what replaces it.
fn difference<'a>(base: &Snapshot, segments: &'a [LiveSegment]) -> (Range<usize>, &'a [LiveSegment]) {
    let is_same = |(a, b): &(&LiveSegment, &LiveSegment)| a.stored.entry == b.stored.entry;
    let (old, new) = (base.segments(), segments);
    let before = old.iter().zip(new).take_while(is_same).count();
    let after = old[before..].iter().rev().zip(new[before..].iter().rev()).take_while(is_same).count();
    (before..old.len() - after, &new[before..new.len() - after])
}

/// Commits `transaction`. Each time that a rival wins, `redo` makes the change of the lost transaction in a new one, or
/// says that it cannot.
fn publish_or(
    transaction: &mut Transaction,
    mut redo: impl FnMut(&Transaction, &mut Transaction) -> Result<bool>,
) -> Result<u64> {
    let mut attempt = 0;
    loop {
        let started = Instant::now();
        let conflict = match transaction.publish() {
            Err(conflict @ Error::Busy(_)) if attempt < ATTEMPTS => conflict,
            outcome => return outcome,
        };
        // Rivals that all came back at once would meet again.
        let spread = (started.elapsed() + Duration::from_millis(1)) * 2u32.pow(attempt.min(6));
        std::thread::sleep(spread.min(LONGEST_PAUSE).mul_f64(rand::random()));
        attempt += 1;
        transaction.context.options.cancel.check()?;
        let Some(mut next) = transaction.restart()? else { return Err(conflict) };
        if !redo(transaction, &mut next)? {
            return Err(conflict);
        }
        next.take_attachments_of(transaction);
        *transaction = next;
    }
}
