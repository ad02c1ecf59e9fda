//! Sharing a list of jobs among the threads of one search.

use std::sync::atomic::{AtomicUsize, Ordering};

/// Hands out the items of a list, each to one thread, in order.
pub struct Jobs<T> {
    items: Vec<T>,
    next: AtomicUsize,
}

impl<T> Jobs<T> {
    pub fn new(items: Vec<T>) -> Self {
        Self { items, next: AtomicUsize::new(0) }
    }

    /// The next job, if it is `wanted` and no other thread takes it first.
    pub fn take_if(&self, wanted: impl Fn(&T) -> bool) -> Option<&T> {
        let step = |next: usize| self.items.get(next).is_some_and(&wanted).then_some(next + 1);
        self.items.get(self.next.fetch_update(Ordering::Relaxed, Ordering::Relaxed, step).ok()?)
    }

    pub fn take(&self) -> Option<&T> {
        self.items.get(self.next.fetch_add(1, Ordering::Relaxed))
    }
}
