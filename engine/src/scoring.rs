//! BM25 in fixed point, and the one-byte bounds that the index stores for it.
//!
//! A term scores `weight * saturation`, where `saturation = tf / (tf + norm)` lies in 0..=1 and
//! `norm = k1 * (1 - b + b * length / mean_length)`. Each term's score is rounded to a whole number of units,
//! so sums do not depend on their order, and every algorithm gets the same bits.

/// The unit of scores, unless a query's sum could overflow with it.
pub const FINEST_UNIT: f64 = 1.0 / (1 << 20) as f64;

/// The most units that a query's weights may add up to. It leaves room for rounding below 2^31.
const MOST_UNITS: f64 = 2.0e9;

/// The inverse document frequency of a term in `df` of `rows` rows.
pub(crate) fn idf(rows: u64, df: u64) -> f64 {
    ((rows.saturating_sub(df) as f64 + 0.5) / (df as f64 + 0.5)).ln_1p()
}

/// The finest unit in which scores up to `total_weight` fit in 31 bits.
pub(crate) fn unit_for(total_weight: f64) -> f64 {
    let mut unit = FINEST_UNIT;
    while total_weight / unit > MOST_UNITS {
        unit *= 2.0;
    }
    unit
}

/// BM25's length normalisation: `norm = base + slope * length`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Norm {
    pub base: f32,
    pub slope: f32,
}

impl Norm {
    pub fn new(k1: f32, b: f32, mean_length: f64) -> Self {
        let slope = if mean_length > 0.0 { f64::from(k1) * f64::from(b) / mean_length } else { 0.0 };
        Self { base: k1 * (1.0 - b), slope: slope as f32 }
    }

    /// The SIMD kernels do these very operations in this order.
    #[inline]
    pub fn saturation(self, tf: u32, length: u32) -> f32 {
        let tf = tf as i32 as f32;
        tf / (tf + (self.base + self.slope * length as i32 as f32))
    }
}

/// A saturation in 255ths, rounded up, under the mean length of the segment that stores it.
pub type Level = u8;

#[inline]
pub(crate) fn level_of(saturation: f32) -> Level {
    ((saturation * 255.0) as u8).saturating_add(1)
}

/// Carries stored levels over to the table's present mean length.
///
/// When the mean grows by a factor r, no row's `norm` shrinks by more than r, and none grows; likewise when it
/// falls. So a level still gives a safe ceiling and floor, only looser ones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Drift(f32);

impl Drift {
    /// Covers the rounding of a level's own arithmetic.
    const MARGIN: f32 = 0.01;

    pub fn new(mean_when_written: f64, mean_now: f64) -> Self {
        Self(if mean_now > 0.0 { (mean_when_written / mean_now) as f32 } else { 1.0 })
    }

    #[inline]
    fn ceiling(self, level: Level) -> f32 {
        Self::saturation((f32::from(level) + Self::MARGIN).min(255.0), self.0.min(1.0))
    }

    fn floor(self, level: Level) -> f32 {
        Self::saturation((f32::from(level) - 1.0 - Self::MARGIN).max(0.0), self.0.max(1.0))
    }

    #[inline]
    fn saturation(level: f32, norm_factor: f32) -> f32 {
        level / (level + (255.0 - level) * norm_factor)
    }
}

/// Scores one term of one query.
#[derive(Clone, Copy, Debug)]
pub struct TermScorer {
    /// The weight in units: no posting scores more.
    pub(crate) units: f32,
    pub(crate) norm: Norm,
    weight: f64,
}

impl TermScorer {
    pub(crate) fn new(weight: f64, unit: f64, norm: Norm) -> Self {
        Self { units: (weight / unit) as f32, norm, weight }
    }

    /// `idf * (k1 + 1)` times the term's boost: what a saturation of 1 would score.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// The score, in units, of `tf` occurrences in a row of `length` terms. It is never 0.
    #[inline]
    pub fn score(&self, tf: u32, length: u32) -> u32 {
        self.round(self.norm.saturation(tf, length))
    }

    /// No posting of `level` or below scores more.
    #[inline]
    pub(crate) fn ceiling(&self, level: Level, drift: Drift) -> u32 {
        self.round((drift.ceiling(level) * 1.000_01).min(1.0))
    }

    /// No posting of `level` or above scores less.
    pub(crate) fn floor(&self, level: Level, drift: Drift) -> u32 {
        self.round(drift.floor(level) * 0.999_99)
    }

    #[inline]
    pub(crate) fn round(&self, saturation: f32) -> u32 {
        ((self.units * saturation + 0.5) as i32).max(1) as u32
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn a_term_in_one_of_two_equal_rows_scores_ln_2() {
        let scorer = TermScorer::new(idf(2, 1) * 2.2, FINEST_UNIT, Norm::new(1.2, 0.75, 1.0));
        assert!((f64::from(scorer.score(1, 1)) * FINEST_UNIT - 2f64.ln()).abs() < 1e-6);
    }

    #[test]
    fn levels_bound_scores_however_the_mean_length_moves() {
        let mut rng = StdRng::seed_from_u64(1);
        for _ in 0..200_000 {
            let k1 = [0.0, 0.9, 1.2, 50.0][rng.random_range(0..4)];
            let b = [0.0, 0.4, 0.75, 1.0][rng.random_range(0..4)];
            let then = 10f64.powf(rng.random_range(-2.0..5.0));
            let now = if rng.random() { then } else { 10f64.powf(rng.random_range(-2.0..5.0)) };
            let tf = 10f64.powf(rng.random_range(0.0..4.0)) as u32;
            let length = tf + 10f64.powf(rng.random_range(-1.0..6.0)) as u32;
            let scorer = TermScorer::new(rng.random_range(1e-7..1900.0), FINEST_UNIT, Norm::new(k1, b, now));
            let (level, drift) = (level_of(Norm::new(k1, b, then).saturation(tf, length)), Drift::new(then, now));
            let range = scorer.floor(level, drift)..=scorer.ceiling(level, drift);
            assert!(range.contains(&scorer.score(tf, length)), "{k1} {b} {then} {now} {tf} {length}");
        }
    }
}
