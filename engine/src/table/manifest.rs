//! The manifest: the one file that says what a table holds. Replacing it is the commit.
//!
//! Its first line is `broadhead FORMAT CHECKSUM STAMP`, and the rest is JSON. The stamp is random, so a reader learns
//! from that line alone whether anything has changed, even if another table has taken this one's place.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, ErrorKind};
use std::sync::Arc;

use arrow_schema::SchemaRef;
use serde::{Deserialize, Serialize};

use crate::schema::{ColumnId, IndexId, TableOptions, TableSchema, schema_text};
use crate::storage::names::is_owned;
use crate::storage::{CheckedFile, FORMAT, Files, Fingerprint, HEAD_LEN, Head, History, Home};
use crate::{Error, Result};

/// One version of a table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub version: u64,
    /// Random, and the same for all versions of one table.
    pub table_id: u64,
    /// Random, and new with each commit. It is the stamp of the first line.
    pub commit_id: u64,
    pub definition: TableSchema,
    /// The next generated key.
    pub next_key: i64,
    pub segments: Vec<SegmentEntry>,
    pub shard_count: u32,
    pub router: Option<FileEntry>,
    pub attachments: BTreeMap<String, FileEntry>,
    pub retired: Vec<RetiredFile>,
    /// Only in a bucket.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub history: Option<History>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct SegmentEntry {
    pub file: FileEntry,
    /// The columns in the file, in their order there. Some may have been dropped since.
    pub columns: Vec<ColumnId>,
    /// One for each of the table's indexes.
    pub indexes: Vec<IndexEntry>,
    pub deletes: Option<DeletesEntry>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct IndexEntry {
    pub id: IndexId,
    /// The segment's own file, if that was written in format 1.
    pub file: FileEntry,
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
    pub fn open(&self, files: &dyn Files) -> Result<Arc<CheckedFile>> {
        let file = files.open_known(&self.name, self.fingerprint).map_err(|error| match error {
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

impl SegmentEntry {
    /// Its files, each once.
    pub fn files(&self) -> impl Iterator<Item = &FileEntry> {
        let indexes = self.indexes.iter().map(|index| &index.file).filter(|file| file.name != self.file.name);
        std::iter::once(&self.file).chain(indexes).chain(self.deletes.as_ref().map(|deletes| &deletes.file))
    }
}

impl Manifest {
    /// A table with no rows, whose first commit follows `version`.
    pub fn new(version: u64, definition: TableSchema) -> Self {
        let (segments, router, attachments, retired, history) = Default::default();
        let (table_id, commit_id, next_key, shard_count) = (rand::random(), 0, 1, 1);
        Self {
            version,
            table_id,
            commit_id,
            definition,
            next_key,
            segments,
            shard_count,
            router,
            attachments,
            retired,
            history,
        }
    }

    /// Reads the latest manifest, or the copy of an earlier one.
    pub fn read(home: &dyn Home, name: &str) -> Result<(Self, Head)> {
        let (bytes, path) = (home.read_manifest(name)?, home.location().join(name));
        let damaged = |problem: &str| Error::Damaged { file: path.clone(), problem: problem.to_owned() };
        let format = read_format(&bytes).ok_or_else(|| damaged("it does not start as a manifest does"))?;
        if format > FORMAT {
            return Err(Error::NewerFormat { file: path, found: format, supported: FORMAT });
        }
        let (head, json) = bytes.split_first_chunk::<HEAD_LEN>().ok_or_else(|| damaged("it is cut short"))?;
        if seal(format, &bytes[HEAD_LEN - 17..]) != bytes {
            return Err(damaged("it does not match its checksum"));
        }
        let manifest = match format {
            1 => serde_json::from_slice(json).and_then(Format1::upgrade),
            FORMAT => serde_json::from_slice(json),
            _ => return Err(damaged("it has a format that never was")),
        };
        let manifest = manifest.map_err(|cause| damaged(&cause.to_string()))?;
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
        Ok(seal(FORMAT, &body))
    }

    /// The files of this version.
    pub fn files(&self) -> impl Iterator<Item = &FileEntry> {
        self.segments.iter().flat_map(SegmentEntry::files).chain(&self.router).chain(self.attachments.values())
    }

    /// The size of those files.
    pub fn bytes(&self) -> u64 {
        self.files().map(|file| file.fingerprint.bytes).fold(0, u64::saturating_add)
    }

    /// The names that must stay in the table's home.
    pub fn kept_names(&self) -> HashSet<&str> {
        self.files().map(|file| file.name.as_str()).chain(self.retired.iter().map(|file| file.name.as_str())).collect()
    }
}

fn read_format(bytes: &[u8]) -> Option<u32> {
    let digits = bytes.strip_prefix(b"broadhead ")?.split(|&byte| byte == b' ').next()?;
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Puts the format and the checksum in front of the stamp and the JSON.
fn seal(format: u32, body: &[u8]) -> Vec<u8> {
    [format!("broadhead {format} {:08x} ", crc32fast::hash(body)).as_bytes(), body].concat()
}

/// A manifest of format 1, whose segments have every column, and the text index in the same file.
#[derive(Deserialize)]
struct Format1 {
    version: u64,
    table_id: u64,
    commit_id: u64,
    #[serde(with = "schema_text")]
    schema: SchemaRef,
    options: TableOptions,
    next_key: i64,
    segments: Vec<Format1Segment>,
    shard_count: u32,
    router: Option<FileEntry>,
    retired: Vec<RetiredFile>,
}

#[derive(Deserialize)]
struct Format1Segment {
    file: FileEntry,
    deletes: Option<DeletesEntry>,
}

impl Format1 {
    /// The same version, of the same files. Nothing is written until a commit saves it with that commit's changes.
    fn upgrade(self) -> serde_json::Result<Manifest> {
        let Self { version, table_id, commit_id, schema, options, next_key, shard_count, router, retired, .. } = self;
        let definition = TableSchema::new(schema, options).map_err(serde::de::Error::custom)?;
        let upgrade = |Format1Segment { file, deletes }| SegmentEntry {
            columns: definition.column_ids.clone(),
            indexes: vec![IndexEntry { id: definition.text_index, file: file.clone() }],
            file,
            deletes,
        };
        let segments = self.segments.into_iter().map(upgrade).collect();
        let empty = Manifest::new(version, definition);
        Ok(Manifest { table_id, commit_id, next_key, segments, shard_count, router, retired, ..empty })
    }
}
