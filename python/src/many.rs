//! One search for each of many queries, on all cores.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue, exec_err, plan_err};
use futures::TryStreamExt;
use futures::future::try_join_all;

use crate::query::Query;
use crate::runtime;

const POSITION: &str = "_query";
/// The queries' small batches are joined up to this size.
const BATCH_BYTES: usize = 8 << 20;

/// A batch of hits, with the position of its query.
type Hits = (usize, RecordBatch);

pub struct Searches {
    pub query: Arc<Query>,
    /// All but the last parameter, which is the query's text.
    pub values: Vec<ScalarValue>,
    pub texts: Vec<Option<String>>,
}

impl Searches {
    /// The hits in the order of the queries, after a first column that gives the query's position.
    pub async fn run(self) -> Result<(SchemaRef, Vec<RecordBatch>)> {
        // A NULL query matches nothing. This finds the columns and any mistake, even if there are no queries.
        let columns = self.query.start(self.values_for(None)).await?.schema();
        if columns.index_of(POSITION).is_ok() {
            return plan_err!("the table has a column {POSITION} of its own: leave it out of the columns");
        }
        let workers = tokio::runtime::Handle::current().metrics().num_workers().min(self.texts.len());
        let (searches, next) = (Arc::new(self), Arc::new(AtomicUsize::new(0)));
        let workers = (0..workers).map(|_| runtime::spawn(Arc::clone(&searches).work(Arc::clone(&next))));
        let mut hits: Vec<Hits> = try_join_all(workers).await?.into_iter().flatten().collect();
        hits.sort_by_key(|(position, _)| *position);
        join(&columns, &hits)
    }

    fn values_for(&self, text: Option<String>) -> Vec<ScalarValue> {
        self.values.iter().cloned().chain([ScalarValue::Utf8(text)]).collect()
    }

    async fn search(&self, values: Vec<ScalarValue>) -> Result<Vec<RecordBatch>> {
        match self.query.answer_at_once(&values) {
            Some(batch) => Ok(vec![batch]),
            None => self.query.start(values).await?.try_collect().await,
        }
    }

    async fn work(self: Arc<Self>, next: Arc<AtomicUsize>) -> Result<Vec<Hits>> {
        let mut hits = Vec::new();
        loop {
            let position = next.fetch_add(1, Ordering::Relaxed);
            let Some(text) = self.texts.get(position) else { return Ok(hits) };
            match self.search(self.values_for(text.clone())).await {
                Ok(batches) => hits.extend(batches.into_iter().map(|batch| (position, batch))),
                Err(error) if broadhead::internal::is_users_mistake(&error) => {
                    return plan_err!("query {position}: {}", broadhead::internal::message(&error));
                }
                Err(error) => return Err(error),
            }
            // A search runs on this thread, so only here can the task be stopped, or let others run.
            tokio::task::yield_now().await;
        }
    }
}

fn join(columns: &SchemaRef, hits: &[Hits]) -> Result<(SchemaRef, Vec<RecordBatch>)> {
    if hits.iter().any(|(_, batch)| batch.schema_ref().fields() != columns.fields()) {
        return exec_err!("the table's columns changed while it was being searched");
    }
    let position = Arc::new(Field::new(POSITION, DataType::Int64, false));
    let schema =
        Arc::new(Schema::new(Vec::from_iter(std::iter::once(position).chain(columns.fields().iter().cloned()))));
    let mut bytes = 0;
    let fits = |_: &Hits, (_, next): &Hits| {
        let size = next.get_array_memory_size();
        bytes = if bytes + size > BATCH_BYTES { 0 } else { bytes + size };
        bytes > 0
    };
    let joined = |group: &[Hits]| {
        let positions = group.iter().flat_map(|(at, batch)| std::iter::repeat_n(*at as i64, batch.num_rows()));
        let mut arrays: Vec<ArrayRef> = vec![Arc::new(Int64Array::from_iter_values(positions))];
        arrays.extend(concat_batches(columns, group.iter().map(|(_, batch)| batch))?.into_parts().1);
        Ok(RecordBatch::try_new(Arc::clone(&schema), arrays)?)
    };
    let batches = hits.chunk_by(fits).map(joined).collect::<Result<_>>()?;
    Ok((schema, batches))
}
