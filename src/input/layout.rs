//! The delimiter and the header of delimited text, judged from its first records.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::path::Path;

use broadhead_engine::Result;
use datafusion::arrow::datatypes::DataType;

use super::columns::plain_name;
use super::delimited::{Cells, Dialect};
use super::survey::spelt_type;
use super::text::{Text, line_ends};
use super::{Place, ReadOptions, excerpt, file_error};

const SAMPLE_RECORDS: usize = 100;
/// The header is among this many records.
const PREAMBLE_RECORDS: usize = 20;
/// A longer cell is taken for data.
const NAME_CHARS: usize = 200;

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub dialect: Dialect,
    pub names: Vec<String>,
    /// The header as it is written.
    header: Vec<String>,
    /// The names that the header left blank, and we made up.
    pub unnamed: Vec<String>,
    /// The byte of the text at which the rows begin.
    pub body_start: usize,
    /// A judgment that the user should hear of.
    pub note: Option<String>,
}

/// A record of the sample that is not blank.
struct Record<'a> {
    cells: Cells<'a>,
    start: usize,
    end: usize,
    after_blank: bool,
}

impl Record<'_> {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    fn is_title(&self) -> bool {
        self.filled() == 1 && !self.cells[0].is_empty()
    }

    fn could_be_names(&self) -> bool {
        self.cells.iter().all(|cell| !is_value(cell) && cell.chars().count() <= NAME_CHARS)
    }
}

fn is_value(cell: &str) -> bool {
    cell.contains(|character: char| character.is_ascii_digit()) && spelt_type(cell) != DataType::Utf8
}

impl Layout {
    /// `suggested` is the delimiter that wins when the text leaves a doubt.
    pub fn detect(file: &Path, text: &Text, suggested: Dialect, options: &ReadOptions) -> Result<Self> {
        let (declared, start) = declared_delimiter(text.rest());
        let dialect = match options.delimiter.or(declared) {
            Some(delimiter) => Dialect { delimiter, ..suggested },
            None if options.header.as_ref().is_some_and(|names| names.len() == 1) => {
                Dialect { delimiter: b'\n', ..suggested }
            }
            None => likeliest(text, suggested),
        };
        if let Some(header) = options.header.clone() {
            let names = header.iter().map(|name| plain_name(name)).collect();
            return Ok(Self { dialect, names, header, unnamed: Vec::new(), body_start: start, note: None });
        }
        let records = sample(text, start, dialect);
        if records.is_empty() {
            return Err(match text.rest()[start..].trim_matches(|c: char| c.is_whitespace() || ",;".contains(c)) {
                "" => file_error(file, "the file is empty"),
                _ => text.error_at(start, "expected a header, found a line with broken quotes or without an end"),
            });
        }
        let index = header_index(&records);
        let header = &records[index];
        let place = Place::Line(1 + line_ends(&text.rest()[..header.start]));
        let (names, unnamed) = names(header).map_err(|cause| place.error(file, cause))?;
        let below = records.get(1).map_or("", |record| &text.rest()[record.start..record.end]);
        let doubt = if index > 0 {
            Some("this is taken as the header, and what is above it as a title")
        } else if dialect.delimiter == b'\n' && below.contains([',', ';', '\t']) {
            Some("this is taken as the header of a single column: if there are more, pass --delimiter")
        } else if dialect.delimiter == b'\n' && names[0].contains(' ') {
            Some("this is taken as the header of a single column: if it is a row too, pass --columns line")
        } else if !dialect.quoting {
            Some("not every quote below is closed where its cell ends, so quotes are read as ordinary characters")
        } else {
            None
        };
        let note = doubt.map(|doubt| place.say(file, doubt));
        let (body_start, header) = (header.end, header.cells.iter().map(|cell| cell.to_string()).collect());
        Ok(Self { dialect, names, header, unnamed, body_start, note })
    }

    /// Files joined end to end repeat their header.
    pub fn is_header_again(&self, cells: &Cells) -> bool {
        let same = |(name, cell): (&String, &std::borrow::Cow<str>)| {
            name.trim().eq_ignore_ascii_case(cell.trim_start_matches('\u{feff}').trim())
        };
        cells.len() > 1 && cells.len() == self.header.len() && self.header.iter().zip(cells).all(same)
    }

    /// A row may differ from the header only by empty cells at its end.
    pub fn check_width(&self, cells: &Cells) -> Result<(), String> {
        let (found, expected) = (cells.len(), self.names.len());
        if let Some(extra) = cells.iter().skip(expected).find(|cell| !cell.is_empty()) {
            let (extra, delimiter) = (excerpt(extra), char::from(self.dialect.delimiter));
            return Err(format!(
                "{found} cells where the header has {expected}, with {extra} left over: \
                 a cell that holds {delimiter:?} needs quotes around it"
            ));
        }
        match self.names.iter().skip(found).find(|name| !self.unnamed.contains(name)) {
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

fn sample<'a>(text: &'a Text, mut start: usize, dialect: Dialect) -> Vec<Record<'a>> {
    let mut records = Vec::new();
    let mut after_blank = false;
    while records.len() < SAMPLE_RECORDS && start < text.rest().len() {
        let Ok((cells, length)) = dialect.split(&text.rest()[start..], text.ended()) else { break };
        let record = Record { cells, start, end: start + length, after_blank };
        after_blank = record.filled() == 0;
        if !after_blank {
            records.push(record);
        }
        start += length;
    }
    records
}

/// The delimiter that gives the most records the same number of cells as its header, that being two or more.
/// Failing any, each line is one cell.
fn likeliest(text: &Text, suggested: Dialect) -> Dialect {
    let judge = |delimiter: u8| {
        let dialect = Dialect { delimiter, ..suggested };
        let records = sample(text, 0, dialect);
        let index = header_index(&records);
        let width = records.get(index).map(|header| header.cells.len()).filter(|&width| width > 1)?;
        let agreeing = records[index..].iter().filter(|record| record.cells.len() == width).count();
        // A table under a title has its delimiter throughout, and a single column of prose has a space after a comma.
        let is_prose = delimiter == b',' && text.rest()[records[index].start..records[index].end].contains(", ");
        let convincing = index == 0 || !is_prose && agreeing > 1 && agreeing * 4 >= (records.len() - index) * 3;
        convincing.then_some(((agreeing, Reverse(index), delimiter == suggested.delimiter, width), dialect))
    };
    let best = b",;\t|".iter().filter_map(|&delimiter| judge(delimiter)).max_by_key(|(merit, _)| *merit);
    best.map_or(Dialect { delimiter: b'\n', ..suggested }, |(_, dialect)| dialect)
}

/// The first record, unless a fuller record of names follows and all before that is plainly not a header: lone
/// titles, a block set off by a blank line, or sparse lines above names that stand over numbers.
fn header_index(records: &[Record]) -> usize {
    let is_header = |index: usize| {
        let header = &records[index];
        let over_values = records.get(index + 1).is_some_and(|row| row.cells.iter().any(|cell| is_value(cell)));
        let is_preamble = |above: &Record| {
            // Data frames are saved with no name over their first column.
            let names_all_but_index = above.cells[0].is_empty() && above.filled() + 1 == above.cells.len();
            above.filled() < header.filled()
                && !names_all_but_index
                && (above.is_title() || header.after_blank || over_values && above.filled() + 1 < header.filled())
        };
        header.could_be_names() && records[..index].iter().all(is_preamble)
    };
    (1..records.len().min(PREAMBLE_RECORDS)).find(|&index| is_header(index)).unwrap_or(0)
}

/// Every column's name, and those among them that are made up.
fn names(header: &Record) -> Result<(Vec<String>, Vec<String>), String> {
    let too_long = header.cells.iter().find(|cell| cell.chars().count() > NAME_CHARS);
    if let Some(data) = header.cells.first().filter(|cell| is_value(cell)).or(too_long) {
        let data = excerpt(data);
        return Err(format!("expected the columns' names, found {data}: add a header, or name them with --columns"));
    }
    let (mut names, mut unnamed, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
    for (index, cell) in header.cells.iter().enumerate() {
        let mut name = plain_name(cell);
        if name.is_empty() {
            name = format!("column_{}", index + 1);
            unnamed.push(name.clone());
        }
        if !seen.insert(name.clone()) {
            return Err(format!("the header names two columns {}", excerpt(&name)));
        }
        names.push(name);
    }
    Ok((names, unnamed))
}
