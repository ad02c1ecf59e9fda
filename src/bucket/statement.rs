//! Asking a bucket for a table's latest version once a statement, however often that names the table.

use std::future::poll_fn;
use std::pin::pin;

use broadhead_engine::storage::Freshness;

/// Lets all of `work` share the answers that come after its start, or after that of a statement around it.
pub(crate) async fn as_one_statement<T>(work: impl Future<Output = T>) -> T {
    with_freshness(Freshness::current(), work).await
}

/// Has `freshness` hold whenever `work` is polled, on whichever thread.
pub(crate) async fn with_freshness<T>(freshness: Freshness, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    poll_fn(|context| freshness.during(|| work.as_mut().poll(context))).await
}
