//! The shards' centroids, stored by term so that a row is compared with all of them in one pass over its terms.

use serde::{Deserialize, Serialize};

/// How strongly a term draws a row to a shard: `(shard, weight)`.
pub(super) type ShardWeight = (u16, u16);

/// Sparse centroids: for each term, the few shards where it weighs most.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Centroids {
    /// Where each term's pulls end.
    ends: Vec<u32>,
    pulls: Vec<ShardWeight>,
}

impl Centroids {
    /// Adds the next term.
    pub fn push(&mut self, pulls: impl IntoIterator<Item = ShardWeight>) {
        self.pulls.extend(pulls);
        self.ends.push(self.pulls.len() as u32);
    }

    /// Adds the terms of `other` after this one's.
    pub fn append(&mut self, other: Self) {
        let base = self.pulls.len() as u32;
        self.ends.extend(other.ends.iter().map(|end| base + end));
        self.pulls.extend(other.pulls);
    }

    /// Fills `likeness` with the dot product of a row and each centroid. Sums of integers are the same on any machine.
    pub fn compare(&self, terms: &[u32], likeness: &mut [u32]) {
        likeness.fill(0);
        for &term in terms {
            for &(shard, weight) in self.pulls_of(term as usize) {
                if let Some(sum) = likeness.get_mut(usize::from(shard)) {
                    *sum += u32::from(weight);
                }
            }
        }
    }

    fn pulls_of(&self, term: usize) -> &[ShardWeight] {
        let Some(&end) = self.ends.get(term) else { return &[] };
        let start = if term == 0 { 0 } else { self.ends[term - 1] };
        self.pulls.get(start as usize..end as usize).unwrap_or_default()
    }
}

/// The shard of the greatest likeness after handicaps, among those that are `open`; none if the row is like none.
pub(super) fn nearest(likeness: &[u32], handicaps: &[f32], open: impl Fn(usize) -> bool) -> Option<usize> {
    let (mut best, mut most) = (None, 0.0);
    for (shard, (&like, handicap)) in likeness.iter().zip(handicaps).enumerate() {
        let like = like as f32 * handicap;
        if like > most && open(shard) {
            (best, most) = (Some(shard), like);
        }
    }
    best
}
