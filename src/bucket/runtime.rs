//! The threads that talk to stores. The engine blocks, and may be called on any runtime's thread or on none, so
//! requests run on a runtime of their own, which no caller can hold up.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{OnceLock, mpsc};

use tokio::runtime::{Builder, Handle, Runtime, RuntimeFlavor};

static MAY_YIELD_WORKERS: AtomicBool = AtomicBool::new(false);

/// From now on a runtime's worker that waits for a store hands its other tasks to a new thread. Tokio panics at that
/// within a `LocalSet`, so only a program that knows all its runtimes may ask.
#[cfg(all(feature = "cli", feature = "server"))]
pub(crate) fn yield_workers_while_waiting() {
    MAY_YIELD_WORKERS.store(true, Ordering::Relaxed);
}

pub(super) fn wait_for<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> io::Result<T> {
    static RUNTIME: OnceLock<io::Result<Runtime>> = OnceLock::new();
    let start = || {
        let threads = std::thread::available_parallelism().map_or(1, usize::from).min(8);
        Builder::new_multi_thread().worker_threads(threads).thread_name("broadhead-store").enable_all().build()
    };
    let runtime =
        RUNTIME.get_or_init(start).as_ref().map_err(|cause| io::Error::new(cause.kind(), cause.to_string()))?;
    let (sender, outcome) = mpsc::sync_channel(1);
    runtime.spawn(async move { sender.send(work.await).ok() });
    let is_shared = |handle: Handle| handle.runtime_flavor() == RuntimeFlavor::MultiThread;
    let outcome = match MAY_YIELD_WORKERS.load(Ordering::Relaxed) && Handle::try_current().is_ok_and(is_shared) {
        true => tokio::task::block_in_place(|| outcome.recv()),
        false => outcome.recv(),
    };
    // `object_store` panics at a setting that cannot be part of a URL or a header.
    outcome.map_err(|_| io::Error::other("no request could be made of these settings: check the endpoint and the keys"))
}
