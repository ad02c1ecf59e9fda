//! Pages of vectors: lists of floats of one length, back to back, so that a search reads them in place.
//!
//! A NULL row takes a row's room too. Lists of several lengths, or with NULL items, go in nested pages instead.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, FixedSizeListArray, LargeListArray, ListArray, make_array};
use arrow_buffer::bit_util::get_bit;
use arrow_buffer::{Buffer, MutableBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_data::ArrayData;
use arrow_schema::DataType;

use super::Page;
use crate::Result;
use crate::schema::float_width;
use crate::storage::Section;

/// A page's `encoding`. A nested page has 0.
const FLAT: u32 = 1;
pub(super) const PAGE_BYTES: usize = 512 << 10;
/// With fewer vectors than one in so many rows, the room that the NULLs take is not worth the speed.
const SPARSEST: usize = 8;

/// An array of lists of floats, of any kind of list.
pub(super) struct FloatLists<'a> {
    array: &'a dyn Array,
    items: &'a ArrayRef,
    bytes: Buffer,
    pub width: usize,
}

impl<'a> FloatLists<'a> {
    pub fn of(array: &'a dyn Array) -> Option<Self> {
        let width = float_width(array.data_type())?;
        let items = match array.data_type() {
            DataType::List(_) => array.as_list::<i32>().values(),
            DataType::LargeList(_) => array.as_list::<i64>().values(),
            _ => array.as_fixed_size_list().values(),
        };
        let data = items.to_data();
        Some(Self { array, items, bytes: data.buffers()[0].slice(data.offset() * width), width })
    }

    /// The bytes of a row's items, unless one of them is NULL.
    pub fn bytes(&self, row: usize) -> Option<&[u8]> {
        let span = self.span(row);
        let has_null = self.items.nulls().is_some_and(|nulls| nulls.slice(span.start, span.len()).null_count() > 0);
        (!has_null).then(|| &self.bytes[span.start * self.width..span.end * self.width])
    }

    /// The one length of its lists, if they suit flat pages.
    pub fn flat_length(&self) -> Option<usize> {
        let mut lengths = self.valid_rows().map(|row| Some(self.bytes(row)?.len() / self.width));
        let Some(first) = lengths.next() else { return Some(0) };
        let is_dense = (self.array.len() - self.array.null_count()) * SPARSEST >= self.array.len();
        let is_fixed = matches!(self.array.data_type(), DataType::FixedSizeList(..));
        first.filter(|_| (is_dense || is_fixed) && lengths.all(|length| length == first))
    }

    /// Its page, given its [`flat_length`](Self::flat_length).
    pub fn encode(&self, length: usize) -> (Page, Vec<u8>) {
        let (rows, nulls) = (self.array.len() as u32, self.array.null_count() as u32);
        let page = Page { rows, nulls, encoding: FLAT, items: length as u32, ..Page::default() };
        let bitmap = self.array.nulls().filter(|_| nulls > 0).map(|nulls| nulls.inner().bit_chunks());
        let mut bytes: Vec<u8> = bitmap.iter().flat_map(|bits| bits.iter_padded()).flat_map(u64::to_le_bytes).collect();
        bytes.resize(page.values_start(), 0);
        for row in self.valid_rows() {
            bytes.resize(page.values_start() + row * length * self.width, 0);
            bytes.extend_from_slice(self.bytes(row).unwrap_or_default());
        }
        bytes.resize(page.values_start() + self.array.len() * length * self.width, 0);
        (page, bytes)
    }

    fn valid_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.array.len()).filter(|&row| self.array.is_valid(row))
    }

    fn span(&self, row: usize) -> Range<usize> {
        match self.array.data_type() {
            DataType::List(_) => {
                let offsets = self.array.as_list::<i32>().offsets();
                offsets[row] as usize..offsets[row + 1] as usize
            }
            DataType::LargeList(_) => {
                let offsets = self.array.as_list::<i64>().offsets();
                offsets[row] as usize..offsets[row + 1] as usize
            }
            _ => {
                let length = self.array.as_fixed_size_list().value_length() as usize;
                row * length..(row + 1) * length
            }
        }
    }
}

/// The bytes of each row of a page, if it is a flat one.
pub(super) fn row_bytes(page: &Page, plain: &DataType) -> Option<usize> {
    float_width(plain).filter(|_| page.encoding == FLAT).map(|width| page.items as usize * width)
}

/// A flat page of a file.
pub(super) struct FlatPage<'a> {
    data: &'a Section,
    validity: Option<&'a [u8]>,
    start: usize,
    row_bytes: usize,
    pub width: usize,
}

impl<'a> FlatPage<'a> {
    /// `page`, if it is one.
    pub fn open(data: &'a Section, page: &Page, plain: &DataType) -> Result<Option<Self>> {
        let Some(width) = float_width(plain).filter(|_| page.encoding == FLAT) else { return Ok(None) };
        let (start, row_bytes) = (page.values_start(), page.items as usize * width);
        let end = row_bytes.checked_mul(page.rows as usize).and_then(|bytes| bytes.checked_add(start));
        if end != Some(page.byte_range().end) || start % width != 0 {
            return Err(data.damaged("a page of vectors is not as long as its rows"));
        }
        let validity = (page.nulls > 0).then(|| data.bytes(page.start as usize..start)).transpose()?;
        Ok(Some(Self { data, validity, start, row_bytes, width }))
    }

    /// Gives `each` the bytes of the rows at `places`, or `None` for a NULL.
    pub fn rows(
        &self,
        places: impl ExactSizeIterator<Item = usize> + Clone,
        mut each: impl FnMut(usize, Option<&'a [u8]>),
    ) -> Result<()> {
        let range =
            |rows: Range<usize>| self.start + rows.start * self.row_bytes..self.start + rows.end * self.row_bytes;
        let bytes = |rows: Range<usize>| self.data.bytes(range(rows));
        // Rows that lie close together are one range to verify.
        let span = super::span_of(places.clone());
        let is_one = span.len() <= 4 * places.len() && !super::has_gaps(self.data, range(span.clone()), places.clone());
        let all = is_one.then(|| bytes(span.clone())).transpose()?;
        for place in places {
            let row = match all {
                _ if self.validity.is_some_and(|bits| !get_bit(bits, place)) => None,
                Some(all) => Some(&all[(place - span.start) * self.row_bytes..][..self.row_bytes]),
                None => Some(bytes(place..place + 1)?),
            };
            each(place, row);
        }
        Ok(())
    }

    /// The rows at `places`, as an array.
    pub fn take(&self, plain: &DataType, places: impl ExactSizeIterator<Item = usize> + Clone) -> Result<ArrayRef> {
        let (item, size) = match plain {
            DataType::FixedSizeList(item, size) => (item, Some(*size)),
            DataType::List(item) | DataType::LargeList(item) => (item, None),
            _ => unreachable!("only lists have flat pages"),
        };
        let (count, null_bytes) = (places.len(), size.unwrap_or(0) as usize * self.width);
        let (mut bytes, mut nulls, mut lengths) = (MutableBuffer::new(0), NullBufferBuilder::new(count), Vec::new());
        self.rows(places, |_, row| {
            nulls.append(row.is_some());
            lengths.push(row.unwrap_or_default().len() / self.width);
            match row {
                Some(row) => bytes.extend_from_slice(row),
                None => bytes.extend_zeros(null_bytes),
            }
        })?;
        let items = ArrayData::builder(item.data_type().clone()).len(bytes.len() / self.width).add_buffer(bytes.into());
        let (item, items, nulls) = (Arc::clone(item), make_array(items.build()?), nulls.finish());
        let array: Result<ArrayRef, _> = match (plain, size) {
            (_, Some(size)) => {
                FixedSizeListArray::try_new_with_length(item, size, items, nulls, count).map(|own| Arc::new(own) as _)
            }
            (DataType::List(_), _) => ListArray::try_new(item, OffsetBuffer::from_lengths(lengths), items, nulls)
                .map(|own| Arc::new(own) as _),
            _ => LargeListArray::try_new(item, OffsetBuffer::from_lengths(lengths), items, nulls)
                .map(|own| Arc::new(own) as _),
        };
        array.map_err(|cause| self.data.damaged(cause))
    }
}
