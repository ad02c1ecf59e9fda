//! Which files a path stands for, and the format of each.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use broadhead_engine::store::Table;
use broadhead_engine::{Error, Result};
use flate2::read::MultiGzDecoder;
use tempfile::{NamedTempFile, TempPath};
use walkdir::WalkDir;

use super::partition::{self, Partition};
use super::{Watcher, file_error};

const GZIP: &[u8] = b"\x1f\x8b";

/// The first bytes of formats that people hand us and we do not read, each with the remedy.
const FOREIGN: [(&[u8], &str); 7] = [
    (b"PK\x03\x04", "this is a zip archive or an Office document: unpack it, or save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "this is an Office document: save it as CSV"),
    (b"%PDF-", "this is a PDF: extract its text first"),
    (b"\x28\xb5\x2f\xfd", "this is compressed with zstd: unpack it, or pipe it in as -"),
    (b"\xfd7zXZ", "this is compressed with xz: unpack it, or pipe it in as -"),
    (b"BZh91AY", "this is compressed with bzip2: unpack it, or pipe it in as -"),
    (b"SQLite format 3", "this is an SQLite database: export a table as CSV"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Format {
    /// With the delimiter that the name suggests.
    Delimited(u8),
    Json,
    Parquet,
    ArrowFile,
    ArrowStream,
    Document,
}

impl Format {
    fn of_name(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        Some(match name.strip_suffix(".gz").unwrap_or(&name).rsplit_once('.')?.1 {
            "csv" => Self::Delimited(b','),
            "tsv" | "tab" => Self::Delimited(b'\t'),
            "json" | "jsonl" | "ndjson" => Self::Json,
            "parquet" | "pq" => Self::Parquet,
            "arrow" | "arrows" | "feather" | "ipc" => Self::ArrowFile,
            "txt" | "text" | "md" | "markdown" | "rst" => Self::Document,
            _ => return None,
        })
    }

    /// The format that a file's first bytes prove, or else the one that its name or those bytes suggest.
    fn of(file: &SourceFile) -> Result<Self> {
        let mut head = Vec::new();
        let read = file.open(&unwatched())?.take(1024).read_to_end(&mut head);
        read.map_err(|cause| file.read_error(cause))?;
        if let Some((_, remedy)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
            return Err(file_error(&file.name, remedy));
        }
        let first_sign = head.iter().find(|byte| byte.is_ascii_graphic());
        Ok(match Self::of_name(&file.name) {
            _ if head.starts_with(b"PAR1\x15") => Self::Parquet,
            _ if head.starts_with(b"ARROW1\0") => Self::ArrowFile,
            _ if head.starts_with(b"\xff\xff\xff\xff") => Self::ArrowStream,
            Some(Self::Document) if is_spreadsheet_text(&head) => Self::Delimited(b'\t'),
            Some(format) => format,
            None if matches!(first_sign, Some(b'{' | b'[')) => Self::Json,
            None => Self::Delimited(b','),
        })
    }
}

/// Spreadsheets save "Unicode text" as a `.txt` in UTF-16 with tabs.
fn is_spreadsheet_text(head: &[u8]) -> bool {
    let first_line = head.strip_prefix(b"\xff\xfe").and_then(|text| text.split(|&byte| byte == b'\n').next());
    first_line.is_some_and(|line| line.chunks(2).skip(1).any(|unit| unit == b"\t\0"))
}

/// Whether a folder that is no table has data, documents or folders in it, which a new table would hide from searches.
pub(crate) fn holds_users_files(folder: &Path) -> bool {
    let is_users = |entry: fs::DirEntry| {
        let (name, path) = (entry.file_name(), entry.path());
        let is_systems = name.as_encoded_bytes().starts_with(b".") || name == "lost+found";
        !is_systems && (Format::of_name(&path).is_some() || path.is_dir())
    };
    !Table::exists(folder) && fs::read_dir(folder).into_iter().flatten().flatten().any(is_users)
}

/// Says why a path that other tools would take is not there.
fn unreadable(path: &Path, cause: io::Error) -> Error {
    let name = path.to_string_lossy();
    match cause.kind() {
        io::ErrorKind::NotFound if name.contains("://") => file_error(path, "only local files are read: download it"),
        io::ErrorKind::NotFound if name.contains('*') || name.starts_with("~/") => {
            file_error(path, "no such file, and * and ~ are not expanded here: give the path of a file or a folder")
        }
        _ => Error::io("read", path)(cause),
    }
}

/// A file that can be read more than once.
#[derive(Debug)]
pub(super) struct SourceFile {
    /// What the user calls it.
    pub name: PathBuf,
    pub bytes: u64,
    /// Holds the content of a pipe, or of a compressed file that must be read out of order.
    copy: Option<TempPath>,
}

impl SourceFile {
    pub fn new(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::copied(Path::new("standard input"), &mut io::stdin().lock());
        }
        let metadata = fs::metadata(path).map_err(|cause| unreadable(path, cause))?;
        if metadata.is_file() {
            return Ok(Self { name: path.to_owned(), bytes: metadata.len(), copy: None });
        }
        Self::copied(path, &mut File::open(path).map_err(Error::io("read", path))?)
    }

    fn copied(name: &Path, content: &mut dyn Read) -> Result<Self> {
        let failed = || Error::io("make a temporary copy of", name);
        let mut copy = NamedTempFile::new().map_err(failed())?;
        let bytes = io::copy(content, &mut copy).map_err(failed())?;
        Ok(Self { name: name.to_owned(), bytes, copy: Some(copy.into_temp_path()) })
    }

    /// The file as it is stored.
    pub fn open_raw(&self) -> Result<File> {
        File::open(self.copy.as_deref().unwrap_or(&self.name)).map_err(Error::io("read", &self.name))
    }

    fn is_gzip(&self) -> Result<bool> {
        let mut magic = [0; 2];
        Ok(self.open_raw()?.read_exact(&mut magic).is_ok() && magic == GZIP)
    }

    /// The file's content, unpacked if need be.
    pub fn open(&self, watcher: &Watcher) -> Result<Box<dyn Read>> {
        let raw = Watched { file: self.open_raw()?, watcher: Arc::clone(watcher) };
        Ok(if self.is_gzip()? { Box::new(MultiGzDecoder::new(raw)) } else { Box::new(raw) })
    }

    /// The file in a form whose [raw bytes](Self::open_raw) are its content.
    pub fn unpacked(self, watcher: &Watcher) -> Result<Self> {
        if self.is_gzip()? { Self::copied(&self.name, &mut self.open(watcher)?) } else { Ok(self) }
    }

    /// Explains a failure of the reader that [`open`](Self::open) gave.
    pub fn read_error(&self, cause: io::Error) -> Error {
        match cause.downcast::<Error>() {
            Ok(watchers) => watchers,
            Err(cause) if cause.raw_os_error().is_some() => Error::io("read", &self.name)(cause),
            Err(cause) => file_error(&self.name, format_args!("the gzip data is damaged or cut short ({cause})")),
        }
    }
}

struct Watched {
    file: File,
    watcher: Watcher,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        (self.watcher)(count as u64).map_err(io::Error::other)?;
        Ok(count)
    }
}

/// For a look at a file that is no part of the progress through it.
pub(super) fn unwatched() -> Watcher {
    Arc::new(|_| Ok(()))
}

/// A file of rows, or files that are a row each.
pub(super) enum Source {
    Rows(SourceFile, Format, Partition),
    Documents(Vec<SourceFile>),
}

/// The files that `paths` name, and those in the folders that they name.
pub(super) fn list(paths: &[PathBuf], notes: &mut Vec<String>) -> Result<Vec<Source>> {
    let mut sources = Vec::new();
    for root in paths {
        if Table::exists(root) {
            return Err(file_error(root, "this is a Broadhead table: copy it in SQL, with CREATE TABLE ... AS SELECT"));
        }
        let (files, in_folder) = if root.is_dir() { (walk(root, notes)?, true) } else { (vec![root.clone()], false) };
        for path in files {
            let file = SourceFile::new(&path)?;
            let is_note = in_folder && Format::of_name(&path) == Some(Format::Document);
            match (if is_note { Format::Document } else { Format::of(&file)? }, sources.last_mut()) {
                (Format::Document, Some(Source::Documents(files))) => files.push(file),
                (Format::Document, _) => sources.push(Source::Documents(vec![file])),
                (format, _) => sources.push(Source::Rows(file, format, partition::between(root, &path))),
            }
        }
    }
    Ok(sources)
}

/// A folder's documents or its files of rows, whichever are more: a data set may have a README, and notes a
/// `package.json`. Tables and hidden files are passed over, and links too, which could lead outside the folder.
fn walk(folder: &Path, notes: &mut Vec<String>) -> Result<Vec<PathBuf>> {
    let (mut documents, mut rows) = (Vec::new(), Vec::new());
    let visible = |entry: &walkdir::DirEntry| {
        let is_table = entry.file_type().is_dir() && Table::exists(entry.path());
        !is_table && (entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b"."))
    };
    for entry in WalkDir::new(folder).sort_by_file_name().into_iter().filter_entry(visible) {
        let entry = entry.map_err(|cause| file_error(folder, cause))?;
        match Format::of_name(entry.path()).filter(|_| entry.file_type().is_file()) {
            Some(Format::Document) => documents.push(entry.into_path()),
            Some(_) => rows.push(entry.into_path()),
            None => {}
        }
    }
    let (taken, left, kind) =
        if documents.len() > rows.len() { (documents, rows, "text and Markdown") } else { (rows, documents, "data") };
    if taken.is_empty() {
        return Err(file_error(folder, "the folder holds no text, Markdown, CSV, TSV, JSON, Parquet or Arrow file"));
    }
    if let Some(first) = left.first() {
        let (folder, count, first) = (folder.display(), left.len(), first.display());
        notes.push(format!("{folder}: reading its {kind} files and leaving out {count} more, such as {first}"));
    }
    Ok(taken)
}
