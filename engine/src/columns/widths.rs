//! How large stored values will be once they are read, from the table of pages and without decoding any.

use std::ops::Range;

use arrow_schema::DataType;

use super::{Columns, Page, PhysicalType, strings};
use crate::Result;

/// So many neighbours in a page are taken to be average. A page is a few megabytes, which bounds the error.
const TYPICAL_RUN: usize = 64;

impl Columns {
    /// Each page's rows, and about the bytes of one of its values.
    pub fn widths(&self, column: usize, plain: &DataType) -> Result<impl Iterator<Item = (usize, usize)>> {
        let physical = PhysicalType::of(plain);
        Ok(self.pages(column)?.iter().map(move |page| (page.rows as usize, mean_width(physical, page))))
    }

    /// How many of the first `rows` fit in `room` bytes, which are taken from it.
    pub fn range_within(&self, column: usize, plain: &DataType, rows: Range<u32>, room: &mut usize) -> Result<usize> {
        if !self.has(column) {
            return Ok(rows.len());
        }
        let mut next = rows.start;
        while next < rows.end {
            let page = self.page_of(column, next)?;
            let run = (page.row_range().end.min(rows.end) - next) as usize;
            let fitting = take(room, run, mean_width(PhysicalType::of(plain), page));
            next += fitting as u32;
            if fitting < run {
                break;
            }
        }
        Ok((next - rows.start) as usize)
    }

    /// The same for rows in any order, of a segment whose first row has the number `base`.
    pub fn rows_within(
        &self,
        column: usize,
        plain: &DataType,
        rows: &[u32],
        base: u32,
        room: &mut usize,
    ) -> Result<usize> {
        let (physical, mut done) = (PhysicalType::of(plain), 0);
        if let PhysicalType::Fixed(width) = physical {
            return Ok(take(room, rows.len(), width));
        }
        if !self.has(column) {
            return Ok(rows.len());
        }
        while let Some(first) = rows.get(done) {
            let page = self.page_of(column, first - base)?;
            let page_base = base + page.first_row;
            let run = rows[done..].iter().take_while(|row| row.wrapping_sub(page_base) < page.rows).count();
            let mut width = mean_width(physical, page);
            if physical == PhysicalType::Strings && run < TYPICAL_RUN {
                let size = |row: &u32| strings::size(&self.data, page, (row - page_base) as usize);
                width = rows[done..done + run].iter().map(size).sum::<Result<usize>>()? / run;
            }
            let fitting = take(room, run, width);
            done += fitting;
            if fitting < run {
                break;
            }
        }
        Ok(done)
    }
}

fn mean_width(physical: PhysicalType, page: &Page) -> usize {
    match physical {
        PhysicalType::Fixed(width) => width,
        PhysicalType::Strings => strings::mean_size(page),
        PhysicalType::Nested => page.len as usize / page.rows.max(1) as usize,
    }
}

/// Takes from `room` as many of `count` values as fit.
fn take(room: &mut usize, count: usize, width: usize) -> usize {
    let fitting = count.min(*room / width.max(1));
    *room -= fitting * width;
    fitting
}
