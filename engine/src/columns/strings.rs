//! Pages of strings: as they are, as codes into a dictionary, or compressed by FSST.
//!
//! FSST (Boncz, Neumann and Leis, "FSST: Fast Random Access String Compression", VLDB 2020) replaces frequent runs of
//! up to eight bytes by one-byte codes. Unlike a block compressor, it decodes one string without its neighbours.

use std::ops::Range;

use fsst::{Compressor, Decompressor, ESCAPE_CODE, Symbol};

use super::{Page, has_gaps, span_of};
use crate::Result;
use crate::storage::{Prefetch, Section};

const RAW: u32 = 0;
const DICTIONARY: u32 = 1;
const FSST: u32 = 2;

const SYMBOLS: usize = 255;
/// Eight bytes for each symbol, then their lengths and a byte of padding.
const SYMBOL_TABLE_BYTES: usize = SYMBOLS * 8 + SYMBOLS + 1;
/// Below this, a symbol table costs more than it saves.
const LEAST_TO_COMPRESS: usize = 4 * SYMBOL_TABLE_BYTES;
/// What a code is taken to stand for: about 2 bytes of prose, and never more than 8.
const FSST_RATIO: usize = 4;
const MOST_DICTIONARY_ENTRIES: usize = 4096;

/// Appends `values` to `out` in the first encoding that pays (a dictionary, FSST or none), and notes it in `page`.
pub(super) fn encode(values: &Vec<&[u8]>, page: &mut Page, out: &mut Vec<u8>) {
    let start = out.len();
    if let Some((entries, codes)) = dictionary(values) {
        (page.encoding, page.items) = (DICTIONARY, entries.len() as u32);
        out.extend_from_slice(bytemuck::cast_slice(&codes));
        out.resize(start + codes_bytes(page), 0);
        return encode_raw(&entries, out);
    }
    page.items = values.len() as u32;
    let bytes: usize = values.iter().map(|value| value.len()).sum();
    if bytes >= LEAST_TO_COMPRESS {
        page.encoding = FSST;
        encode_compressed(values, out);
        if out.len() - start < bytes + 4 * values.len() {
            return;
        }
        out.truncate(start);
    }
    page.encoding = RAW;
    encode_raw(values, out);
}

fn codes_bytes(page: &Page) -> usize {
    (2 * page.rows as usize).next_multiple_of(4)
}

/// The distinct values and each value's place among them, if they are few.
fn dictionary<'a>(values: &[&'a [u8]]) -> Option<(Vec<&'a [u8]>, Vec<u16>)> {
    let most = MOST_DICTIONARY_ENTRIES.min(values.len() / 4);
    let mut places = foldhash::HashMap::default();
    let (mut entries, mut codes) = (Vec::new(), Vec::new());
    for &value in values {
        codes.push(*places.entry(value).or_insert_with(|| {
            entries.push(value);
            (entries.len() - 1) as u16
        }));
        if entries.len() > most {
            return None;
        }
    }
    Some((entries, codes))
}

fn encode_raw(values: &[&[u8]], out: &mut Vec<u8>) {
    let mut end = 0u32;
    out.extend(end.to_le_bytes());
    for value in values {
        end += value.len() as u32;
        out.extend(end.to_le_bytes());
    }
    values.iter().for_each(|value| out.extend_from_slice(value));
}

fn encode_compressed(values: &Vec<&[u8]>, out: &mut Vec<u8>) {
    let compressor = Compressor::train(values);
    let start = out.len();
    out.extend(compressor.symbol_table().iter().flat_map(|symbol| symbol.to_u64().to_le_bytes()));
    out.resize(start + SYMBOLS * 8, 0);
    out.extend_from_slice(compressor.symbol_lengths());
    out.resize(start + SYMBOL_TABLE_BYTES, 0);

    let (mut codes, mut ends) = (Vec::new(), vec![0]);
    compressor.compress_bulk_into::<{ Compressor::DEFAULT_BULK_LANES }>(values, &mut codes, &mut ends);
    out.extend(ends.iter().flat_map(|&end| (end as u32).to_le_bytes()));
    out.extend_from_slice(&codes);
}

/// Appends the strings at `places` in a page to `bytes`, and where each ends to `ends`.
pub(super) fn decode(
    data: &Section,
    page: &Page,
    places: impl Iterator<Item = usize> + Clone,
    bytes: &mut Vec<u8>,
    ends: &mut Vec<i64>,
) -> Result<()> {
    let start = page.values_start();
    match page.encoding {
        RAW => {
            for place in places {
                bytes.extend_from_slice(stored(data, page, start, place)?);
                ends.push(bytes.len() as i64);
            }
        }
        DICTIONARY => decode_dictionary(data, page, places, bytes, ends)?,
        FSST => {
            let table = SymbolTable::read(data, start..start + SYMBOL_TABLE_BYTES)?;
            for place in places {
                let codes = stored(data, page, start + SYMBOL_TABLE_BYTES, place)?;
                table.expand(codes, bytes).ok_or_else(|| data.damaged("a compressed string is cut short"))?;
                ends.push(bytes.len() as i64);
            }
        }
        unknown => return Err(data.damaged(format!("a page has the unknown encoding {unknown}"))),
    }
    Ok(())
}

/// Filters read such columns for many rows, so the codes and the dictionary are verified once, not value by value.
fn decode_dictionary(
    data: &Section,
    page: &Page,
    places: impl Iterator<Item = usize> + Clone,
    bytes: &mut Vec<u8>,
    ends: &mut Vec<i64>,
) -> Result<()> {
    let (start, span) = (page.values_start(), span_of(places.clone()));
    if has_gaps(data, start + 2 * span.start..start + 2 * span.end, places.clone()) {
        return places.into_iter().try_for_each(|place| decode_dictionary(data, page, place..place + 1, bytes, ends));
    }
    let codes = data.items::<u16>(start / 2 + span.start..start / 2 + span.end)?;
    let first_offset = (start + codes_bytes(page)) / 4;
    let offsets = data.items::<u32>(first_offset..first_offset + page.items as usize + 1)?;
    let entries = data.bytes((first_offset + offsets.len()) * 4..page.byte_range().end)?;
    for code in places.map(|place| usize::from(codes[place - span.start])) {
        let entry = offsets.get(code..code + 2).and_then(|range| entries.get(range[0] as usize..range[1] as usize));
        bytes.extend_from_slice(entry.ok_or_else(|| data.damaged("a code is not in its dictionary"))?);
        ends.push(bytes.len() as i64);
    }
    Ok(())
}

pub(super) fn has_dictionary(page: &Page) -> bool {
    page.encoding == DICTIONARY
}

/// Announces all that decoding `places` reads, but for the strings that offsets lead to.
pub(super) fn want_offsets<'a>(data: &'a Section, page: &Page, places: Range<usize>, wanted: &mut Prefetch<'a>) {
    let start = page.values_start();
    if has_dictionary(page) {
        wanted.add(data, start + 2 * places.start..start + 2 * places.end);
        wanted.add(data, start + codes_bytes(page)..page.byte_range().end);
    } else {
        let offsets = offsets_start(page);
        wanted.add(data, start..offsets);
        wanted.add(data, offsets + 4 * places.start..offsets + 4 * (places.end + 1));
    }
}

/// Announces those strings.
pub(super) fn want_strings<'a>(
    data: &'a Section,
    page: &Page,
    places: Range<usize>,
    wanted: &mut Prefetch<'a>,
) -> Result<()> {
    if !has_dictionary(page) {
        let offsets = offsets_start(page);
        let ends = data.items::<u32>(offsets / 4 + places.start..offsets / 4 + places.end + 1)?;
        let bytes = offsets + 4 * (page.items as usize + 1);
        wanted.add(data, bytes + ends[0] as usize..bytes + ends[places.len()] as usize);
    }
    Ok(())
}

fn offsets_start(page: &Page) -> usize {
    page.values_start() + if page.encoding == FSST { SYMBOL_TABLE_BYTES } else { 0 }
}

/// About the mean length of a page's strings.
pub(super) fn mean_size(page: &Page) -> usize {
    let (bytes, strings) = (page.len as usize, page.items.max(1) as usize);
    match page.encoding {
        DICTIONARY => bytes.saturating_sub(codes_bytes(page)) / strings,
        FSST => FSST_RATIO * bytes.saturating_sub(SYMBOL_TABLE_BYTES) / strings,
        _ => bytes / strings,
    }
}

/// About the length of the string at `place` in a page.
pub(super) fn size(data: &Section, page: &Page, place: usize) -> Result<usize> {
    let start = page.values_start();
    let (offsets, place, ratio) = match page.encoding {
        DICTIONARY => {
            let code = data.items::<u16>(start / 2 + place..start / 2 + place + 1)?[0];
            (start + codes_bytes(page), usize::from(code), 1)
        }
        FSST => (start + SYMBOL_TABLE_BYTES, place, FSST_RATIO),
        _ => (start, place, 1),
    };
    let ends = data.items::<u32>(offsets / 4 + place..offsets / 4 + place + 2)?;
    Ok(ratio * ends[1].saturating_sub(ends[0]) as usize)
}

/// The stored bytes of one string, given where the page's offsets start.
#[inline]
fn stored<'a>(data: &'a Section, page: &Page, offsets: usize, place: usize) -> Result<&'a [u8]> {
    let ends = data.items::<u32>(offsets / 4 + place..offsets / 4 + place + 2)?;
    let bytes = offsets + 4 * (page.items as usize + 1);
    data.bytes(bytes + ends[0] as usize..bytes + ends[1] as usize)
}

struct SymbolTable {
    symbols: [Symbol; SYMBOLS],
    /// None is above 8.
    lengths: [u8; SYMBOLS],
}

impl SymbolTable {
    fn read(data: &Section, place: Range<usize>) -> Result<Self> {
        let (symbols, lengths) = data.bytes(place)?.split_at(SYMBOLS * 8);
        let symbols = symbols.as_chunks::<8>().0;
        Ok(Self {
            symbols: std::array::from_fn(|code| Symbol::from_slice(&symbols[code])),
            lengths: std::array::from_fn(|code| lengths[code].min(8)),
        })
    }

    /// Appends what `codes` stand for. Fails if they end in an escape with no byte after it.
    #[inline]
    fn expand(&self, codes: &[u8], out: &mut Vec<u8>) -> Option<()> {
        if codes.iter().rev().take_while(|&&code| code == ESCAPE_CODE).count() % 2 == 1 {
            return None;
        }
        let decompressor = Decompressor::new(&self.symbols, &self.lengths);
        out.reserve(decompressor.max_decompression_capacity(codes) + 64);
        let written = decompressor.decompress_into(codes, out.spare_capacity_mut());
        // SAFETY: the decompressor has initialised `written` bytes of the spare capacity, which has room for the
        // eight bytes that a code stands for at most.
        unsafe { out.set_len(out.len() + written) };
        Some(())
    }
}
