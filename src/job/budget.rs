//! The limit on the process's heap, and who is stopped to keep it.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use broadhead_engine::lock;
use broadhead_engine::table::WriteOptions;
use datafusion::common::Result;

use super::heap;
use super::scope::{current, make_way};
use super::state::{Job, Stop};

/// A job that needs no more than this is never stopped for memory, so searches are answered beside wasteful statements.
const SMALL_JOB: usize = 2 << 20;
/// Unless the heap is over the budget by half and by this much, when the server's life is at stake.
const MARGIN: usize = 64 << 20;
const MOST_BATCH_BYTES: usize = 4 << 20;
const MOST_STEP_BYTES: usize = 32 << 20;
const TICK: Duration = Duration::from_millis(50);

/// There is one heap, and so one budget, for a process.
static BUDGET: AtomicUsize = AtomicUsize::new(usize::MAX);
/// Bytes that were admitted, and that the heap's count may not show yet.
static PROMISED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Bytes that the operator at work will copy into its next batch.
    static OWED: Cell<usize> = const { Cell::new(0) };
}

pub(crate) fn set_budget(bytes: usize) {
    BUDGET.store(bytes, Relaxed);
    heap::start_counting();
}

/// About what a batch of a table's rows should take. A merge of sorted runs holds several for each run.
pub(crate) fn batch_bytes() -> usize {
    (BUDGET.load(Relaxed) / 256).min(MOST_BATCH_BYTES)
}

/// What an operator should make of one batch.
pub(super) fn step_bytes() -> usize {
    (BUDGET.load(Relaxed) / 16).min(MOST_STEP_BYTES)
}

/// The options of a write by SQL, which leave most of the budget to others.
pub(crate) fn write_options() -> WriteOptions {
    let defaults = WriteOptions::default();
    WriteOptions { memory: defaults.memory.min(BUDGET.load(Relaxed) / 4), ..defaults }
}

/// Keeps admitted bytes from other jobs until dropped.
#[derive(Debug, Default)]
pub(crate) struct Promise(usize);

impl Drop for Promise {
    fn drop(&mut self) {
        if self.0 > 0 {
            PROMISED.fetch_sub(self.0, Relaxed);
        }
    }
}

/// Fails if the current job is stopped, or must be for the heap to stay within the budget.
pub(super) fn check() -> Result<()> {
    admit(0).map(drop)
}

/// As [`check`], before a step that allocates about `bytes`.
pub(crate) fn admit(bytes: usize) -> Result<Promise> {
    let budget = BUDGET.load(Relaxed);
    let Some(job) = current() else { return admit_without_job(bytes, budget) };
    make_way();
    job.check()?;
    if budget == usize::MAX {
        return Ok(Promise(0));
    }
    if bytes > budget {
        job.stop(Stop::Memory(budget));
        return Err(Stop::Memory(budget).into());
    }
    let promise = Promise(if bytes > SMALL_JOB { bytes } else { 0 });
    let promised = if promise.0 > 0 { PROMISED.fetch_add(bytes, Relaxed) + bytes } else { bytes };
    let limit = if job.held() + bytes > SMALL_JOB { budget } else { budget.saturating_add(overdraft(budget)) };
    if heap::total() + promised > limit {
        make_room(promised, Some((&job, bytes)));
        job.check()?;
    }
    Ok(promise)
}

/// A search's own threads test its conditions outside any job. A step there that does not fit fails, and stops no other.
fn admit_without_job(bytes: usize, budget: usize) -> Result<Promise> {
    let taken = heap::total() + PROMISED.load(Relaxed);
    if bytes > SMALL_JOB && taken.saturating_add(bytes) > budget {
        return Err(Stop::Memory(budget).into());
    }
    Ok(Promise(0))
}

/// As [`admit`], for an operator that gathers values and copies them all at the end of its step.
pub(super) fn owe(bytes: usize) -> Result<()> {
    OWED.set(OWED.get().saturating_add(bytes));
    admit(OWED.get()).map(drop)
}

/// A step has ended, and what it owed is on the heap.
pub(super) fn settle() {
    OWED.set(0);
}

fn overdraft(budget: usize) -> usize {
    budget / 2 + MARGIN
}

/// Stops jobs until the heap and `promised` fit: first those whose results are unread, and then the largest.
fn make_room(promised: usize, asking: Option<(&Arc<Job>, usize)>) {
    // Two threads must not each stop a job for the same shortage.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let (_turn, budget) = (lock(&ONE_AT_A_TIME), BUDGET.load(Relaxed));
    let asked = |job: &Arc<Job>| asking.filter(|(asker, _)| Arc::ptr_eq(asker, job)).map_or(0, |(_, bytes)| bytes);
    let mut jobs: Vec<_> = Job::all().into_iter().map(|job| (job.held() + asked(&job), job)).collect();
    let ending: usize = jobs.iter().filter(|(_, job)| job.reason().is_some()).map(|(bytes, _)| bytes).sum();
    let mut excess = (heap::total() + promised).saturating_sub(budget.saturating_add(ending));

    jobs.retain(|(_, job)| job.can_be_stopped());
    // A job that could not fit by itself is no reason to stop any other.
    jobs.sort_by_cached_key(|(bytes, job)| std::cmp::Reverse((*bytes > budget, job.is_unread(), *bytes)));
    for (bytes, job) in jobs {
        let is_spared = bytes <= SMALL_JOB && !job.is_unread() && excess <= overdraft(budget);
        if excess == 0 || is_spared {
            break;
        }
        job.stop(Stop::Unread);
        job.stop(Stop::Memory(budget));
        excess = excess.saturating_sub(bytes);
    }
}

/// Stops the jobs that are overdue, and keeps the budget while no job reaches a check. Needs a thread of its own.
pub(crate) fn enforce_for_ever() {
    let mut peak = 0;
    loop {
        std::thread::sleep(TICK);
        Job::all().iter().for_each(|job| job.stop_if_overdue());
        let (used, budget) = (heap::total(), BUDGET.load(Relaxed));
        if used > budget {
            make_room(0, None);
        }
        peak = used.max(peak);
        if peak - used > budget / 4 {
            heap::trim();
            peak = used;
        }
    }
}
