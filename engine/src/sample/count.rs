//! The estimated number of matches.

use serde::{Deserialize, Serialize};

/// The normal distribution's 97.5th percentile.
const Z: f64 = 1.959_964;

/// How many rows match. Counts of different shards add up, with `sum`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Count {
    /// The unbiased estimate K / p.
    pub estimate: f64,
    /// Its estimated variance.
    pub variance: f64,
    /// The matches that it rests on: K.
    pub seen: u64,
}

impl Count {
    /// From `seen` matches, each found with probability `rate`.
    pub(super) fn sampled(seen: u64, rate: f64) -> Self {
        let estimate = seen as f64 / rate;
        Self { estimate, variance: estimate * (1.0 - rate) / rate, seen }
    }

    /// Whether every match was seen.
    pub fn is_exact(&self) -> bool {
        self.variance == 0.0
    }

    /// The 95% score interval, in whole rows: the counts m that are within 1.96 of their own standard deviations,
    /// `sqrt(m (1 - p) / p)`, of the estimate.
    pub fn interval(&self) -> (f64, f64) {
        if self.is_exact() {
            return (self.estimate, self.estimate);
        }
        let shift = Z * Z * self.variance / self.estimate / 2.0;
        let reach = (Z * Z * self.variance + shift * shift).sqrt();
        let middle = self.estimate + shift;
        ((middle - reach).floor().max(self.seen as f64), (middle + reach).ceil())
    }
}

impl std::iter::Sum for Count {
    fn sum<I: Iterator<Item = Self>>(counts: I) -> Self {
        counts.fold(Self::default(), |sum, count| Self {
            estimate: sum.estimate + count.estimate,
            variance: sum.variance + count.variance,
            seen: sum.seen + count.seen,
        })
    }
}
