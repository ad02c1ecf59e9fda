//! Text, Markdown, HTML and source code: a row for each file, or for each passage of it.

use std::path::{Component, Path, PathBuf};

use broadhead_engine::Result;
use datafusion::arrow::datatypes::{DataType, Field};

use super::build::BatchBuilder;
use super::cell::Cell;
use super::convert::Target;
use super::document::Document;
use super::file::SourceFile;
use super::format::{Format, is_binary};
use super::text::Text;
use super::{Place, Reading, chunk, encoding, file_error, html, markdown};

pub(crate) const PATH: &str = "path";
pub(crate) const LINE: &str = "line";
const WHOLE: [&str; 3] = [PATH, "title", "text"];
const PASSAGE: [&str; 5] = [PATH, "title", "heading", LINE, "text"];

/// A file that is a document.
#[derive(Debug)]
pub(super) struct DocumentFile {
    pub file: SourceFile,
    pub format: Format,
    /// Whether it is passed over, with a note, if it is not text. A source tree has odd files in it.
    pub optional: bool,
}

pub(super) fn fields(chunked: bool) -> Vec<Field> {
    columns(if chunked { &PASSAGE } else { &WHOLE })
}

pub(super) fn columns(names: &[&str]) -> Vec<Field> {
    names
        .iter()
        .map(|&name| Field::new(name, if name == LINE { DataType::Int64 } else { DataType::Utf8 }, true))
        .collect()
}

/// A file's value in the column `path`. `notes` and `./notes` give the same.
pub(super) fn path_value(name: &Path) -> String {
    if crate::bucket::is_url(name) {
        return name.to_string_lossy().trim_end_matches('/').to_owned();
    }
    name.components().filter(|part| *part != Component::CurDir).collect::<PathBuf>().to_string_lossy().into_owned()
}

pub(super) fn read(files: &[DocumentFile], target: &Target, reading: &mut Reading) -> Result<()> {
    let mut builder = BatchBuilder::new(target);
    for DocumentFile { file, format, optional } in files {
        let document = match parse(file, *format, reading) {
            Err(cause) if *optional && cause.is_users_mistake() => {
                reading.notes.push(format!("left out {cause}"));
                continue;
            }
            outcome => outcome?,
        };
        let name = if *format == Format::Code { file.name.file_name() } else { file.name.file_stem() };
        let (path, name) = (path_value(&file.name), name.unwrap_or_default().to_string_lossy());
        let (path, title) = (Cell::Bare(&path), Cell::Bare(document.title.as_deref().unwrap_or(&name)));
        let Some(words) = reading.options.chunk else {
            let cells: Vec<_> = WHOLE.into_iter().zip([path, title, Cell::Bare(&document.text)]).collect();
            builder.add(file, Place::Line(1), &cells, reading.each)?;
            continue;
        };
        let mut lines = document.lines();
        for passage in chunk::passages(&document, words, *format != Format::Code) {
            let line = lines.at(passage.range.start);
            let (heading, text) = (passage.heading.map_or(Cell::Null, Cell::Bare), &document.text[passage.range]);
            let number = line.to_string();
            let cells = PASSAGE.into_iter().zip([path, title, heading, Cell::Bare(&number), Cell::Bare(text)]);
            builder.add(file, Place::Line(line), &cells.collect::<Vec<_>>(), reading.each)?;
        }
    }
    builder.flush(reading.each)
}

fn parse(file: &SourceFile, format: Format, reading: &mut Reading) -> Result<Document> {
    let (given, watcher) = (reading.options.encoding, reading.watcher);
    let strictly = |encoding| Text::open(file, encoding, watcher)?.whole();
    if format == Format::Prose {
        let text = encoding::with_fallback(file, given, &mut Vec::new(), strictly)?;
        return Ok(markdown::parse(text, reading.options.chunk.is_some()));
    }
    let head = file.head(4096)?;
    if is_binary(&head) && given.is_none() {
        return Err(file_error(&file.name, "this is binary data, not text"));
    }
    let declared = (format == Format::Html).then(|| html::declared_encoding(&head)).flatten();
    // Pages that were converted to UTF-8 often still declare what they were, so valid UTF-8 comes first.
    let text = match strictly(given.or(declared.filter(|declared| !declared.is_ascii_compatible()))) {
        Err(cause) if cause.is_users_mistake() => {
            let encoding = encoding::likeliest(file, given.or(declared), reading.notes)?;
            let mut text = Text::open_leniently(file, encoding, watcher)?;
            let whole = text.whole()?;
            reading.notes.extend(text.note());
            whole
        }
        outcome => outcome?,
    };
    if format == Format::Html {
        return html::parse(&text).map_err(|cause| file_error(&file.name, cause));
    }
    Ok(Document { text, ..Document::default() })
}
