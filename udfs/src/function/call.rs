//! One execution of a table function: what it is given, and how it answers.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Instant;

use broadhead_engine::query::{Query, TextMatcher, WHOLE_TEXT};
use broadhead_engine::search::{Scope, Search};
use broadhead_engine::select::Route;
use broadhead_engine::table::Snapshot;
use broadhead_engine::{Cancel, lock};
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{internal_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, ident};
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder, MetricType};

use super::arguments::Arguments;
use super::invocation::{Invocation, ROW_NUMBER};
use super::keyed;
use crate::column::SourceColumn;
use crate::conditions::{ConditionContext, Conditions, Passing};
use crate::error::OrSql;
use crate::settings::{Arrival, OnBlockingThread};
use crate::table::TableRef;

/// A function's result. Each step may block.
pub(crate) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// A table function's view of its execution.
pub(crate) struct Call {
    invocation: Arc<Invocation>,
    output: SchemaRef,
    snapshot: Arc<Snapshot>,
    context: Arc<TaskContext>,
    report: Arc<Report>,
    cancel: Cancel,
    arrival: Instant,
    partition: usize,
    search: OnceLock<Arc<Search>>,
    conditions: OnceLock<Conditions>,
    passing: OnceLock<Arc<Passing>>,
}

/// What `EXPLAIN ANALYZE` shows of an execution.
#[derive(Debug, Default)]
pub(crate) struct Report {
    pub metrics: ExecutionPlanMetricsSet,
    counters: Mutex<Vec<(&'static str, Count)>>,
    notes: Mutex<Vec<String>>,
    /// The partitions share the work of reading the indexes.
    passing: Mutex<Weak<Passing>>,
}

impl Report {
    pub fn notes(&self) -> Vec<String> {
        lock(&self.notes).clone()
    }
}

impl Call {
    pub(super) fn new(
        invocation: Arc<Invocation>,
        output: SchemaRef,
        context: Arc<TaskContext>,
        report: Arc<Report>,
        partition: usize,
    ) -> Result<Self> {
        let announced = || context.session_config().get_extension::<Arrival>().map(|arrival| arrival.0);
        let arrival = invocation.arrival.or_else(announced).unwrap_or_else(Instant::now);
        let snapshot = invocation.table.snapshot()?;
        let cancel = context.session_config().get_extension::<OnBlockingThread>().map(|thread| thread.0.clone());
        let (cancel, (search, conditions, passing)) = (cancel.unwrap_or_default(), Default::default());
        Ok(Self {
            invocation,
            output,
            snapshot,
            context,
            report,
            cancel,
            arrival,
            partition,
            search,
            conditions,
            passing,
        })
    }

    /// A try at the same call, which counts as cancelled from `expiry` on.
    pub(super) fn until(&self, expiry: Instant) -> Self {
        Self {
            invocation: Arc::clone(&self.invocation),
            output: Arc::clone(&self.output),
            snapshot: Arc::clone(&self.snapshot),
            context: Arc::clone(&self.context),
            report: Arc::clone(&self.report),
            cancel: self.cancel.until(expiry),
            arrival: self.arrival,
            search: OnceLock::new(),
            conditions: OnceLock::new(),
            passing: OnceLock::new(),
            partition: self.partition,
        }
    }

    /// The call's arguments.
    pub fn arguments(&self) -> &Arguments {
        &self.invocation.arguments
    }

    /// The table.
    pub fn table(&self) -> &TableRef {
        &self.invocation.table
    }

    /// The rows to read.
    pub fn snapshot(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    /// Set once nobody reads the result any more.
    pub fn cancel(&self) -> &Cancel {
        &self.cancel
    }

    /// The session's settings and extensions.
    pub fn context(&self) -> &TaskContext {
        &self.context
    }

    /// On a node of a cluster, the shards that are its share.
    pub fn shards(&self) -> Option<&[u32]> {
        self.invocation.shards.as_deref()
    }

    /// The query that the `query` argument and those about its reading describe. A NULL one matches nothing.
    pub fn query(&self) -> Result<Query> {
        let (arguments, options) = (self.arguments(), self.table().options());
        if options.text.is_empty() {
            return plan_err!("the table has no column of text to search");
        }
        // Only the rank-aware rule gives `term` and `column`.
        if arguments.has("term") {
            let mut terms = arguments.texts("term")?;
            terms.sort_unstable();
            terms.dedup();
            return Ok(Query::any(terms.into_iter().map(|term| Query::term(WHOLE_TEXT, term)).collect()));
        }
        let (parsing, example) = (arguments.parsing()?, keyed::example_text(arguments, &self.snapshot)?);
        match (arguments.text("query")?.or(example.as_deref()), self.text_column()?) {
            (None, _) => Ok(Query::any(Vec::new())),
            (Some(text), Some(column)) => SourceColumn::new(self.table().clone(), column).query(text, parsing),
            (Some(text), None) => Query::parse(text, &parsing, options).or_sql(),
        }
    }

    /// That query on this snapshot.
    pub fn search(&self) -> Result<&Arc<Search>> {
        get_or_make(&self.search, || Search::new(Arc::clone(&self.snapshot), &self.query()?).map(Arc::new).or_sql())
    }

    /// The rows that the `filter` argument and the node's share allow, for a function that wants so many of them.
    pub fn scope(&self, search: &Arc<Search>, wanted_rows: usize) -> Result<Scope> {
        let mut route = Route { visits: None, exact: true };
        self.conditions()?.narrow(&mut route, &self.snapshot);
        Ok(Scope { shards: route.visits, ..self.row_scope(search, wanted_rows)? })
    }

    /// The same, whatever the shards.
    pub fn row_scope(&self, search: &Arc<Search>, wanted_rows: usize) -> Result<Scope> {
        let (scope, notes) = self.conditions()?.scope(search, wanted_rows, &self.cancel)?;
        notes.into_iter().for_each(|note| self.note(note));
        Ok(scope)
    }

    /// The table's rows that the conditions and the node's share allow, for a function without a query.
    pub fn passing(&self) -> Result<Arc<Passing>> {
        let find = || {
            let mut shared = lock(&self.report.passing);
            let passing =
                shared.upgrade().map_or_else(|| self.conditions()?.passing(&self.cancel).map(Arc::new), Ok)?;
            *shared = Arc::downgrade(&passing);
            Ok(passing)
        };
        get_or_make(&self.passing, find).cloned()
    }

    /// Which partition this is, and of how many.
    pub fn partition(&self) -> (usize, usize) {
        (self.partition, self.invocation.partitions)
    }

    /// Adds to a counter of `EXPLAIN ANALYZE`.
    pub fn count(&self, metric: &'static str, amount: u64) {
        let mut counters = lock(&self.report.counters);
        let place = counters.iter().position(|(name, _)| *name == metric).unwrap_or_else(|| {
            let counter = MetricBuilder::new(&self.report.metrics).with_type(MetricType::Summary).counter(metric, 0);
            counters.push((metric, counter));
            counters.len() - 1
        });
        counters[place].1.add(amount as usize);
    }

    /// Adds to the operator's line in `EXPLAIN ANALYZE`.
    pub fn note(&self, note: String) {
        let mut notes = lock(&self.report.notes);
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    /// Answers with the table's `rows`, followed by the function's own columns. Reads only the columns wanted.
    pub fn rows(self: &Arc<Self>, rows: Vec<u32>, extra: Vec<ArrayRef>) -> Batches {
        let (call, size) = (Arc::clone(self), self.batch_size());
        let count = rows.len().min(self.limit().unwrap_or(usize::MAX));
        Box::new(Fetches { call, rows, extra, left: 0..count, size })
    }

    /// Answers with every column of the function's schema.
    pub fn columns(self: &Arc<Self>, all: Vec<ArrayRef>) -> Result<Batches> {
        let count = all.first().map_or(0, |column| column.len());
        let missing = |column| internal_datafusion_err!("a table function gave no column {column}");
        let batch = self.batch(count, |column| all.get(column).cloned().ok_or_else(|| missing(column)))?;
        let size = self.batch_size();
        Ok(Box::new((0..count).step_by(size).map(move |start| Ok(batch.slice(start, size.min(count - start))))))
    }

    /// One batch of [`rows`](Self::rows). It has only the first of them if they are wide.
    pub fn fetch(&self, rows: &[u32], extra: &[ArrayRef]) -> Result<RecordBatch> {
        let width = self.table().schema().fields().len();
        let stored = self.invocation.stored_columns();
        let rows = &rows[..self.snapshot.rows_for_batch(rows, &stored).or_sql()?];
        let taken = self.snapshot.take(rows, &stored).or_sql()?;
        self.count("rows_fetched", if stored.is_empty() { 0 } else { rows.len() as u64 });
        self.batch(rows.len(), |column| match stored.binary_search(&column) {
            Ok(place) => Ok(Arc::clone(taken.column(place))),
            Err(_) if column == ROW_NUMBER => Ok(Arc::new(UInt32Array::from(rows.to_vec()))),
            Err(_) => Ok(extra[column - width].slice(0, rows.len())),
        })
    }

    /// A batch of the columns wanted, each made by `column` from its place in the function's schema.
    pub fn batch(&self, rows: usize, column: impl FnMut(usize) -> Result<ArrayRef>) -> Result<RecordBatch> {
        let columns = self.invocation.columns.iter().copied().map(column).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.output), columns, &options)?)
    }

    /// Whether the function's column `name` is wanted.
    pub fn wants(&self, name: &str) -> bool {
        self.invocation.schema.index_of(name).is_ok_and(|column| self.invocation.columns.contains(&column))
    }

    pub fn conditions(&self) -> Result<&Conditions> {
        get_or_make(&self.conditions, || {
            let (table, snapshot) = (self.table().at(Arc::clone(&self.snapshot)), Arc::clone(&self.snapshot));
            let options = Arc::clone(self.context.session_config().options());
            let context = ConditionContext { table, snapshot, schema: Arc::clone(self.schema()), options };
            let implied = [self.text_is_there()?, keyed::without_example(self.arguments(), &self.snapshot)?];
            Conditions::new(self.condition_exprs().iter().chain(implied.iter().flatten()), self.shards(), context)
        })
    }

    pub fn condition_exprs(&self) -> &[Expr] {
        &self.invocation.conditions
    }

    /// The sort keys of an ordered search.
    pub fn order(&self) -> &[Expr] {
        &self.invocation.order
    }

    /// All of the function's columns.
    pub fn schema(&self) -> &SchemaRef {
        &self.invocation.schema
    }

    pub fn output_schema(&self) -> &SchemaRef {
        &self.output
    }

    pub fn limit(&self) -> Option<usize> {
        self.invocation.limit
    }

    pub fn batch_size(&self) -> usize {
        self.context.session_config().batch_size().max(1)
    }

    pub fn arrival(&self) -> Instant {
        self.arrival
    }

    pub(super) fn report(&self) -> &Report {
        &self.report
    }

    /// The one column that the query is put to, if not the whole text. Beside a `vector`, `column` is that of the vectors.
    fn text_column(&self) -> Result<Option<&str>> {
        if self.arguments().has("vector") { Ok(None) } else { self.arguments().text("column") }
    }

    /// `matches` is never true of NULL, which the index takes for an empty text. So a search that stands for `matches`
    /// needs this condition if an empty text satisfies its query, as it does `NOT elm`.
    fn text_is_there(&self) -> Result<Option<Expr>> {
        let arguments = self.arguments();
        let Some(column) = self.text_column()?.filter(|_| arguments.has("syntax")) else { return Ok(None) };
        let matcher = TextMatcher::new(self.table().options().analyzer.clone(), self.search()?.query().clone());
        Ok(matcher.matches(&[]).then(|| ident(column).is_not_null()))
    }
}

/// The batches of [`Call::rows`].
struct Fetches {
    call: Arc<Call>,
    rows: Vec<u32>,
    extra: Vec<ArrayRef>,
    left: Range<usize>,
    size: usize,
}

impl Iterator for Fetches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.left.is_empty() {
            return None;
        }
        let (start, length) = (self.left.start, self.size.min(self.left.len()));
        let extra: Vec<ArrayRef> = self.extra.iter().map(|column| column.slice(start, length)).collect();
        let batch = self.call.fetch(&self.rows[start..start + length], &extra);
        self.left.start += batch.as_ref().map_or(length, RecordBatch::num_rows);
        Some(batch)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.left.len()))
    }
}

fn get_or_make<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}
