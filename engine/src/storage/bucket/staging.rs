//! One write to a bucket. Its files are made on local disk, and only those that a commit keeps are uploaded.

use std::collections::{HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::{fs, mem};

use super::freshness::Freshness;
use super::latest::{State, Stored};
use super::place::{Outcome, Place, commit_id, history_of, now};
use super::sweep::Sweep;
use crate::storage::cache::Scratch;
use crate::storage::file::{CheckedFile, FileWriter, Fingerprint, Replica};
use crate::storage::history::{ANCESTORS, History};
use crate::storage::home::{Files, Head, Home, NewVersion, Staging};
use crate::storage::names::FileKind;
use crate::{Error, Result, lock};

#[derive(Debug)]
pub(super) struct Upload {
    home: Box<dyn Home>,
    place: Place,
    scratch: Scratch,
    /// What was there when the write began.
    first: State,
    progress: Mutex<Progress>,
}

#[derive(Debug, Default)]
struct Progress {
    /// Files that are in the scratch folder, with their fingerprints once they have been opened.
    local: HashMap<String, Option<Fingerprint>>,
    /// Files that are in the bucket and in no version, each with the count of sweeps before it came there.
    uploaded: HashMap<String, u64>,
    /// The name for a copy of the manifest that is replaced.
    kept_manifest: Option<String>,
    /// What the coming commit replaces, and the files that it then removes.
    base: State,
    expired: Vec<String>,
}

impl Upload {
    pub fn begin(home: Box<dyn Home>, place: Place, first: State) -> Result<Self> {
        Ok(Self { home, scratch: place.options.cache.scratch()?, place, first, progress: Mutex::default() })
    }

    fn path_of(&self, name: &str) -> PathBuf {
        self.scratch.folder.join(name)
    }

    fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        fs::write(self.path_of(name), bytes).map_err(Error::io("write", &self.path_of(name)))
    }

    /// The object that starts with `head`, if it is still the latest that is known.
    fn base_with(&self, head: Option<Head>) -> Result<State> {
        // A new table goes by what it first saw, so that the clearing of a dropped table's files makes it fail.
        let state = if head.is_none() { self.first.clone() } else { self.place.latest(Freshness::Any)? };
        if state.as_ref().and_then(|stored| stored.head()) == head { Ok(state) } else { Err(self.place.conflict()) }
    }

    /// Uploads those of `files` that are only local, and `others`.
    fn upload(&self, progress: &mut Progress, files: &[&str], others: &[&str], sweeps: u64) -> Result<()> {
        let is_new = |name: &&str| progress.local.contains_key(*name) && !progress.uploaded.contains_key(*name);
        let new: Vec<&str> = files.iter().copied().filter(is_new).collect();
        if let Err(error) = self.place.objects().upload(&self.scratch.folder, &[&new, others].concat()) {
            self.place.objects().delete(&new.into_iter().map(str::to_owned).collect::<Vec<_>>()).ok();
            return Err(error);
        }
        progress.uploaded.extend(new.into_iter().map(|name| (name.to_owned(), sweeps)));
        Ok(())
    }

    /// Makes the coming commit a sweep.
    fn sweep_with(&self, progress: &mut Progress, history: &mut History, files: &[&str]) -> Result<()> {
        let Sweep { expired, condemned } = Sweep::plan(&self.place, history, files)?;
        let list = (!condemned.is_empty()).then(|| FileKind::Attachment.new_name());
        if let Some(name) = &list {
            self.write(name, condemned.join("\n").as_bytes())?;
            self.place.objects().upload(&self.scratch.folder, &[name])?;
        }
        progress.expired = expired;
        (history.sweeps, history.swept_at) = (history.sweeps + 1, now());
        (history.condemned, history.spared) = (list, Vec::new());
        Ok(())
    }

    /// Gives up files that others may now use. Their local copies go to the cache.
    fn release(&self, progress: &mut Progress, files: &[&str]) {
        for &name in files {
            progress.uploaded.remove(name);
            if let Some(Some(fingerprint)) = progress.local.remove(name) {
                self.place.options.cache.adopt(&self.path_of(name), &Replica::key(name, fingerprint));
            }
        }
    }

    fn first_sweeps(&self) -> u64 {
        self.first.as_deref().and_then(history_of).map_or(0, |history| history.sweeps)
    }
}

impl Files for Upload {
    fn location(&self) -> &Path {
        self.place.location()
    }

    fn open(&self, name: &str) -> Result<Arc<CheckedFile>> {
        let file = CheckedFile::open(&self.path_of(name))?;
        // Nobody else writes to the scratch folder.
        file.mark_own();
        lock(&self.progress).local.insert(name.to_owned(), Some(file.fingerprint()));
        Ok(file)
    }

    fn open_known(&self, name: &str, fingerprint: Fingerprint) -> Result<Arc<CheckedFile>> {
        let is_local = lock(&self.progress).local.contains_key(name);
        if is_local { self.open(name) } else { self.place.open_known(name, fingerprint) }
    }
}

impl Staging for Upload {
    fn create(&self, name: &str) -> Result<FileWriter> {
        lock(&self.progress).local.insert(name.to_owned(), None);
        FileWriter::create(&self.path_of(name))
    }

    fn discard(&self, name: &str) {
        if lock(&self.progress).local.remove(name).is_some() {
            fs::remove_file(self.path_of(name)).ok();
        }
    }

    fn keep_manifest(&self, name: &str) -> bool {
        lock(&self.progress).kept_manifest = Some(name.to_owned());
        true
    }

    fn contested_home(&self) -> Option<&dyn Home> {
        Some(&*self.home)
    }

    fn prepare(&self, head: Option<Head>, files: &[&str]) -> Result<Option<History>> {
        let (base, mut progress) = (self.base_with(head)?, lock(&self.progress));
        let known = base.as_deref().and_then(history_of);
        let mut history = known.unwrap_or_else(|| History { swept_at: now(), ..History::default() });
        history.ancestors.extend(head.and_then(commit_id));
        history.ancestors.drain(..history.ancestors.len().saturating_sub(ANCESTORS));
        for &name in files {
            match progress.uploaded.get(name).map(|&before| history.sweeps.saturating_sub(before)) {
                None | Some(0) => {}
                Some(1) => history.spared.push(name.to_owned()),
                Some(_) => {
                    let problem = "the write took longer than the table's retention, so nothing was written";
                    return Err(Error::io("commit to", self.location())(io::Error::new(ErrorKind::TimedOut, problem)));
                }
            }
        }
        let kept = progress.kept_manifest.take().zip(base.as_ref());
        kept.iter().try_for_each(|(name, stored)| self.write(name, &stored.bytes))?;
        self.upload(&mut progress, files, kept.as_ref().map(|(name, _)| name.as_str()).as_slice(), history.sweeps)?;
        (progress.base, progress.expired) = (base, Vec::new());
        if head.is_some() && self.place.has_expired(history.swept_at) {
            // A writer that may not list or read can still commit. Another sweeps.
            self.sweep_with(&mut progress, &mut history, files).ok();
        }
        Ok(Some(history))
    }

    fn commit(&self, version: &NewVersion) -> Result<()> {
        let mut progress = lock(&self.progress);
        match self.place.replace(&progress.base, version.manifest)? {
            Outcome::Won => self.release(&mut progress, &version.files),
            Outcome::Lost => return Err(self.place.conflict()),
            Outcome::Unknown(cause) => {
                progress.uploaded.clear();
                return Err(self.place.doubt(&cause));
            }
        }
        // The commit stands, so failing to tidy up is no error. A later sweep lists these again.
        self.place.objects().delete(&mem::take(&mut progress.expired)).ok();
        Ok(())
    }

    fn hand_over(&self, files: &[&str]) -> Result<()> {
        let mut progress = lock(&self.progress);
        self.upload(&mut progress, files, &[], self.first_sweeps())?;
        self.release(&mut progress, files);
        Ok(())
    }

    fn take_over(&self, files: &[&str]) {
        let sweeps = self.first_sweeps();
        lock(&self.progress).uploaded.extend(files.iter().map(|&name| (name.to_owned(), sweeps)));
    }

    /// Dead writers' files go by the sweeps that commits make.
    fn sweep(&self, _: &HashSet<&str>) -> Result<()> {
        Ok(())
    }

    /// The files stay for running queries, until a vacuum or the sweeps of a new table here.
    fn remove_table(self: Box<Self>) -> Result<()> {
        let mut base = self.first.clone();
        while base.as_ref().is_some_and(|stored| stored.dropped_at().is_none()) {
            match self.place.replace(&base, &Stored::tombstone(now()))? {
                Outcome::Won => break,
                Outcome::Lost if !super::latest::same(&base, &self.place.latest(Freshness::Any)?) => {
                    base = self.place.latest(Freshness::Any)?;
                }
                Outcome::Lost => return Err(self.place.conflict()),
                Outcome::Unknown(cause) => return Err(self.place.doubt(&cause)),
            }
        }
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let unused: Vec<String> = mem::take(&mut lock(&self.progress).uploaded).into_keys().collect();
        self.place.objects().delete(&unused).ok();
    }
}
