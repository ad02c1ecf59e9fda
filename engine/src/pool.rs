//! The threads that a database's searches share. They are not the indexer's, so a merge never holds up a query.

use std::cell::Cell;
use std::ops::AddAssign;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder, Yield};

use crate::{Result, lock};

/// A small machine still gets this many threads at once for a query that asks for them.
const FEWEST_THREADS: usize = 8;

/// How long a thread waits without sleeping. Waking a core can take longer than a whole query, above all in a
/// virtual machine.
const STAY_AWAKE: Duration = Duration::from_millis(1);

/// Threads for searches. They start when a search first needs them, and end when the pool is dropped.
#[derive(Debug, Default)]
pub struct Pool {
    cores: OnceLock<usize>,
    /// `None` if the system refuses threads; searches then run on their callers' alone.
    threads: OnceLock<Option<ThreadPool>>,
    running: AtomicUsize,
}

impl Pool {
    /// The cores that none of its searches is using.
    pub fn idle_cores(&self) -> usize {
        self.cores().saturating_sub(self.running.load(Ordering::Relaxed))
    }

    /// Counts a search's threads as busy while the result lives.
    pub(crate) fn occupy(&self, threads: usize) -> Running<'_> {
        self.running.fetch_add(threads, Ordering::Relaxed);
        Running { pool: self, threads }
    }

    /// Runs `worker` on the calling thread and on up to `threads - 1` others, and adds up their work.
    ///
    /// Once every run that has started has ended, the call returns, and the other threads never run `worker`.
    /// So one run must be able to do all the work, and workers must not wait for each other.
    pub(crate) fn run<W: AddAssign + Send>(&self, threads: usize, worker: impl Fn() -> Result<W> + Sync) -> Result<W> {
        let Some(pool) = (threads > 1).then(|| self.threads()).flatten() else { return worker() };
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

    fn cores(&self) -> usize {
        *self.cores.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
    }

    fn threads(&self) -> Option<&ThreadPool> {
        let start = || {
            let builder = ThreadPoolBuilder::new().num_threads(self.cores().max(FEWEST_THREADS) - 1);
            builder.thread_name(|index| format!("broadhead-search-{index}")).build().ok()
        };
        self.threads.get_or_init(start).as_ref()
    }
}

pub(crate) struct Running<'a> {
    pool: &'a Pool,
    threads: usize,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.pool.running.fetch_sub(self.threads, Ordering::Relaxed);
    }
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

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn every_run_of_a_worker_is_counted_and_none_outlasts_the_call() {
        let (pool, runs) = (Pool::default(), AtomicUsize::new(0));
        let worker = || {
            runs.fetch_add(1, Ordering::SeqCst);
            Ok(1u64)
        };
        let counted: u64 = (0..2000).map(|round| pool.run(1 + round % 8, worker).unwrap()).sum();
        assert_eq!(counted, runs.load(Ordering::SeqCst) as u64);
    }

    #[test]
    fn a_busy_pool_leaves_another_its_cores() {
        let (busy, other) = (Pool::default(), Pool::default());
        let running = busy.occupy(busy.cores());
        assert_eq!((busy.idle_cores(), other.idle_cores()), (0, other.cores()));
        drop(running);
        assert_eq!(busy.idle_cores(), busy.cores());
    }

    #[test]
    fn a_helpers_error_or_panic_reaches_the_caller() {
        let on_the_helper = |fail: fn() -> Result<u64>| {
            let (caller, both_started) = (std::thread::current().id(), Barrier::new(2));
            Pool::default().run(2, || {
                both_started.wait();
                if std::thread::current().id() == caller { Ok(0) } else { fail() }
            })
        };
        assert!(matches!(on_the_helper(|| Err(crate::Error::Cancelled)), Err(crate::Error::Cancelled)));
        assert!(catch_unwind(|| on_the_helper(|| panic!("on purpose"))).is_err());
    }
}
