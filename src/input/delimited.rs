//! CSV and its kin, split into cells.
//!
//! The `csv` crate never reports bad quoting, so that one stray quote swallows the rows after it. This splitter does.

use std::borrow::Cow;

use broadhead_engine::Result;

use super::Place;
use super::cell::{Cell, RecordSink};
use super::layout::Layout;
use super::text::Text;

/// Cells take more memory than their bytes, so a record with more is not split further.
const MOST_CELLS: usize = 1 << 16;

/// How cells are written.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dialect {
    /// ASCII. A line end, when each line is one cell.
    pub delimiter: u8,
    /// Whether a quote at the start of a cell opens a quoted cell.
    pub quoting: bool,
}

/// Why no record could be split off.
#[derive(Debug)]
pub(super) enum Stop {
    /// The text so far ends inside the record.
    Cut,
    /// The quote at this byte is never closed.
    Unclosed(usize),
    /// The quoted cell that opens at this byte has text after its closing quote.
    StrayQuote(usize),
    TooWide,
}

/// The cells of a record, without their quotes or the spaces around them.
pub(super) type Cells<'a> = Vec<Cow<'a, str>>;

impl Dialect {
    /// The first record of `text`, and its length in bytes. `ended` says that the file has no more.
    pub fn split(self, text: &str, ended: bool) -> Result<(Cells<'_>, usize), Stop> {
        let mut cells = Vec::new();
        let (mut at, mut line_end) = (0, 0);
        loop {
            at = self.skip_spaces(text, at);
            if self.quoting && text[at..].starts_with('"') {
                let (cell, after) = quoted(text, at, ended)?;
                let end = self.skip_spaces(text, after);
                if text.as_bytes().get(end).is_some_and(|&next| next != self.delimiter && next != b'\n') {
                    return Err(Stop::StrayQuote(at));
                }
                cells.push(cell);
                at = end;
            } else {
                if line_end <= at {
                    line_end = text[at..].find('\n').map_or(text.len(), |length| at + length);
                }
                let end = text[at..line_end].find(char::from(self.delimiter)).map_or(line_end, |length| at + length);
                cells.push(Cow::Borrowed(text[at..end].trim()));
                at = end;
            }
            match text.as_bytes().get(at) {
                Some(b'\n') => return Ok((cells, at + 1)),
                Some(_) if cells.len() == MOST_CELLS => return Err(Stop::TooWide),
                Some(_) => at += 1,
                None if ended => return Ok((cells, at)),
                None => return Err(Stop::Cut),
            }
        }
    }

    fn skip_spaces(self, text: &str, at: usize) -> usize {
        at + text[at..].bytes().take_while(|&byte| matches!(byte, b' ' | b'\t') && byte != self.delimiter).count()
    }
}

/// The cell whose quote opens at byte `open`, and the byte after its closing quote.
fn quoted(text: &str, open: usize, ended: bool) -> Result<(Cow<'_, str>, usize), Stop> {
    let mut at = open + 1;
    let mut doubled = false;
    loop {
        at += text[at..].find('"').ok_or(if ended { Stop::Unclosed(open) } else { Stop::Cut })? + 1;
        if !text[at..].starts_with('"') {
            let cell = &text[open + 1..at - 1];
            return Ok((if doubled { Cow::Owned(cell.replace("\"\"", "\"")) } else { Cow::Borrowed(cell) }, at));
        }
        doubled = true;
        at += 1;
    }
}

pub(super) fn read(mut text: Text, layout: &Layout, each: &mut RecordSink) -> Result<()> {
    text.consume(layout.body_start.min(text.rest().len()));
    while !(text.ended() && text.rest().is_empty()) {
        match layout.dialect.split(text.rest(), text.ended()) {
            Ok((cells, length)) => {
                if !cells.iter().all(|cell| cell.is_empty()) && !layout.header.is_repeated_by(&cells) {
                    layout.check_width(&cells).map_err(|cause| text.error_at(0, cause))?;
                    let named =
                        layout.header.names.iter().zip(&cells).map(|(name, cell)| (name.as_str(), Cell::plain(cell)));
                    each(Place::Line(text.line()), &named.collect::<Vec<_>>())?;
                }
                text.consume(length);
            }
            Err(Stop::Cut) => text.extend()?,
            Err(Stop::TooWide) => return Err(text.error_at(0, format_args!("the row has over {MOST_CELLS} cells"))),
            Err(Stop::Unclosed(at)) => return Err(text.error_at(at, "a quote opens here and is never closed")),
            Err(Stop::StrayQuote(at)) => {
                let cause = "a quoted cell starts here and has text after its closing quote: \
                             close the cell, and write a quote inside it as two";
                return Err(text.error_at(at, cause));
            }
        }
    }
    Ok(())
}
