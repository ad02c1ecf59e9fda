//! Centroids, at 7 bits a dimension and in tiles, so that a point is compared with all of them in integers.
//!
//! The rounded point *is* the centroid: rows are coded by their offsets from it, so the rounding costs no accuracy.

use super::lanes::{round, squared_norm, step_for};
use crate::simd::{TILE, TileStep, tile_dots, widest};

/// What a centroid's number is stored above, so that it has no sign.
const ZERO: i32 = 64;
/// The points that are compared with a tile at once.
const GROUP: usize = 8;

/// Points at 8 bits a dimension.
#[derive(Debug, Default)]
pub(super) struct Points {
    pub values: Vec<i8>,
    /// For each point, what one unit of its values stands for.
    pub steps: Vec<f32>,
}

impl Points {
    #[inline(always)]
    pub fn push(&mut self, point: &[f32]) {
        let (step, start) = (step_for(point, 127.0), self.values.len());
        self.values.resize(start + point.len(), 0);
        let inverse = step.recip();
        self.values[start..].iter_mut().zip(point).for_each(|(out, value)| *out = round(value * inverse) as i8);
        self.steps.push(step);
    }
}

/// Centroids that are being learnt.
#[derive(Debug)]
pub(super) struct CentroidsBuffer {
    pub tiles: Vec<TileStep>,
    pub steps: Vec<f32>,
    pub squared_norms: Vec<f32>,
    width: usize,
}

impl CentroidsBuffer {
    /// Rounds `points`, of which there is a multiple of [`TILE`].
    pub fn of(points: &[f32], width: usize) -> Self {
        let tiles = vec![[0; 4 * TILE]; points.len() / (4 * TILE)];
        let mut all = Self { tiles, steps: Vec::new(), squared_norms: Vec::new(), width };
        let mut rounded = vec![0.0; width];
        for (number, point) in points.chunks(width).enumerate() {
            let step = step_for(point, (ZERO - 1) as f32);
            for (dimension, value) in point.iter().enumerate() {
                let level = round(value / step);
                all.tiles[number / TILE * width / 4 + dimension / 4][number % TILE * 4 + dimension % 4] =
                    (level + ZERO) as u8;
                rounded[dimension] = level as f32 * step;
            }
            all.steps.push(step);
            all.squared_norms.push(squared_norm(&rounded));
        }
        all
    }

    pub fn view(&self) -> Centroids<'_> {
        Centroids { tiles: &self.tiles, steps: &self.steps, squared_norms: &self.squared_norms, width: self.width }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Centroids<'a> {
    pub tiles: &'a [TileStep],
    pub steps: &'a [f32],
    pub squared_norms: &'a [f32],
    pub width: usize,
}

impl Centroids<'_> {
    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// All of them, one after another.
    pub fn points(&self) -> Vec<f32> {
        let value = |number: usize, dimension: usize| {
            let level = self.tiles[number / TILE * self.width / 4 + dimension / 4][number % TILE * 4 + dimension % 4];
            (i32::from(level) - ZERO) as f32 * self.steps[number]
        };
        (0..self.len()).flat_map(|number| (0..self.width).map(move |dimension| value(number, dimension))).collect()
    }

    /// The nearest to each of the points whose `values` and `steps` these are.
    pub fn nearest(&self, values: &[i8], steps: &[f32]) -> Vec<u16> {
        let mut nearest = Vec::with_capacity(steps.len());
        for (values, steps) in values.chunks(GROUP * self.width).zip(steps.chunks(GROUP)) {
            let (mut least, mut tiles) = ([[f32::INFINITY; TILE]; GROUP], [[0u32; TILE]; GROUP]);
            self.each_tile::<GROUP>(
                values,
                #[inline(always)]
                |tile, dots, own_steps, squared_norms| {
                    for (((least, tiles), dots), step) in least.iter_mut().zip(&mut tiles).zip(dots).zip(steps) {
                        for lane in 0..TILE {
                            let value = squared_norms[lane] - 2.0 * step * own_steps[lane] * dots[lane] as f32;
                            let is_nearer = value < least[lane];
                            tiles[lane] = if is_nearer { tile as u32 } else { tiles[lane] };
                            least[lane] = if is_nearer { value } else { least[lane] };
                        }
                    }
                },
            );
            for (least, tiles) in least.iter().zip(&tiles).take(steps.len()) {
                let lane = (1..TILE).fold(0, |best, lane| if least[lane] < least[best] { lane } else { best });
                nearest.push((tiles[lane] as usize * TILE + lane) as u16);
            }
        }
        nearest
    }

    /// The squared distance from `point` to each, with the point at 14 bits a dimension.
    pub fn distances(&self, point: &[f32]) -> Vec<f32> {
        let (step, own_norm) = (step_for(point, 127.0 * 128.0), squared_norm(point));
        let levels = || point.iter().map(|value| round(value / step));
        let halves = levels().map(|level| (level >> 7) as i8).chain(levels().map(|level| (level & 127) as i8));
        let mut distances = vec![[0.0; TILE]; self.len() / TILE];
        self.each_tile::<2>(
            &halves.collect::<Vec<_>>(),
            #[inline(always)]
            |tile, [high, low], steps, squared_norms| {
                for (lane, distance) in distances[tile].iter_mut().enumerate() {
                    let dot = (high[lane] as f32 * 128.0 + low[lane] as f32) * step * steps[lane];
                    *distance = own_norm + squared_norms[lane] - 2.0 * dot;
                }
            },
        );
        distances.into_flattened()
    }

    /// Gives `each` a tile's number, its dot products with up to `N` points, its steps and its squared norms.
    #[inline(always)]
    fn each_tile<const N: usize>(
        &self,
        points: &[i8],
        mut each: impl FnMut(usize, &[[i32; TILE]; N], &[f32; TILE], &[f32; TILE]),
    ) {
        let (mut interleaved, mut sums) = (vec![[[0; 4]; N]; self.width / 4], [0; N]);
        let factors = self.steps.as_chunks().0.iter().zip(self.squared_norms.as_chunks().0);
        widest(
            #[inline(always)]
            || {
                for (number, point) in points.chunks(self.width).enumerate() {
                    interleaved.iter_mut().zip(point.as_chunks().0).for_each(|(fours, four)| fours[number] = *four);
                    sums[number] = point.iter().map(|&value| i32::from(value)).sum::<i32>() * ZERO;
                }
                for (number, (tile, (steps, norms))) in self.tiles.chunks(self.width / 4).zip(factors).enumerate() {
                    let mut dots = tile_dots(tile, &interleaved);
                    dots.iter_mut().zip(sums).for_each(|(dots, sum)| dots.iter_mut().for_each(|dot| *dot -= sum));
                    each(number, &dots, steps, norms);
                }
            },
        );
    }
}
