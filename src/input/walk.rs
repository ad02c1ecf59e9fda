//! The file system as a source of files. Every path is looked up, and every folder listed, here.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use broadhead_engine::table::Table;
use broadhead_engine::{Error, Result};
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use super::filter::Filter;
use super::format::Format;
use super::{Watcher, file_error};

/// What tells, without reading a file, whether it is the same as before.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Stamp {
    pub bytes: u64,
    /// In nanoseconds since 1970.
    pub modified: u64,
    /// When the file's inode last changed, which no program can set back.
    pub changed: u64,
    pub inode: u64,
}

impl Stamp {
    fn of(metadata: &Metadata) -> Self {
        let modified = metadata.modified().map_or(0, nanoseconds);
        #[cfg(unix)]
        let (changed, inode) = {
            use std::os::unix::fs::MetadataExt;
            (metadata.ctime().wrapping_mul(1_000_000_000).wrapping_add(metadata.ctime_nsec()) as u64, metadata.ino())
        };
        #[cfg(not(unix))]
        let (changed, inode) = (modified, 0);
        Self { bytes: metadata.len(), modified, changed, inode }
    }

    /// How long a further write to the file could still leave this stamp, since file systems' clocks move in ticks.
    pub fn unsettled_for(&self) -> Duration {
        let tick = if self.changed.is_multiple_of(1_000_000_000) { 2_000_000_000 } else { 20_000_000 };
        let age = nanoseconds(SystemTime::now()).abs_diff(self.changed);
        Duration::from_nanos(u64::saturating_sub(tick, age))
    }
}

fn nanoseconds(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as u64)
}

/// What is at a path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Node {
    File(Stamp),
    Folder,
    Pipe,
}

/// What is at `path`, if anything is, and its absolute path without links.
pub(super) fn look_up(path: &Path) -> Result<Option<(Node, PathBuf)>> {
    if path == Path::new("-") {
        return Ok(Some((Node::Pipe, path.to_owned())));
    }
    let node = match fs::metadata(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
        Err(cause) => return Err(Error::io("read", path)(cause)),
        Ok(metadata) if metadata.is_file() => Node::File(Stamp::of(&metadata)),
        Ok(metadata) if !metadata.is_dir() => return Ok(Some((Node::Pipe, path.to_owned()))),
        Ok(_) if Table::exists(path) => {
            return Err(file_error(path, "this is a Broadhead table: copy it in SQL, with CREATE TABLE ... AS SELECT"));
        }
        Ok(_) => Node::Folder,
    };
    Ok(Some((node, fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()))))
}

/// Says why a path that other tools would take is not there.
pub(super) fn missing(path: &Path) -> Error {
    match path.to_string_lossy() {
        _ if crate::bucket::is_url(path) => file_error(path, "no such object, and none under it"),
        name if name.starts_with("~/") => file_error(path, "no such file, and ~ is not expanded here"),
        _ => Error::io("read", path)(fs::metadata(path).err().unwrap_or(ErrorKind::NotFound.into())),
    }
}

/// A file in a folder.
#[derive(Debug)]
pub(super) struct Found {
    /// Its path from the folder on.
    pub relative: PathBuf,
    pub stamp: Stamp,
}

/// Files with their paths from the folder on, whose stamps are yet to be asked for.
type Unstamped = Vec<(PathBuf, fs::DirEntry)>;

/// The files in the absolute `folder` and its subfolders, in order of name, and whether `.gitignore` left any out.
/// Tables are passed over, and links too, which could lead outside the folder.
pub(super) fn files_in(
    folder: &Path,
    filter: &Filter,
    honours_gitignore: bool,
    watcher: &Watcher,
) -> Result<(Vec<Found>, bool)> {
    // Asking for stamps is most of the work, and overlaps with the rest. Each batch that waits keeps a folder open.
    let (stamper, batches) = mpsc::sync_channel(16);
    thread::scope(|scope| {
        let found = scope.spawn(|| batches.into_iter().flatten().filter_map(stamped).collect::<Result<Vec<_>>>());
        let rules = honours_gitignore.then(|| inherited_rules(folder));
        let mut walk = Walk { filter, watcher, rules, stamper, ignored_some: false };
        let (walked, ignored_some) = (walk.visit(folder, Path::new(""), 0), walk.ignored_some);
        drop(walk);
        let found = found.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        walked.map(|()| (found, ignored_some))
    })
}

/// Nothing for a file that has just gone.
fn stamped((relative, entry): (PathBuf, fs::DirEntry)) -> Option<Result<Found>> {
    match entry.metadata() {
        Ok(metadata) => Some(Ok(Found { relative, stamp: Stamp::of(&metadata) })),
        Err(cause) if cause.kind() == ErrorKind::NotFound => None,
        Err(cause) => Some(Err(Error::io("read", &entry.path())(cause))),
    }
}

struct Walk<'a> {
    filter: &'a Filter,
    watcher: &'a Watcher,
    /// The rules of the folders above the present one, outermost first; or nothing if `.gitignore` does not count.
    rules: Option<Vec<Gitignore>>,
    stamper: SyncSender<Unstamped>,
    ignored_some: bool,
}

impl Walk<'_> {
    /// Fails only if the other thread has, whose error is the one to report.
    fn hand_on(&self, files: &mut Unstamped) -> Result<()> {
        if files.is_empty() { Ok(()) } else { self.stamper.send(std::mem::take(files)).map_err(|_| Error::Cancelled) }
    }

    fn visit(&mut self, folder: &Path, relative: &Path, depth: usize) -> Result<()> {
        (self.watcher)(0)?;
        let failed = || Error::io("list", folder);
        let entries = fs::read_dir(folder).map_err(failed())?;
        let named = entries.map(|entry| entry.map(|entry| (entry.file_name(), entry)));
        let mut entries = named.collect::<io::Result<Vec<_>>>().map_err(failed())?;
        entries.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        let inherited = self.rules.as_ref().map_or(0, Vec::len);
        if let Some(rules) = self.rules.as_mut().filter(|_| entries.iter().any(|(name, _)| name == ".gitignore")) {
            rules.push(rules_in(folder, ".gitignore"));
        }
        let mut files = Unstamped::new();
        for (name, entry) in entries {
            let (kind, path) = (entry.file_type().map_err(failed())?, relative.join(&name));
            if !(kind.is_dir() || kind.is_file()) || !self.filter.admits(&path, &name, depth, kind.is_dir()) {
                continue;
            }
            if self.is_ignored(&entry, kind.is_dir()) {
                self.ignored_some = true;
            } else if kind.is_file() {
                files.push((path, entry));
            } else if !Table::exists(entry.path()) {
                self.hand_on(&mut files)?;
                self.visit(&entry.path(), &path, depth + 1)?;
            }
        }
        self.hand_on(&mut files)?;
        self.rules.iter_mut().for_each(|rules| rules.truncate(inherited));
        Ok(())
    }

    fn is_ignored(&self, entry: &fs::DirEntry, is_folder: bool) -> bool {
        let verdicts = self.rules.iter().flatten().rev().map(|rules| rules.matched(entry.path(), is_folder));
        verdicts.into_iter().find(|verdict| !verdict.is_none()).is_some_and(|verdict| verdict.is_ignore())
    }
}

/// The rules that reach `folder` from the repository that it is in, if it is in one.
fn inherited_rules(folder: &Path) -> Vec<Gitignore> {
    let Some(top) = folder.ancestors().find(|above| above.join(".git").exists()) else { return Vec::new() };
    let above = folder.ancestors().skip(1).take_while(|above| above.starts_with(top));
    let mut rules: Vec<_> = above.map(|above| rules_in(above, ".gitignore")).collect();
    rules.push(rules_in(top, ".git/info/exclude"));
    rules.retain(|rules| !rules.is_empty());
    rules.reverse();
    rules
}

/// Like Git, passes over a file or a line that it cannot read.
fn rules_in(folder: &Path, file: &str) -> Gitignore {
    let mut builder = GitignoreBuilder::new(folder);
    builder.add(folder.join(file));
    builder.build().unwrap_or_else(|_| Gitignore::empty())
}

/// Whether the path is named like a file that can be read.
pub(crate) fn has_known_extension(path: &Path) -> bool {
    path.extension().is_some() && Format::of_name(path).is_some()
}

/// Whether a folder that is no table has data, documents or folders in it, which a new table would hide from searches.
pub(crate) fn holds_users_files(folder: &Path) -> bool {
    let is_users = |entry: fs::DirEntry| {
        let (name, path) = (entry.file_name(), entry.path());
        let is_systems = name.as_encoded_bytes().starts_with(b".") || name == "lost+found";
        // A script may well log into the folder that it is about to index into.
        let is_input = has_known_extension(&path) && Format::of_name(&path) != Some(Format::Log);
        !is_systems && (is_input || path.is_dir())
    };
    !Table::exists(folder) && fs::read_dir(folder).into_iter().flatten().flatten().any(is_users)
}
