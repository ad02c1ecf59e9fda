//! The delimiter and the header of delimited text, judged from its first records.

use std::cmp::Reverse;
use std::ops::Range;
use std::path::Path;

use broadhead_engine::Result;

use super::delimited::{Cells, Dialect};
use super::header::{self, Header, Record, SAMPLE_RECORDS, UNDER_TITLE};
use super::options::ReadOptions;
use super::text::{Text, line_ends};
use super::{Place, excerpt, file_error};

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub dialect: Dialect,
    pub header: Header,
    /// The byte of the text at which the rows begin.
    pub body_start: usize,
    /// The judgments that the user should hear of.
    pub notes: Vec<String>,
}

impl Layout {
    /// `suggested` is the delimiter that wins when the text leaves a doubt.
    pub fn detect(file: &Path, text: &Text, suggested: Dialect, options: &ReadOptions) -> Result<Self> {
        let (declared, start) = declared_delimiter(text.rest());
        let dialect = match options.delimiter.or(declared) {
            Some(delimiter) => Dialect { delimiter, ..suggested },
            None if options.header.as_ref().is_some_and(|names| names.len() == 1) => {
                Dialect { delimiter: b'\n', quoting: false }
            }
            None => likeliest(text, suggested),
        };
        if let Some(names) = &options.header {
            let header = Header::given(names).map_err(|cause| file_error(file, cause))?;
            let notes = header.doubts.iter().map(|doubt| format!("{}: {doubt}", file.display())).collect();
            return Ok(Self { dialect, header, body_start: start, notes });
        }
        let (records, spans) = sample(text, start, dialect);
        if records.is_empty() {
            return Err(match text.rest()[start..].trim_matches(|c: char| c.is_whitespace() || ",;".contains(c)) {
                "" => file_error(file, "the file is empty"),
                _ => text.error_at(start, "expected a header, found a line with broken quotes or without an end"),
            });
        }
        let index = header::position(&records);
        let place = Place::Line(1 + line_ends(&text.rest()[..spans[index].start]));
        let header = Header::read(&records[index].cells).map_err(|cause| place.error(file, cause))?;
        let below = spans.get(1).map_or("", |span| &text.rest()[span.clone()]);
        let doubt = if index > 0 {
            Some(UNDER_TITLE)
        } else if dialect.delimiter == b'\n' && below.contains([',', ';', '\t']) {
            Some("this is taken as the header of a single column: if there are more, pass --delimiter")
        } else if dialect.delimiter == b'\n' && header.names[0].contains(' ') {
            Some("this is taken as the header of a single column: if it is a row too, pass --columns line")
        } else if !dialect.quoting {
            Some("not every quote below is closed where its cell ends, so quotes are read as ordinary characters")
        } else {
            None
        };
        let doubts = doubt.into_iter().chain(header.doubts.iter().map(String::as_str));
        let notes = doubts.map(|doubt| place.say(file, doubt)).collect();
        Ok(Self { dialect, header, body_start: spans[index].end, notes })
    }

    /// A row may differ from the header only by empty cells at its end.
    pub fn check_width(&self, cells: &Cells) -> Result<(), String> {
        let (found, expected) = (cells.len(), self.header.names.len());
        if let Some(extra) = cells.iter().skip(expected).find(|cell| !cell.is_empty()) {
            let (extra, delimiter) = (excerpt(extra), char::from(self.dialect.delimiter));
            return Err(format!(
                "{found} cells where the header has {expected}, with {extra} left over: \
                 a cell that holds {delimiter:?} needs quotes around it"
            ));
        }
        match self.header.names.iter().skip(found).find(|name| !self.header.unnamed.contains(name)) {
            Some(name) => {
                let last = excerpt(&cells[found - 1]);
                Err(format!("the row ends at {last}, after {found} of {expected} cells and before the column {name}"))
            }
            None => Ok(()),
        }
    }
}

/// Excel's first line `sep=;`: the delimiter, and the line's length.
fn declared_delimiter(text: &str) -> (Option<u8>, usize) {
    match text.as_bytes() {
        [b's', b'e', b'p', b'=', delimiter, b'\n', ..] => (Some(*delimiter), 6),
        _ => (None, 0),
    }
}

/// The first records that are not blank, and the bytes of each.
fn sample<'a>(text: &'a Text, mut start: usize, dialect: Dialect) -> (Vec<Record<'a>>, Vec<Range<usize>>) {
    let (mut records, mut spans) = (Vec::new(), Vec::new());
    let mut after_blank = false;
    while records.len() < SAMPLE_RECORDS && start < text.rest().len() {
        let Ok((cells, length)) = dialect.split(&text.rest()[start..], text.ended()) else { break };
        let record = Record { cells, after_blank };
        after_blank = record.filled() == 0;
        if !after_blank {
            records.push(record);
            spans.push(start..start + length);
        }
        start += length;
    }
    (records, spans)
}

/// The delimiter that gives the most records the same number of cells as its header, that being two or more.
/// Failing any, each line is one cell.
fn likeliest(text: &Text, suggested: Dialect) -> Dialect {
    let judge = |delimiter: u8| {
        let dialect = Dialect { delimiter, ..suggested };
        let (records, spans) = sample(text, 0, dialect);
        let index = header::position(&records);
        let width = records.get(index).map(|header| header.cells.len()).filter(|&width| width > 1)?;
        let agreeing = records[index..].iter().filter(|record| record.cells.len() == width).count();
        // A table under a title has its delimiter throughout, and a single column of prose has a space after a comma.
        let is_prose = delimiter == b',' && text.rest()[spans[index].clone()].contains(", ");
        let convincing = index == 0 || !is_prose && agreeing > 1 && agreeing * 4 >= (records.len() - index) * 3;
        convincing.then_some(((agreeing, Reverse(index), delimiter == suggested.delimiter, width), dialect))
    };
    let best = b",;\t|".iter().filter_map(|&delimiter| judge(delimiter)).max_by_key(|(merit, _)| *merit);
    best.map_or(Dialect { delimiter: b'\n', ..suggested }, |(_, dialect)| dialect)
}
