//! The zone map of each page, and the rows that are NULL.

use std::ops::Range;
use std::sync::OnceLock;

use arrow_array::{Array, ArrayRef};
use arrow_buffer::bit_util::get_bit;
use arrow_schema::DataType;

use super::{Columns, Gather, Page, PhysicalType};
use crate::Result;
use crate::scalar::ZoneMap;

impl Columns {
    /// The rows of each page of a column that the segment [has](Self::has), and its zone map.
    pub fn zones(&self, column: usize, plain: &DataType) -> Result<impl Iterator<Item = (Range<u32>, &ZoneMap)>> {
        Ok(self.all_pages(column)?.iter().map(Page::row_range).zip(self.zone_maps(column, plain)?))
    }

    /// How many of a column's values are NULL.
    pub fn null_count(&self, column: usize, plain: &DataType) -> Result<u32> {
        Ok(match PhysicalType::of(plain) {
            PhysicalType::Nested => self.zone_maps(column, plain)?.iter().map(|map| map.nulls).sum(),
            _ => self.all_pages(column)?.iter().map(|page| page.nulls).sum(),
        })
    }

    /// Visits the rows in which a column is NULL. Only nested values are decoded for that.
    pub fn for_each_null(&self, column: usize, plain: &DataType, mut each: impl FnMut(u32)) -> Result<()> {
        let pages = self.all_pages(column)?;
        if PhysicalType::of(plain) == PhysicalType::Nested {
            for (page, _) in pages.iter().zip(self.zone_maps(column, plain)?).filter(|(_, map)| map.nulls > 0) {
                let nulls = self.decode(column, plain, page)?.logical_nulls();
                page.row_range()
                    .zip(nulls.iter().flatten())
                    .filter(|(_, is_valid)| !is_valid)
                    .for_each(|(row, _)| each(row));
            }
            return Ok(());
        }
        for page in pages.iter().filter(|page| page.nulls > 0) {
            let bitmap = self.data.bytes(page.start as usize..page.values_start())?;
            page.row_range().filter(|row| !get_bit(bitmap, (row - page.first_row) as usize)).for_each(&mut each);
        }
        Ok(())
    }

    /// Fails unless each stored zone map of a column is that of its page.
    pub fn check_zones(&self, column: usize, plain: &DataType) -> Result<()> {
        let Some(section) = &self.zones.section else { return Ok(()) };
        for (page, map) in self.all_pages(column)?.iter().zip(self.zone_maps(column, plain)?) {
            if ZoneMap::of(&self.decode(column, plain, page)?) != *map {
                return Err(section.damaged(format!("column {column} has other values from row {} on", page.first_row)));
            }
        }
        Ok(())
    }

    /// One for each of a column's pages.
    pub(super) fn zone_maps(&self, column: usize, plain: &DataType) -> Result<&[ZoneMap]> {
        let (Some(slot), pages) = (self.slots()[column], self.all_pages(column)?) else { return Ok(&[]) };
        let maps = match (&self.zones.section, self.zones.worked_out.get(slot)) {
            (Some(section), _) => {
                let parse = || serde_json::from_slice(section.all()?).map_err(|cause| section.damaged(cause));
                get_or_make(&self.zones.stored, parse)?.get(slot)
            }
            (None, Some(maps)) => {
                let map = |page| Ok(ZoneMap::of(&self.decode(column, plain, page)?));
                Some(get_or_make(maps, || pages.iter().map(map).collect())?)
            }
            (None, None) => None,
        };
        let maps = maps.filter(|maps| maps.len() == pages.len()).map(Vec::as_slice);
        maps.ok_or_else(|| self.data.damaged(format!("column {column} does not have a zone map for each page")))
    }

    fn decode(&self, column: usize, plain: &DataType, page: &Page) -> Result<ArrayRef> {
        let mut gather = Gather::new(plain, page.rows as usize);
        gather.add(self, column, &page.row_range().collect::<Vec<_>>(), 0)?;
        gather.finish(plain)
    }
}

fn get_or_make<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}
