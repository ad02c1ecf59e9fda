//! A fixed pseudo-random rotation, which spreads any vector evenly over the dimensions.
//!
//! It is sign flips and Walsh-Hadamard transforms (Ailon and Chazelle, 2006), and so takes n log n steps. Where n is no
//! power of two, the first and the last such power of the dimensions are transformed in turn, and the halves are mixed.

use std::f32::consts::FRAC_1_SQRT_2;

const ROUNDS: usize = 2;

#[derive(Clone, Debug)]
pub(super) struct Rotation {
    /// For each transform, the signs to apply before it. They carry the factor that keeps lengths.
    signs: Vec<Vec<f32>>,
    scratch: Vec<f32>,
}

impl Rotation {
    /// For an even number of dimensions.
    pub fn new(width: usize) -> Self {
        let (size, transforms) = (1 << width.ilog2(), if width.is_power_of_two() { ROUNDS } else { 2 * ROUNDS });
        let unit = (size as f32).sqrt().recip();
        let signs = |transform: usize| {
            (0..size)
                .map(|place| if scramble((transform * size + place) as u64) >> 63 == 0 { unit } else { -unit })
                .collect()
        };
        Self { signs: (0..transforms).map(signs).collect(), scratch: vec![0.0; size] }
    }

    #[inline(always)]
    pub fn apply(&mut self, values: &mut [f32]) {
        let (width, size) = (values.len(), self.scratch.len());
        for (transform, signs) in self.signs.iter().enumerate() {
            let part = &mut values[transform % 2 * (width - size)..][..size];
            part.iter_mut().zip(signs).for_each(|(value, sign)| *value *= sign);
            hadamard(part, &mut self.scratch);
            if size < width && transform == 1 {
                let (low, high) = values.split_at_mut(width / 2);
                for (low, high) in low.iter_mut().zip(high) {
                    (*low, *high) = ((*low + *high) * FRAC_1_SQRT_2, (*low - *high) * FRAC_1_SQRT_2);
                }
            }
        }
    }
}

/// Every pass has the same shape, which vectorises where the usual first passes do not.
#[inline(always)]
fn hadamard(values: &mut [f32], scratch: &mut [f32]) {
    let passes = values.len().ilog2();
    let (mut from, mut to) = (values, scratch);
    for _ in 0..passes {
        let (low, high) = from.split_at(from.len() / 2);
        for ((pair, low), high) in to.as_chunks_mut::<2>().0.iter_mut().zip(low).zip(high) {
            *pair = [low + high, low - high];
        }
        (from, to) = (to, from);
    }
    if passes % 2 == 1 {
        to.copy_from_slice(from);
    }
}

/// SplitMix64's output for the seed 0. The format depends on it.
pub(super) fn scramble(number: u64) -> u64 {
    let state = (number + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let state = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let state = (state ^ state >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    state ^ state >> 31
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axes_stay_at_right_angles_and_are_spread_out() {
        for width in [64, 128, 192, 960] {
            let rotated = |axis: usize| {
                let mut values: Vec<f32> = (0..width).map(|place| f32::from(place == axis)).collect();
                Rotation::new(width).apply(&mut values);
                values
            };
            let axes = [0, 1, width / 2, width - 1].map(rotated);
            for (place, axis) in axes.iter().enumerate() {
                for (other_place, other) in axes.iter().enumerate() {
                    let product: f32 = axis.iter().zip(other).map(|(left, right)| left * right).sum();
                    assert!((product - f32::from(place == other_place)).abs() < 1e-5, "{width}: {product}");
                }
                let spread = axis.iter().map(|value| value.abs()).sum::<f32>() / (width as f32).sqrt();
                assert!(spread > 0.7, "{width}: {spread}");
            }
        }
    }
}
