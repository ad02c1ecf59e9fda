//! Running a statement again when it loses a node before it has given a row.
//!
//! The lost node is by then out of the coordinator's list, so the new plan deals its shards to the others. A write
//! reads all of its input before it commits, so one that has failed in this way has changed nothing.

use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, future, stream};
use tonic::Status;

use super::peers::is_loss;
use crate::session::cause;

/// Each further one needs another node to be lost.
const MOST_RETRIES: usize = 4;

/// The rows of the statement that `start` plans and starts.
pub(crate) async fn outliving_nodes<F>(
    start: impl Fn() -> F + Send + Sync + 'static,
) -> Result<SendableRecordBatchStream>
where
    F: Future<Output = Result<SendableRecordBatchStream>> + Send + 'static,
{
    let mut retries = 0;
    let first = started(&start, &mut retries).await?;
    let schema = first.schema();
    let expected = first.schema();
    let rows = async move {
        let mut rows = first;
        loop {
            let next = (&mut rows).try_filter(|batch| future::ready(batch.num_rows() > 0)).next().await;
            match next {
                Some(Err(error)) if may_retry(&error, &mut retries) => {
                    drop(rows);
                    rows = started(&start, &mut retries).await?;
                    // The client has been told the columns, and the table was altered since.
                    if rows.schema().fields() != expected.fields() {
                        return Err(error);
                    }
                }
                Some(first) => return Ok(stream::iter([first]).chain(rows).boxed()),
                None => return Ok(stream::empty().boxed()),
            }
        }
    };
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, stream::once(rows).try_flatten())))
}

async fn started<F: Future<Output = Result<SendableRecordBatchStream>>>(
    start: &impl Fn() -> F,
    retries: &mut usize,
) -> F::Output {
    loop {
        match start().await {
            Err(error) if may_retry(&error, retries) => {}
            outcome => return outcome,
        }
    }
}

fn may_retry(error: &datafusion::common::DataFusionError, retries: &mut usize) -> bool {
    *retries += 1;
    *retries <= MOST_RETRIES && cause::<Status>(error).is_some_and(is_loss)
}
