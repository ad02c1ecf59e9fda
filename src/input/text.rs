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
}

impl<'a> Text<'a> {
    /// Without a byte-order mark or an `encoding`, the text must be UTF-8 or plainly UTF-16.
    pub fn open(file: &'a SourceFile, encoding: Option<&'static Encoding>, watcher: &Watcher) -> Result<Self> {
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
        let wanted = self.window.len().max(CHUNK_BYTES);
        let mut bytes = Vec::with_capacity(wanted);
        let read = self.reader.by_ref().take(wanted as u64).read_to_end(&mut bytes);
        self.ended = read.map_err(|cause| self.file.read_error(cause))? < wanted;
        self.decode(&bytes)
    }

    fn decode(&mut self, bytes: &[u8]) -> Result<()> {
        let encoding = self.encoding;
        let decoder = self.decoder.get_or_insert_with(|| encoding.unwrap_or(encoding::unmarked(bytes)).new_decoder());
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut decoded = String::with_capacity(room.unwrap_or_default());
        let (outcome, _) = decoder.decode_to_string_without_replacement(bytes, &mut decoded, self.ended);
        let name = decoder.encoding().name();
        self.push(&decoded);
        match outcome {
            DecoderResult::InputEmpty => Ok(()),
            _ => Err(self.error_at(self.rest().len(), format_args!("these bytes are not {name} text"))),
        }
    }

    fn push(&mut self, decoded: &str) {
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
