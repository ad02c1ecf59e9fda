//! Waiting for async work from a Python thread: without the interpreter's lock, and open to Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

use crate::errors::{self, ForkError};
use crate::notes::Notes;

/// How long a search may keep its caller from noticing Ctrl-C. A slower one starts again, at last on another thread.
pub const BLOCKING: Duration = Duration::from_millis(250);
/// How often a waiting thread looks for signals, cancellation and progress to show.
const TICK: Duration = Duration::from_millis(50);
/// Planning recurses once for each level of a statement. This is what a main thread usually has.
const STACK_BYTES: usize = 8 << 20;

/// The process in which threads were started, or 0.
static OWNER: AtomicU32 = AtomicU32::new(0);
static RUNTIME: OnceLock<Runtime> = OnceLock::new();

/// Whether this is a forked copy of a process that had started threads. Those threads do not exist here, and any lock
/// that one of them held stays locked.
pub fn is_orphaned() -> bool {
    let owner = OWNER.load(Ordering::Relaxed);
    owner != 0 && owner != std::process::id()
}

/// Fails where work could wait for ever on a thread that a fork left behind.
pub fn check_process() -> PyResult<()> {
    if is_orphaned() {
        return Err(ForkError::new_err(
            "this process was forked after its parent had used Broadhead, and a fork loses Broadhead's threads: start \
             workers with the 'spawn' or 'forkserver' method, as in multiprocessing.get_context('spawn'), or use threads",
        ));
    }
    Ok(())
}

/// The process's one runtime. It starts at first use, so that a fork before then does no harm.
pub fn runtime(_py: Python<'_>) -> PyResult<&'static Runtime> {
    check_process()?;
    if let Some(runtime) = RUNTIME.get() {
        return Ok(runtime);
    }
    OWNER.store(std::process::id(), Ordering::Relaxed);
    let mut builder = Builder::new_multi_thread();
    let runtime = builder.thread_name("broadhead").thread_stack_size(STACK_BYTES).enable_all().build()?;
    Ok(RUNTIME.get_or_init(|| runtime))
}

/// Raises a pending `KeyboardInterrupt` or cancellation, and draws progress.
pub fn tick(py: Python<'_>) -> PyResult<()> {
    py.check_signals()?;
    py.import("broadhead._hooks")?.call_method0("tick").map(drop)
}

/// Runs `step`, which is short but may start threads, without the interpreter's lock.
pub fn detached<T: Send>(py: Python<'_>, step: impl FnOnce() -> T + Send) -> PyResult<T> {
    runtime(py)?;
    py.detach(|| catch_unwind(AssertUnwindSafe(step))).map_err(errors::from_panic)
}

/// Polls `work` on this thread, which saves two changes of thread. No single poll of it may take long.
pub fn run_here<T: Send>(py: Python<'_>, work: impl Future<Output = Result<T>> + Send) -> PyResult<T> {
    run_watched(py, work, || tick(py))
}

/// As [`run_here`], with `watch` in place of [`tick`].
pub fn run_watched<T: Send>(
    py: Python<'_>,
    work: impl Future<Output = Result<T>> + Send,
    watch: impl Fn() -> PyResult<()>,
) -> PyResult<T> {
    let runtime = runtime(py)?;
    let notes = Notes::default();
    let mut work = pin!(notes.gather(work));
    loop {
        let polled = py.detach(|| {
            let _inside = runtime.enter();
            catch_unwind(AssertUnwindSafe(|| poll_for_a_tick(work.as_mut())))
        });
        match polled.map_err(errors::from_panic)? {
            Poll::Ready(outcome) => {
                let warned = notes.warn(py);
                return outcome.map_err(errors::to_python).and_then(|value| warned.map(|()| value));
            }
            Poll::Pending => watch()?,
        }
    }
}

/// Runs `work` on the runtime's threads, so that this one stays free to be interrupted, which stops the work.
pub fn run<T: Send + 'static>(py: Python<'_>, work: impl Future<Output = Result<T>> + Send + 'static) -> PyResult<T> {
    run_here(py, async { broadhead::internal::stoppable(Notes::current().gather(work)).await })
}

/// Starts `work` as a task, whose notes go where the caller's do. Dropping the result stops it.
pub fn spawn<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> impl Future<Output = Result<T>> + Send + 'static {
    let task = SpawnedTask::spawn(Notes::current().gather(work));
    async { task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))? }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn poll_for_a_tick<T>(mut work: Pin<&mut impl Future<Output = T>>) -> Poll<T> {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let end = Instant::now() + TICK;
    loop {
        let polled = work.as_mut().poll(&mut Context::from_waker(&waker));
        match end.checked_duration_since(Instant::now()) {
            Some(left) if polled.is_pending() => thread::park_timeout(left),
            _ => return polled,
        }
    }
}

/// A value whose destructor may wait for other threads, and which is therefore leaked in a forked child.
pub struct ForkSafe<T>(Option<T>);

impl<T> ForkSafe<T> {
    pub fn new(value: T) -> Self {
        Self(Some(value))
    }
}

impl<T> std::ops::Deref for ForkSafe<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("the value is taken only when it is dropped")
    }
}

impl<T> std::ops::DerefMut for ForkSafe<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("the value is taken only when it is dropped")
    }
}

impl<T> Drop for ForkSafe<T> {
    fn drop(&mut self) {
        if is_orphaned() {
            std::mem::forget(self.0.take());
        }
    }
}
