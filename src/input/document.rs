//! A document's text, with what is known of its structure.

use super::text::line_ends;

#[derive(Debug, Default)]
pub(super) struct Document {
    pub title: Option<String>,
    pub text: String,
    /// In order.
    pub headings: Vec<Heading>,
    /// Where the text is not the file's own: the bytes of the text at which the file's line changes, with that line.
    pub source_lines: Vec<(usize, u64)>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Heading {
    /// The bytes of the document's text that it takes, with its markup.
    pub start: usize,
    pub end: usize,
    pub text: String,
}

/// Finds the file's line for ascending places in a document's text.
pub(super) struct Lines<'a> {
    document: &'a Document,
    offset: usize,
    line: u64,
}

impl Document {
    pub fn lines(&self) -> Lines<'_> {
        Lines { document: self, offset: 0, line: 1 }
    }
}

impl Lines<'_> {
    pub fn at(&mut self, offset: usize) -> u64 {
        let marks = &self.document.source_lines;
        if let Some((_, line)) = marks[..marks.partition_point(|&(start, _)| start <= offset)].last() {
            return *line;
        }
        self.line += line_ends(&self.document.text[std::mem::replace(&mut self.offset, offset)..offset]);
        self.line
    }
}
