//! Collecting chosen rows of a column, from any pages of any segments, into one array.

use std::collections::hash_map::Entry;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, LargeBinaryArray, LargeStringArray, StringArray};
use arrow_array::{new_empty_array, new_null_array};
use arrow_buffer::bit_util::get_bit;
use arrow_buffer::{MutableBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_ipc::reader::StreamDecoder;
use arrow_schema::DataType;
use arrow_select::interleave::interleave;

use super::flat::FlatPage;
use super::read::fixed_array;
use super::{Columns, Page, PhysicalType, has_gaps, span_of, strings};
use crate::Result;
use crate::schema::convert;
use crate::storage::Section;

/// The values of one column, as they are collected.
pub struct Gather<'a> {
    plain: &'a DataType,
    nulls: NullBufferBuilder,
    values: Values,
}

enum Values {
    Fixed { width: usize, bytes: MutableBuffer },
    Strings { bytes: Vec<u8>, ends: Vec<i64> },
    Nested(NestedPicks),
}

#[derive(Default)]
struct NestedPicks {
    pages: Vec<ArrayRef>,
    /// From the address of a page's line in its table to its place in `pages`, so that each is decoded once.
    decoded: foldhash::HashMap<*const Page, usize>,
    picks: Vec<(usize, usize)>,
}

impl<'a> Gather<'a> {
    /// Makes room for `rows` values of a plain type.
    pub fn new(plain: &'a DataType, rows: usize) -> Self {
        let values = match PhysicalType::of(plain) {
            PhysicalType::Fixed(width) => Values::Fixed { width, bytes: MutableBuffer::new(rows * width) },
            PhysicalType::Strings => {
                let mut ends = Vec::with_capacity(rows + 1);
                ends.push(0);
                Values::Strings { bytes: Vec::new(), ends }
            }
            PhysicalType::Nested => Values::Nested(NestedPicks::default()),
        };
        Self { plain, nulls: NullBufferBuilder::new(rows), values }
    }

    /// Adds `rows`, in any order, of a segment whose first row has the number `base`.
    pub fn add(&mut self, from: &'a Columns, column: usize, mut rows: &[u32], base: u32) -> Result<()> {
        if !from.has(column) {
            self.add_nulls(rows.len());
            return Ok(());
        }
        while let Some(first) = rows.first() {
            let page = from.page_of(column, first - base)?;
            let page_base = base + page.first_row;
            let count = rows.iter().take_while(|row| row.wrapping_sub(page_base) < page.rows).count();
            self.add_from_page(&from.data, page, rows[..count].iter().map(|row| (row - page_base) as usize))?;
            rows = &rows[count..];
        }
        Ok(())
    }

    fn add_nulls(&mut self, count: usize) {
        self.nulls.append_n_nulls(count);
        match &mut self.values {
            Values::Fixed { width, bytes } => bytes.extend_zeros(count * *width),
            Values::Strings { bytes, ends } => ends.resize(ends.len() + count, bytes.len() as i64),
            Values::Nested(nested) => {
                nested.picks.resize(nested.picks.len() + count, (nested.pages.len(), 0));
                nested.pages.push(new_null_array(self.plain, 1));
            }
        }
    }

    fn add_from_page(
        &mut self,
        data: &Section,
        page: &Page,
        places: impl ExactSizeIterator<Item = usize> + Clone,
    ) -> Result<()> {
        if page.nulls == 0 {
            self.nulls.append_n_non_nulls(places.len());
        } else {
            let bitmap = data.bytes(page.start as usize..page.values_start())?;
            places.clone().for_each(|place| self.nulls.append(get_bit(bitmap, place)));
        }
        match &mut self.values {
            Values::Fixed { width, bytes } => add_fixed(data, page, *width, places, bytes),
            Values::Strings { bytes, ends } => strings::decode(data, page, places, bytes, ends),
            Values::Nested(nested) => match FlatPage::open(data, page, self.plain)? {
                Some(flat) => {
                    nested.picks.extend((0..places.len()).map(|place| (nested.pages.len(), place)));
                    flat.take(self.plain, places).map(|values| nested.pages.push(values))
                }
                None => nested.add(data, page, places),
            },
        }
    }

    /// The values, as the column's own type or its plain type.
    pub fn finish(mut self, data_type: &DataType) -> Result<ArrayRef> {
        let (rows, nulls) = (self.nulls.len(), self.nulls.finish());
        let array: ArrayRef = match self.values {
            Values::Fixed { bytes, .. } => fixed_array(self.plain, rows, bytes.into(), nulls)?,
            Values::Strings { mut bytes, ends } => {
                bytes.shrink_to_fit();
                if *data_type == DataType::Utf8 && i32::try_from(bytes.len()).is_ok() {
                    let ends = OffsetBuffer::new(ends.iter().map(|&end| end as i32).collect());
                    Arc::new(StringArray::try_new(ends, bytes.into(), nulls)?)
                } else if *self.plain == DataType::LargeUtf8 {
                    Arc::new(LargeStringArray::try_new(OffsetBuffer::new(ends.into()), bytes.into(), nulls)?)
                } else {
                    Arc::new(LargeBinaryArray::try_new(OffsetBuffer::new(ends.into()), bytes.into(), nulls)?)
                }
            }
            Values::Nested(_) if rows == 0 => new_empty_array(data_type),
            Values::Nested(nested) => {
                interleave(&nested.pages.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &nested.picks)?
            }
        };
        Ok(convert(&array, data_type)?)
    }
}

fn add_fixed(
    data: &Section,
    page: &Page,
    width: usize,
    places: impl ExactSizeIterator<Item = usize> + Clone,
    out: &mut MutableBuffer,
) -> Result<()> {
    /// With the width known, a copy is one instruction.
    fn pick<const WIDTH: usize>(from: &[u8], places: impl Iterator<Item = usize>, to: &mut [u8]) {
        let from = from.as_chunks::<WIDTH>().0;
        to.as_chunks_mut::<WIDTH>().0.iter_mut().zip(places).for_each(|(to, place)| *to = from[place]);
    }
    let span = span_of(places.clone());
    let bytes = page.values_start() + span.start * width..page.values_start() + span.end * width;
    if has_gaps(data, bytes.clone(), places.clone()) {
        return places.into_iter().try_for_each(|place| add_fixed(data, page, width, place..place + 1, out));
    }
    let from = data.bytes(bytes)?;
    let filled = out.len();
    out.resize(filled + places.len() * width, 0);
    let (to, places) = (&mut out[filled..], places.map(|place| place - span.start));
    match width {
        1 => pick::<1>(from, places, to),
        4 => pick::<4>(from, places, to),
        8 => pick::<8>(from, places, to),
        _ => {
            to.chunks_mut(width).zip(places).for_each(|(to, place)| to.copy_from_slice(&from[place * width..][..width]))
        }
    }
    Ok(())
}

impl NestedPicks {
    fn add(&mut self, data: &Section, page: &Page, places: impl Iterator<Item = usize>) -> Result<()> {
        let number = match self.decoded.entry(page) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                self.pages.push(decode_nested(data, page)?);
                *new.insert(self.pages.len() - 1)
            }
        };
        self.picks.extend(places.map(|place| (number, place)));
        Ok(())
    }
}

pub(super) fn decode_nested(data: &Section, page: &Page) -> Result<ArrayRef> {
    let mut bytes = data.buffer(page.byte_range())?;
    // Arrow's reader checks the values that it decodes, but panics on some malformed descriptions of them.
    let decoded = catch_unwind(AssertUnwindSafe(|| StreamDecoder::new().decode(&mut bytes)));
    let batch = decoded.map_err(|_| data.damaged("a page is malformed"))?.map_err(|cause| data.damaged(cause))?;
    let values = batch.and_then(|batch| batch.columns().first().cloned());
    values.filter(|values| values.len() == page.rows as usize).ok_or_else(|| data.damaged("a page lacks rows"))
}
