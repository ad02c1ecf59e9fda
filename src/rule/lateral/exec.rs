//! `LateralSearchExec`: runs a subquery for each outer row, on all cores.
//!
//! Each partition takes the next few outer rows from one shared stream, so a slow query holds up no others. No thread
//! is held between batches.

use std::any::Any;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use broadhead_engine::Cancel;
use broadhead_udfs::OrSql;
use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::compute::{concat_batches, take};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, ParamValues, Result, ScalarValue, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{EmissionType, SchedulingType, reset_plan_states};
use datafusion::physical_plan::metrics::{BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties, displayable,
    execute_stream,
};
use futures::{TryStreamExt, stream};
use tokio::runtime::Handle;
use tokio::sync::Mutex;

use super::inner::InnerPlan;
use crate::rule::nested::{batch_of, show};

/// The most outer rows that a partition takes at once.
const MOST_ROWS_AT_ONCE: usize = 32;
/// A batch ends at about this size.
const BATCH_BYTES: usize = 2 << 20;

/// What an outer row gives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum LateralKind {
    /// Itself with each of the subquery's rows.
    Inner,
    /// The same, or with NULLs if there are none.
    Left,
    /// As `Left`, but a second row is an error.
    Single,
    /// Itself, if the subquery has a row.
    Semi,
    /// Itself, if the subquery has none.
    Anti,
    /// Itself, and whether the subquery has a row.
    Mark,
}

#[derive(Clone)]
pub(super) struct LateralExec {
    /// Its columns are `returned` ones, followed by the parameters under their names.
    outer: Arc<dyn ExecutionPlan>,
    returned: usize,
    inner: Arc<InnerPlan>,
    kind: LateralKind,
    /// For each column of the result, its place among the returned outer columns and then the subquery's.
    columns: Vec<usize>,
    properties: Arc<PlanProperties>,
    source: Arc<Mutex<OuterRows>>,
    metrics: ExecutionPlanMetricsSet,
}

#[derive(Default)]
struct OuterRows {
    stream: Option<SendableRecordBatchStream>,
    rest: Option<RecordBatch>,
    is_spent: bool,
}

impl LateralExec {
    pub fn new(
        outer: Arc<dyn ExecutionPlan>,
        returned: usize,
        inner: InnerPlan,
        kind: LateralKind,
        columns: Vec<usize>,
        schema: SchemaRef,
        partitions: usize,
    ) -> Self {
        let (order, partitioning) = (EquivalenceProperties::new(schema), Partitioning::UnknownPartitioning(partitions));
        let properties = Arc::new(
            PlanProperties::new(order, partitioning, EmissionType::Incremental, outer.boundedness())
                .with_scheduling_type(SchedulingType::Cooperative),
        );
        let (source, metrics) = Default::default();
        Self { outer, returned, inner: Arc::new(inner), kind, columns, properties, source, metrics }
    }

    fn over(&self, outer: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self { outer, source: Arc::default(), metrics: ExecutionPlanMetricsSet::new(), ..self.clone() })
    }

    /// A few outer rows: fewer toward the end of a batch, so that the partitions end together.
    async fn next_rows(&self, context: &Arc<TaskContext>) -> Result<Option<RecordBatch>> {
        let source = &mut *self.source.lock().await;
        while !source.is_spent {
            if let Some(rest) = source.rest.take().filter(|rest| rest.num_rows() > 0) {
                let share = rest.num_rows() / (2 * self.properties.partitioning.partition_count());
                let count = share.clamp(1, MOST_ROWS_AT_ONCE);
                source.rest = Some(rest.slice(count, rest.num_rows() - count));
                return Ok(Some(rest.slice(0, count)));
            }
            let stream = match &mut source.stream {
                Some(stream) => stream,
                none => none.insert(execute_stream(Arc::clone(&self.outer), Arc::clone(context))?),
            };
            let next = stream.try_next().await;
            source.is_spent = !matches!(next, Ok(Some(_)));
            source.rest = next?;
        }
        source.stream = None;
        Ok(None)
    }
}

/// One partition.
struct Worker {
    exec: LateralExec,
    context: Arc<TaskContext>,
    inner_context: Arc<TaskContext>,
    /// The subquery's columns, or the mark.
    inner_schema: SchemaRef,
    cancel: Cancel,
    /// The outer rows in hand, the place of the one at work, and their mean size.
    rows: RecordBatch,
    row: usize,
    row_bytes: usize,
    running: Option<Running>,
    metrics: BaselineMetrics,
    searches: Count,
}

/// The subquery of one outer row.
struct Running {
    stream: SendableRecordBatchStream,
    /// Rows that the last batch had no room for.
    rest: Option<RecordBatch>,
    found: usize,
}

/// Stops a partition's work when its stream is dropped.
struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Worker {
    async fn next(mut self) -> Result<Option<(RecordBatch, Self)>> {
        loop {
            if self.row == self.rows.num_rows() {
                let Some(rows) = self.exec.next_rows(&self.context).await? else { return Ok(None) };
                let returned = rows.columns()[..self.exec.returned].iter();
                self.row_bytes = returned.map(bytes_of).sum::<usize>() / rows.num_rows();
                (self.rows, self.row) = (rows, 0);
            }
            let batch;
            if self.exec.inner.blocks() {
                let task = SpawnedTask::spawn_blocking(move || (Handle::current().block_on(self.fill()), self));
                (batch, self) =
                    task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?;
            } else {
                batch = self.fill().await;
                tokio::task::yield_now().await;
            }
            let batch = batch?;
            if batch.num_rows() > 0 {
                self.metrics.record_output(batch.num_rows());
                return Ok(Some((batch, self)));
            }
        }
    }

    /// Goes on through the outer rows in hand, until they end or a batch is full.
    async fn fill(&mut self) -> Result<RecordBatch> {
        let time = self.metrics.elapsed_compute().clone();
        let _timer = time.timer();
        let room = (BATCH_BYTES / self.row_bytes.max(1)).clamp(1, self.context.session_config().batch_size().max(1));
        let (mut outer_rows, mut pieces, mut bytes) = (Vec::new(), Vec::new(), 0);
        while self.row < self.rows.num_rows() && outer_rows.len() < room && bytes < BATCH_BYTES {
            self.cancel.check().or_sql()?;
            let row = self.row as u32;
            if let Some(piece) = self.next_piece(room - outer_rows.len()).await? {
                outer_rows.resize(outer_rows.len() + piece.num_rows(), row);
                bytes += piece.columns().iter().map(bytes_of).sum::<usize>();
                pieces.push(piece);
            }
        }
        let (outer_rows, inner) = (UInt32Array::from(outer_rows), concat_batches(&self.inner_schema, &pieces)?);
        let column = |&place: &usize| match place.checked_sub(self.exec.returned) {
            None => take(self.rows.column(place), &outer_rows, None),
            Some(place) => Ok(Arc::clone(inner.column(place))),
        };
        let columns = self.exec.columns.iter().map(column).collect::<Result<Vec<_>, _>>()?;
        batch_of(&self.exec.schema(), &columns, outer_rows.len())
    }

    /// What goes beside the outer row at work in up to `room` more rows of the result. After the last, moves on.
    async fn next_piece(&mut self, room: usize) -> Result<Option<RecordBatch>> {
        let mut running = match self.running.take() {
            Some(running) => running,
            None => {
                self.searches.add(1);
                let stream = self.exec.inner.run(self.parameters()?, &self.inner_context).await?;
                Running { stream, rest: None, found: 0 }
            }
        };
        let next = match running.rest.take() {
            None => running.stream.try_next().await?,
            rest => rest,
        };
        let Some(batch) = next else {
            self.row += 1;
            return self.last_piece(running.found > 0);
        };
        let count = batch.num_rows().min(room);
        running.rest = (count < batch.num_rows()).then(|| batch.slice(count, batch.num_rows() - count));
        running.found += count;
        if self.exec.kind == LateralKind::Single && running.found > 1 {
            return exec_err!(
                "a subquery that stands for a value gave more than one row: aggregate it, or add LIMIT 1"
            );
        }
        self.running = Some(running);
        let is_returned = matches!(self.exec.kind, LateralKind::Inner | LateralKind::Left | LateralKind::Single);
        is_returned.then(|| batch_of(&self.inner_schema, batch.slice(0, count).columns(), count)).transpose()
    }

    fn last_piece(&self, has_rows: bool) -> Result<Option<RecordBatch>> {
        let fields = self.inner_schema.fields().iter();
        let columns: Vec<ArrayRef> = match (self.exec.kind, has_rows) {
            (LateralKind::Mark, _) => fields.map(|_| Arc::new(BooleanArray::from(vec![has_rows])) as _).collect(),
            (LateralKind::Left | LateralKind::Single | LateralKind::Anti, false) | (LateralKind::Semi, true) => {
                fields.map(|field| new_null_array(field.data_type(), 1)).collect()
            }
            _ => return Ok(None),
        };
        batch_of(&self.inner_schema, &columns, 1).map(Some)
    }

    fn parameters(&self) -> Result<ParamValues> {
        let columns = self.rows.schema_ref().fields().iter().zip(self.rows.columns()).skip(self.exec.returned);
        let values =
            columns.map(|(field, column)| Ok((field.name().clone(), ScalarValue::try_from_array(column, self.row)?)));
        Ok(values.collect::<Result<HashMap<_, _>>>()?.into())
    }
}

fn bytes_of(column: &ArrayRef) -> usize {
    column.to_data().get_slice_memory_size().unwrap_or(0)
}

impl fmt::Debug for LateralExec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, out)
    }
}

impl DisplayAs for LateralExec {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: join={:?}", self.name(), self.kind)?;
        show(out, "outer rows", displayable(self.outer.as_ref()).indent(false))?;
        self.inner.show(out)
    }
}

/// The outer plan is no child, since it has been through the physical optimizer already.
impl ExecutionPlan for LateralExec {
    fn name(&self) -> &str {
        "LateralSearchExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.over(reset_plan_states(Arc::clone(&self.outer))?))
    }

    /// This is how a recursive query hands its last step's rows to the outer plan.
    fn with_new_state(&self, state: Arc<dyn Any + Send + Sync>) -> Option<Arc<dyn ExecutionPlan>> {
        let give = |node: Arc<dyn ExecutionPlan>| {
            Ok(node.with_new_state(Arc::clone(&state)).map_or(Transformed::no(node), Transformed::yes))
        };
        let outer = Arc::clone(&self.outer).transform_down(give);
        outer.as_ref().is_ok_and(|outer| outer.transformed).then(|| outer.data().ok().map(|outer| self.over(outer)))?
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (schema, cancel) = (self.schema(), Cancel::default());
        let of_inner = schema.fields().iter().zip(&self.columns).filter(|(_, place)| **place >= self.returned);
        let worker = Worker {
            inner_context: self.inner.context(&context, &cancel),
            inner_schema: Arc::new(Schema::new(of_inner.map(|(field, _)| Arc::clone(field)).collect::<Vec<_>>())),
            rows: RecordBatch::new_empty(self.outer.schema()),
            metrics: BaselineMetrics::new(&self.metrics, partition),
            searches: MetricBuilder::new(&self.metrics).counter("searches", partition),
            exec: self.clone(),
            cancel: cancel.clone(),
            context,
            row: 0,
            row_bytes: 0,
            running: None,
        };
        let batches = stream::try_unfold((worker, CancelOnDrop(cancel)), |(worker, guard)| async move {
            Ok(worker.next().await?.map(|(batch, worker)| (batch, (worker, guard))))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
