//! Runs a job's work on one runtime for a caller on another, who never waits for work that was stopped.

use std::pin::pin;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, future};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use super::scope::within;
use super::state::{Job, Stop};

/// Cancels its job when dropped, which is when the job's caller has gone away.
#[derive(Debug)]
pub(crate) struct Wanted(Option<Arc<Job>>);

impl Wanted {
    pub(crate) fn new(job: &Arc<Job>) -> Arc<Self> {
        Arc::new(Self(Some(Arc::clone(job))))
    }
}

impl Drop for Wanted {
    fn drop(&mut self) {
        if let Some(job) = &self.0 {
            job.stop(Stop::Cancelled);
        }
    }
}

/// Fails if the job is stopped before `work` ends.
async fn unless_stopped<T>(job: &Job, work: impl Future<Output = T>) -> Result<T, Stop> {
    tokio::select! {
        biased;
        reason = job.stopped() => Err(reason),
        outcome = work => Ok(outcome),
    }
}

/// Does `work` in the present task, as part of `job`.
pub(crate) async fn here<T>(job: Arc<Job>, work: impl Future<Output = T>) -> Result<T> {
    Ok(within(Arc::clone(&job), unless_stopped(&job, work)).await?)
}

fn panicked() -> DataFusionError {
    internal_datafusion_err!("the statement panicked: see the log")
}

/// Does `work` on `runtime`, as part of `job`.
pub(crate) async fn run<T: Send + 'static>(
    job: &Arc<Job>,
    runtime: &Handle,
    work: impl Future<Output = T> + Send + 'static,
) -> Result<T> {
    let mut wanted = Wanted(Some(Arc::clone(job)));
    let outcome = unless_stopped(job, runtime.spawn(here(Arc::clone(job), Box::pin(work)))).await;
    wanted.0 = None;
    outcome?.map_err(|_| panicked())?
}

/// Polls `items` on `runtime` as part of the wanted job: at once, and then at most one item ahead of the reader.
pub(crate) fn relay<T: Send + 'static>(
    wanted: Arc<Wanted>,
    runtime: &Handle,
    items: impl Stream<Item = Result<T>> + Send + 'static,
) -> BoxStream<'static, Result<T>> {
    let job = Arc::clone(wanted.0.as_ref().expect("a shared `Wanted` keeps its job"));
    // An item waits in the task and not in a channel, so that stopping the job frees it.
    let (asker, mut requests) = mpsc::unbounded_channel::<oneshot::Sender<Option<Result<T>>>>();
    let (mut items, (reader, reader_left)) = (Box::pin(items), oneshot::channel::<()>());
    let serving = async move {
        loop {
            let item = items.next().await;
            let is_last = !matches!(item, Some(Ok(_)));
            if is_last {
                drop(items);
                requests.recv().await?.send(item).ok();
                return Some(());
            }
            requests.recv().await?.send(item).ok()?;
        }
    };
    runtime.spawn(here(Arc::clone(&job), async move {
        future::select(pin!(serving), reader_left).await;
    }));

    let next = |state: (Arc<Job>, mpsc::UnboundedSender<_>, _)| async move {
        let (answer, item) = oneshot::channel::<Option<Result<T>>>();
        state.1.send(answer).ok();
        // The end is sent too, so that a stream that panics does not pass for a complete one.
        let item = unless_stopped(&state.0, item).await?.map_err(|_| state.0.check().err().unwrap_or_else(panicked))?;
        Ok(item.transpose()?.map(|item| (item, state)))
    };
    stream::try_unfold((job, asker, (wanted, reader)), next).boxed()
}

#[cfg(test)]
mod tests {
    use futures::TryStreamExt;

    use super::super::scope::begin_commit;
    use super::*;

    #[tokio::test]
    async fn a_stream_that_is_stopped_or_panics_ends_in_an_error() {
        let job = Job::new(None);
        let mut endless = relay(Wanted::new(&job), &Handle::current(), stream::iter(0..).map(Ok));
        assert_eq!(endless.try_next().await.unwrap(), Some(0));
        job.stop(Stop::Memory(1));
        assert!(matches!(endless.try_next().await, Err(DataFusionError::ResourcesExhausted(_))));

        let broken = stream::iter([1, 0]).map(|divisor| Ok(1 / divisor));
        assert!(
            relay(Wanted::new(&Job::new(None)), &Handle::current(), broken).try_collect::<Vec<u8>>().await.is_err()
        );
    }

    #[tokio::test]
    async fn a_caller_that_leaves_cancels_the_job() {
        let job = Job::new(None);
        drop(relay(Wanted::new(&job), &Handle::current(), stream::pending::<Result<()>>()));
        assert_eq!(job.reason(), Some(Stop::Cancelled));

        let (job, runtime) = (Job::new(None), Handle::current());
        future::select(Box::pin(run(&job, &runtime, future::pending::<()>())), future::ready(())).await;
        assert_eq!(job.reason(), Some(Stop::Cancelled));
    }

    #[tokio::test]
    async fn a_commit_is_not_stopped() {
        let job = Job::new(None);
        let stopper = Arc::clone(&job);
        let write = async move {
            begin_commit().unwrap();
            stopper.stop(Stop::Cancelled);
            tokio::task::yield_now().await;
            7
        };
        assert_eq!(run(&job, &Handle::current(), write).await.unwrap(), 7);
    }
}
