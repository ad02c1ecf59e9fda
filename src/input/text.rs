//! A file's text, a window at a time: decoded, with every kind of line end as `\n`, and its lines counted.

use std::fmt::Display;
use std::io::Read;

use broadhead_engine::limits::ROW_BYTES;
use broadhead_engine::{Error, Result};
use encoding_rs::{Decoder, DecoderResult, Encoding};

use super::file::SourceFile;
use super::{Place, Watcher, encoding};

const CHUNK_BYTES: usize = 256 << 10;

/// A parser takes a record from the front of [`rest`](Self::rest). When that ends too soon, it calls
/// [`extend`](Self::extend) and starts the record again.
pub(super) struct Text<'a> {
    file: &'a SourceFile,
    reader: Box<dyn Read>,
    encoding: Option<&'static Encoding>,
    decoder: Option<Decoder>,
    window: String,
    start: usize,
    line: u64,
    after_return: bool,
    ended: bool,
    /// Whether bytes that are not text are replaced, and a lone CR among LFs stays, as a progress bar leaves it.
    lenient: bool,
    keeps_returns: bool,
    /// The first line on which bytes were replaced.
    first_replaced: Option<u64>,
}

impl<'a> Text<'a> {
    /// Without a byte-order mark or an `encoding`, the text must be UTF-8 or plainly UTF-16.
    pub fn open(file: &'a SourceFile, encoding: Option<&'static Encoding>, watcher: &Watcher) -> Result<Self> {
        Self::new(file, encoding, false, watcher)
    }

    /// For text in which a few bad bytes are usual, and no reason to leave the rest unsearched.
    pub fn open_leniently(
        file: &'a SourceFile,
        encoding: Option<&'static Encoding>,
        watcher: &Watcher,
    ) -> Result<Self> {
        Self::new(file, encoding, true, watcher)
    }

    fn new(
        file: &'a SourceFile,
        encoding: Option<&'static Encoding>,
        lenient: bool,
        watcher: &Watcher,
    ) -> Result<Self> {
        let (reader, window) = (file.open(watcher)?, String::new());
        let mut text = Self {
            file,
            reader,
            encoding,
            decoder: None,
            window,
            start: 0,
            line: 1,
            after_return: false,
            ended: false,
            lenient,
            keeps_returns: false,
            first_replaced: None,
        };
        text.extend()?;
        Ok(text)
    }

    /// The text that has been read and not consumed.
    pub fn rest(&self) -> &str {
        &self.window[self.start..]
    }

    /// Whether the rest reaches the end of the file.
    pub fn ended(&self) -> bool {
        self.ended
    }

    /// The line on which the rest begins.
    pub fn line(&self) -> u64 {
        self.line
    }

    pub fn consume(&mut self, bytes: usize) {
        self.line += line_ends(&self.rest()[..bytes]);
        self.start += bytes;
    }

    /// A fault at a byte of the rest.
    pub fn error_at(&self, offset: usize, cause: impl Display) -> Error {
        Place::Line(self.line + line_ends(&self.rest()[..offset])).error(&self.file.name, cause)
    }

    /// Takes all that is left, without the white space at its end.
    pub fn whole(&mut self) -> Result<String> {
        while !self.ended {
            self.extend()?;
        }
        self.window.truncate(self.start + self.rest().trim_end().len());
        self.window.drain(..std::mem::take(&mut self.start));
        Ok(std::mem::take(&mut self.window))
    }

    /// Says where bytes were replaced, if any were.
    pub fn note(&self) -> Option<String> {
        let (line, name) = (self.first_replaced?, self.decoder.as_ref()?.encoding().name());
        let what = format!("bytes that are not {name} text are read as \u{fffd}: if all are, pass --encoding");
        Some(Place::Line(line).say(&self.file.name, what))
    }

    /// Whether the rest is longer than any row may be.
    pub fn is_full(&self) -> bool {
        self.rest().len() > ROW_BYTES.most
    }

    /// Doubles the rest, so that starting a long record again costs no more in all than reading it twice.
    pub fn extend(&mut self) -> Result<()> {
        if self.is_full() {
            let limit = ROW_BYTES.most >> 20;
            return Err(self.error_at(0, format_args!("the row that starts here is past the limit of {limit} MB")));
        }
        self.window.drain(..self.start);
        self.start = 0;
        // No further than it takes to see that a row is too long.
        let wanted = self.window.len().min(ROW_BYTES.most - self.window.len()).max(CHUNK_BYTES);
        let mut bytes = Vec::with_capacity(wanted.min(self.file.bytes as usize + 1));
        let read = self.reader.by_ref().take(wanted as u64).read_to_end(&mut bytes);
        self.ended = read.map_err(|cause| self.file.read_error(cause))? < wanted;
        self.decode(&bytes)
    }

    fn decode(&mut self, mut bytes: &[u8]) -> Result<()> {
        self.keeps_returns |= self.lenient && self.decoder.is_none() && bytes.contains(&b'\n');
        let mut decoded = String::new();
        loop {
            let unmarked = || self.encoding.unwrap_or(encoding::unmarked(bytes)).new_decoder();
            let decoder = self.decoder.get_or_insert_with(unmarked);
            decoded.reserve(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or_default());
            let (outcome, read) = decoder.decode_to_string_without_replacement(bytes, &mut decoded, self.ended);
            let name = decoder.encoding().name();
            self.push(&decoded);
            if outcome == DecoderResult::InputEmpty {
                return Ok(());
            } else if !self.lenient {
                return Err(self.error_at(self.rest().len(), format_args!("these bytes are not {name} text")));
            }
            self.first_replaced = self.first_replaced.or_else(|| Some(self.line + line_ends(self.rest())));
            self.window.push(char::REPLACEMENT_CHARACTER);
            decoded.clear();
            bytes = &bytes[read..];
        }
    }

    fn push(&mut self, decoded: &str) {
        if self.keeps_returns {
            return self.window.push_str(&decoded.replace("\r\n", "\n"));
        }
        for (index, piece) in decoded.split('\r').enumerate() {
            if index > 0 {
                self.window.push('\n');
                self.after_return = true;
            }
            self.window.push_str(piece.strip_prefix('\n').filter(|_| self.after_return).unwrap_or(piece));
            self.after_return &= piece.is_empty();
        }
    }
}

pub(super) fn line_ends(text: &str) -> u64 {
    text.matches('\n').count() as u64
}
