//! Score distributions on a common grid, and their convolution.

use crate::tput::synopsis::Curve;

pub(super) const BINS: usize = 32;

/// Numbers of items by score. Scores are measured in bins, spread evenly within each, and the last
/// bin takes all beyond it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Distribution([f32; BINS]);

impl Distribution {
    /// The entries of a list that reach `threshold`, by how far they exceed it.
    pub fn above(curve: &Curve, threshold: f64, bin_width: f64) -> Self {
        let mut beyond = 0.0;
        let mut bins = [0.0; BINS];
        for (bin, count) in bins.iter_mut().enumerate().rev() {
            let reaching = curve.reaching(threshold + bin as f64 * bin_width);
            *count = (reaching - beyond).max(0.0) as f32;
            beyond = reaching;
        }
        Self(bins)
    }

    /// The entries of a list below `threshold`, by how far they fall short of it.
    pub fn below(curve: &Curve, threshold: f64, bin_width: f64) -> Self {
        let reaching = |bin: usize| curve.reaching(threshold - bin as f64 * bin_width);
        Self(std::array::from_fn(|bin| (reaching(bin + 1) - reaching(bin)).max(0.0) as f32))
    }

    pub fn total(&self) -> f64 {
        f64::from(self.0.iter().sum::<f32>())
    }

    /// The same shape with another total, unless it is empty.
    pub fn scaled_to(&self, total: f64) -> Self {
        let own = self.total();
        if own > 0.0 { self.blend(total / own, self, 0.0) } else { *self }
    }

    /// `own` times this distribution, and `others` times `other`.
    pub fn blend(&self, own: f64, other: &Self, others: f64) -> Self {
        Self(std::array::from_fn(|bin| self.0[bin] * own as f32 + other.0[bin] * others as f32))
    }

    /// The distribution of sums, when `shared` items have a score here and in `other`, independently,
    /// and the rest keep the one they have. This is the paper's convolution, corrected for overlap.
    pub fn overlay(&self, other: &Self, shared: f64) -> Self {
        let (own, others) = (self.total(), other.total());
        if shared <= 0.0 || own <= 0.0 || others <= 0.0 {
            return self.blend(1.0, other, 1.0);
        }
        // The sum of scores in bins i and j is as likely to fall in bin i + j as in the next.
        let smeared = other.blend(0.5 / others, &other.raised_one_bin(), 0.5 / others);
        let mut sums = [0.0; 2 * BINS];
        for (bin, &count) in self.0.iter().enumerate().filter(|(_, count)| **count > 0.0) {
            sums[bin..bin + BINS].iter_mut().zip(&smeared.0).for_each(|(sum, chance)| *sum += count * chance);
        }
        sums[BINS - 1] = sums[BINS - 1..].iter().sum();
        let alone = self.blend((1.0 - shared / own).max(0.0), other, (1.0 - shared / others).max(0.0));
        alone.blend(1.0, &Self(std::array::from_fn(|bin| sums[bin])), shared / own).without_dust()
    }

    /// Every score lowered by a draw from `amounts`, whose total is a probability. What falls below 0 goes.
    pub fn lowered_by(&self, amounts: &Self) -> Self {
        let mut padded = [0.0; 2 * BINS];
        padded[..BINS].copy_from_slice(&self.lowered(0.5).0);
        let mut bins = [0.0; BINS];
        for (amount, &chance) in amounts.0.iter().enumerate().filter(|(_, chance)| **chance > 0.0) {
            bins.iter_mut().zip(&padded[amount..amount + BINS]).for_each(|(bin, count)| *bin += count * chance);
        }
        Self(bins).without_dust()
    }

    /// Every score lowered by `amount` bins. What falls below 0 goes.
    pub fn lowered(&self, amount: f64) -> Self {
        let amount = amount.clamp(0.0, BINS as f64);
        let (whole, part) = (amount as usize, amount.fract() as f32);
        let count = |bin: usize| self.0.get(bin).copied().unwrap_or(0.0);
        Self(std::array::from_fn(|bin| count(bin + whole) * (1.0 - part) + count(bin + whole + 1) * part))
    }

    /// The score, in bins, that `count` items reach; 0 if there are fewer.
    pub fn reached_by(&self, count: f64) -> f64 {
        let mut wanted = count;
        for (bin, &items) in self.0.iter().enumerate().rev().filter(|(_, items)| **items > 0.0) {
            if f64::from(items) >= wanted {
                return (bin + 1) as f64 - wanted / f64::from(items);
            }
            wanted -= f64::from(items);
        }
        0.0
    }

    fn raised_one_bin(&self) -> Self {
        let mut bins = self.0;
        bins.rotate_right(1);
        bins[BINS - 1] += std::mem::take(&mut bins[0]);
        Self(bins)
    }

    /// Repeated convolution makes subnormal numbers, which are slow, of counts that mean nothing.
    fn without_dust(self) -> Self {
        Self(self.0.map(|count| if count < 1e-6 { 0.0 } else { count }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all_in(bin: usize, count: f32) -> Distribution {
        Distribution(std::array::from_fn(|other| if other == bin { count } else { 0.0 }))
    }

    #[test]
    fn only_shared_items_have_their_scores_added() {
        let sums = all_in(2, 100.0).overlay(&all_in(5, 40.0), 10.0);
        let expected = [(2, 90.0), (5, 30.0), (7, 5.0), (8, 5.0)];
        assert!(expected.iter().all(|&(bin, count)| (sums.0[bin] - count).abs() < 1e-3), "{sums:?}");
        assert!((sums.total() - 130.0).abs() < 1e-3);
        assert!((sums.reached_by(10.0) - 7.0).abs() < 1e-3);
    }

    #[test]
    fn sums_past_the_grid_stay_in_its_last_bin() {
        assert_eq!(all_in(BINS - 2, 8.0).overlay(&all_in(9, 8.0), 8.0).0, all_in(BINS - 1, 8.0).0);
    }

    #[test]
    fn lowering_drops_what_falls_below_zero() {
        assert_eq!(all_in(3, 8.0).lowered(3.25).total(), 6.0);
        assert_eq!(all_in(3, 8.0).lowered_by(&all_in(3, 1.0)).total(), 4.0);
    }
}
