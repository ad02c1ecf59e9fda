//! Which files some paths stand for.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use broadhead_engine::Result;

use super::file::SourceFile;
use super::filter::{Filter, split_glob};
use super::format::{Format, is_binary};
use super::options::ReadOptions;
use super::selection::{Candidate, Selection};
use super::walk::{self, Found, Node, Stamp};
use super::{Watcher, file_error, remote};
use crate::bucket::{self, is_url};

/// Objects of up to this size are fetched whole, this many at a time.
const SMALL_OBJECT: u64 = 256 << 10;
const OBJECTS_AT_ONCE: usize = 128;

/// A file, a folder or a glob that the user named.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    /// What the user calls the file or the folder. Rows and messages give paths from here on.
    pub name: PathBuf,
    /// The whole of what the user wrote, with any glob, as an absolute path.
    pub absolute: PathBuf,
    /// The file or the folder, as an absolute path without links.
    pub place: PathBuf,
    /// What the paths within the folder must match.
    pub glob: Option<String>,
    /// The kind of files that are read in a folder. Listing it chooses one, unless there is one.
    pub selection: Option<Selection>,
    node: Node,
}

/// A file to read.
#[derive(Debug)]
pub(crate) struct Entry {
    /// The place of its source in the listing.
    pub source: usize,
    /// Its path within the source, which is empty if the source is the file itself.
    pub relative: PathBuf,
    pub stamp: Stamp,
}

/// The files of some sources, in the order in which they are read.
#[derive(Debug)]
pub(crate) struct Listing {
    pub sources: Vec<Source>,
    pub entries: Vec<Entry>,
    /// What was left out.
    pub notes: Vec<String>,
}

impl Source {
    /// The path `-` is standard input. A path at which there is nothing is taken as a glob, if it has wildcards.
    pub fn find(path: &Path) -> Result<Self> {
        let absolute = bucket::absolute(path).unwrap_or_else(|_| path.to_owned());
        let is_remote = is_url(path);
        let look_up = if is_remote { remote::look_up } else { walk::look_up };
        if let Some((node, place)) = look_up(path)? {
            return Ok(Self { name: path.to_owned(), absolute, place, glob: None, selection: None, node });
        }
        let split = if is_remote { remote::split_glob(path) } else { split_glob(path) };
        let (name, glob) = split.ok_or_else(|| walk::missing(path))?;
        match look_up(&if is_remote { name.clone() } else { Path::new(".").join(&name) })? {
            Some((node @ Node::Folder, place)) => {
                Ok(Self { name, absolute, place, glob: Some(glob), selection: None, node })
            }
            _ => Err(walk::missing(path)),
        }
    }

    pub fn is_pipe(&self) -> bool {
        self.node == Node::Pipe
    }

    /// Its name as the rows' paths have it.
    pub fn plain_name(&self) -> PathBuf {
        super::documents::path_value(&self.name).into()
    }

    /// As the user wrote it.
    fn spelling(&self) -> PathBuf {
        self.glob.as_ref().map_or_else(|| self.name.clone(), |glob| self.name.join(glob))
    }

    pub(super) fn open(&self, relative: &Path, stamp: Stamp) -> Result<SourceFile> {
        let (name, place) = self.name_and_place(relative);
        match self.node {
            Node::Pipe => SourceFile::piped(&self.name),
            _ if is_url(&place) => SourceFile::remote(name, &place, stamp.bytes),
            _ => Ok(SourceFile::stored(name, place, stamp.bytes)),
        }
    }

    fn name_and_place(&self, relative: &Path) -> (PathBuf, PathBuf) {
        match self.node {
            Node::Folder => (self.name.join(relative), self.place.join(relative)),
            _ => (self.name.clone(), self.place.clone()),
        }
    }

    /// The source as one file.
    #[cfg(feature = "cli")]
    pub(super) fn open_whole(&self) -> Result<SourceFile> {
        match self.node {
            Node::Folder => Err(file_error(&self.spelling(), "expected one file")),
            Node::File(stamp) => self.open(Path::new(""), stamp),
            Node::Pipe => SourceFile::piped(&self.name),
        }
    }

    fn list(&mut self, options: &ReadOptions, watcher: &Watcher, notes: &mut Vec<String>) -> Result<Vec<Found>> {
        let itself = |stamp| Ok(vec![Found { relative: PathBuf::new(), stamp }]);
        match self.node {
            Node::File(stamp) => itself(stamp),
            Node::Pipe => itself(Stamp::default()),
            Node::Folder => self.list_folder(options, watcher, notes),
        }
    }

    fn list_folder(&mut self, options: &ReadOptions, watcher: &Watcher, notes: &mut Vec<String>) -> Result<Vec<Found>> {
        let filter = Filter::new(&self.name, self.glob.as_deref(), options)?;
        let explicit = filter.is_explicit() || options.format.is_some();
        let given = self.selection.or(options.format.map(Selection::of_format));
        let (selection, files) = self.select(given, &filter, watcher)?;
        let takes =
            |file: &Candidate| options.format.is_some() || selection.is_some_and(|kind| kind.takes(file, explicit));
        let (taken, left): (Vec<_>, Vec<_>) = files.into_iter().partition(takes);
        let Some(selection) = selection.filter(|_| !taken.is_empty()) else {
            let problem = match selection {
                _ if filter.is_explicit() || !options.exclude.is_empty() => "no file matches".to_owned(),
                Some(selection) => format!("the folder holds no {}", selection.noun()),
                None => "the folder holds no file with a known extension: name its files with --include".to_owned(),
            };
            return Err(file_error(&self.spelling(), problem));
        };
        self.selection = Some(selection);
        notes.extend(self.notes_on(&left, selection));
        Ok(taken.into_iter().map(|file| file.found).collect())
    }

    /// The kind of files to read, and the files among which to find them. `.gitignore` counts only for
    /// [`Selection::Documents`]: data and logs are just what it usually lists.
    fn select(
        &self,
        given: Option<Selection>,
        filter: &Filter,
        watcher: &Watcher,
    ) -> Result<(Option<Selection>, Vec<Candidate>)> {
        let walk = |honours_gitignore: bool| -> Result<(Vec<Candidate>, bool)> {
            let honours_gitignore = honours_gitignore && self.glob.is_none();
            let (found, ignored_some) = match is_url(&self.place) {
                true => (remote::files_in(&self.place, filter)?, false),
                false => walk::files_in(&self.place, filter, honours_gitignore, watcher)?,
            };
            Ok((found.into_iter().filter_map(Candidate::new).collect(), ignored_some))
        };
        if let Some(given) = given {
            return Ok((Some(given), walk(given == Selection::Documents)?.0));
        }
        let explicit = filter.is_explicit();
        let choose = |files: &[Candidate]| match files.first() {
            Some(first) if explicit && files.iter().all(|file| file.format.is_none()) => self.judge(&first.found),
            _ => Selection::widest(files, explicit),
        };
        let (tracked, ignored_some) = walk(true)?;
        let among_tracked = choose(&tracked);
        let is_source_tree = among_tracked == Some(Selection::Documents);
        if explicit && is_source_tree {
            return Ok((among_tracked, tracked));
        }
        let all = ignored_some.then(|| walk(false)).transpose()?.map(|(all, _)| all);
        Ok(match Selection::basic(all.as_ref().unwrap_or(&tracked)).filter(|_| !explicit) {
            None if is_source_tree => (among_tracked, tracked),
            basic => match basic.or_else(|| choose(all.as_ref().unwrap_or(&tracked))) {
                Some(Selection::Documents) => (Some(Selection::Documents), tracked),
                selection => (selection, all.unwrap_or(tracked)),
            },
        })
    }

    /// The kind of files whose names say nothing, by the content of one. Text is not taken for CSV.
    fn judge(&self, found: &Found) -> Option<Selection> {
        let file = self.open(&found.relative, found.stamp).ok()?;
        Some(match Format::of(&file, None, false) {
            Ok(Format::Delimited(_)) if !file.head(1024).is_ok_and(|head| is_binary(&head)) => Selection::Documents,
            format => format.map_or(Selection::Data, Selection::of_format),
        })
    }

    fn notes_on(&self, left: &[Candidate], selection: Selection) -> Vec<String> {
        let folder = self.spelling();
        let (folder, kind) = (folder.display(), selection.noun());
        let example = |file: &Candidate| self.name.join(&file.found.relative).display().to_string();
        // A file of the other basic kind is left out by count, and any other by its extension.
        let is_rival = |file: &&Candidate| match selection {
            Selection::BasicDocuments | Selection::BasicData => file.is_basic,
            _ => file.format.is_some(),
        };
        let (rivals, others): (Vec<_>, Vec<_>) = left.iter().partition(is_rival);
        let mut notes = Vec::new();
        if let Some(first) = rivals.first() {
            let (count, first) = (rivals.len(), example(first));
            notes.push(format!("{folder}: reading its {kind} and leaving out {count} more, such as {first}"));
        }
        if let Some(first) = others.iter().find(|file| file.format.is_some()).or(others.first()) {
            let remedy = match first.format {
                Some(Format::Code) => ": to read the folder as a source tree, pass --include '*'",
                Some(_) => ": choose the files with --include",
                None => "",
            };
            let (count, first) = (others.len(), example(first));
            notes.push(format!(
                "{folder}: leaving out {count} of its files for their extensions, such as {first}{remedy}"
            ));
        }
        notes
    }
}

impl Listing {
    pub fn of_paths(paths: &[PathBuf], options: &ReadOptions, watcher: &Watcher) -> Result<Self> {
        Self::new(paths.iter().map(|path| Source::find(path)).collect::<Result<_>>()?, options, watcher)
    }

    pub fn new(mut sources: Vec<Source>, options: &ReadOptions, watcher: &Watcher) -> Result<Self> {
        let (mut entries, mut notes) = (Vec::new(), Vec::new());
        for (number, source) in sources.iter_mut().enumerate() {
            let files = source.list(options, watcher, &mut notes)?;
            entries.extend(files.into_iter().map(|Found { relative, stamp }| Entry {
                source: number,
                relative,
                stamp,
            }));
        }
        Ok(Self { sources, entries, notes })
    }

    /// The `wanted` files that are small and in a bucket, by their places. Opening each in turn would wait for it.
    pub(super) fn fetch_small_objects(
        &self,
        wanted: impl Fn(usize) -> bool,
        watcher: &Watcher,
    ) -> Result<HashMap<usize, SourceFile>> {
        let mut files = HashMap::new();
        for (place, source) in self.sources.iter().enumerate().filter(|(_, source)| is_url(&source.place)) {
            let is_small = |&number: &usize| {
                self.entries[number].source == place
                    && self.entries[number].stamp.bytes <= SMALL_OBJECT
                    && wanted(number)
            };
            for numbers in (0..self.entries.len()).filter(is_small).collect::<Vec<_>>().chunks(OBJECTS_AT_ONCE) {
                watcher(0)?;
                let (names, places): (Vec<_>, Vec<_>) =
                    numbers.iter().map(|&number| source.name_and_place(&self.entries[number].relative)).unzip();
                let copies = names.into_iter().zip(bucket::download(&places)?);
                files.extend(
                    numbers
                        .iter()
                        .copied()
                        .zip(copies.map(|(name, (copy, bytes))| SourceFile::fetched(name, copy, bytes))),
                );
            }
        }
        Ok(files)
    }
}
