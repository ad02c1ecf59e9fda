//! Sets of rows as ascending ranges, which is what zone maps and shards give.

use std::ops::Range;

#[derive(Clone, Debug, Default)]
pub(super) struct Ranges(Vec<Range<u32>>);

impl Ranges {
    /// The rows of any of `ranges`.
    pub fn new(ranges: impl IntoIterator<Item = Range<u32>>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            kept.end = if touches { kept.end.max(next.end) } else { kept.end };
            touches
        });
        Self(ranges)
    }

    pub fn rows(&self) -> usize {
        self.0.iter().map(ExactSizeIterator::len).sum()
    }

    /// Those of its rows that are in `window`.
    pub fn within(&self, window: Range<u32>) -> impl Iterator<Item = Range<u32>> + '_ {
        let later = self.0[self.0.partition_point(|range| range.end <= window.start)..].iter();
        let cut = later.map(move |range| range.start.max(window.start)..range.end.min(window.end));
        cut.take_while(|range| !range.is_empty())
    }

    pub fn and(&self, other: &Self) -> Self {
        Self(other.0.iter().flat_map(|range| self.within(range.clone())).collect())
    }

    pub fn or(&self, other: &Self) -> Self {
        Self::new(self.0.iter().chain(&other.0).cloned())
    }

    /// The row before which it has `count` rows.
    pub fn row_after(&self, mut count: usize) -> u32 {
        for range in &self.0 {
            if count < range.len() {
                return range.start + count as u32;
            }
            count -= range.len();
        }
        self.0.last().map_or(0, |range| range.end)
    }
}
