//! Which job a thread is working for. The tasks that DataFusion spawns inherit it.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use datafusion::common::Result;
use datafusion::common::runtime::{JoinSetTracer, set_join_set_tracer};
use futures::future::{BoxFuture, poll_fn};
use tokio::runtime::{Handle, RuntimeFlavor};

use super::heap::Account;
use super::state::Job;

/// How long one poll may keep a runtime's worker from its other tasks.
const TURN: Duration = Duration::from_millis(10);
/// Long enough for another thread to take the worker over.
const HANDOVER: Duration = Duration::from_micros(200);

thread_local! {
    static CURRENT: RefCell<Option<Arc<Job>>> = const { RefCell::new(None) };
    /// None outside a poll.
    static TURN_START: Cell<Option<Instant>> = const { Cell::new(None) };
}

pub(crate) fn current() -> Option<Arc<Job>> {
    CURRENT.with_borrow(Clone::clone)
}

/// From here on the current job cannot be stopped, so that no write is both committed and reported as failed.
pub(crate) fn begin_commit() -> Result<()> {
    current().map_or(Ok(()), |job| job.begin_commit())
}

/// Restores the thread's previous job when dropped.
struct Entered(Option<Arc<Job>>, Option<Instant>);

fn enter(job: &Arc<Job>, turn_start: Option<Instant>) -> Entered {
    job.account.charge();
    Entered(CURRENT.replace(Some(Arc::clone(job))), TURN_START.replace(turn_start))
}

impl Drop for Entered {
    fn drop(&mut self) {
        self.0.as_ref().map_or(Account::PROCESS, |job| job.account).charge();
        TURN_START.set(self.1);
        CURRENT.set(self.0.take());
    }
}

/// `work`, as part of `job`.
pub(super) async fn within<T>(job: Arc<Job>, work: impl Future<Output = T>) -> T {
    static INHERIT: Once = Once::new();
    // A host with a tracer of its own keeps it. Its spawned tasks then stop only when they yield.
    INHERIT.call_once(|| set_join_set_tracer(&Inherit).unwrap_or_default());
    let mut work = pin!(work);
    poll_fn(|task| {
        let _entered = enter(&job, Some(Instant::now()));
        work.as_mut().poll(task)
    })
    .await
}

/// `step`, as part of the current job on whichever thread it runs.
pub(crate) fn in_current<T>(step: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let job = current();
    move || {
        let _entered = job.as_ref().map(|job| enter(job, None));
        step()
    }
}

/// Has another thread take over this worker's other tasks, if the present poll has gone on for long.
pub(super) fn make_way() {
    if TURN_START.get().is_some_and(|start| start.elapsed() > TURN)
        && Handle::try_current().is_ok_and(|runtime| runtime.runtime_flavor() == RuntimeFlavor::MultiThread)
    {
        tokio::task::block_in_place(|| std::thread::sleep(HANDOVER));
        TURN_START.set(Some(Instant::now()));
    }
}

struct Inherit;

type Erased = Box<dyn Any + Send>;

impl JoinSetTracer for Inherit {
    fn trace_future(&self, task: BoxFuture<'static, Erased>) -> BoxFuture<'static, Erased> {
        match current() {
            Some(job) => Box::pin(within(job, task)),
            None => task,
        }
    }

    fn trace_block(&self, step: Box<dyn FnOnce() -> Erased + Send>) -> Box<dyn FnOnce() -> Erased + Send> {
        Box::new(in_current(step))
    }
}
