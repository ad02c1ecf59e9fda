//! Keeping the nearest rows seen so far.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// A row, and how far its vector is from the query.
#[derive(Clone, Copy, Debug)]
pub struct Neighbour {
    /// The row's number.
    pub row: u32,
    /// Its true distance.
    pub distance: f64,
}

impl Ord for Neighbour {
    fn cmp(&self, other: &Self) -> Ordering {
        self.distance.total_cmp(&other.distance).then(self.row.cmp(&other.row))
    }
}

impl PartialOrd for Neighbour {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Neighbour {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Neighbour {}

/// The nearest k, for a k of 1 or more.
pub(super) struct Collector {
    k: usize,
    heap: BinaryHeap<Neighbour>,
    /// If ties are kept, the other rows at the k-th's distance.
    ties: Option<Vec<Neighbour>>,
    limit: f64,
}

impl Collector {
    pub fn new(k: usize, keep_ties: bool) -> Self {
        Self { k, heap: BinaryHeap::new(), ties: keep_ties.then(Vec::new), limit: f64::INFINITY }
    }

    /// No row that is further can get in.
    pub fn limit(&self) -> f64 {
        self.limit
    }

    #[inline]
    pub fn offer(&mut self, neighbour: Neighbour) {
        if neighbour.distance <= self.limit {
            self.insert(neighbour);
        }
    }

    fn insert(&mut self, neighbour: Neighbour) {
        self.heap.push(neighbour);
        let dropped = if self.heap.len() > self.k { self.heap.pop() } else { None };
        if let Some(last) = self.heap.peek().filter(|_| self.heap.len() == self.k) {
            if let Some(ties) = &mut self.ties {
                ties.truncate(if last.distance < self.limit { 0 } else { ties.len() });
                ties.extend(dropped.filter(|dropped| dropped.distance == last.distance));
            }
            self.limit = last.distance;
        }
    }

    /// From the nearest.
    pub fn finish(self) -> Vec<Neighbour> {
        let mut all = self.heap.into_vec();
        all.extend(self.ties.into_iter().flatten());
        all.sort_unstable();
        all
    }
}
