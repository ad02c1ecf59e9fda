//! SQL that is run once or many times.

use std::sync::{Arc, Mutex, PoisonError};

use broadhead::{Prepared, Session, internal};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;

use crate::frames::Frames;
use crate::notes::Notes;
use crate::plain::PlainSearch;

/// SQL that keeps its plan between runs, and is prepared again when its tables change shape.
pub struct Query {
    session: Session,
    sql: String,
    frames: Frames,
    kept: Mutex<Option<Arc<Prepared>>>,
    plain: Option<PlainSearch>,
}

impl Query {
    pub fn new(session: Session, sql: String, frames: Frames) -> Self {
        Self { session, sql, frames, kept: Mutex::default(), plain: None }
    }

    /// This query, known to mean the same as `plain`.
    pub fn standing_for(self, plain: PlainSearch) -> Self {
        Self { plain: Some(plain), ..self }
    }

    /// The whole result, if it can be had without a plan.
    pub fn answer_at_once(&self, values: &[ScalarValue]) -> Option<RecordBatch> {
        self.plain.as_ref()?.answer(values)
    }

    /// This query, giving only `columns`. With none, it gives a constant.
    pub fn select<'a>(&self, columns: impl Iterator<Item = &'a str>) -> Self {
        let quoted: Vec<_> = columns.map(|name| format!("\"{}\"", name.replace('"', "\"\""))).collect();
        let list = if quoted.is_empty() { "1".to_owned() } else { quoted.join(", ") };
        Self::new(self.session.clone(), format!("SELECT {list} FROM ({})", self.sql), self.frames.clone())
    }

    /// The columns of the result.
    pub async fn schema(&self) -> Result<SchemaRef> {
        Ok(self.frames.lend(self.session.prepare(&self.sql)).await?.schema())
    }

    /// Starts the statement on the runtime's threads, where it stops as soon as the future or its rows are dropped.
    pub async fn spawn(self: Arc<Self>, values: Vec<ScalarValue>) -> Result<SendableRecordBatchStream> {
        internal::stoppable_rows(Notes::current().gather(async move { self.start(values).await })).await
    }

    /// Starts the statement in the present task.
    pub async fn start(&self, values: Vec<ScalarValue>) -> Result<SendableRecordBatchStream> {
        self.frames.lend(self.plan_and_start(values)).await
    }

    async fn plan_and_start(&self, values: Vec<ScalarValue>) -> Result<SendableRecordBatchStream> {
        let kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner).clone();
        // A failure may mean only that a table has other columns now. If it means more, it happens again below.
        if let Some(prepared) = kept
            && !self.plain.as_ref().is_some_and(PlainSearch::is_stale)
            && let Ok(rows) = prepared.execute(values.clone()).await
        {
            return Ok(rows);
        }
        Box::pin(self.start_afresh(values)).await
    }

    async fn start_afresh(&self, values: Vec<ScalarValue>) -> Result<SendableRecordBatchStream> {
        // Preparing would plan twice, and planning reads through any CSV or JSON file that the statement names.
        if values.is_empty() && !self.sql.contains(['$', '?']) {
            return self.session.sql(&self.sql).await?.execute_stream().await;
        }
        let plain = self.plain.as_ref().and_then(|plain| Some((plain, plain.table(&self.session)?)));
        let prepared = Arc::new(self.session.prepare(&self.sql).await?);
        if let Some((plain, table)) = plain {
            plain.learn(table, &prepared.schema());
        }
        if internal::is_query(&prepared) {
            *self.kept.lock().unwrap_or_else(PoisonError::into_inner) = Some(Arc::clone(&prepared));
        }
        prepared.execute(values).await
    }
}
