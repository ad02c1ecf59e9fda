//! Reads a table's rows in order, a range of them for each partition.

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use broadhead_engine::limits;
use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use futures::stream;
use serde::{Deserialize, Serialize};

use crate::blocking::blocking;

/// Fewer rows than this are not worth a thread.
const ROWS_PER_PARTITION: usize = 32_768;

/// What a scan reads.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ScanSpec {
    pub(crate) columns: Vec<usize>,
    /// Only these shards, ascending.
    pub(crate) shards: Option<Vec<u32>>,
    /// The most rows that a partition needs to give.
    pub(crate) limit: Option<usize>,
    pub(crate) partitions: usize,
}

/// The operator behind `FROM table`.
pub(crate) struct ScanExec {
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) spec: ScanSpec,
    ranges: Vec<Range<u32>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl ScanExec {
    pub(crate) fn new(snapshot: Arc<Snapshot>, mut spec: ScanSpec) -> Result<Self> {
        spec.partitions = spec.partitions.clamp(1, limits::THREADS.most);
        let schema = Arc::new(snapshot.schema().project(&spec.columns)?);
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(spec.partitions),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Self {
            ranges: row_ranges(&snapshot, spec.shards.as_deref()),
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            metrics: ExecutionPlanMetricsSet::new(),
            snapshot,
            spec,
        })
    }

    /// The same scan in as many partitions as its size is worth, up to `most`.
    pub(super) fn spread(self, most: usize) -> Result<Self> {
        let rows = self.row_span().min(self.spec.limit.unwrap_or(usize::MAX));
        let partitions = (rows / ROWS_PER_PARTITION).clamp(1, most.max(1));
        if partitions == 1 { Ok(self) } else { Self::new(self.snapshot, ScanSpec { partitions, ..self.spec }) }
    }

    /// How many rows are read, counting deleted ones.
    fn row_span(&self) -> usize {
        self.ranges.iter().map(ExactSizeIterator::len).sum()
    }

    /// One partition's equal share of the rows, in pieces of at most `step`.
    fn pieces(&self, partition: usize, step: usize) -> Vec<Range<u32>> {
        let share = self.row_span().div_ceil(self.spec.partitions);
        let (mut skip, mut wanted) = (share * partition, share);
        let mut pieces = Vec::new();
        for range in &self.ranges {
            let skipped = skip.min(range.len());
            let taken = wanted.min(range.len() - skipped);
            let (start, end) = (range.start as usize + skipped, range.start as usize + skipped + taken);
            pieces.extend((start..end).step_by(step).map(|at| at as u32..end.min(at.saturating_add(step)) as u32));
            (skip, wanted) = (skip - skipped, wanted - taken);
        }
        pieces
    }
}

fn row_ranges(snapshot: &Snapshot, shards: Option<&[u32]>) -> Vec<Range<u32>> {
    let mut ranges: Vec<Range<u32>> = Vec::new();
    for segment in snapshot.segments() {
        let wanted =
            segment.shards().iter().filter(|run| shards.is_none_or(|all| all.binary_search(&run.shard).is_ok()));
        for rows in wanted.map(|run| segment.base() + run.rows.start..segment.base() + run.rows.end) {
            match ranges.last_mut() {
                Some(last) if last.end == rows.start => last.end = rows.end,
                _ => ranges.push(rows),
            }
        }
    }
    ranges
}

impl fmt::Debug for ScanExec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, out)
    }
}

impl DisplayAs for ScanExec {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let schema = self.schema();
        let columns: Vec<&str> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        let table = self.snapshot.path().file_name().unwrap_or_default().display();
        write!(out, "BroadheadScanExec: table={table}, columns=[{}]", columns.join(", "))?;
        if let Some(shards) = &self.spec.shards {
            write!(out, ", shards={} of {}", shards.len(), self.snapshot.shard_count())?;
        }
        self.spec.limit.map_or(Ok(()), |limit| write!(out, ", limit={limit}"))
    }
}

impl ExecutionPlan for ScanExec {
    fn name(&self) -> &str {
        "BroadheadScanExec"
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
        Ok(Arc::new(Self::new(Arc::clone(&self.snapshot), self.spec.clone())?))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let wanted = self.spec.limit.unwrap_or(usize::MAX);
        let step = context.session_config().batch_size().min(wanted.max(256));
        let reader = Reader {
            snapshot: Arc::clone(&self.snapshot),
            columns: self.spec.columns.as_slice().into(),
            pieces: self.pieces(partition, step).into(),
            wanted,
            metrics: BaselineMetrics::new(&self.metrics, partition),
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::try_unfold(reader, Reader::next))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(&self, _inputs: &[Arc<Statistics>], args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        let parts = args.partition().map_or(1, |_| self.spec.partitions);
        let rows = match (&self.spec.shards, self.spec.limit) {
            (None, None) if parts == 1 => Precision::Exact(self.snapshot.live_rows() as usize),
            (_, limit) => Precision::Inexact((self.row_span() / parts).min(limit.unwrap_or(usize::MAX))),
        };
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }
}

struct Reader {
    snapshot: Arc<Snapshot>,
    columns: Arc<[usize]>,
    pieces: VecDeque<Range<u32>>,
    wanted: usize,
    metrics: BaselineMetrics,
}

impl Reader {
    async fn next(mut self) -> Result<Option<(RecordBatch, Self)>> {
        while let Some(rows) = self.pieces.pop_front().filter(|_| self.wanted > 0) {
            let (snapshot, columns) = (Arc::clone(&self.snapshot), Arc::clone(&self.columns));
            let time = self.metrics.elapsed_compute().clone();
            let (batch, rest) = blocking(move || {
                let _timer = time.timer();
                let start = snapshot.range_for_batch(rows.clone(), &columns)?;
                Ok((snapshot.read(start.clone(), &columns)?.0, start.end..rows.end))
            })
            .await?;
            if !rest.is_empty() {
                self.pieces.push_front(rest);
            }
            let taken = batch.num_rows().min(self.wanted);
            if taken > 0 {
                self.wanted -= taken;
                self.metrics.record_output(taken);
                return Ok(Some((batch.slice(0, taken), self)));
            }
        }
        Ok(None)
    }
}
