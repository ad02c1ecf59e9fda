//! Runs a call off the async runtime, a batch at a time, and stops it when its stream is dropped.
//!
//! No thread is held between batches, so a slow reader costs nothing but memory.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::metrics::{BaselineMetrics, RecordOutput, Time};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;

use super::call::{Batches, Call};
use super::table_function::TableFunction;
use crate::settings::{MayBlock, OnBlockingThread};

pub(super) fn start(function: &'static dyn TableFunction, call: Arc<Call>) -> SendableRecordBatchStream {
    let schema = Arc::clone(call.output_schema());
    let metrics = BaselineMetrics::new(&call.report().metrics, call.partition().0);
    let may_block = call.context().session_config().get_extension::<OnBlockingThread>().is_some();
    let run = Run { function, may_block, wanted: call.limit().unwrap_or(usize::MAX), call, batches: None, metrics };
    let batches = futures::stream::try_unfold(run, |mut run| async move { Ok(run.next().await?.map(|b| (b, run))) });
    Box::pin(cooperative(RecordBatchStreamAdapter::new(schema, Box::pin(batches))))
}

struct Run {
    function: &'static dyn TableFunction,
    call: Arc<Call>,
    /// Whether the polling thread may block. Then the flag that cancels the call is its owner's.
    may_block: bool,
    /// None until the function has started.
    batches: Option<Batches>,
    wanted: usize,
    metrics: BaselineMetrics,
}

impl Run {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let is_spent = self.batches.as_ref().is_some_and(|batches| batches.size_hint().1 == Some(0));
        if self.wanted == 0 || is_spent {
            return Ok(None);
        }
        let (function, call, batches, time) =
            (self.function, Arc::clone(&self.call), self.batches.take(), self.metrics.elapsed_compute().clone());
        let started = (batches.is_none() && !self.may_block).then(|| start_here(function, &call, &time)).flatten();
        let (batch, rest) = if let Some(first) = started {
            first?
        } else if self.may_block {
            step(function, &call, batches, &time)?
        } else {
            let task = SpawnedTask::spawn_blocking(move || step(function, &call, batches, &time));
            task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))??
        };
        self.batches = Some(rest);
        let Some(batch) = batch else { return Ok(None) };
        let batch = if batch.num_rows() > self.wanted { batch.slice(0, self.wanted) } else { batch };
        self.wanted -= batch.num_rows();
        Ok(Some(batch.record_output(&self.metrics)))
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if !self.may_block {
            self.call.cancel().cancel();
        }
    }
}

/// The first step, on the polling thread, unless that must not be held up for so long.
fn start_here(
    function: &dyn TableFunction,
    call: &Arc<Call>,
    time: &Time,
) -> Option<Result<(Option<RecordBatch>, Batches)>> {
    let allowed = call.context().session_config().get_extension::<MayBlock>();
    // Only a top k does all that can expire in its first step. One with a deadline waits in a queue.
    match allowed.filter(|_| function.is_cut() && !call.arguments().has("deadline_ms")) {
        Some(allowed) => {
            let attempt = Arc::new(call.until(Instant::now() + allowed.0));
            let outcome = step(function, &attempt, None, time);
            (outcome.is_ok() || attempt.cancel().check().is_ok()).then_some(outcome)
        }
        // A table in a bucket may have to wait for its bytes.
        None => (!call.snapshot().is_remote() && function.is_tiny(call)).then(|| step(function, call, None, time)),
    }
}

fn step(
    function: &dyn TableFunction,
    call: &Arc<Call>,
    batches: Option<Batches>,
    time: &Time,
) -> Result<(Option<RecordBatch>, Batches)> {
    let _timer = time.timer();
    let mut batches = batches.map_or_else(|| function.run(call), Ok)?;
    Ok((batches.next().transpose()?, batches))
}
