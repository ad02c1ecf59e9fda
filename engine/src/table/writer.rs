//! Changing a table: changes to what it is, any number of appends and deletes, then one atomic commit.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::Snapshot;
use super::conform::Conformer;
use super::parts::Parts;
use super::rebase::{Append, publish_merge};
use super::transaction::Transaction;
use crate::schema::{Alteration, Sharding};
use crate::{Error, Result, RowSet, limits};

/// What a commit did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Commit {
    /// Rows added, whether their key was new or not.
    pub inserted: u64,
    /// Rows of the table that an added row replaced.
    pub replaced: u64,
    /// Appended rows left out because a later one had the same key.
    pub duplicates: u64,
    /// Rows removed by [`Writer::delete`] or [`Writer::truncate`].
    pub deleted: u64,
    /// The table's version now.
    pub version: u64,
    /// Why an automatic merge was put off, if one was. The commit is whole all the same.
    pub merge_failure: Option<String>,
}

/// A write to a table. Dropping it, or any error, leaves the table as it was.
///
/// In a folder it is the only one. In a bucket another may commit first: a write that only appends is then made again
/// on top of that, and any other is [`Busy`](Error::Busy).
pub struct Writer {
    // Declared first so that its workers have stopped when the transaction unlocks the folder.
    parts: Parts,
    transaction: Transaction,
    conformer: Conformer,
    /// Whether new rows are set aside unindexed, because the commit may learn new topics or deal all rows anew.
    awaits_topics: bool,
    appended: u64,
    /// Live rows of the base that are to go; `None` for all.
    deleted: Option<RowSet>,
    /// Whether it means the same on any later version of the table.
    only_appends: bool,
    failed: bool,
}

impl Writer {
    pub(super) fn new(mut transaction: Transaction) -> Result<Self> {
        let (parts, awaits_topics) = start_parts(&mut transaction)?;
        let conformer = start_conforming(&transaction, transaction.next_key)?;
        Ok(Self {
            only_appends: !transaction.forgets_history,
            parts,
            transaction,
            conformer,
            awaits_topics,
            appended: 0,
            deleted: Some(RowSet::default()),
            failed: false,
        })
    }

    /// The version that is being changed. It shows none of this writer's work.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        Arc::clone(&self.transaction.base)
    }

    /// The key that the next row without one will get, if the table generates keys.
    pub fn next_key(&self) -> i64 {
        self.conformer.next_key
    }

    /// The columns that the commit will give the table.
    pub fn schema(&self) -> &SchemaRef {
        &self.transaction.context.shape.schema
    }

    /// Says that the rows to come were worked out from the table's own, and so must not follow another's commit.
    pub fn depend_on_snapshot(&mut self) {
        self.only_appends = false;
    }

    /// Changes the table's columns, options or indexes, in the order given, before any row is appended.
    pub fn alter(&mut self, alterations: &[Alteration]) -> Result<()> {
        self.attempt(|writer| {
            if writer.appended > 0 {
                return Err(Error::Invalid("a write must alter the table before it adds rows".to_owned()));
            }
            writer.only_appends = false;
            writer.transaction.alter(alterations)?;
            (writer.parts, writer.awaits_topics) = start_parts(&mut writer.transaction)?;
            writer.conformer = start_conforming(&writer.transaction, writer.conformer.next_key)?;
            Ok(())
        })
    }

    /// Commits `bytes` with the rows, in place of any under that name. They stay until the table is truncated.
    pub fn attach(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.only_appends = false;
        self.attach_regardless(name, bytes)
    }

    /// The same, for bytes that hold whatever another writer commits first.
    pub fn attach_regardless(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.attempt(|writer| writer.transaction.attach(name, bytes))
    }

    /// Adds rows, each replacing any row with its key. Columns go by name and are cast; missing ones are NULL.
    pub fn append(&mut self, batch: RecordBatch) -> Result<()> {
        self.attempt(|writer| {
            if batch.num_rows() == 0 {
                return Ok(());
            }
            if writer.appended == 0 && writer.deleted.is_some() {
                writer.transaction.base.fetch_keys()?;
            }
            writer.appended += batch.num_rows() as u64;
            let kept = writer.deleted.as_ref().map_or(0, |_| writer.transaction.base.row_span());
            limits::TABLE_ROWS.check(kept as usize + writer.appended as usize)?;
            let batch = writer.conformer.conform(&batch)?;
            let shape = Arc::clone(&writer.transaction.context.shape);
            let shards = if writer.awaits_topics || shape.options.sharding == Sharding::None {
                vec![0; batch.num_rows()]
            } else {
                writer.transaction.router()?.assign(&shape.options, &batch, None)?
            };
            writer.parts.push(&batch, &shards)
        })
    }

    /// Deletes rows by their numbers in [`snapshot`](Self::snapshot).
    pub fn delete(&mut self, rows: &[u32]) -> Result<()> {
        self.only_appends = false;
        self.attempt(|writer| {
            let base = &writer.transaction.base;
            base.check_row(rows.iter().copied().max())?;
            let is_live = |&row: &u32| base.is_live(row);
            if let Some(deleted) = &mut writer.deleted {
                deleted.extend(rows.iter().copied().filter(is_live));
            }
            Ok(())
        })
    }

    /// Deletes all rows, those appended so far included, and all attachments.
    pub fn truncate(&mut self) -> Result<()> {
        self.attempt(|writer| {
            writer.transaction.clear();
            (writer.parts, writer.awaits_topics) = start_parts(&mut writer.transaction)?;
            writer.conformer = start_conforming(&writer.transaction, writer.conformer.next_key)?;
            (writer.appended, writer.deleted, writer.only_appends) = (0, None, false);
            Ok(())
        })
    }

    /// Makes all the changes durable and visible, at once.
    pub fn commit(mut self) -> Result<Commit> {
        let written = self.attempt(|writer| writer.parts.finish())?;
        let Self { mut transaction, parts, .. } = self;
        drop(parts);
        let is_shared = written.is_shared();
        let mut commit = Commit { duplicates: written.duplicates(), ..Commit::default() };
        commit.inserted = self.appended - commit.duplicates;
        commit.deleted = self.deleted.as_ref().map_or(transaction.base.live_rows(), |rows| rows.len() as u64);
        if let Some(mut gone) = self.deleted {
            gone.extend(written.replaced.iter());
            commit.replaced = gone.len() as u64 - commit.deleted;
            transaction.delete(&gone)?;
        }
        let added = Some(transaction.add(written, self.awaits_topics)?);
        let added = added.filter(|_| self.only_appends && transaction.is_contested());
        // A commit that only alters the table must not take the time of a merge that an earlier one put off. Nor
        // must one that was shared among machines end with all its rows being merged on this one.
        let merges = transaction.context.options.auto_merge && commit.inserted + commit.deleted > 0 && !is_shared;
        if merges && added.is_none() {
            commit.merge_failure = transaction.merge_some().err().map(|error| error.to_string());
        }
        transaction.next_key = self.conformer.next_key;
        transaction.context.options.cancel.check()?;
        let Some((sources, segments)) = added else { return Ok(Commit { version: transaction.publish()?, ..commit }) };
        let append = Append { sources, segments, generated: self.conformer.generated };
        commit.version = append.publish(&mut transaction, &mut commit.replaced)?;
        if merges && transaction.next_merge().is_some() {
            commit.merge_failure = merge_afterwards(&transaction).err().map(|error| error.to_string());
        }
        Ok(commit)
    }

    /// A step that fails may have lost rows, so nothing may be committed after it.
    fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if std::mem::replace(&mut self.failed, true) {
            return Err(Error::Invalid("an earlier step of this write failed, so none of it is kept".to_owned()));
        }
        step(self).inspect(|_| self.failed = false)
    }
}

impl std::fmt::Debug for Writer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Writer").field("table", &self.transaction.base.path()).finish_non_exhaustive()
    }
}

fn start_conforming(transaction: &Transaction, next_key: i64) -> Result<Conformer> {
    Conformer::new(Arc::clone(&transaction.context.shape), &transaction.segments, next_key)
}

/// An append that also merged would lose every race to those that do not, so the merge is a commit of its own.
fn merge_afterwards(committed: &Transaction) -> Result<()> {
    let Some(mut transaction) = committed.restart()? else { return Ok(()) };
    transaction.merge_some()?;
    match publish_merge(&mut transaction) {
        // A rival has made the same merge, or the next write will.
        Err(Error::Busy(_)) => Ok(()),
        outcome => outcome.map(drop),
    }
}

fn start_parts(transaction: &mut Transaction) -> Result<(Parts, bool)> {
    let awaits_topics = transaction.awaits_topics()?;
    Ok((Parts::new(&transaction.context, &transaction.segments, !awaits_topics), awaits_topics))
}
