//! The operator behind `INSERT`, `UPDATE`, `DELETE` and `TRUNCATE`: one commit, or none.

use std::collections::HashSet;
use std::fmt;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use broadhead_engine::table::{Snapshot, Writer};
use broadhead_engine::{Error, RowSet};
use broadhead_udfs::{FunctionProvider, OrSql, TableRef, into_engine};
use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, ScalarValue, exec_err, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, EmptyRecordBatchStream, ExecutionPlan, Partitioning, PlanProperties, execute_stream,
};
use futures::{TryStreamExt, stream};

use super::{AsyncWriter, BroadheadTable, options_under};
use crate::blocking::blocking;
use crate::bucket::is_url;
use crate::job::write_options;

/// The one column of a write's result.
pub(crate) static COUNT: LazyLock<SchemaRef> =
    LazyLock::new(|| Arc::new(Schema::new(vec![Field::new("count", DataType::UInt64, false)])));

/// A write's result.
pub(crate) fn count_batch(count: u64) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new(Arc::clone(&COUNT), vec![Arc::new(UInt64Array::from(vec![count]))])?)
}

/// What is done with the input's rows.
#[derive(Clone, Copy, Debug)]
pub(super) enum Change {
    Insert,
    /// They take the place of all the table's rows.
    Overwrite,
    /// Their one column holds the keys to delete.
    Delete,
    /// They are the new rows, with the old key as a last column.
    Update,
    /// The same, from a join, which may give a row of the table more than once.
    UpdateFrom,
    Truncate,
}

impl Change {
    pub(super) fn inserting(operation: InsertOp) -> Self {
        if operation == InsertOp::Overwrite { Self::Overwrite } else { Self::Insert }
    }
}

/// Where the rows come from.
#[derive(Clone)]
pub(super) enum Rows {
    None,
    Planned(Arc<dyn ExecutionPlan>),
    /// To be planned under the lock.
    Deferred(Arc<(SessionState, LogicalPlan)>),
}

fn is_busy(error: &DataFusionError) -> bool {
    matches!(error, DataFusionError::External(cause) if matches!(cause.downcast_ref(), Some(Error::Busy(_))))
}

impl Rows {
    /// Whether every Broadhead table that they come from passes `test`. Any other source counts as `others` says.
    fn reads_only(&self, test: impl Fn(&TableRef) -> bool, others: bool) -> Result<bool> {
        let Self::Deferred(deferred) = self else { return Ok(matches!(self, Self::None)) };
        let passes = |step: &LogicalPlan| {
            let LogicalPlan::TableScan(scan) = step else { return true };
            let provider = source_as_provider(&scan.source).ok();
            let plain = provider.as_ref().and_then(|provider| provider.downcast_ref::<BroadheadTable>());
            let through_function = || FunctionProvider::of_source(scan.source.as_ref()).map(FunctionProvider::table);
            plain.map(BroadheadTable::table).or_else(through_function).map_or(others, &test)
        };
        let visit =
            |step: &LogicalPlan| Ok(if passes(step) { TreeNodeRecursion::Continue } else { TreeNodeRecursion::Stop });
        Ok(deferred.1.apply_with_subqueries(visit)? != TreeNodeRecursion::Stop)
    }

    async fn run(&self, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        match self {
            Self::None => Ok(Box::pin(EmptyRecordBatchStream::new(Arc::new(Schema::empty())))),
            Self::Planned(plan) => execute_stream(Arc::clone(plan), context),
            Self::Deferred(deferred) => {
                let (state, plan) = deferred.as_ref();
                execute_stream(state.create_physical_plan(plan).await?, state.task_ctx())
            }
        }
    }
}

#[derive(Clone)]
pub(super) struct WriteExec {
    table: TableRef,
    change: Change,
    rows: Rows,
    properties: Arc<PlanProperties>,
}

impl WriteExec {
    pub(super) fn new(table: TableRef, change: Change, rows: Rows) -> Self {
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(Arc::clone(&COUNT)),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            Boundedness::Bounded,
        ));
        Self { table, change, rows, properties }
    }

    /// In a bucket a rival may commit first. The statement is then run again, for as long as it would wait for the lock
    /// of a folder.
    async fn write(self, context: Arc<TaskContext>) -> Result<RecordBatch> {
        let (started, mut attempt) = (Instant::now(), 0);
        let may_repeat = is_url(self.table.table().path()) && self.rows.reads_only(|_| true, false)?;
        loop {
            let began = Instant::now();
            match self.write_once(Arc::clone(&context)).await {
                Err(error) if may_repeat && is_busy(&error) && started.elapsed() < write_options().lock_wait => {}
                outcome => return outcome,
            }
            attempt += 1;
            tokio::time::sleep(began.elapsed().mul_f64(rand::random::<f64>() * f64::from(attempt.min(4)))).await;
        }
    }

    async fn write_once(&self, context: Arc<TaskContext>) -> Result<RecordBatch> {
        let (table, options) = (Arc::clone(self.table.table()), options_under(context.session_config()));
        let is_independent = self.rows.reads_only(|other| other.table().path() != table.path(), true)?;
        let writer = AsyncWriter::start(move || {
            let mut writer = table.writer(options)?;
            if !is_independent {
                writer.depend_on_snapshot();
            }
            Ok(writer)
        });
        let writer = writer.await?;
        let base = writer.base();
        if !self.still_fits(&base)? {
            let name = self.table.name();
            return plan_err!(
                "the table '{name}' was replaced or altered after this statement was planned: run it again"
            );
        }
        let rows = self.rows.run(context).await?;
        count_batch(match self.change {
            Change::Insert => writer.load(rows).await?.inserted,
            Change::Overwrite => writer.truncate().await?.load(rows).await?.inserted,
            Change::Truncate => writer.truncate().await?.commit().await.map(|_| base.live_rows())?,
            Change::Delete => delete(writer, base, rows).await?,
            Change::Update => update(writer, base, rows, None).await?,
            Change::UpdateFrom => update(writer, base, rows, Some(RowSet::default())).await?,
        })
    }

    /// Whether the statement means what it did when it was planned. Rows go into columns by name, so new columns and
    /// options do not matter to an insert that reads no table.
    fn still_fits(&self, base: &Snapshot) -> Result<bool> {
        let (columns, options) = (self.table.schema().fields(), self.table.options());
        if base.schema().fields() == columns && base.options() == options {
            return Ok(true);
        }
        let (Change::Insert, Rows::Deferred(deferred)) = (self.change, &self.rows) else { return Ok(false) };
        let stop_at_scan = |step: &LogicalPlan| match step {
            LogicalPlan::TableScan(_) => Ok(TreeNodeRecursion::Stop),
            _ => Ok(TreeNodeRecursion::Continue),
        };
        Ok(deferred.1.apply_with_subqueries(stop_at_scan)? != TreeNodeRecursion::Stop
            && base.options().key == options.key
            && columns.iter().all(|column| base.schema().fields().iter().any(|own| own == column)))
    }
}

async fn delete(mut writer: AsyncWriter, base: Arc<Snapshot>, mut keys: SendableRecordBatchStream) -> Result<u64> {
    let mut count = 0;
    while let Some(batch) = keys.try_next().await? {
        count += batch.num_rows() as u64;
        let base = Arc::clone(&base);
        let step = move |writer: &mut Writer| match rows_with_keys(&base, batch.column(0))? {
            // The keys are of a rival's later commit. With nothing to delete here, no commit would show the race.
            rows if rows.len() < batch.num_rows() && base.is_remote() => Err(Error::Busy(
                "another writer has changed the table meanwhile, so nothing was deleted: try again".into(),
            )),
            rows => writer.delete(&rows),
        };
        writer = writer.step(step).await?;
    }
    writer.commit().await.map(|_| count)
}

/// A row that keeps its key replaces itself. One whose key changes leaves its old place, and must find the new one free.
/// If the input can repeat a row, `seen` collects those that have come.
async fn update(
    mut writer: AsyncWriter,
    base: Arc<Snapshot>,
    mut rows: SendableRecordBatchStream,
    mut seen: Option<RowSet>,
) -> Result<u64> {
    let mut moves = KeyMoves::default();
    let mut count = 0;
    while let Some(mut batch) = rows.try_next().await? {
        count += batch.num_rows() as u64;
        let old_keys = batch.remove_column(batch.num_columns() - 1);
        if let Some(seen) = &mut seen {
            refuse_repeats(&base, &old_keys, seen)?;
        }
        moves.note(&old_keys, batch.column(base.key_column()))?;
        writer = writer.append(batch).await?;
    }
    let vacated = blocking(move || moves.vacated_rows(&base)).await?;
    writer.step(move |writer| writer.delete(&vacated)).await?.commit().await.map(|_| count)
}

/// Which of two new values a row would get is a matter of chance, so neither is taken.
fn refuse_repeats(base: &Snapshot, keys: &ArrayRef, seen: &mut RowSet) -> Result<()> {
    for index in 0..keys.len() {
        if base.find_key(keys, index).or_sql()?.is_some_and(|row| !seen.insert(row)) {
            let key = ScalarValue::try_from_array(keys, index)?;
            return exec_err!(
                "the update's FROM matches the row with the key {key} more than once, so nothing was changed"
            );
        }
    }
    Ok(())
}

/// The keys that an update changes.
#[derive(Default)]
struct KeyMoves {
    from: Vec<ScalarValue>,
    to: HashSet<ScalarValue>,
}

impl KeyMoves {
    fn note(&mut self, old_keys: &ArrayRef, new_keys: &ArrayRef) -> Result<()> {
        if old_keys == new_keys {
            return Ok(());
        }
        for row in 0..old_keys.len() {
            let (old, new) = (ScalarValue::try_from_array(old_keys, row)?, ScalarValue::try_from_array(new_keys, row)?);
            // The table would number such a row anew if its key is generated, and keep the old row beside it.
            if new.is_null() {
                return exec_err!("the update would make the key {old} NULL, so nothing was changed");
            }
            if old != new {
                self.from.push(old);
                if let Some(taken) = self.to.replace(new) {
                    return Err(key_taken(&taken)).or_sql();
                }
            }
        }
        Ok(())
    }

    /// The rows of `base` whose keys moved. Fails if a key moved onto a row that stays.
    fn vacated_rows(self, base: &Snapshot) -> broadhead_engine::Result<Vec<u32>> {
        let row_of = |key: &ScalarValue| {
            let key = key.to_array().map_err(into_engine)?;
            base.find_key(&key, 0)
        };
        let mut vacated = self.from.iter().filter_map(|key| row_of(key).transpose()).collect::<Result<Vec<_>, _>>()?;
        vacated.sort_unstable();
        for key in &self.to {
            if row_of(key)?.is_some_and(|row| vacated.binary_search(&row).is_err()) {
                return Err(key_taken(key));
            }
        }
        Ok(vacated)
    }
}

fn key_taken(key: &ScalarValue) -> Error {
    Error::Invalid(format!("the update would give two rows the key {key}, so nothing was changed"))
}

fn rows_with_keys(base: &Snapshot, keys: &dyn Array) -> broadhead_engine::Result<Vec<u32>> {
    (0..keys.len()).filter_map(|index| base.find_key(keys, index).transpose()).collect()
}

impl fmt::Debug for WriteExec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, out)
    }
}

impl DisplayAs for WriteExec {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let table = self.table.name();
        write!(out, "BroadheadWriteExec: table={table}, change={:?}", self.change)?;
        match &self.rows {
            Rows::Deferred(deferred) => {
                let steps = deferred.1.display_indent().to_string();
                write!(out, ", rows=[{}]", steps.lines().map(str::trim).collect::<Vec<_>>().join(" <- "))
            }
            _ => Ok(()),
        }
    }
}

impl ExecutionPlan for WriteExec {
    fn name(&self) -> &str {
        "BroadheadWriteExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        if let Rows::Planned(plan) = &self.rows { vec![plan] } else { Vec::new() }
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false; self.children().len()]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(match children.pop() {
            Some(child) => Arc::new(Self { rows: Rows::Planned(child), ..self.as_ref().clone() }),
            None => self,
        })
    }

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::once(self.clone().write(context)))))
    }
}
