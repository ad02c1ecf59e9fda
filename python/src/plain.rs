//! A top k with no condition, put straight to the engine.
//!
//! Even a kept plan takes longer to bind and start than a short search takes. The statement stays the authority: its
//! result decides the columns, and it runs whenever anything here fails, so it also words every error.

use std::path::PathBuf;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Instant;

use broadhead::Session;
use broadhead::internal::{self, TableRef};
use broadhead_engine::Cancel;
use broadhead_engine::query::{ParseOptions, Query};
use broadhead_engine::search::{Scope, Search};
use broadhead_engine::topk::TopK;
use datafusion::arrow::array::{ArrayRef, Float64Array, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;

use crate::runtime::BLOCKING;

/// Stands for `SELECT columns FROM search(name, query [, threads => n]) ORDER BY _score DESC LIMIT k OFFSET offset`.
pub struct PlainSearch {
    name: String,
    /// Where the database keeps the table of that name.
    place: PathBuf,
    k: usize,
    offset: usize,
    layout: RwLock<Option<Arc<Layout>>>,
}

/// What the statement gave for the table as it then was.
struct Layout {
    table: TableRef,
    schema: SchemaRef,
    /// The table's columns in the result, in its order.
    stored: Vec<usize>,
    /// The place of `_score` among them.
    score: usize,
}

impl Layout {
    /// `None` if the result has a column that is neither the table's nor the score.
    fn new(table: TableRef, schema: &SchemaRef) -> Option<Self> {
        let score = schema.index_of("_score").ok()?;
        let others = schema.fields().iter().enumerate().filter(|(at, _)| *at != score);
        let stored = others.map(|(_, field)| table.schema().index_of(field.name()).ok()).collect::<Option<_>>()?;
        table.is_current().then(|| Self { table, schema: Arc::clone(schema), stored, score })
    }
}

impl PlainSearch {
    pub fn new(name: String, place: PathBuf, k: usize, offset: usize) -> Self {
        Self { name, place, k, offset, layout: RwLock::default() }
    }

    /// The table as it is now, unless the name is one that the session could give another meaning.
    pub fn table(&self, session: &Session) -> Option<TableRef> {
        internal::table(session, &self.name).ok().filter(|table| table.table().path() == self.place)
    }

    /// Notes the statement's columns. `table` must be from before it ran, which shows whether they are that table's.
    pub fn learn(&self, table: TableRef, schema: &SchemaRef) {
        *self.layout.write().unwrap_or_else(PoisonError::into_inner) = Layout::new(table, schema).map(Arc::new);
    }

    /// Whether the table's columns or options have changed since then.
    pub fn is_stale(&self) -> bool {
        self.layout().is_some_and(|layout| !layout.table.is_current())
    }

    fn layout(&self) -> Option<Arc<Layout>> {
        self.layout.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The statement's rows, or `None` if it must be run. This holds up the thread for at most [`BLOCKING`].
    pub fn answer(&self, values: &[ScalarValue]) -> Option<RecordBatch> {
        let (threads, text) = match values {
            [ScalarValue::Utf8(Some(text))] => (None, text),
            [ScalarValue::Int64(Some(threads)), ScalarValue::Utf8(Some(text))] => {
                (Some(usize::try_from(*threads).ok()?), text)
            }
            _ => return None,
        };
        let layout = self.layout()?;
        let snapshot = layout.table.snapshot().ok()?;
        let query = Query::parse(text, &ParseOptions::default(), snapshot.options()).ok()?;
        let scope = Scope { cancel: Cancel::default().until(Instant::now() + BLOCKING), ..Scope::default() };
        let request = TopK { threads, scope, ..TopK::new(self.k.saturating_add(self.offset)) };
        let hits = Search::new(Arc::clone(&snapshot), &query).ok()?.top_k(&request).ok()?.hits;
        let hits = hits.get(self.offset..).unwrap_or_default();
        let rows: Vec<u32> = hits.iter().map(|hit| hit.row).collect();
        if snapshot.rows_for_batch(&rows, &layout.stored).ok()? < rows.len() {
            return None;
        }
        let mut columns = snapshot.take(&rows, &layout.stored).ok()?.into_parts().1;
        let scores: ArrayRef = Arc::new(Float64Array::from_iter_values(hits.iter().map(|hit| hit.score)));
        columns.insert(layout.score, scores);
        RecordBatch::try_new(Arc::clone(&layout.schema), columns).ok()
    }
}
