//! A query as one segment's index meets it: its distance from each centroid, and its estimates from codes.

use super::codes::ERROR;
use super::index::{List, VectorIndex};
use super::lanes::{round, squared_norm, step_for};
use super::space::Target;
use crate::Result;
use crate::columns::Vector;
use crate::row_set::set_bits;
use crate::simd::{BLOCK, SignScan, scan_signs, widest};

/// What 32-bit arithmetic may lose of a key, as a share of the squared lengths that go into it.
const ROUNDING: f32 = 2e-5;

/// A row's key by its fine code.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Estimate {
    pub key: f32,
    /// The standard deviation of its error.
    pub error: f32,
}

/// Memory that one scan leaves to the next.
#[derive(Default)]
pub(crate) struct ScanRoom {
    values: Vec<[f32; BLOCK]>,
    marks: Vec<u64>,
}

pub(crate) struct Probe<'a> {
    pub index: &'a VectorIndex,
    /// The squared distance of each centroid.
    distances: Vec<f32>,
    biases: &'a [f32],
    squared_norms: &'a [f32],
    /// The query's part in what rounding loses.
    squared_size: f32,
    /// The query at 4 bits a dimension: `unit` times the odd number that the planes' bits spell.
    planes: Vec<[u64; 4]>,
    unit: f32,
    /// The squared length of what that leaves out.
    planes_error: f32,
    /// The query at 12 bits a dimension, in units of `step`.
    levels: Vec<i16>,
    level_sum: i32,
    step: f32,
}

impl<'a> Probe<'a> {
    /// `target` has the index's dimensions.
    pub fn new(index: &'a VectorIndex, target: &Target) -> Result<Self> {
        let (mut space, centroids, mut point) = (index.space()?, index.centroids()?, vec![0.0; index.width()]);
        widest(
            #[inline(always)]
            || space.place(Vector::Double(&target.vector), &mut point),
        );
        let (unit, mut planes_error) = (step_for(&point, 15.998), 0.0);
        let mut planes = vec![[0u64; 4]; point.len() / 64];
        for (dimension, value) in point.iter().enumerate() {
            let nibble = round(value / (2.0 * unit) + 7.5).clamp(0, 15);
            planes_error += (value - (2 * nibble - 15) as f32 * unit).powi(2);
            for (bit, plane) in planes[dimension / 64].iter_mut().enumerate() {
                *plane |= (nibble as u64 >> bit & 1) << (dimension % 64);
            }
        }
        let step = step_for(&point, 2047.0);
        let levels: Vec<i16> = point.iter().map(|value| round(value / step).clamp(-2047, 2047) as i16).collect();
        Ok(Self {
            index,
            distances: centroids.distances(&point),
            biases: index.biases()?,
            squared_norms: centroids.squared_norms,
            squared_size: squared_norm(&point) + target.biased_size(),
            planes,
            unit,
            planes_error,
            level_sum: levels.iter().map(|&level| i32::from(level)).sum(),
            levels,
            step,
        })
    }

    /// For each list, a number that is less the sooner it should be read.
    pub fn priorities(&self) -> impl Iterator<Item = f32> {
        self.distances.iter().zip(self.biases).map(|(distance, bias)| distance + bias)
    }

    /// Gives `each` the place of each row of a list whose key by its sign code, less `margin` times its error, is within
    /// `limit`, and that bound. `next` is the list to be scanned after it.
    #[inline]
    pub fn scan(
        &self,
        (number, list): (usize, &List),
        next: Option<&List>,
        (margin, limit): (f32, f32),
        room: &mut ScanRoom,
        mut each: impl FnMut(u32, f32),
    ) {
        let distance = self.distances[number];
        let error = (ERROR * ERROR * distance.max(0.0) + self.planes_error).sqrt();
        // Signs that differ from a plane's in h of n places have the dot product n - 2h with it.
        let intercept = -(15.0 * self.levels.len() as f32 * self.unit + margin * error);
        let (shift, next) = (distance - margin * self.rounding(number), next.map_or(&[][..], List::blocks));
        let scan = SignScan { planes: &self.planes, slope: 2.0 * self.unit, intercept, limit: limit - shift, next };
        let blocks = list.rows().div_ceil(BLOCK);
        room.values.resize(room.values.len().max(blocks), [0.0; BLOCK]);
        room.marks.clear();
        room.marks.resize(blocks.div_ceil(4), 0);
        scan_signs(list.blocks(), &scan, &mut room.values, bytemuck::cast_slice_mut(&mut room.marks));
        for (first, &marks) in (0..).step_by(64).zip(&room.marks) {
            for place in set_bits(marks).map(|bit| first + bit).filter(|&place| (place as usize) < list.rows()) {
                each(place, room.values.as_flattened()[place as usize] + shift);
            }
        }
    }

    /// The key of the row at a place that the list has.
    pub fn estimate(&self, (number, list): (usize, &List), place: u32) -> Estimate {
        let (factors, nibbles) = list.bytes[list.layout.fine(place as usize)].split_at(8);
        let [scale, offset]: [f32; 2] = bytemuck::pod_read_unaligned(factors);
        let (low, high) = self.levels.split_at(nibbles.len());
        let dot = widest(
            #[inline(always)]
            || {
                let with = |levels: &[i16], shift: u8| -> i32 {
                    let products = nibbles.iter().zip(levels);
                    products.fold(0, |sum, (byte, &level)| {
                        sum.wrapping_add(i32::from(byte >> shift & 15) * i32::from(level))
                    })
                };
                with(low, 0) + with(high, 4)
            },
        );
        let distance = self.distances[number];
        let key = distance + offset - scale * self.step * (2 * dot - 15 * self.level_sum) as f32;
        // The query's own rounding is a third of a step in each dimension, and the code's numbers are about 6 in size.
        let variance = ERROR * ERROR * distance.max(0.0) + 3.0 * self.step * self.step * self.levels.len() as f32;
        Estimate { key, error: scale * variance.sqrt() + self.rounding(number) }
    }

    fn rounding(&self, list: usize) -> f32 {
        ROUNDING * (self.squared_size + self.squared_norms[list])
    }
}
