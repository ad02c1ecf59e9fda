//! Arithmetic on slices whose length is a multiple of 16, in a fixed order, so that every processor gets the same bits.
//!
//! All of it is inlined, to be compiled for the caller's instructions: see `simd::widest`.

const LANES: usize = 16;

#[inline(always)]
pub(super) fn sum_of(left: &[f32], right: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let mut sums = [0.0; LANES];
    for (left, right) in left.as_chunks::<LANES>().0.iter().zip(right.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += term(left[lane], right[lane]);
        }
    }
    // Without this the compiler splits the loop's registers to suit the last sum.
    std::hint::black_box(sums).iter().sum()
}

#[inline(always)]
pub(super) fn squared_norm(values: &[f32]) -> f32 {
    sum_of(values, values, |value, _| value * value)
}

/// The greatest magnitude. NaN counts as the greatest of all.
#[inline(always)]
pub(super) fn largest(values: &[f32]) -> f32 {
    f32::from_bits(values.iter().map(|value| value.abs().to_bits()).fold(0, u32::max))
}

/// The step by which `values` are all within `levels` steps of 0.
#[inline(always)]
pub(super) fn step_for(values: &[f32], levels: f32) -> f32 {
    (largest(values) / levels).max(f32::MIN_POSITIVE)
}

/// The nearest whole number to a value below 2^22. Unlike a cast, this becomes one vector instruction.
#[inline(always)]
pub(super) fn round(value: f32) -> i32 {
    const NO_FRACTION: f32 = 12_582_912.0;
    ((value + NO_FRACTION).to_bits() as i32).wrapping_sub(NO_FRACTION.to_bits() as i32)
}
