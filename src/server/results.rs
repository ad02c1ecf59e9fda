//! Results between `GetFlightInfo`, which starts a query, and the end of `DoGet`, which reads it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use broadhead_engine::lock;
use datafusion::common::runtime::SpawnedTask;
use futures::stream::{self, AbortHandle};
use futures::{StreamExt, future};
use prometheus_client::metrics::gauge::Gauge;
use tonic::Status;

use super::Handle;
use super::rows::Rows;

/// Statements that have yet to give their first rows. Each may hold a thread.
pub(crate) const MOST_AT_WORK: usize = 1024;
/// Results kept for a ticket. Past this, the oldest that nobody is reading is dropped.
const MOST_KEPT: usize = 4096;
/// How long a ticket stays good.
const TICKET_LIFE: Duration = Duration::from_secs(300);

/// How long a query works for a ticket that nobody reads. A client that gives up between the two calls says nothing.
const HEAD_START: Duration = Duration::from_secs(10);

/// Counts a statement as at work until dropped.
pub(super) struct Permit(Gauge);

impl Permit {
    pub fn acquire(at_work: &Gauge) -> Result<Self, Status> {
        let (others, permit) = (at_work.inc(), Self(at_work.clone()));
        if others >= MOST_AT_WORK as i64 {
            return Err(Status::resource_exhausted(format!(
                "too many statements at work: the limit is {MOST_AT_WORK}, so try again later"
            )));
        }
        Ok(permit)
    }

    /// Computes the first batch in the background, so that a query neither waits for the client's next call nor
    /// spends its deadline doing so. Later batches are computed as the client reads.
    pub fn start(self, Rows { schema, batches }: Rows) -> Rows {
        let has_reader = Arc::new(AtomicBool::new(false));
        let reader_came = Arc::clone(&has_reader);
        let first = SpawnedTask::spawn(async move {
            let (_at_work, mut first) = (self, batches.into_future());
            match tokio::time::timeout(HEAD_START, &mut first).await {
                Ok(done) => done,
                Err(_) if has_reader.load(Ordering::Relaxed) => first.await,
                Err(_) => (Some(Err(abandoned())), stream::empty().boxed()),
            }
        });
        let first = async move {
            reader_came.store(true, Ordering::Relaxed);
            first.await
        };
        let batches = stream::once(first).flat_map(|outcome| match outcome {
            Ok((Some(first), rest)) => stream::iter([first]).chain(rest).boxed(),
            Ok((None, _)) => stream::empty().boxed(),
            Err(panic) => stream::iter([Err(Status::internal(format!("the query failed: {panic}")))]).boxed(),
        });
        Rows { schema, batches: batches.boxed() }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.dec();
    }
}

enum Kept {
    Unread {
        rows: Rows,
        since: Instant,
    },
    Reading(AbortHandle),
    /// Kept so that a later `DoGet` learns why it gets nothing.
    Cancelled {
        since: Instant,
    },
}

impl Kept {
    fn idle_since(&self) -> Option<Instant> {
        match self {
            Self::Unread { since, .. } | Self::Cancelled { since } => Some(*since),
            Self::Reading(_) => None,
        }
    }
}

/// The results of all clients, since Flight lets a ticket be read on another connection.
#[derive(Default)]
pub(super) struct Results(Mutex<HashMap<Handle, Kept>>);

impl Results {
    pub fn keep(&self, rows: Rows) -> Handle {
        let (handle, mut kept) = (rand::random(), lock(&self.0));
        if kept.len() >= MOST_KEPT
            && let Some((_, oldest)) = kept.iter().filter_map(|(&key, kept)| Some((kept.idle_since()?, key))).min()
        {
            kept.remove(&oldest);
        }
        kept.insert(handle, Kept::Unread { rows, since: Instant::now() });
        handle
    }

    pub fn read(self: &Arc<Self>, handle: &[u8]) -> Result<Rows, Status> {
        let mut kept = lock(&self.0);
        let (handle, Rows { schema, batches }) = match kept.remove_entry(handle) {
            Some((handle, Kept::Unread { rows, .. })) => (handle, rows),
            Some((_, Kept::Cancelled { .. })) => return Err(cancelled()),
            other => {
                kept.extend(other);
                return Err(Status::not_found("this ticket was read already, or has expired: run the query again"));
            }
        };
        let (batches, abort) = stream::abortable(batches);
        kept.insert(handle, Kept::Reading(abort.clone()));
        let reader = Reader { results: Arc::clone(self), handle, abort };
        // An aborted stream just ends, which would pass for a complete result.
        let ending = stream::once(async move { reader.verdict() }).filter_map(future::ready);
        Ok(Rows { schema, batches: batches.chain(ending.map(Err)).boxed() })
    }

    /// Returns whether there was anything left to cancel.
    pub fn cancel(&self, handle: &[u8]) -> bool {
        match lock(&self.0).get_mut(handle) {
            Some(Kept::Reading(abort)) => abort.abort(),
            Some(kept) => *kept = Kept::Cancelled { since: Instant::now() },
            None => return false,
        }
        true
    }

    pub async fn expire_for_ever(self: Arc<Self>) {
        loop {
            tokio::time::sleep(TICKET_LIFE / 10).await;
            self.expire(Instant::now());
        }
    }

    fn expire(&self, now: Instant) {
        lock(&self.0).retain(|_, kept| kept.idle_since().is_none_or(|since| now < since + TICKET_LIFE));
    }
}

/// Not `CANCELLED`, which pyarrow's `read_all` takes for a Ctrl-C.
fn abandoned() -> Status {
    Status::not_found(format!("this ticket has expired: nobody began to read it within {HEAD_START:?}"))
}

fn cancelled() -> Status {
    Status::cancelled("the query was cancelled")
}

/// Forgets a result when its stream ends or its client goes away.
struct Reader {
    results: Arc<Results>,
    handle: Handle,
    abort: AbortHandle,
}

impl Reader {
    fn verdict(self) -> Option<Status> {
        self.abort.is_aborted().then(cancelled)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        lock(&self.results.0).remove(&self.handle);
    }
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::RecordBatch;
    use datafusion::arrow::datatypes::Schema;

    use super::*;

    fn rows() -> Rows {
        Rows::exactly(RecordBatch::new_empty(Arc::new(Schema::empty())))
    }

    #[test]
    fn unread_results_are_bounded_in_number_and_in_time() {
        let results = Arc::new(Results::default());
        let _being_read = results.read(&results.keep(rows())).unwrap();
        let handles: Vec<Handle> = (0..MOST_KEPT + 5).map(|_| results.keep(rows())).collect();
        assert_eq!(lock(&results.0).len(), MOST_KEPT);
        assert!(results.read(&handles[0]).is_err() && results.read(&handles[MOST_KEPT]).is_ok());
        results.expire(Instant::now() + TICKET_LIFE);
        assert_eq!(lock(&results.0).len(), 1);
    }

    #[test]
    fn one_statement_too_many_is_refused_until_another_ends() {
        let at_work = Gauge::default();
        let mut permits: Vec<Permit> = (0..MOST_AT_WORK).map(|_| Permit::acquire(&at_work).unwrap()).collect();
        assert_eq!(Permit::acquire(&at_work).err().map(|status| status.code()), Some(tonic::Code::ResourceExhausted));
        permits.pop();
        assert!(Permit::acquire(&at_work).is_ok());
    }
}
