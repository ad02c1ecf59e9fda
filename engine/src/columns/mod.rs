//! A segment's column values, cheap to fetch by row and to scan.
//!
//! A column is a run of pages. Each page decodes on its own, so a merge can copy it as it is. Within a page of
//! fixed-width values, of vectors or of strings, one value is read without touching the others.

mod fetch;
mod flat;
mod gather;
mod measure;
mod read;
mod strings;
mod text;
mod vectors;
mod widths;
mod write;
mod zones;

use std::ops::Range;

use arrow_schema::DataType;

use crate::storage::Section;

pub(crate) use fetch::FetchStep;
pub(crate) use gather::Gather;
pub(crate) use measure::{batch_bytes, rows_within};
pub(crate) use read::Columns;
pub use text::text_items;
pub(crate) use vectors::{Vector, each_vector_of};
pub(crate) use write::ColumnsWriter;

const DATA_SECTION: &str = "columns";
const PAGES_SECTION: &str = "columns.pages";
const STARTS_SECTION: &str = "columns.starts";
const ZONES_SECTION: &str = "columns.zones";

/// Pages, and the values after a page's bitmap, start at multiples of this: the widest alignment that Arrow needs.
const ALIGNMENT: usize = 16;

/// The family of encodings that a type uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PhysicalType {
    /// Values of this many bytes, back to back.
    Fixed(usize),
    /// Strings or binary values.
    Strings,
    /// Anything else, as Arrow IPC, or in [`flat`] pages where they suit.
    Nested,
}

impl PhysicalType {
    fn of(plain: &DataType) -> Self {
        match plain {
            DataType::LargeUtf8 | DataType::LargeBinary => Self::Strings,
            DataType::Boolean => Self::Fixed(1),
            DataType::FixedSizeBinary(width @ 1..) => Self::Fixed(*width as usize),
            other => other.primitive_width().map_or(Self::Nested, Self::Fixed),
        }
    }

    /// The decoded size at which a page ends. Strings share a costly symbol table; nested pages decode whole.
    fn page_bytes(self) -> usize {
        match self {
            Self::Fixed(_) => 512 << 10,
            Self::Strings => 4 << 20,
            Self::Nested => 8 << 10,
        }
    }
}

/// One line of the table of pages.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Page {
    start: u64,
    len: u32,
    first_row: u32,
    rows: u32,
    /// When above 0, the page opens with a validity bitmap. Nested pages keep their own.
    nulls: u32,
    /// For strings, one of the encodings in [`strings`]. For lists, whether the page is [`flat`].
    encoding: u32,
    /// For strings, how many are stored: fewer than the rows under a dictionary. For vectors, their length.
    items: u32,
}

impl Page {
    fn row_range(&self) -> Range<u32> {
        self.first_row..self.first_row.saturating_add(self.rows)
    }

    fn byte_range(&self) -> Range<usize> {
        self.start as usize..self.start.saturating_add(u64::from(self.len)) as usize
    }

    /// Where the values start, after any bitmap.
    fn values_start(&self) -> usize {
        let bitmap = if self.nulls == 0 { 0 } else { (self.rows as usize).div_ceil(8).next_multiple_of(ALIGNMENT) };
        self.start as usize + bitmap
    }
}

/// The shortest range that holds all of `places`, of which there is at least one.
fn span_of(places: impl Iterator<Item = usize>) -> Range<usize> {
    let (least, most) = places.fold((usize::MAX, 0), |(least, most), place| (least.min(place), most.max(place)));
    least..most + 1
}

/// Whether `span`, the bytes from the first of `places` to the last, may have some that a bucket has not sent because
/// they belong to other rows. The rows are then read one by one.
#[inline]
fn has_gaps(data: &Section, span: Range<usize>, places: impl Iterator<Item = usize> + Clone) -> bool {
    !data.is_at_hand(span) && places.clone().count() < span_of(places).len()
}
