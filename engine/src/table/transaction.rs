//! The next version of a table while it is being made, and the commit that publishes it.
//!
//! New files have names that no manifest knows, so they are invisible. They and their names are synced before the
//! new manifest is renamed over the old, and old files are removed only after that rename is synced. Wherever the
//! process or the machine stops, the manifest on disk is therefore one version or the other, with all its files.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use super::context::WriteContext;
use super::manifest::{DeletesEntry, FileEntry, Manifest, RetiredFile, SegmentEntry};
use super::merge::merge;
use super::merge_policy::{Size, next_merge};
use super::reshard::{self};
use super::segment::DELETED_SECTION;
use super::snapshot::ROUTER_SECTION;
use super::source::Source;
use super::{LiveSegment, Snapshot, WriteOptions};
use crate::schema::Sharding;
use crate::sharding::Router;
use crate::storage::disk;
use crate::storage::folder::{FileKind, LockedFolder, MANIFEST};
use crate::{Error, Result, RowSet};

/// A superseded version can be opened until it is this many commits old, or a commit finds it this many seconds old.
const KEPT_VERSIONS: u64 = 8;
const KEPT_SECONDS: u64 = 10;

pub(super) struct Transaction {
    pub context: Arc<WriteContext>,
    pub base: Arc<Snapshot>,
    pub segments: Vec<LiveSegment>,
    pub next_key: i64,
    /// The router, once it has been needed.
    router: Option<Router>,
    router_changed: bool,
    /// Whether earlier versions' files go with this commit, which is then made even if it changes no row.
    forgets_history: bool,
}

impl Transaction {
    pub fn new(folder: LockedFolder, base: Arc<Snapshot>, options: WriteOptions) -> Self {
        let context = Arc::new(WriteContext { folder, shape: Arc::clone(&base.shape), options });
        let (segments, next_key) = (base.segments().to_vec(), base.manifest.next_key);
        Self { context, base, segments, next_key, router: None, router_changed: false, forgets_history: false }
    }

    /// Drops all rows, and all that was learnt from them.
    pub fn clear(&mut self) {
        self.segments.clear();
        self.router = Some(Router::new(self.base.options()));
        (self.router_changed, self.forgets_history) = (true, true);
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
            segment.delete(&own, self.context.shape.options.field_count())?;
        }
        self.segments.retain(|segment| segment.live_rows() > 0);
        Ok(())
    }

    /// Adds rows that were set aside until topics could be learnt. If they are learnt now, all rows are dealt anew.
    pub fn add_by_topic(&mut self, new: Vec<Source>) -> Result<()> {
        let old_rows: u64 = self.segments.iter().map(|segment| u64::from(segment.live_rows())).sum();
        if self.router()?.wants_training(old_rows + reshard::live_rows(&new)) {
            return self.retrain(new);
        }
        let context = Arc::clone(&self.context);
        let segment = reshard::deal(&context, &new, self.router()?, None)?;
        self.segments.extend(segment);
        Ok(())
    }

    fn retrain(&mut self, new: Vec<Source>) -> Result<()> {
        let sources: Vec<Source> = self.segments.iter().map(Source::of).chain(new).collect();
        let context = Arc::clone(&self.context);
        let quota = reshard::train(&context, &sources, self.router()?)?;
        self.segments = Vec::from_iter(reshard::deal(&context, &sources, self.router()?, Some(quota))?);
        self.router_changed = true;
        Ok(())
    }

    /// Merges what the policy asks for. A merge that fails leaves its segments as they were.
    pub fn merge_some(&mut self) -> Result<()> {
        let size = |segment: &LiveSegment| Size {
            live: u64::from(segment.live_rows()),
            deleted: u64::from(segment.rows() - segment.live_rows()),
        };
        while let Some(chosen) = next_merge(&self.segments.iter().map(size).collect::<Vec<_>>()) {
            let merged = merge(&self.context, &self.segments[chosen.clone()])?;
            self.segments.splice(chosen, [merged]).for_each(|old| self.context.folder.discard(&old.stored.entry.name));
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
        } else if self.segments.len() > 1 || self.segments[0].deleted().is_some() {
            self.segments = vec![merge(&self.context, &self.segments)?];
        } else {
            return Ok(());
        }
        self.forgets_history = true;
        Ok(())
    }

    /// Commits, unless nothing has changed, and returns the table's version.
    pub fn publish(self) -> Result<u64> {
        let (old, folder) = (&self.base.manifest, &self.context.folder);
        let mut new =
            Manifest { version: old.version + 1, commit_id: rand::random(), next_key: self.next_key, ..old.clone() };
        new.segments = self.segments.iter().map(|segment| self.save_deletes(segment)).collect::<Result<_>>()?;
        if new.segments == old.segments && !self.forgets_history {
            return Ok(old.version);
        }
        if let Some(router) = self.router.as_ref().filter(|_| old.options.sharding != Sharding::None)
            && (self.router_changed || old.router.is_none() || router.shard_count() != old.shard_count)
        {
            new.shard_count = router.shard_count();
            new.router = self.save_router(router)?;
        }
        new.retired = if self.forgets_history { Vec::new() } else { self.retire(&new) };
        replace_manifest(folder, &new)?;
        // The commit stands, so failing to tidy up is no error. The next writer tries again.
        folder.unused(&new.kept_names()).unwrap_or_default().iter().for_each(|name| folder.try_remove(name));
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
        Ok(SegmentEntry { file: segment.stored.entry.clone(), deletes })
    }

    /// The files to keep for recent versions, which the other nodes of a cluster may be about to open.
    fn retire(&self, new: &Manifest) -> Vec<RetiredFile> {
        let (old, folder) = (&self.base.manifest, self.context.folder.path());
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let recent = |file: &&RetiredFile| {
            file.last_version + KEPT_VERSIONS > old.version && file.retired_at.abs_diff(now) <= KEPT_SECONDS
        };
        let mut retired: Vec<RetiredFile> = old.retired.iter().filter(recent).cloned().collect();
        let copy = FileKind::Manifest.file_name(old.version);
        if disk::link(&folder.join(MANIFEST), &folder.join(&copy)).is_ok() {
            self.context.folder.unpublished().push(copy.clone());
            let dropped = old.files().filter(|file| new.files().all(|kept| kept.name != file.name));
            let names = dropped.map(|file| file.name.clone()).chain([copy]);
            retired.extend(names.map(|name| RetiredFile { name, last_version: old.version, retired_at: now }));
        }
        retired
    }
}

fn replace_manifest(folder: &LockedFolder, manifest: &Manifest) -> Result<()> {
    let path = folder.path();
    let new_files: Vec<&FileEntry> =
        manifest.files().filter(|file| folder.unpublished().contains(&file.name)).collect();
    new_files.iter().try_for_each(|file| disk::sync_file(&path.join(&file.name)))?;

    let draft = path.join(folder.new_name(FileKind::Manifest));
    let mut output = disk::Output::create(&draft)?;
    manifest.encode().and_then(|bytes| output.write_all(&bytes)).map_err(Error::io("write", &draft))?;
    drop(output);
    disk::sync_file(&draft)?;
    disk::sync_folder(path)?;

    disk::rename(&draft, &path.join(MANIFEST))?;
    folder.unpublished().clear();
    disk::sync_folder(path).map_err(|error| match error {
        Error::Io { path, cause, .. } => {
            Error::Io { action: "make sure that the commit, which is visible, survives a power cut in", path, cause }
        }
        other => other,
    })
}

/// Removes what a killed writer left behind, given the manifest on disk.
pub(super) fn sweep(folder: &LockedFolder, manifest: Option<&Manifest>) -> Result<()> {
    let unused = folder.unused(&manifest.map_or_else(HashSet::new, Manifest::kept_names))?;
    if !unused.is_empty() {
        // That writer may have died before its manifest was durable, and the one before needs these files.
        disk::sync_folder(folder.path())?;
        unused.iter().for_each(|name| folder.try_remove(name));
    }
    Ok(())
}
