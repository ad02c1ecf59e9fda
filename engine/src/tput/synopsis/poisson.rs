//! Two-Poisson mixtures, fitted by the method of moments (Harter, 1975).
//!
//! A score counts as its level between the list's least and highest. The j-th factorial moment of a
//! mixture is `a·u^j + (1 - a)·v^j`, so the first three moments give a quadratic whose roots are the
//! two means `u` and `v`. Scores less spread than one Poisson distribution have no such roots, and get
//! that one distribution.

use crate::Result;
use crate::tput::list::Score;
use crate::tput::wire::{Reader, Writer};

const LEVELS: u32 = 32;
/// Parameters travel as 16-bit fixed point, in these units.
const MEAN_UNIT: f64 = 1.0 / 256.0;
const WEIGHT_UNIT: f64 = 1.0 / u16::MAX as f64;

pub(super) struct TwoPoisson {
    least: Score,
    /// The share of the first distribution.
    weight: f64,
    means: [f64; 2],
}

impl TwoPoisson {
    pub fn fit(scores: &[Score]) -> Self {
        let least = scores.iter().copied().min().unwrap_or(0);
        let range = scores.iter().copied().max().map_or(0, |highest| highest - least).max(1) as f64;
        let levels = scores.iter().map(|score| ((score - least) as f64 / range * f64::from(LEVELS)).round());
        let (weight, means) = mixture_of(factorial_moments(levels));
        Self { least, weight, means }
    }

    /// Descending scores, each with the share of the list that reaches it.
    pub fn shares_reaching(&self, highest: Score) -> Vec<(f64, f64)> {
        let level_width = highest.saturating_sub(self.least) as f64 / f64::from(LEVELS);
        let mut chances = self.means.map(|mean| (-mean).exp());
        let mut reaching = 1.0;
        let mut shares = Vec::new();
        for level in (0..=LEVELS).map(f64::from) {
            shares.push((self.least as f64 + (level - 0.5).max(0.0) * level_width, reaching));
            reaching -= self.weight * chances[0] + (1.0 - self.weight) * chances[1];
            chances = [0, 1].map(|part| chances[part] * self.means[part] / (level + 1.0));
        }
        shares.reverse();
        shares
    }

    pub fn write(&self, out: &mut Writer) {
        out.number(self.least);
        out.number((self.weight / WEIGHT_UNIT).round() as u16);
        self.means.iter().for_each(|mean| out.number((mean / MEAN_UNIT).round() as u16));
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        let least = input.number()?;
        let mut next = |unit: f64| input.number::<u16>().map(|units| f64::from(units) * unit);
        Ok(Self { least, weight: next(WEIGHT_UNIT)?, means: [next(MEAN_UNIT)?, next(MEAN_UNIT)?] })
    }
}

fn factorial_moments(values: impl ExactSizeIterator<Item = f64>) -> [f64; 3] {
    let count = values.len().max(1) as f64;
    let sums = values.fold([0.0; 3], |[first, second, third], value| {
        [first + value, second + value * (value - 1.0), third + value * (value - 1.0) * (value - 2.0)]
    });
    sums.map(|sum| sum / count)
}

/// The weight and means of the mixture with these factorial moments.
fn mixture_of([first, second, third]: [f64; 3]) -> (f64, [f64; 2]) {
    let spread = second - first * first;
    if spread <= 0.0 || first <= 0.0 {
        return (1.0, [first; 2]);
    }
    let sum = (third - first * second) / spread;
    let product = (first * third - second * second) / spread;
    let root = (sum * sum - 4.0 * product).max(0.0).sqrt();
    // A mean cannot be negative. With the lower one at 0, two moments settle the other.
    let (high, low) = if sum - root >= 0.0 { ((sum + root) / 2.0, (sum - root) / 2.0) } else { (second / first, 0.0) };
    if high > low { (((first - low) / (high - low)).clamp(0.0, 1.0), [high, low]) } else { (1.0, [first; 2]) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_moments_of_a_mixture_give_back_its_parameters() {
        let (weight, [high, low]) =
            mixture_of([1, 2, 3].map(|power| 0.25 * 9f64.powi(power) + 0.75 * 2f64.powi(power)));
        assert!((weight - 0.25).abs() < 1e-9 && (high - 9.0).abs() < 1e-9 && (low - 2.0).abs() < 1e-9);
    }

    #[test]
    fn scores_with_little_spread_get_one_distribution() {
        assert_eq!(mixture_of(factorial_moments([4.0; 10].into_iter())), (1.0, [4.0; 2]));
    }
}
