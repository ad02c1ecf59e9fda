//! Files as people save them, read as Arrow batches.
//!
//! Formats without a schema are read twice. The first pass surveys every value, so that a type that changes on the
//! last line is known before any row is handed on; the second builds the batches. Neither holds a file in memory.

mod build;
mod cell;
mod columnar;
mod columns;
mod convert;
mod delimited;
mod documents;
mod encoding;
mod file;
mod format;
mod json;
mod layout;
mod listing;
mod part;
mod partition;
mod provider;
mod survey;
#[cfg(test)]
mod tests;
mod text;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use broadhead_engine::{Error, Result};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use encoding_rs::Encoding;

pub(crate) use listing::{has_known_extension, holds_users_files};
use part::Part;
pub(crate) use provider::table_provider;
#[cfg(feature = "cli")]
pub(crate) use {columnar::silence_decoder_panics, columns::position};

/// A batch ends at this many rows, or once it holds [`BATCH_BYTES`].
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 4 << 20;

/// Hears how many more bytes of the files have been read, and stops the reading by failing.
pub(crate) type Watcher = Arc<dyn Fn(u64) -> Result<()> + Send + Sync>;

/// What the user says about the files, and what they are read for.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReadOptions {
    /// The encoding of text without a byte-order mark.
    pub encoding: Option<&'static Encoding>,
    /// The ASCII character between the cells of delimited text.
    pub delimiter: Option<u8>,
    /// The names of the columns of delimited text that has no header.
    pub header: Option<Vec<String>>,
    /// The column that will be a table's key, if the files have it: an integer or text, and never empty.
    pub key: Option<String>,
    /// The columns of the table that the rows will join.
    pub table: Option<SchemaRef>,
}

/// Files and folders whose columns are known.
#[derive(Debug)]
pub(crate) struct Input {
    parts: Vec<Part>,
    schema: SchemaRef,
    options: ReadOptions,
    notes: Vec<String>,
}

impl Input {
    /// Finds the columns of `paths` taken together. The path `-` is standard input.
    pub fn open(paths: &[PathBuf], options: ReadOptions, watcher: &Watcher) -> Result<Self> {
        let mut notes = Vec::new();
        let mut parts = Vec::new();
        for source in listing::list(paths, &mut notes)? {
            parts.push(Part::open(source, &options, watcher, &mut notes)?);
        }
        let schema = columns::unite(&parts, &options, &mut notes)?;
        Ok(Self { parts, schema, options, notes })
    }

    /// The columns of every batch.
    pub fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    /// The judgments made about the files that the user should hear of.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Hands `each` the rows in file order, with the columns of `wanted`: some or all of the [schema](Self::schema).
    pub fn read(&self, wanted: &SchemaRef, watcher: &Watcher, each: &mut Sink) -> Result<()> {
        self.parts.iter().try_for_each(|part| part.read(wanted, &self.options, watcher, each))
    }
}

#[cfg(feature = "cli")]
impl Input {
    /// The bytes that one [`read`](Self::read) reports to its watcher.
    pub fn bytes(&self) -> u64 {
        self.parts.iter().map(Part::bytes).sum()
    }

    /// The column that identifies a row by the input's nature: the path, when each row is a file.
    pub fn natural_key(&self) -> Option<&'static str> {
        self.parts.iter().all(Part::is_documents).then_some(documents::PATH)
    }
}

/// The whole of a text file, such as a script, in any encoding and with any line ends that an [`Input`] takes.
#[cfg(feature = "cli")]
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let file = file::SourceFile::new(path)?;
    encoding::with_fallback(&file, None, &mut Vec::new(), |encoding| {
        let (mut text, mut all) = (text::Text::open(&file, encoding, &file::unwatched())?, String::new());
        while !text.ended() {
            all += text.rest();
            text.consume(text.rest().len());
            text.extend()?;
        }
        Ok(all + text.rest())
    })
}

/// Takes the batches of an [`Input`].
pub(crate) type Sink<'a> = dyn FnMut(RecordBatch) -> Result<()> + 'a;

/// Where in a file something is.
#[derive(Clone, Copy, Debug)]
enum Place {
    Line(u64),
    /// For formats that have no lines.
    Row(u64),
}

impl Place {
    fn say(self, file: &Path, what: impl fmt::Display) -> String {
        match self {
            Self::Line(line) => format!("{}, line {line}: {what}", file.display()),
            Self::Row(row) => format!("{}, row {row}: {what}", file.display()),
        }
    }

    fn error(self, file: &Path, cause: impl fmt::Display) -> Error {
        Error::Invalid(self.say(file, cause))
    }
}

/// A fault of a whole file.
fn file_error(file: &Path, cause: impl fmt::Display) -> Error {
    Error::Invalid(format!("{}: {cause}", file.display()))
}

/// The start of a value in quotes, for a message.
fn excerpt(value: &str) -> String {
    match value.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &value[..end]),
        None => format!("{value:?}"),
    }
}
