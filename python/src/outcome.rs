//! A statement's result: whole if it is small, and otherwise its beginning and the means to get the rest.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::execution::SendableRecordBatchStream;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use crate::query::Query;

/// A statement is read this far at once. So a write is done, and most mistakes are met, by the call that made them.
const HEAD_ROWS: usize = 10_000;
const HEAD_BYTES: usize = 64 << 20;

pub type Batches = BoxStream<'static, Result<RecordBatch>>;

pub struct Outcome {
    pub schema: SchemaRef,
    state: Mutex<State>,
}

struct State {
    head: Vec<RecordBatch>,
    /// `None` if the head is everything.
    tail: Option<Tail>,
}

struct Tail {
    /// `None` once a reader has taken it. The next reader runs the statement again.
    rows: Option<SendableRecordBatchStream>,
    query: Arc<Query>,
    values: Vec<ScalarValue>,
}

impl Outcome {
    pub fn whole(schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        Self { schema, state: Mutex::new(State { head: batches, tail: None }) }
    }

    /// Runs the query to its end.
    pub async fn collect(query: &Query, values: Vec<ScalarValue>) -> Result<Self> {
        let rows = query.start(values).await?;
        Ok(Self::whole(rows.schema(), rows.try_collect().await?))
    }

    /// Runs the query as far as its head.
    pub async fn begin(query: Arc<Query>, values: Vec<ScalarValue>) -> Result<Self> {
        let mut rows = Arc::clone(&query).spawn(values.clone()).await?;
        let (schema, mut head, mut count, mut bytes) = (rows.schema(), Vec::new(), 0, 0);
        while let Some(batch) = rows.try_next().await? {
            count += batch.num_rows();
            bytes += batch.get_array_memory_size();
            head.push(batch);
            if count > HEAD_ROWS || bytes > HEAD_BYTES {
                let tail = Some(Tail { rows: Some(rows), query, values });
                return Ok(Self { schema, state: Mutex::new(State { head, tail }) });
            }
        }
        Ok(Self::whole(schema, head))
    }

    /// The batches that are held, and whether they are all.
    pub fn head(&self) -> (Vec<RecordBatch>, bool) {
        let state = self.state();
        (state.head.clone(), state.tail.is_none())
    }

    /// Holds `batches`, which are all, from now on.
    pub fn keep(&self, batches: Vec<RecordBatch>) {
        *self.state() = State { head: batches, tail: None };
    }

    /// Every batch, none of which is kept for having been read.
    pub fn read(&self) -> Batches {
        let mut state = self.state();
        let head = stream::iter(state.head.clone()).map(Ok);
        let Some(tail) = &mut state.tail else { return head.boxed() };
        if let Some(rows) = tail.rows.take() {
            return head.chain(rows).boxed();
        }
        let (query, values, schema) = (Arc::clone(&tail.query), tail.values.clone(), Arc::clone(&self.schema));
        let again = async move {
            let rows = query.spawn(values).await?;
            // A reader through the C interface trusts the columns that it was told of.
            if rows.schema() != schema {
                return exec_err!("the result now has other columns than when it was first read: run it again");
            }
            Ok(rows)
        };
        stream::once(again).try_flatten().boxed()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
