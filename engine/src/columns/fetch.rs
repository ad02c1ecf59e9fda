//! The bytes that gathering some rows will read, for a file in a bucket to fetch beforehand.

use std::ops::Range;

use arrow_schema::DataType;

use super::{Columns, Page, PhysicalType, flat, span_of, strings};
use crate::Result;
use crate::storage::Prefetch;

/// From this many rows of one page on, all that lies between them is fetched too.
const DENSE_RUN: usize = 64;
/// Narrow values are fetched with what lies between them, unless that is more than so many bytes for each.
const BYTES_WORTH_A_REQUEST: usize = 32 << 10;

/// Where a string lies is known only once its offsets have come, so rows take two round trips.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchStep {
    /// All that the table of pages leads to.
    Offsets,
    /// The strings that those offsets lead to.
    Strings,
}

impl Columns {
    /// Announces `rows`, in any order, of a segment whose first row has the number `base`.
    pub fn want_rows<'a>(
        &'a self,
        (column, plain): (usize, &DataType),
        mut rows: &[u32],
        base: u32,
        step: FetchStep,
        wanted: &mut Prefetch<'a>,
    ) -> Result<()> {
        let physical = PhysicalType::of(plain);
        while let Some(first) = rows.first().filter(|_| self.takes_part(column, physical, step)) {
            let page = self.page_of(column, first - base)?;
            let page_base = base + page.first_row;
            let count = rows.iter().take_while(|row| row.wrapping_sub(page_base) < page.rows).count();
            let mut places = rows[..count].iter().map(|row| (row - page_base) as usize);
            let flat = flat::row_bytes(page, plain).map(PhysicalType::Fixed);
            let span = span_of(places.clone());
            let are_far_apart = |width: usize| span.len() * width > count * BYTES_WORTH_A_REQUEST;
            let is_read_by_row = match physical {
                PhysicalType::Fixed(width) => are_far_apart(width),
                PhysicalType::Strings => !strings::has_dictionary(page) || are_far_apart(size_of::<u16>()),
                PhysicalType::Nested => flat.is_some(),
            };
            let physical = flat.unwrap_or(physical);
            if is_read_by_row && count < DENSE_RUN {
                places.try_for_each(|place| self.want(page, physical, place..place + 1, step, wanted))?;
            } else {
                self.want(page, physical, span, step, wanted)?;
            }
            rows = &rows[count..];
        }
        Ok(())
    }

    /// Announces a range of the segment's rows.
    pub fn want_range<'a>(
        &'a self,
        (column, plain): (usize, &DataType),
        mut rows: Range<u32>,
        step: FetchStep,
        wanted: &mut Prefetch<'a>,
    ) -> Result<()> {
        let physical = PhysicalType::of(plain);
        while !rows.is_empty() && self.takes_part(column, physical, step) {
            let page = self.page_of(column, rows.start)?;
            let end = rows.end.min(page.row_range().end);
            let places = (rows.start - page.first_row) as usize..(end - page.first_row) as usize;
            self.want(page, flat::row_bytes(page, plain).map_or(physical, PhysicalType::Fixed), places, step, wanted)?;
            rows.start = end;
        }
        Ok(())
    }

    fn takes_part(&self, column: usize, physical: PhysicalType, step: FetchStep) -> bool {
        self.has(column) && (step == FetchStep::Offsets || physical == PhysicalType::Strings)
    }

    fn want<'a>(
        &'a self,
        page: &Page,
        physical: PhysicalType,
        places: Range<usize>,
        step: FetchStep,
        wanted: &mut Prefetch<'a>,
    ) -> Result<()> {
        let (data, start) = (&self.data, page.values_start());
        if step == FetchStep::Strings {
            return strings::want_strings(data, page, places, wanted);
        }
        wanted.add(data, page.start as usize..start);
        match physical {
            PhysicalType::Fixed(width) => wanted.add(data, start + places.start * width..start + places.end * width),
            PhysicalType::Strings => strings::want_offsets(data, page, places, wanted),
            PhysicalType::Nested => wanted.add(data, page.byte_range()),
        }
        Ok(())
    }
}
