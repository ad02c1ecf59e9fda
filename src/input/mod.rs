//! Files as people save them, read as Arrow batches.
//!
//! Formats without a schema are read twice. The first pass surveys every value, so that a type that changes on the
//! last line is known before any row is handed on; the second builds the batches. Neither holds a file in memory.
//!
//! Only `walk` and `file` touch the file system: one lists files, and the other opens them. `remote` lists a bucket.

mod build;
mod cell;
mod chunk;
mod columnar;
mod columns;
mod convert;
mod decoding;
mod delimited;
mod document;
mod documents;
mod encoding;
mod file;
mod filter;
mod format;
mod header;
mod html;
mod json;
mod layout;
mod listing;
mod logs;
mod markdown;
mod options;
mod parquet;
mod part;
mod partition;
mod provider;
mod raw;
mod records;
mod remote;
mod selection;
mod spelling;
mod survey;
#[cfg(test)]
mod tests;
mod text;
mod uuid;
mod walk;
mod workbook;

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use broadhead_engine::{Error, Result};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;

pub(crate) use columns::{name_for_reserved, position};
use documents::DocumentFile;
pub(crate) use documents::PATH;
pub(crate) use format::Format;
pub(crate) use listing::{Entry, Listing, Source};
pub(crate) use options::{FILTER_OPTIONS, Pairs, ReadOptions};
use part::{Content, Part};
pub(crate) use provider::{is_files, table_provider, while_awaited};
pub(crate) use selection::Selection;
pub(crate) use spelling::Places;
use survey::Findings;
pub(crate) use walk::{Stamp, has_known_extension, holds_users_files};
#[cfg(feature = "cli")]
pub(crate) use {decoding::silence_decoder_panics, documents::LINE};

/// A batch ends at this many rows, or once it holds [`BATCH_BYTES`].
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 4 << 20;
/// Further notes of one pass are only counted, since a folder may give one for each file.
const MOST_NOTES: usize = 20;

/// Hears how many more bytes of the files have been read, and stops the reading by failing.
pub(crate) type Watcher = Arc<dyn Fn(u64) -> Result<()> + Send + Sync>;

/// Takes the batches of an [`Input`].
pub(crate) type Sink<'a> = dyn FnMut(Rows) -> Result<()> + 'a;

/// A batch, and where it came from.
pub(crate) struct Rows {
    pub batch: RecordBatch,
    /// For each row, the place of its file in the listing.
    pub files: Vec<usize>,
}

/// Files whose columns are known.
#[derive(Debug)]
pub(crate) struct Input {
    parts: Vec<Part>,
    schema: SchemaRef,
    options: ReadOptions,
    notes: Vec<String>,
    places: BTreeMap<String, Places>,
}

/// One pass through an input's rows.
struct Reading<'a, 'b> {
    options: &'a ReadOptions,
    watcher: &'a Watcher,
    notes: &'a mut Vec<String>,
    each: &'a mut Sink<'b>,
}

impl Input {
    /// Finds the columns of those files of `listing` whose places in it are `wanted`, taken together.
    pub fn open(
        listing: &Listing,
        wanted: impl Fn(usize) -> bool,
        options: ReadOptions,
        watcher: &Watcher,
    ) -> Result<Self> {
        let (mut parts, mut findings) = (Vec::new(), Findings::default());
        let has_cells = options.header.is_some() || options.delimiter.is_some();
        let mut fetched = listing.fetch_small_objects(&wanted, watcher)?;
        for (number, entry) in listing.entries.iter().enumerate().filter(|&(number, _)| wanted(number)) {
            let source = &listing.sources[entry.source];
            let mut file = fetched.remove(&number).map_or_else(|| source.open(&entry.relative, entry.stamp), Ok)?;
            (file.number, file.unpack_limit) = (number, options.unpack_limit);
            let named = options.format.or_else(|| Format::of_name(&file.name));
            let mut format = match source.selection.and_then(|selection| selection.format_of(named)) {
                Some(format) => format,
                None => Format::of(&file, options.format, has_cells)?,
            };
            // A log may be JSON throughout, and then has columns of its own, or in only some of its lines.
            if (named, format) == (Some(Format::Log), Format::Json) && !records::is_json(&file, &options, watcher) {
                format = Format::Log;
            }
            if format.is_document() || format == Format::Log {
                let optional = source.selection == Some(Selection::Documents);
                Part::add_text(&mut parts, DocumentFile { file, format, optional }, &options);
            } else {
                parts.push(Part::open(file, format, &entry.relative, &options, watcher, &mut findings)?);
            }
        }
        let mut files: Vec<_> = parts.iter().map(Part::columns).collect();
        if let (Some((file, _)), None) = (files.first(), &options.table)
            && files.iter().all(|(_, columns)| columns.is_empty())
        {
            return Err(file_error(file, "the file is empty"));
        }
        files.retain(|(_, columns)| !columns.is_empty());
        let schema = columns::unite(&files, &options, &mut findings.notes)?;
        let notes = [listing.notes.clone(), abridged(findings.notes)].concat();
        Ok(Self { parts, schema, options, notes, places: findings.places })
    }

    /// The columns of every batch.
    pub fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    /// The judgments made about the files that the user should hear of.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// How the decimals of each column were spelt.
    pub fn places(&self) -> &BTreeMap<String, Places> {
        &self.places
    }

    /// Hands `each` the rows in file order, with the columns of `wanted`: some or all of the [schema](Self::schema).
    /// Gives further notes.
    pub fn read(&self, wanted: &SchemaRef, watcher: &Watcher, each: &mut Sink) -> Result<Vec<String>> {
        let mut notes = Vec::new();
        let mut reading = Reading { options: &self.options, watcher, notes: &mut notes, each };
        self.parts.iter().try_for_each(|part| part.read(wanted, &mut reading))?;
        Ok(abridged(notes))
    }

    /// The bytes that one [`read`](Self::read) reports to its watcher.
    pub fn bytes(&self) -> u64 {
        self.parts.iter().flat_map(Part::files).map(|file| file.bytes).sum()
    }

    /// A column that the files have and the table lacks, or has in a narrower type than a new table would.
    pub fn outgrown_column(&self) -> Option<&str> {
        columns::outgrown(self.options.table.as_ref()?, self.parts.iter().map(Part::columns))
    }

    /// The table options that suit the input by its nature. A path is a key if each row is a file, and is not text.
    pub fn natural_options(&self) -> &'static [(&'static str, &'static str)] {
        let all = |is_kind: fn(&Content) -> bool| self.parts.iter().all(|part| is_kind(&part.content));
        match (all(|content| matches!(content, Content::Documents(_))), self.options.chunk) {
            (true, None) => &[("key", PATH)],
            (true, Some(_)) => &[("text", "title,heading,text")],
            _ if all(|content| matches!(content, Content::Logs(_))) => &[("text", "text")],
            _ => &[],
        }
    }

    /// The values of the column [`PATH`], for the documents and logs that are not pipes.
    #[cfg(feature = "cli")]
    pub fn paths(&self) -> impl Iterator<Item = String> {
        let texts = self.parts.iter().filter(|part| matches!(part.content, Content::Documents(_) | Content::Logs(_)));
        texts.flat_map(Part::files).filter(|file| file.is_stored()).map(|file| documents::path_value(&file.name))
    }
}

fn abridged(mut notes: Vec<String>) -> Vec<String> {
    if notes.len() > MOST_NOTES + 1 {
        let more = notes.drain(MOST_NOTES..).count();
        notes.push(format!("{more} more notes are left out: read fewer files to see them"));
    }
    notes
}

/// The whole of a text file, such as a script, in any encoding and with any line ends that an [`Input`] takes.
#[cfg(feature = "cli")]
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let file = Source::find(path)?.open_whole()?;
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
