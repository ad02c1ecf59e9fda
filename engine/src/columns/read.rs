//! Finding a row's page.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow_array::{ArrayRef, BooleanArray, make_array};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow_data::ArrayData;
use arrow_schema::DataType;

use super::{DATA_SECTION, PAGES_SECTION, Page, PhysicalType, STARTS_SECTION, ZONES_SECTION};
use crate::Result;
use crate::scalar::ZoneMap;
use crate::storage::{CheckedFile, Prefetch, Section};

/// A column that a segment does not store is read in runs of this many NULLs.
const NULL_RUN: u32 = 2048;

/// The columns of one segment, by their places in the table. One that was added since it was written is all NULL.
#[derive(Clone, Debug)]
pub struct Columns {
    rows: u32,
    pub(super) data: Section,
    pages: Section,
    starts: Section,
    pub(super) zones: Arc<Zones>,
    /// For each of the table's columns, its place in the file.
    slots: Vec<Option<usize>>,
}

/// The zone maps of a segment's file.
#[derive(Debug)]
pub(super) struct Zones {
    /// Absent in format 1, whose maps are worked out from the pages when they are first needed.
    pub section: Option<Section>,
    pub stored: OnceLock<Vec<Vec<ZoneMap>>>,
    pub worked_out: Vec<OnceLock<Vec<ZoneMap>>>,
}

impl Zones {
    fn open(file: &Arc<CheckedFile>, columns: usize) -> Result<Arc<Self>> {
        let section = file.has_section(ZONES_SECTION).then(|| file.section(ZONES_SECTION)).transpose()?;
        Ok(Arc::new(Self { section, stored: OnceLock::new(), worked_out: vec![OnceLock::new(); columns] }))
    }
}

impl Columns {
    /// Finds the columns in a segment's file, and reads none of them.
    pub fn open(file: &Arc<CheckedFile>, rows: u32, slots: Vec<Option<usize>>) -> Result<Self> {
        let (data, pages) = (file.section(DATA_SECTION)?, file.section(PAGES_SECTION)?);
        let starts = file.section(STARTS_SECTION)?;
        let zones = Zones::open(file, (starts.len() / size_of::<u32>()).saturating_sub(1))?;
        Ok(Self { rows, data, pages, starts, zones, slots })
    }

    /// For each of the table's columns, its place in the file.
    pub fn slots(&self) -> &[Option<usize>] {
        &self.slots
    }

    /// Announces the table of pages.
    pub fn want_page_tables<'a>(&'a self, wanted: &mut Prefetch<'a>) {
        wanted.add_section(&self.pages);
        wanted.add_section(&self.starts);
    }

    /// Whether the segment stores a column.
    pub fn has(&self, column: usize) -> bool {
        self.slots[column].is_some()
    }

    /// The bytes that a column takes.
    pub fn bytes(&self, column: usize) -> Result<u64> {
        Ok(self.pages(column)?.iter().map(|page| u64::from(page.len) + size_of::<Page>() as u64).sum())
    }

    /// The most rows from `row` on that lie in one page of a column, and so are few enough to hold in memory.
    pub fn page_end(&self, column: usize, row: u32) -> Result<u32> {
        Ok(if self.has(column) { self.page_of(column, row)?.row_range().end } else { row.saturating_add(NULL_RUN) })
    }

    /// A range of a column without a copy, if its values have a fixed width and lie in one page.
    pub fn borrow(&self, column: usize, plain: &DataType, rows: Range<u32>) -> Result<Option<ArrayRef>> {
        let (PhysicalType::Fixed(width), true) = (PhysicalType::of(plain), self.has(column)) else { return Ok(None) };
        let page = self.page_of(column, rows.start)?;
        if rows.end > page.row_range().end {
            return Ok(None);
        }
        let (first, count) = ((rows.start - page.first_row) as usize, rows.len());
        let start = page.values_start() + first * width;
        let values = self.data.buffer(start..start + count * width)?;
        let bitmap = (page.nulls > 0).then(|| self.data.buffer(page.start as usize..page.values_start()));
        let nulls = bitmap.transpose()?.map(|bits| NullBuffer::new(BooleanBuffer::new(bits, first, count)));
        fixed_array(plain, count, values, nulls).map(Some)
    }

    pub(super) fn pages(&self, column: usize) -> Result<&[Page]> {
        let Some(slot) = self.slots[column] else { return Ok(&[]) };
        let starts = self.starts.items::<u32>(slot..slot + 2)?;
        self.pages.items(starts[0] as usize..starts[1] as usize)
    }

    /// The same, for a caller that goes by the rows that they claim to have.
    pub(super) fn all_pages(&self, column: usize) -> Result<&[Page]> {
        let pages = self.pages(column)?;
        let end =
            pages.iter().try_fold(0u32, |next, page| next.checked_add(page.rows).filter(|_| page.first_row == next));
        match end == Some(self.rows) || pages.is_empty() {
            true => Ok(pages),
            false => Err(self.pages.damaged(format!("the pages of column {column} are not of the segment's rows"))),
        }
    }

    pub(super) fn page_of(&self, column: usize, row: u32) -> Result<&Page> {
        let pages = self.pages(column)?;
        let page = pages[..pages.partition_point(|page| page.first_row <= row)].last();
        page.filter(|page| page.row_range().contains(&row) && page.start <= self.data.len() as u64)
            .ok_or_else(|| self.pages.damaged(format!("column {column} has no page for row {row}")))
    }
}

pub(super) fn fixed_array(
    plain: &DataType,
    rows: usize,
    values: Buffer,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    if *plain == DataType::Boolean {
        return Ok(Arc::new(BooleanArray::new(BooleanBuffer::collect_bool(rows, |row| values[row] != 0), nulls)));
    }
    Ok(make_array(ArrayData::builder(plain.clone()).len(rows).add_buffer(values).nulls(nulls).build()?))
}
