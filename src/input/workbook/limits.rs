//! What a workbook would take to open, measured in little memory before it is opened.

use std::io::{self, BufReader, Read};

use broadhead_engine::Result;
use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use super::NOUN;
use crate::input::decoding::decode;
use crate::input::file::SourceFile;
use crate::input::file_error;

/// A workbook may unpack to this much, or to [`MOST_RATIO`] times its size up to [`MOST_BYTES`].
const FREE_BYTES: u64 = 64 << 20;
const MOST_RATIO: u64 = 100;
const MOST_BYTES: u64 = 2 << 30;
/// The text of the kinds that are held in memory whole, and the shared strings of the others.
const HELD_BYTES: u64 = 256 << 20;
/// The cells of the kinds that are held whole, counting the blank ones between.
const HELD_CELLS: u64 = 8_000_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Xlsx,
    Xlsb,
    Xls,
    Ods,
}

pub(super) struct Limits {
    pub unpacked: u64,
    held: u64,
    pub cells: u64,
}

impl Limits {
    pub fn of(file: &SourceFile) -> Self {
        match file.unpack_limit {
            Some(bytes) => Self { unpacked: bytes, held: bytes, cells: bytes / (HELD_BYTES / HELD_CELLS) },
            None => {
                let unpacked = (file.bytes * MOST_RATIO).clamp(FREE_BYTES, MOST_BYTES);
                Self { unpacked, held: unpacked.min(HELD_BYTES), cells: HELD_CELLS }
            }
        }
    }
}

pub(super) fn past(limit: u64) -> String {
    format!("the workbook unpacks past the limit of {} MB: if you trust it, raise --unpack-limit", limit >> 20)
}

/// The kind of workbook that `file` is, unless it is none or too large.
pub(super) fn check(file: &SourceFile) -> Result<Kind> {
    let (raw, limits) = (BufReader::new(file.open_raw()?), Limits::of(file));
    let verdict = match file.head(2)?.as_slice() {
        b"PK" => decode(file, "a zip archive or a workbook", || check_zip(ZipArchive::new(raw)?, &limits))?,
        _ => decode(file, NOUN, || check_xls(cfb::CompoundFile::open(raw)?, &limits))?,
    };
    verdict.map_err(|refusal| file_error(&file.name, refusal))
}

/// The kind of a sound file, or why it is refused.
type Verdict = io::Result<Result<Kind, String>>;

fn check_zip<R: Read + io::Seek>(mut archive: ZipArchive<R>, limits: &Limits) -> Verdict {
    let mut media_type = String::new();
    _ = archive.by_name("mimetype").map(|entry| entry.take(100).read_to_string(&mut media_type));
    let has = |end: &str| archive.file_names().any(|name| name.is_ok_and(|name| name.to_lowercase().ends_with(end)));
    let kind = match () {
        _ if has("workbook.xml") => Kind::Xlsx,
        _ if has("workbook.bin") => Kind::Xlsb,
        _ if media_type.contains("opendocument.spreadsheet") => Kind::Ods,
        _ => {
            return Ok(Err(
                "this is a zip archive, or a document but no workbook: unpack it, or save it as text".into()
            ));
        }
    };
    if archive.decompressed_size().is_some_and(|stated| stated > u128::from(limits.unpacked)) {
        return Ok(Err(past(limits.unpacked)));
    }
    // The stated sizes may be false.
    let (mut unpacked, mut held) = (0, 0);
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        let name = entry.name()?.to_lowercase();
        let bytes = io::copy(&mut entry.take(limits.unpacked - unpacked + 1), &mut io::sink())?;
        unpacked += bytes;
        held += if name.contains("sharedstrings") || name.contains("styles") { bytes } else { 0 };
        if unpacked > limits.unpacked || held > limits.held {
            return Ok(Err(past(if held > limits.held { limits.held } else { limits.unpacked })));
        }
    }
    if kind == Kind::Ods {
        return check_repeats(archive.by_name("content.xml")?, limits);
    }
    Ok(Ok(kind))
}

/// OpenDocument writes a run of equal cells, rows or spaces once, with a count.
fn check_repeats(content: impl Read, limits: &Limits) -> Verdict {
    let count = |tag: &BytesStart, name: &str| {
        let value = tag.try_get_attribute(name).ok().flatten();
        value.and_then(|value| value.value.parse::<u64>().ok()).unwrap_or(1).min(1 << 20)
    };
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(content));
    reader.config_mut().expand_empty_elements = true;
    let mut buffer = Vec::new();
    // The rows and the columns reached, those up to the last value, and how often the present row and cell stand.
    let (mut at, mut extent, mut repeats) = ((0, 0), (0, 0), (0, 0));
    let (mut cells, mut bytes) = (0u64, 0u64);
    loop {
        let mut text = 0;
        match reader.read_event_into(&mut buffer).map_err(io::Error::other)? {
            Event::Eof => return Ok(Ok(Kind::Ods)),
            Event::Start(tag) => match tag.name().0 {
                "table:table" => (cells, at, extent) = (cells + extent.0 * extent.1, (0, 0), (0, 0)),
                "table:table-row" => {
                    repeats = (count(&tag, "table:number-rows-repeated"), 0);
                    at = (at.0 + repeats.0, 0);
                }
                "table:table-cell" | "table:covered-table-cell" => {
                    repeats.1 = count(&tag, "table:number-columns-repeated");
                    at.1 += repeats.1;
                    let filled = |own: &quick_xml::events::attributes::Attribute| {
                        own.key.0.contains("value") || own.key.0 == "table:formula"
                    };
                    for attribute in tag.attributes().with_checks(false).flatten().filter(filled) {
                        extent = (at.0, extent.1.max(at.1));
                        text += if attribute.key.0.ends_with("type") { 0 } else { attribute.value.len() as u64 };
                    }
                }
                "text:s" => text = count(&tag, "text:c"),
                _ => text = 1,
            },
            Event::Text(content) => text = content.len() as u64,
            Event::GeneralRef(_) => text = 1,
            Event::End(tag) if tag.name().0.ends_with("table-cell") => repeats.1 = 0,
            _ => {}
        }
        bytes = bytes.saturating_add(text.saturating_mul(repeats.0 * repeats.1));
        if cells.saturating_add(u64::saturating_mul(extent.0, extent.1)) > limits.cells {
            let most = limits.cells;
            return Ok(Err(format!(
                "the workbook is past the limit of {most} cells: save it as .xlsx, or raise --unpack-limit"
            )));
        } else if bytes > limits.held {
            return Ok(Err(past(limits.held)));
        }
        buffer.clear();
    }
}

/// Each cell of an `.xls` file gets its own copy of the shared string that it names.
fn check_xls<R: Read + io::Seek>(mut file: cfb::CompoundFile<R>, limits: &Limits) -> Verdict {
    const SHARED_STRINGS: u16 = 0xfc;
    const CONTINUE: u16 = 0x3c;
    const SHARED_STRING_CELL: u16 = 0xfd;
    if file.is_stream("EncryptedPackage") {
        return Ok(Err("the workbook has a password: save it without one".into()));
    }
    let Ok(stream) = file.open_stream("Workbook").or_else(|_| file.open_stream("Book")) else {
        return Ok(Err("this is an Office document but no workbook: save it as text".into()));
    };
    let mut stream_bytes = Vec::new();
    let mut bytes = stream.take(limits.held + 1).read_to_end(&mut stream_bytes)? as u64;
    let mut rest = stream_bytes.as_slice();
    let records = std::iter::from_fn(|| {
        let (&[a, b, c, d], after) = rest.split_first_chunk()?;
        let (data, after) = after.split_at_checked(usize::from(u16::from_le_bytes([c, d])))?;
        rest = after;
        Some((u16::from_le_bytes([a, b]), data))
    });
    let (mut records, mut lengths) = (records.peekable(), Vec::new());
    while let Some((kind, data)) = records.next() {
        if kind == SHARED_STRINGS {
            let mut more = std::iter::from_fn(|| Some(records.next_if(|&(kind, _)| kind == CONTINUE)?.1));
            let mut strings = SharedStrings { rest: data.get(8..).unwrap_or_default(), more: &mut more };
            lengths = std::iter::from_fn(|| strings.next_length()).collect();
        } else if let (SHARED_STRING_CELL, Some(&[a, b, c, d])) = (kind, data.get(6..10)) {
            bytes += lengths.get(u32::from_le_bytes([a, b, c, d]) as usize).map_or(0, |&length| u64::from(length));
        }
    }
    Ok(if bytes > limits.held { Err(past(limits.held)) } else { Ok(Kind::Xls) })
}

/// The table of shared strings, which runs on from record to record.
struct SharedStrings<'a, 'b> {
    rest: &'a [u8],
    more: &'b mut dyn Iterator<Item = &'a [u8]>,
}

impl SharedStrings<'_, '_> {
    /// The characters of the next string.
    fn next_length(&mut self) -> Option<u16> {
        let (length, mut flags) = (self.number(2)?, self.number(1)?);
        let formatting = if flags & 8 > 0 { 4 * self.number(2)? } else { 0 };
        let phonetics = if flags & 4 > 0 { self.number(4)? } else { 0 };
        let mut left = length;
        loop {
            let width = 1 + (flags & 1);
            let here = left.min(self.rest.len() / width);
            (self.rest, left) = (&self.rest[here * width..], left - here);
            if left == 0 {
                break;
            }
            // Each further record says anew how wide the characters are.
            self.rest = self.more.next()?;
            flags = self.number(1)?;
        }
        (0..formatting + phonetics).try_for_each(|_| self.number(1).map(drop))?;
        Some(length as u16)
    }

    fn number(&mut self, bytes: usize) -> Option<usize> {
        (0..bytes).try_fold(0, |number, place| {
            while self.rest.is_empty() {
                self.rest = self.more.next()?;
            }
            Some(number | usize::from(*self.rest.split_off_first()?) << (8 * place))
        })
    }
}
