//! The threads that searches share. They are not the indexer's, so a merge never holds up a query.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder, Yield};

use crate::search::Work;
use crate::{Result, lock};

/// A small machine still gets this many threads at once for a query that asks for them.
const FEWEST_THREADS: usize = 8;

/// How long a thread waits without sleeping. Waking a core can take longer than a whole query, above all in a
/// virtual machine.
const STAY_AWAKE: Duration = Duration::from_millis(1);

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

/// Runs `worker` on the calling thread and on up to `threads - 1` others, and adds up their work.
///
/// Once every run that has started has ended, the call returns, and the other threads never run `worker`.
/// So one run must be able to do all the work, and workers must not wait for each other.
pub fn run_workers(threads: usize, worker: impl Fn() -> Result<Work> + Sync) -> Result<Work> {
    let Some(pool) = (threads > 1).then(|| POOL.as_ref()).flatten() else { return worker() };
    let others = Mutex::new(Vec::new());
    let help = || {
        let outcome = catch_unwind(AssertUnwindSafe(&worker));
        lock(&others).push(outcome);
    };
    let mut work = with_helpers(pool, threads - 1, &help, &worker)?;
    for outcome in lock(&others).drain(..) {
        work += outcome.unwrap_or_else(|panic| resume_unwind(panic))?;
    }
    Ok(work)
}

type Task<'a> = &'a (dyn Fn() + Sync);

/// Offers `task` to `count` of the pool's threads for as long as `own` runs.
fn with_helpers<T>(pool: &ThreadPool, count: usize, task: Task, own: impl FnOnce() -> T) -> T {
    // SAFETY: a helper uses the task only while it holds the read lock. `offer` is dropped before this function
    // returns or unwinds, and takes the task away under the write lock, so no use outlasts the borrow.
    let offer = Offer(Arc::new(RwLock::new(Some(unsafe { std::mem::transmute::<Task, Task<'static>>(task) }))));
    for _ in 0..count {
        let shared = Arc::clone(&offer.0);
        pool.spawn(move || {
            if let Ok(offered) = shared.try_read()
                && let Some(task) = *offered
            {
                task();
            }
            linger();
        });
    }
    own()
}

/// A task that helpers may start, until this is dropped.
struct Offer(Arc<RwLock<Option<Task<'static>>>>);

impl Drop for Offer {
    fn drop(&mut self) {
        let since = Instant::now();
        let mut offered = loop {
            match self.0.try_write() {
                Ok(offered) => break offered,
                Err(_) if since.elapsed() < STAY_AWAKE => std::thread::yield_now(),
                Err(_) => break self.0.write().unwrap_or_else(PoisonError::into_inner),
            }
        };
        *offered = None;
    }
}

/// Keeps a pool thread awake a little longer, and running whatever tasks come.
fn linger() {
    thread_local!(static LAST_TASK: Cell<Option<Instant>> = const { Cell::new(None) });
    // A task that came while the thread lingered only prolongs that.
    if LAST_TASK.replace(Some(Instant::now())).is_some() {
        return;
    }
    while LAST_TASK.get().is_some_and(|ended| ended.elapsed() < STAY_AWAKE) {
        if rayon::yield_now() != Some(Yield::Executed) {
            std::thread::yield_now();
        }
    }
    LAST_TASK.set(None);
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

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn every_run_of_a_worker_is_counted_and_none_outlasts_the_call() {
        let runs = AtomicUsize::new(0);
        let worker = || {
            runs.fetch_add(1, Ordering::SeqCst);
            Ok(Work { rows_scored: 1, ..Work::default() })
        };
        let counted: u64 = (0..2000).map(|round| run_workers(1 + round % 8, worker).unwrap().rows_scored).sum();
        assert_eq!(counted, runs.load(Ordering::SeqCst) as u64);
    }

    #[test]
    fn a_helpers_error_or_panic_reaches_the_caller() {
        let on_the_helper = |fail: fn() -> Result<Work>| {
            let (caller, both_started) = (std::thread::current().id(), Barrier::new(2));
            run_workers(2, || {
                both_started.wait();
                if std::thread::current().id() == caller { Ok(Work::default()) } else { fail() }
            })
        };
        assert!(matches!(on_the_helper(|| Err(crate::Error::Cancelled)), Err(crate::Error::Cancelled)));
        assert!(catch_unwind(|| on_the_helper(|| panic!("on purpose"))).is_err());
    }
}
