//! Which segments a commit merges.
//!
//! Only neighbours are merged, which keeps rows in the order in which they came. The segments fall into tiers: a tier
//! runs up to the last segment that is not much smaller than the largest one left. A tier of [`FAN_IN`] segments is
//! merged. Each tier's largest is [`TIER_RATIO`] times the next's, so a table of n rows has O(log n) segments and
//! each row is rewritten O(log n) times.

use std::ops::Range;

const FAN_IN: usize = 8;
const TIER_RATIO: u64 = 4;
/// A segment is rewritten once more than one row in this many is deleted.
const PURGE_RATIO: u64 = 3;

/// A segment's rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub live: u64,
    pub deleted: u64,
}

/// The next segments to merge into one, if any.
pub(super) fn next_merge(sizes: &[Size]) -> Option<Range<usize>> {
    let mut start = 0;
    while let Some(largest) = sizes[start..].iter().map(|size| size.live).max() {
        let len = 1 + sizes[start..].iter().rposition(|size| size.live * TIER_RATIO >= largest)?;
        if len >= FAN_IN {
            return Some(start..start + len);
        }
        start += len;
    }
    let wasteful = sizes.iter().position(|size| size.deleted * PURGE_RATIO > size.live + size.deleted)?;
    Some(wasteful..wasteful + 1)
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    /// The most segments at any time, and how often a row is rewritten on average.
    fn simulate(commits: impl Iterator<Item = u64>) -> (usize, f64) {
        let (mut sizes, mut most, mut rewritten) = (Vec::new(), 0, 0);
        for live in commits {
            sizes.push(Size { live, deleted: 0 });
            while let Some(merged) = next_merge(&sizes) {
                let live = sizes[merged.clone()].iter().map(|size| size.live).sum();
                rewritten += live;
                sizes.splice(merged, [Size { live, deleted: 0 }]);
            }
            most = most.max(sizes.len());
        }
        (most, rewritten as f64 / sizes.iter().map(|size| size.live).sum::<u64>() as f64)
    }

    #[test]
    fn segments_and_rewrites_grow_with_the_logarithm_of_the_rows() {
        let mut random = StdRng::seed_from_u64(1);
        let even = simulate(std::iter::repeat_n(3, 20_000));
        let uneven = simulate((0..20_000).map(|_| 1 << random.random_range(0..12)));
        let after_a_large_load = simulate(std::iter::once(10_000_000).chain(std::iter::repeat_n(1, 20_000)));
        for (segments, rewrites) in [even, uneven, after_a_large_load] {
            assert!(segments <= 40 && rewrites <= 8.0, "{segments} segments, {rewrites} rewrites");
        }
        assert!(after_a_large_load.1 < 0.1, "the large segment is left alone");
    }

    #[test]
    fn a_segment_is_purged_once_a_third_of_it_is_deleted() {
        let whole = Size { live: 1000, deleted: 0 };
        assert_eq!(next_merge(&[whole, Size { live: 20, deleted: 10 }]), None);
        assert_eq!(next_merge(&[whole, Size { live: 19, deleted: 11 }]), Some(1..2));
    }
}
