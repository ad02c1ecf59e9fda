//! How recently a bucket must have been asked for a table's latest version.
//!
//! A statement looks its tables up many times, which costs a folder microseconds and a bucket a round trip each. Any
//! answer to a question put after the statement began has every commit that the statement must see, so one is enough.

use std::cell::Cell;
use std::time::Instant;

thread_local!(static WANTED: Cell<Option<Freshness>> = const { Cell::new(None) });

/// Which earlier answers will do. Outside [`during`](Self::during) none does, unless the reader allows staleness.
#[derive(Clone, Copy, Debug)]
pub enum Freshness {
    /// Any at all.
    Any,
    /// Those asked for since then, less the staleness that the reader allows.
    Since(Instant),
    /// Those asked for since then, whatever the reader allows.
    Strictly(Instant),
}

impl Freshness {
    /// What is wanted on this thread now.
    pub fn current() -> Self {
        WANTED.get().unwrap_or_else(|| Self::Since(Instant::now()))
    }

    /// Only an answer that has not been asked for yet.
    pub fn new_answer() -> Self {
        Self::Strictly(Instant::now())
    }

    /// Has this hold on this thread while `work` runs.
    pub fn during<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Freshness>);
        impl Drop for Restore {
            fn drop(&mut self) {
                WANTED.set(self.0);
            }
        }
        let _restore = Restore(WANTED.replace(Some(self)));
        work()
    }
}
