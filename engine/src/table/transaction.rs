//! The next version of a table while it is being made, and the commit that publishes it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use super::build::build_index;
use super::context::WriteContext;
use super::manifest::{DeletesEntry, FileEntry, Manifest, RetiredFile, SegmentEntry};
use super::merge::merge;
use super::merge_policy::{Size, next_merge};
use super::parts::WrittenParts;
use super::reshard;
use super::segment::DELETED_SECTION;
use super::snapshot::{ATTACHMENT_SECTION, ROUTER_SECTION};
use super::source::Source;
use super::vectors::adopt_stored;
use super::{LiveSegment, Snapshot, WriteOptions};
use crate::schema::{Alteration, Sharding, TableOptions, TableSchema};
use crate::sharding::Router;
use crate::storage::names::FileKind;
use crate::storage::{Freshness, Head, MANIFEST, NewVersion, Staging};
use crate::{Error, Result, RowSet};

/// A superseded version can be opened until it is this many commits old, or a commit finds it this many seconds old.
const KEPT_VERSIONS: u64 = 8;
const KEPT_SECONDS: u64 = 10;

pub(super) struct Transaction {
    pub context: Arc<WriteContext>,
    pub base: Arc<Snapshot>,
    /// The first line of the manifest that is to be replaced.
    head: Option<Head>,
    pub segments: Vec<LiveSegment>,
    pub next_key: i64,
    attachments: BTreeMap<String, FileEntry>,
    /// Whether the commit deals all rows to shards anew. Until then the segments keep their old indexes.
    pub reshards: bool,
    /// The router, once it has been needed.
    router: Option<Router>,
    router_changed: bool,
    /// Whether earlier versions' files go with this commit, which is then made even if it changes no row.
    pub forgets_history: bool,
}

impl Transaction {
    pub fn new(staging: Arc<dyn Staging>, head: Option<Head>, base: Arc<Snapshot>, options: WriteOptions) -> Self {
        Self {
            context: WriteContext::new(staging, Arc::clone(&base.shape), options),
            head,
            segments: base.segments().to_vec(),
            next_key: base.manifest.next_key,
            attachments: base.manifest.attachments.clone(),
            base,
            reshards: false,
            router: None,
            router_changed: false,
            forgets_history: false,
        }
    }

    /// Whether other writers may commit meanwhile.
    pub fn is_contested(&self) -> bool {
        self.context.staging.contested_home().is_some()
    }

    /// A transaction with no changes on the latest version, which can use this one's files. None if the home is not
    /// contested, or has another table now.
    pub fn restart(&self) -> Result<Option<Self>> {
        let Some(home) = self.context.staging.contested_home() else { return Ok(None) };
        let (manifest, head) = Freshness::new_answer().during(|| Manifest::read(home, MANIFEST))?;
        if manifest.table_id != self.base.table_id() {
            return Ok(None);
        }
        let base = Arc::new(Snapshot::open(home, manifest, Some(&self.base), &self.base.pool)?);
        Ok(Some(Self::new(Arc::clone(&self.context.staging), Some(head), base, self.context.options.clone())))
    }

    pub fn changes_router(&self) -> bool {
        self.router_changed
    }

    /// Routes as `other` does, whose base has the same router.
    pub fn take_router_of(&mut self, other: &Self) {
        self.router.clone_from(&other.router);
    }

    /// Attaches what `other` has attached.
    pub fn take_attachments_of(&mut self, other: &Self) {
        let is_new = |(name, file): &(&String, &FileEntry)| other.base.manifest.attachments.get(*name) != Some(file);
        self.attachments
            .extend(other.attachments.iter().filter(is_new).map(|(name, file)| (name.clone(), file.clone())));
    }

    /// Whether new rows are set aside unindexed, because the commit may learn new topics or deal all rows anew.
    pub fn awaits_topics(&mut self) -> Result<bool> {
        let topical = matches!(self.context.shape.options.sharding, Sharding::Topical(_));
        Ok(self.reshards || topical && self.router()?.wants_training(u64::MAX))
    }

    /// Adds new rows. In a contested home it gives them back, to be added again after a lost race: as rows, and as
    /// segments if those hold no others.
    pub fn add(
        &mut self,
        written: WrittenParts,
        awaited_topics: bool,
    ) -> Result<(Vec<Source>, Option<Vec<LiveSegment>>)> {
        if !awaited_topics {
            let segments = written.into_segments(&self.context)?;
            self.segments.extend(segments.iter().cloned());
            return Ok((segments.iter().map(Source::of).collect(), Some(segments)));
        }
        let sources = written.into_sources();
        let again = if self.is_contested() { sources.clone() } else { Vec::new() };
        if self.reshards {
            self.retrain(sources)?;
        } else if !sources.is_empty() {
            self.add_by_topic(sources)?;
        }
        Ok((again, None))
    }

    /// Drops all rows, and all that was learnt from them or attached to them.
    pub fn clear(&mut self) {
        self.segments.clear();
        self.attachments.clear();
        self.router = Some(Router::new(&self.context.shape.options));
        (self.router_changed, self.forgets_history, self.reshards) = (true, true, false);
    }

    pub fn attach(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        let file = self.context.write_file(FileKind::Attachment, |out| out.put(ATTACHMENT_SECTION, bytes))?;
        self.attachments.insert(name.to_owned(), file);
        Ok(())
    }

    /// Changes what the table is, and builds the indexes that are new. No row is read before all changes are accepted.
    pub fn alter(&mut self, alterations: &[Alteration]) -> Result<()> {
        let (mut shape, mut reshards) = (TableSchema::clone(&self.context.shape), false);
        for alteration in alterations {
            let next = shape.altered(alteration, !self.segments.is_empty())?;
            reshards |= matches!(alteration, Alteration::SetOptions(_)) && moves_rows(&shape.options, &next.options);
            shape = next;
        }
        let (staging, options) = (Arc::clone(&self.context.staging), self.context.options.clone());
        for segment in &mut self.segments {
            segment.stored = segment.stored.under(&shape)?;
        }
        adopt_stored(&mut shape, &self.context.shape, &self.segments, &options.cancel)?;
        self.context = WriteContext::new(staging, Arc::new(shape), options);
        if reshards {
            (self.router, self.router_changed) = (Some(Router::new(&self.context.shape.options)), true);
            self.reshards = !self.segments.is_empty();
        }
        if self.reshards { Ok(()) } else { self.build_indexes() }
    }

    fn build_indexes(&mut self) -> Result<()> {
        let context = &self.context;
        let missing = |segment: &LiveSegment| {
            let indexes = context.indexes.iter().filter(|index| segment.index_file(index.id).is_none());
            indexes.count() as u64 * u64::from(segment.rows())
        };
        let (mut done, total) = (0, self.segments.iter().map(missing).sum());
        for segment in &mut self.segments {
            let mut files = Vec::new();
            for index in &context.indexes {
                if let Some(file) = segment.index_file(index.id) {
                    files.push(file.clone());
                    continue;
                }
                let report = |rows| context.options.report("indexing", done + u64::from(rows), total);
                files.push(build_index(context, index, &segment.stored, report)?);
                report(segment.rows());
                done += u64::from(segment.rows());
            }
            *segment = segment.with_indexes(files)?;
        }
        Ok(())
    }

    pub fn router(&mut self) -> Result<&mut Router> {
        Ok(match &mut self.router {
            Some(router) => router,
            empty => empty.insert(Router::clone(&*self.base.router()?)),
        })
    }

    /// Deletes live rows of the base, by their numbers there.
    pub fn delete(&mut self, rows: &RowSet) -> Result<()> {
        let mut rows = rows.iter().peekable();
        for segment in &mut self.segments {
            let (base, end) = (segment.base(), segment.base() + segment.rows());
            let own: Vec<u32> = std::iter::from_fn(|| rows.next_if(|&row| row < end)).map(|row| row - base).collect();
            segment.delete(&own)?;
        }
        self.segments.retain(|segment| segment.live_rows() > 0);
        Ok(())
    }

    /// Adds rows that were set aside until topics could be learnt. If they are learnt now, all rows are dealt anew.
    fn add_by_topic(&mut self, new: Vec<Source>) -> Result<()> {
        let old_rows: u64 = self.segments.iter().map(|segment| u64::from(segment.live_rows())).sum();
        if self.router()?.wants_training(old_rows + reshard::live_rows(&new)) {
            return self.retrain(new);
        }
        let context = Arc::clone(&self.context);
        let segment = reshard::deal(&context, &new, self.router()?, None)?;
        self.segments.extend(segment);
        Ok(())
    }

    /// Deals all rows, and `new` ones, to shards anew, under new topics if shards go by topic.
    pub fn retrain(&mut self, new: Vec<Source>) -> Result<()> {
        let sources: Vec<Source> = self.segments.iter().map(Source::of).chain(new).collect();
        if sources.is_empty() {
            return Ok(());
        }
        let context = Arc::clone(&self.context);
        let quota = reshard::train(&context, &sources, self.router()?)?;
        self.segments = reshard::deal(&context, &sources, self.router()?, Some(quota))?;
        self.router_changed = true;
        Ok(())
    }

    /// The segments that the policy would merge next.
    pub fn next_merge(&self) -> Option<std::ops::Range<usize>> {
        let size = |segment: &LiveSegment| Size {
            live: u64::from(segment.live_rows()),
            deleted: u64::from(segment.rows() - segment.live_rows()),
        };
        next_merge(&self.segments.iter().map(size).collect::<Vec<_>>())
    }

    /// Merges what the policy asks for. A merge that fails leaves its segments as they were.
    pub fn merge_some(&mut self) -> Result<()> {
        while let Some(chosen) = self.next_merge() {
            let merged = merge(&self.context, &self.segments[chosen.clone()])?;
            for old in self.segments.splice(chosen, [merged]) {
                old.file_names().for_each(|name| self.context.staging.discard(name));
            }
        }
        Ok(())
    }

    /// Makes one segment of all live rows, under new topics if writes have unbalanced the shards.
    pub fn compact(&mut self) -> Result<()> {
        self.forgets_history = !self.base.manifest.retired.is_empty();
        if self.segments.is_empty() {
            return Ok(());
        }
        if self.base.router()?.is_lopsided(&self.base.shard_sizes()) {
            self.retrain(Vec::new())?;
        } else if self.segments.len() > 1
            || self.segments[0].deleted().is_some()
            || self.segments[0].stored.is_outdated()
        {
            self.segments = vec![merge(&self.context, &self.segments)?];
        } else {
            return Ok(());
        }
        self.forgets_history = true;
        Ok(())
    }

    /// Commits, unless nothing has changed, and returns the table's version.
    pub fn publish(&self) -> Result<u64> {
        let (old, staging) = (&self.base.manifest, &self.context.staging);
        let mut new = Manifest {
            version: old.version + 1,
            table_id: old.table_id,
            commit_id: rand::random(),
            definition: TableSchema::clone(&self.context.shape),
            next_key: self.next_key,
            segments: self.segments.iter().map(|segment| self.save_deletes(segment)).collect::<Result<_>>()?,
            shard_count: old.shard_count,
            router: old.router.clone(),
            attachments: self.attachments.clone(),
            retired: Vec::new(),
            history: None,
        };
        let same =
            (&new.segments, &new.definition, &new.attachments) == (&old.segments, &old.definition, &old.attachments);
        if same && !self.forgets_history {
            return Ok(old.version);
        }
        if new.definition.options.sharding == Sharding::None {
            (new.shard_count, new.router) = (1, None);
        } else if let Some(router) = &self.router
            && (self.router_changed || old.router.is_none() || router.shard_count() != old.shard_count)
        {
            new.shard_count = router.shard_count();
            new.router = self.save_router(router)?;
        }
        if !self.forgets_history {
            new.retired = self.retire(&new);
        }
        new.history = staging.prepare(self.head, &new.files().map(|file| file.name.as_str()).collect::<Vec<_>>())?;
        let manifest = new.encode().map_err(Error::io("write the manifest of", staging.location()))?;
        let files = new.files().map(|file| file.name.as_str()).collect();
        staging.commit(&NewVersion { base: self.head, manifest: &manifest, files, kept: new.kept_names() })?;
        Ok(new.version)
    }

    fn save_router(&self, router: &Router) -> Result<Option<FileEntry>> {
        let save = || self.context.write_file(FileKind::Router, |out| out.put_json(ROUTER_SECTION, router));
        (!router.is_empty()).then(save).transpose()
    }

    fn save_deletes(&self, segment: &LiveSegment) -> Result<SegmentEntry> {
        let save = |rows: &RowSet| {
            self.context
                .write_file(FileKind::Deletes, |out| out.put(DELETED_SECTION, bytemuck::cast_slice(rows.words())))
        };
        let file = segment.deleted().map(|rows| segment.deletes.file.clone().map_or_else(|| save(rows), Ok));
        let deletes = file.transpose()?.map(|file| DeletesEntry { file, lengths: segment.deletes.lengths.clone() });
        Ok(segment.entry(deletes))
    }

    /// The files to keep for recent versions, which the other nodes of a cluster may be about to open.
    fn retire(&self, new: &Manifest) -> Vec<RetiredFile> {
        let old = &self.base.manifest;
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let recent = |file: &&RetiredFile| {
            file.last_version + KEPT_VERSIONS > old.version && file.retired_at.abs_diff(now) <= KEPT_SECONDS
        };
        let mut retired: Vec<RetiredFile> = old.retired.iter().filter(recent).cloned().collect();
        let copy = FileKind::Manifest.file_name(old.version);
        if self.context.staging.keep_manifest(&copy) {
            let kept = new.kept_names();
            let dropped = old.files().filter(|file| !kept.contains(file.name.as_str()));
            let names = dropped.map(|file| file.name.clone()).chain([copy]);
            retired.extend(names.map(|name| RetiredFile { name, last_version: old.version, retired_at: now }));
        }
        retired
    }
}

/// Whether a change of options puts rows in other shards. Topics are made of terms, so they follow the text.
fn moves_rows(old: &TableOptions, new: &TableOptions) -> bool {
    let other_terms = (&old.text, &old.analyzer) != (&new.text, &new.analyzer);
    old.sharding != new.sharding || matches!(new.sharding, Sharding::Topical(_)) && other_terms
}
