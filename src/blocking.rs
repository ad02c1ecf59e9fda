//! The engine, which blocks, called from async code.

use std::panic::resume_unwind;

use broadhead_udfs::OrSql;
use datafusion::common::{DataFusionError, Result};

/// Runs a step of the engine that may block, away from the async runtime's threads.
pub(crate) async fn blocking<T: Send + 'static>(
    step: impl FnOnce() -> broadhead_engine::Result<T> + Send + 'static,
) -> Result<T> {
    match tokio::task::spawn_blocking(crate::job::in_current(step)).await {
        Ok(outcome) => outcome.or_sql(),
        Err(failure) if failure.is_panic() => resume_unwind(failure.into_panic()),
        Err(failure) => Err(DataFusionError::ExecutionJoin(Box::new(failure))),
    }
}
