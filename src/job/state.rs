//! A job, and the reasons for which one is stopped.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::{Duration, Instant};

use broadhead_engine::lock;
use datafusion::common::{DataFusionError, Result, human_readable_size};
use tokio::sync::Notify;

use super::heap::Account;

/// The live jobs, oldest first.
static JOBS: Mutex<BTreeMap<u64, Weak<Job>>> = Mutex::new(BTreeMap::new());

/// Why a job was ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Stop {
    #[error("the query was cancelled")]
    Cancelled,
    #[error("the statement ran for longer than the server's --statement-timeout of {0:?}")]
    Timeout(Duration),

    #[error("the statement needs more memory than is left of the server's --memory of {}", human_readable_size(*.0))]
    Memory(usize),
    /// Only a job whose result waits for a reader is stopped for this reason, and its query can be run again.
    #[error("the result was dropped while it waited for a reader")]
    Unread,
}

impl From<Stop> for DataFusionError {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Memory(_) => Self::ResourcesExhausted(stop.to_string()),
            _ => Self::External(Box::new(stop)),
        }
    }
}

/// One run of one statement, on however many threads.
#[derive(Debug)]
pub(crate) struct Job {
    number: u64,
    start: Instant,
    timeout: Option<Duration>,
    pub(super) account: Account,
    /// What earlier jobs of the account left behind, such as entries of a cache.
    opening_balance: isize,
    /// Set once: to a reason, or to `None` by a commit, which nothing may stop.
    fate: OnceLock<Option<Stop>>,
    on_stop: Notify,
    unread: Mutex<bool>,
}

impl Job {
    pub(crate) fn new(timeout: Option<Duration>) -> Arc<Self> {
        static STARTED: AtomicU64 = AtomicU64::new(0);
        let account = Account::next();
        let job = Arc::new(Self {
            number: STARTED.fetch_add(1, Ordering::Relaxed),
            start: Instant::now(),
            timeout,
            account,
            opening_balance: account.balance(),
            fate: OnceLock::new(),
            on_stop: Notify::new(),
            unread: Mutex::new(false),
        });
        lock(&JOBS).insert(job.number, Arc::downgrade(&job));
        job
    }

    /// Oldest first.
    pub(super) fn all() -> Vec<Arc<Self>> {
        lock(&JOBS).values().filter_map(Weak::upgrade).collect()
    }

    /// Does nothing to a job that is stopped already, or has begun to commit.
    pub(crate) fn stop(&self, reason: Stop) {
        let unread = lock(&self.unread);
        if (*unread || reason != Stop::Unread) && self.fate.set(Some(reason)).is_ok() {
            self.on_stop.notify_waiters();
        }
    }

    pub(crate) fn reason(&self) -> Option<Stop> {
        self.fate.get().copied().flatten()
    }

    pub(super) fn can_be_stopped(&self) -> bool {
        self.fate.get().is_none()
    }

    pub(super) fn check(&self) -> Result<()> {
        self.reason().map_or(Ok(()), |reason| Err(reason.into()))
    }

    pub(super) async fn stopped(&self) -> Stop {
        loop {
            let notice = self.on_stop.notified();
            match self.reason() {
                Some(reason) => return reason,
                None => notice.await,
            }
        }
    }

    pub(super) fn begin_commit(&self) -> Result<()> {
        self.fate.set(None).ok();
        self.check()
    }

    pub(super) fn stop_if_overdue(&self) {
        if let Some(timeout) = self.timeout.filter(|timeout| self.start.elapsed() >= *timeout) {
            self.stop(Stop::Timeout(timeout));
        }
    }

    /// Says whether the result waits for a reader. Gives the reason for which the job was stopped until then.
    pub(crate) fn set_unread(&self, unread: bool) -> Option<Stop> {
        *lock(&self.unread) = unread;
        self.reason()
    }

    pub(super) fn is_unread(&self) -> bool {
        *lock(&self.unread)
    }

    /// The bytes of heap that it holds.
    pub(super) fn held(&self) -> usize {
        (self.account.balance() - self.opening_balance).max(0) as usize
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        lock(&JOBS).remove(&self.number);
    }
}
