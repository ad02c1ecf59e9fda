//! The threads that searches share. They are not the indexer's, so a merge never holds up a query.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::Result;
use crate::search::Work;

/// A small machine still gets this many threads at once for a query that asks for them.
const FEWEST_THREADS: usize = 8;

static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// `None` if the system refuses threads; searches then run on their callers' alone.
static POOL: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    let builder = ThreadPoolBuilder::new().num_threads(CORES.max(FEWEST_THREADS) - 1);
    builder.thread_name(|index| format!("broadhead-search-{index}")).build().ok()
});

static RUNNING: AtomicUsize = AtomicUsize::new(0);

/// The cores that no search is using.
pub fn idle_cores() -> usize {
    CORES.saturating_sub(RUNNING.load(Ordering::Relaxed))
}

/// Counts a search's threads as busy while it lives.
pub struct Running(usize);

impl Running {
    pub fn new(threads: usize) -> Self {
        RUNNING.fetch_add(threads, Ordering::Relaxed);
        Self(threads)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        RUNNING.fetch_sub(self.0, Ordering::Relaxed);
    }
}

/// Runs `worker` on the calling thread and on `threads - 1` others, and adds up their work.
/// Workers must not wait for each other, since the pool may start some only when the rest have ended.
pub fn run_workers(threads: usize, worker: impl Fn() -> Result<Work> + Sync) -> Result<Work> {
    let Some(pool) = (threads > 1).then(|| POOL.as_ref()).flatten() else { return worker() };
    let mut others: Vec<_> = (1..threads).map(|_| Ok(Work::default())).collect();
    let mut work = pool.in_place_scope(|scope| {
        others.iter_mut().for_each(|outcome| scope.spawn(|_| *outcome = worker()));
        worker()
    })?;
    for other in others {
        work += other?;
    }
    Ok(work)
}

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

/// Locks state that a query's workers share. A worker's panic reaches the caller by itself.
pub fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
