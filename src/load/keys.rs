//! The keys of the rows that each file gave, by which those rows are found when the file changes.
//!
//! A file's keys are a series of blocks: a tag, a length of four bytes, and that many bytes.

use std::ops::Range;

use broadhead_engine::table::Writer;
use broadhead_engine::{Error, Result};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, LargeStringArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;

use super::ledger::unreadable;
use crate::input::{Input, Rows, position};

/// Generated keys: the first, and the one after the last.
const NUMBERED: u8 = 0;
/// The files' own keys as text, each ended by a byte that UTF-8 never has.
const LISTED: u8 = 1;
/// The same, compressed with zstd.
const PACKED: u8 = 2;
const END: u8 = 0xff;

/// The keys in a block take about this much, and are compressed if they take more than [`SMALL_BYTES`].
const BLOCK_BYTES: usize = 1 << 20;
const SMALL_BYTES: usize = 512;

/// Notes the keys of rows as they go by.
pub(super) struct Recorder {
    /// The key's place among the input's columns, unless keys are generated.
    column: Option<usize>,
    /// By file. Nothing once the keys have taken too much room.
    blocks: Option<Vec<Vec<u8>>>,
    room: usize,
    /// The file whose keys are being gathered, and those keys.
    file: usize,
    numbered: Range<i64>,
    listed: Vec<u8>,
}

impl Recorder {
    /// For a listing of `files`. It gives up past `room` bytes, unless that is the most there is.
    pub fn new(writer: &Writer, input: &Input, files: usize, room: usize) -> Result<Self> {
        let (base, next) = (writer.snapshot(), writer.next_key());
        let (key, generated) = (&base.options().key, base.options().generated_key);
        let column = position(input.schema().fields(), key);
        if generated && column.is_some() && room == usize::MAX {
            return Err(Error::Invalid(format!(
                "the table numbers its rows, and the files have a column {key} of their own: make it anew with --replace"
            )));
        }
        let blocks = (room > 0 && !(generated && column.is_some())).then(|| vec![Vec::new(); files]);
        Ok(Self { column, blocks, room, file: 0, numbered: next..next, listed: Vec::new() })
    }

    pub fn record(&mut self, Rows { batch, files }: Rows) -> Result<RecordBatch> {
        if self.blocks.is_none() {
            return Ok(batch);
        }
        let keys = self.column.map(|column| as_text(batch.column(column))).transpose()?;
        for (row, file) in files.into_iter().enumerate() {
            if file != self.file || self.listed.len() >= BLOCK_BYTES {
                self.seal()?;
                self.file = file;
            }
            match &keys {
                Some(keys) => {
                    self.listed.extend_from_slice(keys.value(row).as_bytes());
                    self.listed.push(END);
                }
                None => self.numbered.end += 1,
            }
        }
        Ok(batch)
    }

    fn seal(&mut self) -> Result<()> {
        let (tag, bytes) = match std::mem::take(&mut self.listed) {
            listed if listed.len() > SMALL_BYTES => {
                (PACKED, zstd::bulk::compress(&listed, 1).map_err(|cause| Error::External(cause.into()))?)
            }
            listed if !listed.is_empty() => (LISTED, listed),
            _ if self.numbered.is_empty() => return Ok(()),
            _ => (NUMBERED, [self.numbered.start, self.numbered.end].map(i64::to_le_bytes).concat()),
        };
        self.numbered.start = self.numbered.end;
        if tag == PACKED && self.room != usize::MAX {
            self.room = self.room.saturating_sub(bytes.len());
            self.blocks.take_if(|_| self.room == 0);
        }
        if let Some(blocks) = &mut self.blocks {
            blocks[self.file].extend([&[tag][..], &(bytes.len() as u32).to_le_bytes(), &bytes].concat());
        }
        Ok(())
    }

    /// Each file's keys.
    pub fn finish(mut self) -> Result<Option<Vec<Vec<u8>>>> {
        self.seal().map(|()| self.blocks)
    }
}

pub(super) fn as_text(keys: &ArrayRef) -> Result<LargeStringArray> {
    Ok(cast(keys, &DataType::LargeUtf8)?.as_string::<i64>().clone())
}

enum Block<'a> {
    Numbered(Range<i64>),
    Listed(&'a [u8]),
}

fn for_each_block(mut blocks: &[u8], mut each: impl FnMut(Block) -> Result<()>) -> Result<()> {
    while let Some((&[tag, a, b, c, d], rest)) = blocks.split_first_chunk() {
        let (bytes, rest) = rest.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize).ok_or_else(unreadable)?;
        match (tag, bytes.as_chunks()) {
            (NUMBERED, (&[start, end], _)) => {
                each(Block::Numbered(i64::from_le_bytes(start)..i64::from_le_bytes(end)))?
            }
            (LISTED, _) => each(Block::Listed(bytes))?,
            (PACKED, _) => {
                each(Block::Listed(&zstd::bulk::decompress(bytes, 2 * BLOCK_BYTES).map_err(|_| unreadable())?))?
            }
            _ => return Err(unreadable()),
        }
        blocks = rest;
    }
    Ok(())
}

fn split(listed: &[u8]) -> impl Iterator<Item = &[u8]> {
    listed[..listed.len().saturating_sub(1)].split(|&byte| byte == END)
}

/// Visits the keys that a file brought itself.
pub(super) fn for_each_own(blocks: &[u8], mut each: impl FnMut(&[u8])) -> Result<()> {
    for_each_block(blocks, |block| {
        if let Block::Listed(listed) = block {
            split(listed).for_each(&mut each);
        }
        Ok(())
    })
}

/// Deletes the rows that have a file's keys.
pub(super) fn delete(blocks: &[u8], writer: &mut Writer) -> Result<()> {
    let base = writer.snapshot();
    let key_type = base.schema().field(base.key_column()).data_type();
    let mut delete_all = |keys: &dyn Array| {
        let rows = (0..keys.len()).filter_map(|index| base.find_key(keys, index).transpose());
        writer.delete(&rows.collect::<Result<Vec<_>>>()?)
    };
    for_each_block(blocks, |block| match block {
        Block::Numbered(keys) => keys
            .clone()
            .step_by(BLOCK_BYTES)
            .try_for_each(|start| delete_all(&Int64Array::from_iter_values((start..keys.end).take(BLOCK_BYTES)))),
        Block::Listed(listed) => {
            let keys: LargeStringArray = split(listed).map(|key| str::from_utf8(key).ok()).collect();
            if key_type.is_integer() { delete_all(&cast(&keys, key_type)?) } else { delete_all(&keys) }
        }
    })
}

/// Deletes the passages and lines that the input's files gave earlier, which no key would replace.
#[cfg(feature = "cli")]
pub(super) fn delete_rows_of_paths(input: &Input, writer: &mut Writer) -> Result<()> {
    const PAGE_ROWS: u32 = 1 << 16;
    let (base, paths) = (writer.snapshot(), input.paths().collect::<std::collections::HashSet<_>>());
    let has_parts = position(input.schema().fields(), crate::input::LINE).is_some() && base.options().generated_key;
    let column = position(base.schema().fields(), crate::input::PATH).filter(|_| has_parts && !paths.is_empty());
    let Some(column) = column else { return Ok(()) };
    for start in (0..base.row_span()).step_by(PAGE_ROWS as usize) {
        let (batch, rows) = base.read(start..base.row_span().min(start + PAGE_ROWS), &[column])?;
        let values = as_text(batch.column(0))?;
        let known = rows.into_iter().zip(&values).filter(|(_, path)| path.is_some_and(|path| paths.contains(path)));
        writer.delete(&known.map(|(row, _)| row).collect::<Vec<_>>())?;
    }
    Ok(())
}
