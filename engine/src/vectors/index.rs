//! A segment's vector index, as it lies in its file.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::centroids::Centroids;
use super::codes::Layout;
use super::space::{Space, width_for};
use crate::schema::Metric;
use crate::simd::{BlockLine, TILE, prefetch_near};
use crate::storage::{CheckedFile, Prefetch, Section};
use crate::{Result, limits};

pub(super) const HEADER_SECTION: &str = "vectors";
pub(super) const LISTS_SECTION: &str = "vectors.lists";
pub(super) const TILES_SECTION: &str = "vectors.centroids";
pub(super) const FACTORS_SECTION: &str = "vectors.factors";
pub(super) const EXTENTS_SECTION: &str = "vectors.extents";

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Header {
    pub dimensions: usize,
    pub lists: usize,
    /// The rows in all lists.
    pub rows: u32,
    /// The root mean square of their lengths.
    pub typical_length: f64,
}

/// Where a list lies in its section.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Extent {
    pub start: u64,
    pub rows: u64,
}

/// The lists of a segment. One with too few vectors to gain from lists has no such index, and is scanned.
#[derive(Debug)]
pub(crate) struct VectorIndex {
    pub(super) header: Header,
    pub(super) metric: Metric,
    pub(super) segment_rows: u32,
    pub(super) lists: Section,
    tiles: Section,
    /// The mean; then for each centroid its step, its squared norm and its list's bias, each kind together.
    factors: Section,
    extents: Section,
}

/// The codes of the rows that are nearest to one centroid.
#[derive(Clone, Copy)]
pub(crate) struct List<'a> {
    pub(super) layout: Layout,
    pub(super) bytes: &'a [u8],
    index: &'a VectorIndex,
}

impl VectorIndex {
    pub fn open(file: &Arc<CheckedFile>, metric: Metric, segment_rows: u32) -> Result<Option<Self>> {
        let Some(header) = file.json::<Option<Header>>(HEADER_SECTION)? else { return Ok(None) };
        let (lists, tiles) = (file.section(LISTS_SECTION)?, file.section(TILES_SECTION)?);
        let (factors, extents) = (file.section(FACTORS_SECTION)?, file.section(EXTENTS_SECTION)?);
        let is_sound = (1..=limits::DIMENSIONS.most).contains(&header.dimensions)
            && (1..=1 << 16).contains(&header.lists)
            && header.lists % TILE == 0
            && header.rows <= segment_rows
            && tiles.len() == header.lists * width_for(header.dimensions)
            && factors.len() == (width_for(header.dimensions) + 3 * header.lists) * size_of::<f32>()
            && extents.len() == header.lists * size_of::<Extent>();
        if !is_sound {
            return Err(file.damaged("its sections are not those of its vector index"));
        }
        Ok(Some(Self { header, metric, segment_rows, lists, tiles, factors, extents }))
    }

    pub fn dimensions(&self) -> usize {
        self.header.dimensions
    }

    /// The rows in its lists.
    pub fn rows(&self) -> u32 {
        self.header.rows
    }

    pub fn typical_length(&self) -> f64 {
        self.header.typical_length
    }

    /// One list, which is one range of the file.
    pub fn list(&self, number: usize) -> Result<List<'_>> {
        let (layout, place) = self.locate(number)?;
        let words: &[u64] = self.lists.items(place.start / 8..place.end / 8)?;
        Ok(List { layout, bytes: bytemuck::cast_slice(words), index: self })
    }

    /// Announces what any search reads whole.
    pub fn want_centroids<'a>(&'a self, wanted: &mut Prefetch<'a>) {
        [&self.tiles, &self.factors, &self.extents].into_iter().for_each(|section| wanted.add_section(section));
    }

    /// Announces a list, and gives its size in bytes.
    pub fn want_list<'a>(&'a self, number: usize, wanted: &mut Prefetch<'a>) -> Result<usize> {
        let (layout, place) = self.locate(number)?;
        wanted.add(&self.lists, place);
        Ok(layout.bytes())
    }

    #[inline]
    fn locate(&self, number: usize) -> Result<(Layout, Range<usize>)> {
        let Extent { start, rows } = self.extents.items(0..self.header.lists)?[number];
        let layout = Layout { width: self.width(), rows: rows.min(self.header.rows.into()) as usize };
        let start = usize::try_from(start).unwrap_or(usize::MAX);
        Ok((layout, start..start.saturating_add(layout.bytes())))
    }

    pub(super) fn width(&self) -> usize {
        width_for(self.header.dimensions)
    }

    pub(super) fn space(&self) -> Result<Space> {
        Ok(Space::new(self.metric, self.header.dimensions, self.factors.items(0..self.width())?))
    }

    pub(super) fn centroids(&self) -> Result<Centroids<'_>> {
        let tiles = self.tiles.all()?.as_chunks().0;
        Ok(Centroids { tiles, steps: self.factor(0)?, squared_norms: self.factor(1)?, width: self.width() })
    }

    /// What is added to the distance of each centroid, to put the lists in the order in which to read them.
    pub(super) fn biases(&self) -> Result<&[f32]> {
        self.factor(2)
    }

    fn factor(&self, which: usize) -> Result<&[f32]> {
        let start = self.width() + which * self.header.lists;
        self.factors.items(start..start + self.header.lists)
    }
}

impl<'a> List<'a> {
    pub fn rows(&self) -> usize {
        self.layout.rows
    }

    /// The segment's number for the row at a place.
    #[inline]
    pub fn row(&self, place: u32) -> Result<u32> {
        let numbers: &[u32] = bytemuck::cast_slice(&self.bytes[self.layout.row_numbers()]);
        let row = numbers.get(place as usize).copied().filter(|&row| row < self.index.segment_rows);
        row.ok_or_else(|| self.index.lists.damaged("a list has a row that its segment lacks"))
    }

    /// Hints that the number of the row at a place is about to be read.
    #[inline]
    pub fn prefetch_number(&self, place: u32) {
        prefetch_near(&self.bytes[self.layout.row_numbers().start + 4 * place as usize..][..1]);
    }

    /// Hints that the row at a place is about to be estimated.
    #[inline]
    pub fn prefetch_row(&self, place: u32) {
        let code = &self.bytes[self.layout.fine(place as usize)];
        prefetch_near(code);
        prefetch_near(&code[code.len() - 1..]);
    }

    pub(super) fn blocks(&self) -> &'a [BlockLine] {
        bytemuck::cast_slice(&self.bytes[self.layout.blocks()])
    }
}
