//! The manifest: the one file that says what a table holds. Replacing it is the commit.
//!
//! Its first line is `broadhead FORMAT CHECKSUM STAMP`, and the rest is JSON. The stamp is random, so a reader learns
//! from that line alone whether anything has changed, even if another table has taken this one's place.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;

use arrow_schema::SchemaRef;
use serde::{Deserialize, Serialize};

use crate::schema::TableOptions;
use crate::storage::folder::{MANIFEST, is_owned};
use crate::storage::{CheckedFile, FORMAT, Fingerprint};
use crate::{Error, Result};

/// The length of the first line.
const HEAD_LEN: usize = "broadhead 1 01234567 0123456789abcdef\n".len();

/// The first line of a manifest.
pub(super) type Head = [u8; HEAD_LEN];

/// One version of a table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub version: u64,
    /// Random, and the same for all versions of one table.
    pub table_id: u64,
    /// Random, and new with each commit. It is the stamp of the first line.
    pub commit_id: u64,
    #[serde(with = "schema_text")]
    pub schema: SchemaRef,
    pub options: TableOptions,
    /// The next generated key.
    pub next_key: i64,
    pub segments: Vec<SegmentEntry>,
    pub shard_count: u32,
    pub router: Option<FileEntry>,
    pub retired: Vec<RetiredFile>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct SegmentEntry {
    pub file: FileEntry,
    pub deletes: Option<DeletesEntry>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct DeletesEntry {
    pub file: FileEntry,
    /// For each field, the total length of the deleted rows.
    pub lengths: Vec<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct FileEntry {
    pub name: String,
    #[serde(flatten)]
    pub fingerprint: Fingerprint,
}

/// A file that only earlier versions use, kept a little longer for those who are about to open one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct RetiredFile {
    pub name: String,
    pub last_version: u64,
    /// In seconds since 1970.
    pub retired_at: u64,
}

impl FileEntry {
    /// Opens the file, and makes sure that it is the one that was committed.
    pub fn open(&self, folder: &Path) -> Result<Arc<CheckedFile>> {
        let file = CheckedFile::open(&folder.join(&self.name)).map_err(|error| match error {
            Error::Io { path, cause, .. } if cause.kind() == ErrorKind::NotFound => {
                Error::Damaged { file: path, problem: "the file is missing".to_owned() }
            }
            other => other,
        })?;
        if file.fingerprint() != self.fingerprint {
            return Err(file.damaged("it is not the file that the manifest describes"));
        }
        Ok(file)
    }
}

impl Manifest {
    /// A table with no rows, whose first commit follows `version`.
    pub fn new(version: u64, schema: SchemaRef, options: TableOptions) -> Self {
        let (table_id, segments, retired) = (rand::random(), Vec::new(), Vec::new());
        let (commit_id, next_key, shard_count, router) = (0, 1, 1, None);
        Self { version, table_id, commit_id, schema, options, next_key, segments, shard_count, router, retired }
    }

    /// The first line of the latest manifest, if it can be read.
    pub fn read_head(folder: &Path) -> Option<Head> {
        let mut head = [0; HEAD_LEN];
        File::open(folder.join(MANIFEST)).and_then(|mut file| file.read_exact(&mut head)).ok().map(|()| head)
    }

    /// Reads the latest manifest, or the copy of an earlier one.
    pub fn read(folder: &Path, name: &str) -> Result<(Self, Head)> {
        let path = folder.join(name);
        let bytes = std::fs::read(&path).map_err(|cause| match cause.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => Error::NoTable(folder.to_owned()),
            _ => Error::io("read", &path)(cause),
        })?;
        let damaged = |problem: &str| Error::Damaged { file: path.clone(), problem: problem.to_owned() };
        let format = read_format(&bytes).ok_or_else(|| damaged("it does not start as a manifest does"))?;
        if format > FORMAT {
            return Err(Error::NewerFormat { file: path, found: format, supported: FORMAT });
        }
        let (head, json) = bytes.split_first_chunk::<HEAD_LEN>().ok_or_else(|| damaged("it is cut short"))?;
        if seal(&bytes[HEAD_LEN - 17..]) != bytes {
            return Err(damaged("it does not match its checksum"));
        }
        let manifest: Self = serde_json::from_slice(json).map_err(|cause| damaged(&cause.to_string()))?;
        if !manifest.kept_names().into_iter().all(is_owned) {
            return Err(damaged("it names a file that cannot be a table's"));
        }
        Ok((manifest, *head))
    }

    /// The bytes of the file.
    pub fn encode(&self) -> io::Result<Vec<u8>> {
        let mut body = format!("{:016x}\n", self.commit_id).into_bytes();
        serde_json::to_writer(&mut body, self)?;
        body.push(b'\n');
        Ok(seal(&body))
    }

    /// The files of this version.
    pub fn files(&self) -> impl Iterator<Item = &FileEntry> {
        let deletes = self.segments.iter().filter_map(|segment| Some(&segment.deletes.as_ref()?.file));
        self.segments.iter().map(|segment| &segment.file).chain(deletes).chain(&self.router)
    }

    /// The size of those files.
    pub fn bytes(&self) -> u64 {
        self.files().map(|file| file.fingerprint.bytes).sum()
    }

    /// The names that must stay in the folder.
    pub fn kept_names(&self) -> HashSet<&str> {
        self.files().map(|file| file.name.as_str()).chain(self.retired.iter().map(|file| file.name.as_str())).collect()
    }
}

fn read_format(bytes: &[u8]) -> Option<u32> {
    let digits = bytes.strip_prefix(b"broadhead ")?.split(|&byte| byte == b' ').next()?;
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Puts the format and the checksum in front of the stamp and the JSON.
fn seal(body: &[u8]) -> Vec<u8> {
    [format!("broadhead {FORMAT} {:08x} ", crc32fast::hash(body)).as_bytes(), body].concat()
}

/// A schema as the Base64 of an Arrow IPC stream with no rows.
mod schema_text {
    use arrow_cast::base64::{BASE64_STANDARD, Engine};
    use arrow_ipc::reader::StreamReader;
    use arrow_ipc::writer::StreamWriter;
    use arrow_schema::SchemaRef;
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    pub fn serialize<S: Serializer>(schema: &SchemaRef, serializer: S) -> Result<S::Ok, S::Error> {
        let stream = StreamWriter::try_new(Vec::new(), schema).and_then(StreamWriter::into_inner);
        serializer.serialize_str(&BASE64_STANDARD.encode(stream.map_err(ser::Error::custom)?))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SchemaRef, D::Error> {
        let stream = BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(de::Error::custom)?;
        Ok(StreamReader::try_new(&stream[..], None).map_err(de::Error::custom)?.schema())
    }
}
