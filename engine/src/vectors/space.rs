//! The space in which an index works, where every metric is a squared Euclidean distance.
//!
//! A row's *key* is its squared distance from the query, plus a *bias* of its own. Keys order rows as the metric does:
//!
//! | Metric | Vectors | Bias | Key |
//! |---|---|---|---|
//! | L2 | as they are | 0 | the distance squared |
//! | Cosine | of length 1 | 1 for a vector of zeros, else 0 | twice the distance |
//! | Dot | the query as long as a typical row | minus the row's length squared | the distance, scaled and shifted |
//!
//! A segment's mean is taken from each vector, which is then padded to a multiple of 64 dimensions, and rotated.

use super::distance::{Distance, widen};
use super::rotation::Rotation;
use crate::columns::Vector;
use crate::schema::Metric;

/// Lengths whose squares, and the sums of those, suit 32-bit floats.
pub(super) const SAFE_LENGTHS: std::ops::Range<f64> = 1e-12..1e12;

/// The dimensions after padding.
pub(super) fn width_for(dimensions: usize) -> usize {
    dimensions.next_multiple_of(64)
}

/// Takes vectors into one segment's space. A thread needs a clone of its own.
#[derive(Clone, Debug)]
pub(super) struct Space {
    metric: Metric,
    dimensions: usize,
    mean: Vec<f32>,
    rotation: Rotation,
    wide: Vec<f64>,
}

impl Space {
    /// `mean` is padded.
    pub fn new(metric: Metric, dimensions: usize, mean: &[f32]) -> Self {
        let (rotation, wide) = (Rotation::new(mean.len()), vec![0.0; mean.len()]);
        Self { metric, dimensions, mean: mean.to_vec(), rotation, wide }
    }

    pub fn width(&self) -> usize {
        self.mean.len()
    }

    /// A sound vector as the metric compares it, padded, and its length squared.
    #[inline(always)]
    pub fn compared(&mut self, vector: Vector) -> (&[f64], f64) {
        widen(vector, &mut self.wide[..self.dimensions]);
        let mut sums = [0.0; 16];
        for values in self.wide.as_chunks::<16>().0 {
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value * value);
        }
        let mut squared: f64 = std::hint::black_box(sums).iter().sum();
        if self.metric == Metric::Cosine && squared > 0.0 && squared.is_finite() {
            let factor = squared.sqrt().recip();
            self.wide.iter_mut().for_each(|value| *value *= factor);
            squared = 1.0;
        }
        (&self.wide, squared)
    }

    /// Puts a sound vector's point in `out`, and returns its bias.
    #[inline(always)]
    pub fn place(&mut self, vector: Vector, out: &mut [f32]) -> f32 {
        let squared = self.compared(vector).1;
        for ((out, value), &mean) in out.iter_mut().zip(&self.wide).zip(&self.mean) {
            *out = (value - f64::from(mean)) as f32;
        }
        self.rotation.apply(out);
        match self.metric {
            Metric::L2 => 0.0,
            Metric::Cosine => 1.0 - squared as f32,
            Metric::Dot => -squared as f32,
        }
    }
}

/// A query as all segments' indexes take it, so that their keys can be compared.
#[derive(Debug)]
pub(crate) struct Target {
    metric: Metric,
    pub(super) vector: Vec<f64>,
    /// What the query was multiplied by.
    factor: f64,
    squared_length: f64,
}

impl Target {
    /// `None` if only a scan can answer: the query has no direction, or is too long for 32 bits.
    pub fn new(distance: &Distance, typical_length: f64) -> Option<Self> {
        let (metric, length) =
            (distance.metric(), distance.query().iter().map(|value| value * value).sum::<f64>().sqrt());
        let factor = match metric {
            Metric::L2 => 1.0,
            Metric::Cosine => 1.0 / length,
            Metric::Dot => typical_length / length,
        };
        let (vector, length) = (distance.query().iter().map(|value| value * factor).collect(), length * factor);
        (length < SAFE_LENGTHS.end && factor > 0.0).then_some(Self {
            metric,
            vector,
            factor,
            squared_length: length * length,
        })
    }

    /// The size of the biases that its keys hold, which bears on their rounding.
    pub(super) fn biased_size(&self) -> f32 {
        if self.metric == Metric::L2 { 0.0 } else { self.squared_length as f32 / 16.0 }
    }

    /// The key of a row at this true distance.
    pub fn key(&self, distance: f64) -> f32 {
        let key = match self.metric {
            Metric::L2 => distance * distance,
            Metric::Cosine => 2.0 * distance,
            Metric::Dot => self.squared_length + 2.0 * self.factor * distance,
        };
        key as f32
    }
}
