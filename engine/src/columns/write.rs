//! Cutting columns into pages, from arrays or from other segments' pages.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeBinaryArray, RecordBatch, UInt32Array};
use arrow_ipc::MetadataVersion;
use arrow_ipc::writer::{IpcWriteOptions, StreamWriter};
use arrow_schema::DataType;
use arrow_select::concat::concat;
use arrow_select::take::take;

use super::flat::{self, FloatLists};
use super::measure::array_bytes;
use super::{
    ALIGNMENT, Columns, DATA_SECTION, Gather, PAGES_SECTION, Page, PhysicalType, STARTS_SECTION, ZONES_SECTION,
    rows_within, strings,
};
use crate::scalar::ZoneMap;
use crate::schema::float_width;
use crate::storage::FileWriter;
use crate::{Result, RowSet};

/// Writes a segment's columns, one after another.
pub struct ColumnsWriter<'a> {
    out: &'a mut FileWriter,
    pages: Vec<Page>,
    /// One for each page.
    zones: Vec<ZoneMap>,
    /// Each column's first page.
    starts: Vec<u32>,
    /// The rows of the current column that are in pages.
    rows: u32,
    pending: Vec<ArrayRef>,
    pending_bytes: usize,
}

impl<'a> ColumnsWriter<'a> {
    /// Starts the first column.
    pub fn new(out: &'a mut FileWriter) -> Self {
        out.begin(DATA_SECTION);
        Self {
            out,
            pages: Vec::new(),
            zones: Vec::new(),
            starts: vec![0],
            rows: 0,
            pending: Vec::new(),
            pending_bytes: 0,
        }
    }

    /// Adds values of a plain type to the current column.
    pub fn push(&mut self, array: &ArrayRef) -> Result<()> {
        let page_bytes = page_bytes(array.data_type());
        let mut rest = 0..array.len();
        while !rest.is_empty() {
            let rows = rows_within(rest.clone(), page_bytes - self.pending_bytes, |rows| array_bytes(array, rows));
            self.pending.push(array.slice(rows.start, rows.len()));
            self.pending_bytes += array_bytes(array, rows.clone());
            rest.start = rows.end;
            if !rest.is_empty() || self.pending_bytes >= page_bytes {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Adds the live `rows` of another segment's column. Large pages that survive whole are not decoded.
    pub fn copy(
        &mut self,
        from: &Columns,
        deleted: &RowSet,
        column: usize,
        plain: &DataType,
        mut rows: Range<u32>,
    ) -> Result<()> {
        let worth_keeping = (page_bytes(plain) / 2).min(64 << 10);
        while !rows.is_empty() {
            let page = from.has(column).then(|| from.page_of(column, rows.start)).transpose()?;
            let piece = rows.start..rows.end.min(from.page_end(column, rows.start)?);
            rows.start = piece.end;
            let live: Vec<u32> = piece.filter(|&row| !deleted.contains(row)).collect();
            if let Some(page) =
                page.filter(|page| live.len() == page.rows as usize && page.len as usize >= worth_keeping)
            {
                self.flush()?;
                let place = from.pages(column)?.partition_point(|other| other.first_row < page.first_row);
                self.zones.push(from.zone_maps(column, plain)?[place].clone());
                self.put_page(*page, from.data.bytes(page.byte_range())?)?;
            } else {
                let mut gather = Gather::new(plain, live.len());
                gather.add(from, column, &live, 0)?;
                self.push(&gather.finish(plain)?)?;
            }
        }
        Ok(())
    }

    /// Ends the current column.
    pub fn end_column(&mut self) -> Result<()> {
        self.flush()?;
        self.starts.push(self.pages.len() as u32);
        self.rows = 0;
        Ok(())
    }

    /// Writes the table of pages.
    pub fn finish(self) -> Result<()> {
        let zones: Vec<_> =
            self.starts.windows(2).map(|pages| &self.zones[pages[0] as usize..pages[1] as usize]).collect();
        self.out.put_json(ZONES_SECTION, &zones)?;
        self.out.put(PAGES_SECTION, bytemuck::cast_slice(&self.pages))?;
        self.out.put(STARTS_SECTION, bytemuck::cast_slice(&self.starts))
    }

    fn flush(&mut self) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let pending = std::mem::take(&mut self.pending);
        self.pending_bytes = 0;
        let values = concat(&pending.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        if let Some(lists) = FloatLists::of(&values) {
            return self.put_lists(&values, lists.flat_length(), lists.width);
        }
        self.put_values(&values, encode(&values)?)
    }

    /// Lists of floats: in flat pages if they have one `length`, and else in nested pages, which are smaller.
    fn put_lists(&mut self, values: &ArrayRef, length: Option<usize>, width: usize) -> Result<()> {
        let mut rest = 0..values.len();
        while !rest.is_empty() {
            let rows = match length {
                Some(length) => rows_within(rest.clone(), flat::PAGE_BYTES, |rows| rows.len() * length * width),
                None => rows_within(rest.clone(), PhysicalType::Nested.page_bytes(), |rows| array_bytes(values, rows)),
            };
            let piece = values.slice(rows.start, rows.len());
            let flat = length.zip(FloatLists::of(&piece)).map(|(length, lists)| lists.encode(length));
            self.put_values(&piece, flat.map_or_else(|| encode(&piece), Ok)?)?;
            rest.start = rows.end;
        }
        Ok(())
    }

    fn put_values(&mut self, values: &ArrayRef, (page, bytes): (Page, Vec<u8>)) -> Result<()> {
        self.zones.push(ZoneMap::of(values));
        self.put_page(page, &bytes)
    }

    fn put_page(&mut self, page: Page, bytes: &[u8]) -> Result<()> {
        self.pages.push(Page { start: self.out.section_len(), len: bytes.len() as u32, first_row: self.rows, ..page });
        self.rows += page.rows;
        self.out.write(bytes)?;
        self.out.write(&[0; ALIGNMENT][..bytes.len().next_multiple_of(ALIGNMENT) - bytes.len()])
    }
}

fn page_bytes(plain: &DataType) -> usize {
    if float_width(plain).is_some() { flat::PAGE_BYTES } else { PhysicalType::of(plain).page_bytes() }
}

fn encode(array: &ArrayRef) -> Result<(Page, Vec<u8>)> {
    let mut page = Page { rows: array.len() as u32, ..Page::default() };
    let physical = PhysicalType::of(array.data_type());
    let mut bytes = Vec::new();
    if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0 && physical != PhysicalType::Nested) {
        page.nulls = nulls.null_count() as u32;
        bytes.extend(nulls.inner().bit_chunks().iter_padded().flat_map(u64::to_le_bytes));
        bytes.resize(page.values_start(), 0);
    }
    match (physical, array.data_type()) {
        (PhysicalType::Fixed(_), DataType::Boolean) => bytes.extend(array.as_boolean().values().iter().map(u8::from)),
        (PhysicalType::Fixed(width), _) => {
            let data = array.to_data();
            bytes.extend_from_slice(&data.buffers()[0][data.offset() * width..][..data.len() * width]);
        }
        (PhysicalType::Strings, _) => {
            let binary = match array.as_string_opt::<i64>() {
                Some(strings) => LargeBinaryArray::from(strings.clone()),
                None => array.as_binary().clone(),
            };
            strings::encode(&binary.iter().map(Option::unwrap_or_default).collect(), &mut page, &mut bytes);
        }
        (PhysicalType::Nested, _) => encode_nested(array, &mut bytes)?,
    }
    Ok((page, bytes))
}

fn encode_nested(array: &ArrayRef, out: &mut Vec<u8>) -> Result<()> {
    // A copy leaves behind the parts of the children that a slice only skips.
    let compact = take(array, &UInt32Array::from_iter_values(0..array.len() as u32), None)?;
    let batch = RecordBatch::try_from_iter_with_nullable([("", compact, true)])?;
    let options = IpcWriteOptions::try_new(ALIGNMENT, false, MetadataVersion::V5)?;
    let mut writer = StreamWriter::try_new_with_options(out, batch.schema_ref(), options)?;
    writer.write(&batch)?;
    Ok(writer.finish()?)
}
