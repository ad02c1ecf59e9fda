//! `RankedRoundsExec`: runs a plan on a search's best rows, and on more of them until it has given enough.
//!
//! Each round is planned anew, with the rows at hand as a table in memory.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use broadhead_udfs::expressions::has_parameter;
use broadhead_udfs::{Cut, Pins, SearchScan, stored_column};
use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ParamValues, Result, ScalarValue, internal_err, plan_err};
use datafusion::datasource::{DefaultTableSource, provider_as_source};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableScan, TableScanBuilder, TableType, lit};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, execute_stream,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use super::path::{FEW_ROWS, KeySource, Lookup, Path, lookup_for_few_rows};
use crate::rule::carry::project;
use crate::rule::lineage::{any_expression, any_node, table_of, with_input};
use crate::rule::nested::{batch_of, physical, show, state_of, with_distinct_names};
use crate::rule::{bind, ties};

/// A greater limit gains too little.
const GREATEST_LIMIT: usize = 4096;
/// With more rows or bytes than this in a round, the plan runs as it is written, which streams.
const MOST_ROWS: usize = 1 << 16;
const MOST_BYTES: usize = 32 << 20;
/// The most values that one side of a join hands to the other.
const MOST_KEYS: usize = FEW_ROWS;
/// A plan that takes this long apart from its search is not worth running a third time.
const SLOW_ROUND: Duration = Duration::from_millis(100);

/// A plan to be run in rounds.
#[derive(Clone, Debug)]
pub(in crate::rule) struct Rounds {
    plan: LogicalPlan,
    /// The way to the part that runs first.
    steps: Vec<usize>,
    lookups: Vec<Lookup>,
    /// None if that part has few rows, and there is one round.
    deepening: Option<Deepening>,
    schema: SchemaRef,
}

/// For a first part that is a search.
#[derive(Clone, Debug)]
struct Deepening {
    /// The rows that the plan is to give.
    wanted: usize,
    has_groups: bool,
    key_source: Option<KeySource>,
}

impl Rounds {
    /// `plan`, if it is a sort or a join that gains by rounds.
    pub fn of(plan: &LogicalPlan) -> Option<Self> {
        let (steps, lookups, deepening) = match plan {
            LogicalPlan::Sort(sort) => {
                let wanted = sort.fetch.filter(|fetch| (1..=GREATEST_LIMIT).contains(fetch))?;
                let path = Path::to_search(plan, ties::descending_first_key(plan, sort)?)?;
                let Path { steps, lookups, key_source, has_groups } = path;
                (steps, lookups, Some(Deepening { wanted, has_groups, key_source }))
            }
            LogicalPlan::Join(join) => {
                lookup_for_few_rows(join).map(|(side, lookup)| (vec![side], vec![lookup], None))?
            }
            _ => return None,
        };
        let schema = Arc::new(Schema::new(with_distinct_names(plan.schema().fields())));
        Some(Self { plan: plan.clone(), steps, lookups, deepening, schema })
    }

    pub fn of_scan(scan: &TableScan) -> Option<&Self> {
        scan.source.downcast_ref::<DefaultTableSource>()?.table_provider.downcast_ref()
    }

    /// Whether it can serve later executions. Another provider may by then have been replaced unnoticed, and only the
    /// optimizer can work out a limit.
    pub fn can_be_kept(&self) -> bool {
        let is_unfit = |node: &LogicalPlan| match node {
            LogicalPlan::TableScan(scan) => table_of(scan).is_none(),
            LogicalPlan::Limit(_) => any_expression(node, has_parameter).unwrap_or(true),
            _ => false,
        };
        any_node(&self.plan, is_unfit).is_ok_and(|is_unfit| !is_unfit)
    }

    fn first_part(&self) -> &LogicalPlan {
        self.steps.iter().fold(&self.plan, |node, &step| node.inputs()[step])
    }
}

#[async_trait]
impl TableProvider for Rounds {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let order = EquivalenceProperties::new(Arc::new(self.schema.project(&columns)?));
        let properties =
            PlanProperties::new(order, Partitioning::UnknownPartitioning(1), EmissionType::Final, Boundedness::Bounded)
                .with_scheduling_type(SchedulingType::Cooperative);
        Ok(Arc::new(RoundsExec {
            rounds: Arc::new(self.clone()),
            state: Arc::new(state_of(session)?.clone()),
            columns,
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
        }))
    }
}

#[derive(Clone)]
pub(in crate::rule) struct RoundsExec {
    rounds: Arc<Rounds>,
    state: Arc<SessionState>,
    columns: Vec<usize>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl RoundsExec {
    /// The operator for another execution, with any `values` for its parameters, on the snapshots of any `pins`.
    pub fn renewed(&self, values: Option<&ParamValues>, pins: Option<&mut Pins>) -> Result<Arc<dyn ExecutionPlan>> {
        let mut plan = self.rounds.plan.clone();
        if let Some(values) = values {
            plan = plan.replace_params_with_values(values)?;
        }
        if let Some(pins) = pins {
            plan = bind::repinned(plan, pins)?;
            // Asked first, since a table that has changed gives its old snapshot to whoever reads it.
            if values.is_some() && !pins.are_current() {
                return plan_err!("a table that the plan reads has been altered");
            }
        }
        // The paths are found again, since they hold parts of the plan.
        let Some(mut rounds) = Rounds::of(&plan) else {
            return plan_err!("an index that the plan needs has been dropped");
        };
        if values.is_none() {
            // That has read snapshots, which a plan that is only kept must not hold.
            rounds.plan = bind::repinned(plan, &mut Pins::default())?;
            rounds.deepening.iter_mut().for_each(|deepening| deepening.key_source = None);
        }
        Ok(Arc::new(Self { rounds: Arc::new(rounds), metrics: ExecutionPlanMetricsSet::new(), ..self.clone() }))
    }
}

struct Run {
    exec: RoundsExec,
    context: Arc<TaskContext>,
    /// For the rows at hand.
    memory: Arc<MemoryReservation>,
}

type Batches = BoxStream<'static, Result<RecordBatch>>;

impl Run {
    async fn result(self) -> Result<Batches> {
        let rounds = self.exec.rounds.as_ref();
        match (&rounds.deepening, rounds.first_part()) {
            (Some(deepening), LogicalPlan::TableScan(search)) => self.deepen(deepening, search.clone()).await,
            (_, first) => match self.few_rows(first).await? {
                Some(rows) => self.start(&self.over(rows)?).await,
                None => self.start(&rounds.plan).await,
            },
        }
    }

    async fn deepen(&self, deepening: &Deepening, mut search: TableScan) -> Result<Batches> {
        let Deepening { wanted, has_groups, .. } = *deepening;
        let mut key_source = deepening.key_source.as_ref();
        // Deep enough for a join that keeps an eighth. The best rows are often of few groups.
        let mut depth = (8 * wanted + 48) * if has_groups { 4 } else { 1 };
        while depth <= MOST_ROWS
            && let Some(best) = self.few_rows(&cut(&search, depth)?).await?
        {
            let (is_last, start) = (count(&best) < depth, Instant::now());
            let result: Vec<RecordBatch> = self.start(&self.over(best)?).await?.try_collect().await?;
            if is_last || count(&result) >= wanted {
                return Ok(stream::iter(result).map(Ok).boxed());
            }
            if start.elapsed() > SLOW_ROUND {
                break;
            }
            match key_source.take() {
                Some(source) if let Some(condition) = self.among_keys(source).await? => search.filters.push(condition),
                _ => depth *= (2 * wanted / count(&result).max(1)).max(if has_groups { 16 } else { 8 }).min(32),
            }
        }
        let rounds = &self.exec.rounds;
        self.start(&replace_at(&rounds.plan, &rounds.steps, &|_| Ok(LogicalPlan::TableScan(search.clone())))?).await
    }

    /// The plan with `rows` in place of its first part.
    fn over(&self, rows: Vec<RecordBatch>) -> Result<LogicalPlan> {
        self.count("rounds", 1);
        self.count("rows_tried", count(&rows));
        let (rounds, state) = (self.exec.rounds.as_ref(), self.exec.state.as_ref());
        let (mut plan, schema) = (rounds.plan.clone(), rounds.first_part().schema());
        for Lookup { steps, column, value } in rounds.lookups.iter().filter(|_| count(&rows) <= MOST_KEYS) {
            let value = state.create_physical_expr(value.clone(), schema)?;
            let values = rows.iter().map(|batch| value.evaluate(batch)?.into_array(batch.num_rows()));
            // The value may fail on a row that does not get as far as the join.
            let Ok(values) = values.collect::<Result<Vec<_>>>() else { continue };
            let Some(condition) = among(column, &values)? else { continue };
            plan = replace_at(&plan, steps, &|node| Ok(with_condition(node, &condition)))?;
        }
        let stored = Arc::new(Schema::new(with_distinct_names(schema.fields())));
        let rows = rows.iter().map(|batch| batch_of(&stored, batch.columns(), batch.num_rows()));
        let table = MemTable::try_new(Arc::clone(&stored), vec![rows.collect::<Result<_>>()?])?;
        let scan = TableScanBuilder::new("rows", provider_as_source(Arc::new(table))).build()?;
        let scan = LogicalPlan::TableScan(scan);
        let named = scan.schema().columns().into_iter().zip(schema.columns());
        let named = named.map(|(own, name)| Expr::Column(own).alias_qualified(name.relation, name.name));
        let rows = project(named, scan)?;
        replace_at(&plan, &rounds.steps, &|_| Ok(rows.clone()))
    }

    /// The condition that a row of the search joins at all, if the other side has few keys.
    async fn among_keys(&self, source: &KeySource) -> Result<Option<Expr>> {
        // Another expression may fail on a row that does not get as far as the join.
        if stored_column(&source.value, self.exec.rounds.first_part().schema().as_arrow()).is_none() {
            return Ok(None);
        }
        let keys = LogicalPlanBuilder::from(source.plan.clone()).project([source.keys.clone()])?;
        let keys = self.few_rows(&keys.limit(0, Some(MOST_KEYS + 1))?.build()?).await?;
        let Some(keys) = keys.filter(|keys| count(keys) <= MOST_KEYS) else { return Ok(None) };

        self.count("keys_pushed", count(&keys));
        among(&source.value, &keys.iter().map(|batch| Arc::clone(batch.column(0))).collect::<Vec<_>>())
    }

    /// All rows of `plan`, unless they are too many to hold.
    async fn few_rows(&self, plan: &LogicalPlan) -> Result<Option<Vec<RecordBatch>>> {
        let (mut stream, mut batches, mut bytes) = (self.start(plan).await?, Vec::new(), 0);
        while let Some(batch) = stream.try_next().await? {
            bytes += batch.get_array_memory_size();
            batches.push(batch);
            if bytes > MOST_BYTES || count(&batches) > 2 * MOST_ROWS || self.memory.try_resize(bytes).is_err() {
                self.memory.free();
                return Ok(None);
            }
        }
        Ok(Some(batches))
    }

    async fn start(&self, plan: &LogicalPlan) -> Result<Batches> {
        Ok(execute_stream(physical(&self.exec.state, plan).await?, Arc::clone(&self.context))?.boxed())
    }

    fn count(&self, metric: &'static str, amount: usize) {
        MetricBuilder::new(&self.exec.metrics).with_type(MetricType::Summary).counter(metric, 0).add(amount);
    }
}

/// The best `depth` rows of `search`, and all that tie with the last.
fn cut(search: &TableScan, depth: usize) -> Result<LogicalPlan> {
    let cut = Cut { limit: lit(depth as i64), offset: None, keep_ties: true };
    match SearchScan::of(search).map(|search| search.with_cut(cut)).transpose()?.flatten() {
        Some(scan) => Ok(LogicalPlan::TableScan(scan)),
        None => internal_err!("the search under a ranked join cannot be cut"),
    }
}

/// `expr IN (values)`. None for floats, which a join and a list may compare differently, and for nested values.
fn among(expr: &Expr, values: &[ArrayRef]) -> Result<Option<Expr>> {
    let mut list = Vec::new();
    for values in values {
        if values.data_type().is_floating() || values.data_type().is_nested() {
            return Ok(None);
        }
        for row in 0..values.len() {
            list.extend(Some(ScalarValue::try_from_array(values, row)?).filter(|value| !value.is_null()).map(lit));
        }
    }
    Ok(Some(if list.is_empty() { lit(false) } else { expr.clone().in_list(list, false) }))
}

/// `node`, which is a plain scan, with one more filter.
fn with_condition(node: &LogicalPlan, condition: &Expr) -> LogicalPlan {
    let mut node = node.clone();
    if let LogicalPlan::TableScan(scan) = &mut node {
        scan.filters.push(condition.clone());
    }
    node
}

fn count(batches: &[RecordBatch]) -> usize {
    batches.iter().map(RecordBatch::num_rows).sum()
}

fn replace_at(
    plan: &LogicalPlan,
    steps: &[usize],
    new: &dyn Fn(&LogicalPlan) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    match steps {
        [] => new(plan),
        [step, rest @ ..] => with_input(plan, *step, replace_at(plan.inputs()[*step], rest, new)?),
    }
}

impl fmt::Debug for RoundsExec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, out)
    }
}

impl DisplayAs for RoundsExec {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lookups: Vec<String> = self.rounds.lookups.iter().map(|lookup| lookup.column.to_string()).collect();
        write!(out, "{}: lookups=[{}]", self.name(), lookups.join(", "))?;
        if let Some(deepening) = &self.rounds.deepening {
            write!(out, ", k={}", deepening.wanted)?;
        }
        show(out, "plan", self.rounds.plan.display_indent())
    }
}

impl ExecutionPlan for RoundsExec {
    fn name(&self) -> &str {
        if self.rounds.deepening.is_some() { "RankedRoundsExec" } else { "LookupJoinExec" }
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

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (schema, columns) = (self.schema(), self.columns.clone());
        let memory = Arc::new(MemoryConsumer::new(self.name()).register(context.memory_pool()));
        let run = Run { exec: self.clone(), context, memory: Arc::clone(&memory) };
        let wanted = move |batch: Result<RecordBatch>| {
            let _held_until_the_end = &memory;
            let batch = batch?.project(&columns)?;
            batch_of(&schema, batch.columns(), batch.num_rows())
        };
        let batches = stream::once(run.result()).try_flatten().map(wanted);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
