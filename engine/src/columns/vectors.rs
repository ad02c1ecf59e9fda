//! Reading lists of floats as vectors, in place.

use arrow_array::Array;
use arrow_schema::DataType;

use super::Columns;
use super::flat::{FlatPage, FloatLists};
use super::gather::decode_nested;
use crate::Result;
use crate::simd::prefetch_near;

/// About how far ahead of the vector in use the next ones are asked of memory.
const PREFETCH_BYTES: usize = 4096;

/// The value of a row that is not NULL.
#[derive(Clone, Copy, Debug)]
pub enum Vector<'a> {
    /// The bits of 16-bit floats.
    Half(&'a [u16]),
    /// 32-bit floats.
    Single(&'a [f32]),
    /// 64-bit floats.
    Double(&'a [f64]),
    /// A list with a NULL in it.
    WithNull,
}

impl<'a> Vector<'a> {
    fn of(bytes: &'a [u8], width: usize) -> Self {
        match width {
            2 => Self::Half(bytemuck::cast_slice(bytes)),
            4 => Self::Single(bytemuck::cast_slice(bytes)),
            _ => Self::Double(bytemuck::cast_slice(bytes)),
        }
    }
}

/// Gives `each` the vectors at `places` of an array of lists of floats. NULLs are left out.
pub fn each_vector_of(
    array: &dyn Array,
    places: impl Iterator<Item = usize>,
    mut each: impl FnMut(usize, Vector) -> Result<()>,
) -> Result<()> {
    let Some(lists) = FloatLists::of(array) else { return Ok(()) };
    let vector = |place| lists.bytes(place).map_or(Vector::WithNull, |bytes| Vector::of(bytes, lists.width));
    places.filter(|&place| array.is_valid(place)).try_for_each(|place| each(place, vector(place)))
}

impl Columns {
    /// Gives `each` the vectors of `rows`, in that order, of a segment whose first row has the number `base`.
    /// NULLs are left out.
    pub fn each_vector(
        &self,
        (column, plain): (usize, &DataType),
        mut rows: &[u32],
        base: u32,
        mut each: impl FnMut(u32, Vector) -> Result<()>,
    ) -> Result<()> {
        let (mut found, mut width) = (Vec::with_capacity(rows.len()), 0);
        while let Some(first) = rows.first().filter(|_| self.has(column)) {
            let page = self.page_of(column, first - base)?;
            let page_base = base + page.first_row;
            let run;
            (run, rows) = rows.split_at(rows.iter().take_while(|row| row.wrapping_sub(page_base) < page.rows).count());
            let places = run.iter().map(|row| (row - page_base) as usize);
            if let Some(flat) = FlatPage::open(&self.data, page, plain)? {
                width = flat.width;
                flat.rows(places, |place, bytes| found.extend(bytes.map(|bytes| (page_base + place as u32, bytes))))?;
            } else {
                hand_over(&mut found, width, &mut each)?;
                let lists = decode_nested(&self.data, page)?;
                each_vector_of(&lists, places, |place, vector| each(page_base + place as u32, vector))?;
            }
        }
        hand_over(&mut found, width, &mut each)
    }
}

fn hand_over(
    found: &mut Vec<(u32, &[u8])>,
    width: usize,
    each: &mut impl FnMut(u32, Vector) -> Result<()>,
) -> Result<()> {
    let ahead = found.first().map_or(0, |(_, bytes)| PREFETCH_BYTES.div_ceil(bytes.len().max(64)));
    for (place, &(row, bytes)) in found.iter().enumerate() {
        prefetch_near(found.get(place + ahead).map_or(&[], |next| next.1));
        each(row, Vector::of(bytes, width))?;
    }
    found.clear();
    Ok(())
}
