//! Results between `GetFlightInfo`, which starts a query, and the end of `DoGet`, which reads it.
//!
//! A client that gives up between the two calls says nothing. So a query that nobody has come for is stopped soon, as
//! it is when memory runs short, and starts anew if its reader comes after all.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use broadhead_engine::lock;
use futures::StreamExt;
use prometheus_client::metrics::gauge::Gauge;
use tonic::Status;

use super::clients::{Handle, Statement};
use super::rows::Rows;
use super::status::status;
use crate::job::{Job, Stop};

/// Statements that have yet to give their first rows. Each may hold a thread.
pub(crate) const MOST_AT_WORK: usize = 1024;
/// Results kept for a ticket. Past this, the oldest that nobody is reading is dropped.
const MOST_KEPT: usize = 4096;
/// How long a ticket stays good.
const TICKET_LIFE: Duration = Duration::from_secs(300);
/// How long a query works towards its first rows for a ticket that nobody reads.
const HEAD_START: Duration = Duration::from_millis(600);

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
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.dec();
    }
}

/// Rows that may be still in the making.
pub(super) struct Answer {
    pub rows: Rows,
    pub job: Arc<Job>,
    /// The query, unless this is a write or metadata, and its permit, which lives until the first rows.
    pub query: Option<(Statement, Weak<Permit>)>,
}

/// What a ticket stands for.
pub(super) enum Redeemed {
    Rows(Rows),
    /// The query was stopped while it waited.
    RunAgain(Statement),
}

enum Kept {
    Unread { answer: Answer, since: Instant },
    Reading(Arc<Job>),
    // Kept so that a later `DoGet` learns why it gets nothing.
    Cancelled { since: Instant },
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
    pub fn keep(&self, answer: Answer) -> Handle {
        let (handle, mut kept) = (rand::random(), lock(&self.0));
        if kept.len() >= MOST_KEPT
            && let Some((_, oldest)) = kept.iter().filter_map(|(&key, kept)| Some((kept.idle_since()?, key))).min()
        {
            kept.remove(&oldest);
        }
        answer.job.set_unread(answer.query.is_some());
        kept.insert(handle, Kept::Unread { answer, since: Instant::now() });
        handle
    }

    /// `job` is the one that a query would run in anew. The ticket can cancel the query until the [`Reader`] is dropped.
    pub fn redeem(self: &Arc<Self>, handle: &[u8], job: &Arc<Job>) -> Result<(Redeemed, Reader), Status> {
        let mut kept = lock(&self.0);
        let (handle, answer) = match kept.remove_entry(handle) {
            Some((handle, Kept::Unread { answer, .. })) => (handle, answer),
            Some((_, Kept::Cancelled { .. })) => return Err(status(Stop::Cancelled)),
            other => {
                kept.extend(other);
                return Err(Status::not_found("this ticket was read already, or has expired: run the query again"));
            }
        };
        let (redeemed, job) = match (answer.job.set_unread(false), answer.query) {
            (Some(Stop::Unread), Some((statement, _))) => (Redeemed::RunAgain(statement), Arc::clone(job)),
            _ => (Redeemed::Rows(answer.rows), answer.job),
        };
        kept.insert(handle, Kept::Reading(job));
        Ok((redeemed, Reader { results: Arc::clone(self), handle }))
    }

    /// Returns whether there was anything left to cancel.
    pub fn cancel(&self, handle: &[u8]) -> bool {
        match lock(&self.0).get_mut(handle) {
            Some(Kept::Reading(job)) => job.stop(Stop::Cancelled),
            Some(kept) => *kept = Kept::Cancelled { since: Instant::now() },
            None => return false,
        }
        true
    }

    pub async fn expire_for_ever(self: Arc<Self>) {
        loop {
            tokio::time::sleep(HEAD_START / 4).await;
            self.expire(Instant::now());
        }
    }

    fn expire(&self, now: Instant) {
        lock(&self.0).retain(|_, kept| {
            if let Kept::Unread { answer: Answer { job, query: Some((_, permit)), .. }, since } = kept
                && now >= *since + HEAD_START
                && permit.strong_count() > 0
            {
                job.stop(Stop::Unread);
            }
            kept.idle_since().is_none_or(|since| now < since + TICKET_LIFE)
        });
    }
}

/// Forgets a result when its stream ends or its client goes away.
pub(super) struct Reader {
    results: Arc<Results>,
    handle: Handle,
}

impl Reader {
    pub fn of(self, Rows { schema, batches }: Rows) -> Rows {
        Rows { schema, batches: batches.inspect(move |_| _ = &self).boxed() }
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

    fn answer() -> Answer {
        let rows = Rows::exactly(RecordBatch::new_empty(Arc::new(Schema::empty())));
        Answer { rows, job: Job::new(None), query: None }
    }

    #[test]
    fn unread_results_are_bounded_in_number_and_in_time() {
        let (results, job) = (Arc::new(Results::default()), Job::new(None));
        let _being_read = results.redeem(&results.keep(answer()), &job).unwrap();
        let handles: Vec<Handle> = (0..MOST_KEPT + 5).map(|_| results.keep(answer())).collect();
        assert_eq!(lock(&results.0).len(), MOST_KEPT);
        assert!(results.redeem(&handles[0], &job).is_err() && results.redeem(&handles[MOST_KEPT], &job).is_ok());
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
