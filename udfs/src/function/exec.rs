//! The physical operator of every table function.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ParamValues, Statistics};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::lit;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use datafusion::prelude::SessionConfig;

use super::arguments::Arguments;
use super::call::{Call, Report};
use super::invocation::{Invocation, ROW_NUMBER};
use super::stream;
use super::table_function::{RankKey, TableFunction};
use crate::column::ColumnUdf;
use crate::expressions::{has_parameter, with_parameters};
use crate::metadata_columns::TIE_ORDER;
use crate::table::{Pins, TableRef};

impl Invocation {
    /// Those of the columns wanted that the table stores, ascending, if the function returns the table's rows.
    pub fn stored_columns(&self) -> Vec<usize> {
        let own = self.table.schema().fields();
        let is_stored =
            |&column: &usize| own.get(column).is_some_and(|own| own.name() == self.schema.field(column).name());
        let mut stored: Vec<usize> = self.columns.iter().copied().filter(is_stored).collect();
        stored.sort_unstable();
        stored.dedup();
        stored
    }
}

/// Runs one call of a table function. `EXPLAIN` shows it under the function's operator name.
#[derive(Clone, Debug)]
pub struct FunctionExec {
    pub(crate) function: &'static dyn TableFunction,
    pub(crate) invocation: Arc<Invocation>,
    properties: Arc<PlanProperties>,
    /// For `EXPLAIN`, which has no task context.
    config: Arc<SessionConfig>,
    estimate: OnceLock<Option<usize>>,
    report: Arc<Report>,
}

impl FunctionExec {
    /// `names` renames the columns wanted.
    pub(crate) fn new(
        function: &'static dyn TableFunction,
        invocation: Invocation,
        names: Option<&[String]>,
        config: impl Into<Arc<SessionConfig>>,
    ) -> Self {
        let field = |(place, &column): (usize, &usize)| {
            let field = match column {
                ROW_NUMBER => Field::new("_row", DataType::UInt32, false),
                _ => invocation.schema.field(column).clone(),
            };
            if let Some(name) = names.and_then(|names| names.get(place)) { field.with_name(name) } else { field }
        };
        let schema = Arc::new(Schema::new(invocation.columns.iter().enumerate().map(field).collect::<Vec<_>>()));
        let orderings = if function.is_ranked(&invocation.arguments) {
            orderings(function.rank_key(), &invocation, &schema)
        } else {
            Vec::new()
        };
        let order = EquivalenceProperties::new_with_orderings(Arc::clone(&schema), orderings);
        let partitioning = Partitioning::UnknownPartitioning(invocation.partitions);
        let properties = PlanProperties::new(order, partitioning, EmissionType::Incremental, Boundedness::Bounded);
        Self {
            function,
            invocation: Arc::new(invocation),
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            config: config.into(),
            estimate: OnceLock::new(),
            report: Arc::default(),
        }
    }

    /// The function's name in SQL. The top-k form of `search` is `ranked_search`, and of `vector_search`,
    /// `nearest_search`.
    pub fn function_name(&self) -> &'static str {
        self.function.name()
    }

    /// The table that it reads.
    pub fn table(&self) -> &TableRef {
        &self.invocation.table
    }

    /// The table's columns that it reads for its rows.
    pub fn stored_columns(&self) -> Vec<usize> {
        self.invocation.stored_columns()
    }

    /// The call's arguments.
    pub fn arguments(&self) -> &Arguments {
        &self.invocation.arguments
    }

    /// Whether its best rows are those of the greatest `_score`, and not of the least `_distance`.
    pub fn ranks_descending(&self) -> bool {
        self.function.rank_key().descending
    }

    /// Whether its rows come from the best on.
    pub fn is_ranked(&self) -> bool {
        self.function.is_ranked(&self.invocation.arguments)
    }

    /// The operator for another execution, which reads the snapshots of `pins`.
    pub fn repinned(mut self, pins: &mut Pins) -> Result<Self> {
        let invocation = Arc::make_mut(&mut self.invocation);
        invocation.table = pins.pin(&invocation.table);
        for expr in invocation.exprs_mut() {
            *expr = ColumnUdf::repin_all(std::mem::take(expr), pins)?;
        }
        Ok(Self { report: Arc::default(), ..self })
    }

    /// The operator for another execution, with values for its parameters.
    pub fn with_values(&self, parameters: &ParamValues) -> Result<Self> {
        let mut exec = self.changed(|_| ());
        let invocation = Arc::make_mut(&mut exec.invocation);
        invocation.arguments.bind(parameters)?;
        for expr in invocation.exprs_mut().filter(|expr| has_parameter(expr)) {
            *expr = with_parameters(expr, parameters)?;
        }
        Ok(exec)
    }

    /// The operator with a deadline that counts from `arrival`.
    pub fn arrived(mut self, arrival: Instant) -> Self {
        Arc::make_mut(&mut self.invocation).arrival = Some(arrival);
        self
    }

    /// When its request arrived, if that is known.
    pub(crate) fn arrival(&self) -> Option<Instant> {
        self.invocation.arrival.or_else(|| Some(self.config.get_extension::<crate::settings::Arrival>()?.0))
    }

    /// The operator with one more argument, `name => true`, which may change its columns. All of those are wanted.
    pub(crate) fn with_flag(&self, name: &str) -> Result<Self> {
        let mut invocation = self.invocation.as_ref().clone();
        invocation.arguments.push(name, &lit(true))?;
        invocation.schema = self.function.schema(&invocation.table, &invocation.arguments)?;
        (invocation.columns, invocation.limit) = ((0..invocation.schema.fields().len()).collect(), None);
        Ok(Self::new(self.function, invocation, None, Arc::clone(&self.config)))
    }

    /// The operator with other columns: each a column of the function, and its name.
    pub(crate) fn with_columns(&self, columns: Vec<usize>, names: &[String]) -> Self {
        Self::new(
            self.function,
            Invocation { columns, ..self.invocation.as_ref().clone() },
            Some(names),
            Arc::clone(&self.config),
        )
    }

    pub(crate) fn column_names(&self) -> Vec<String> {
        self.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    /// A call that is only asked questions, never run.
    pub(crate) fn dry_call(&self) -> Result<Call> {
        let context = TaskContext::default().with_session_config(self.config.as_ref().clone());
        Call::new(Arc::clone(&self.invocation), self.schema(), Arc::new(context), Arc::default(), 0)
    }

    /// A copy with the same columns, and metrics of its own.
    pub(crate) fn changed(&self, change: impl FnOnce(&mut Invocation)) -> Self {
        let mut invocation = self.invocation.as_ref().clone();
        change(&mut invocation);
        Self { invocation: Arc::new(invocation), report: Arc::default(), ..self.clone() }
    }

    fn facts(&self) -> Vec<String> {
        let Invocation { arguments, conditions, order, limit, .. } = self.invocation.as_ref();
        let mut facts: Vec<String> = arguments.display().map(|(name, value)| format!("{name}={value}")).collect();
        for (name, exprs) in
            [("order", order), ("filter", conditions)].into_iter().filter(|(_, exprs)| !exprs.is_empty())
        {
            let exprs: Vec<String> =
                exprs.iter().map(|expr| unnormalize_col(expr.clone()).human_display().to_string()).collect();
            facts.push(format!("{name}=[{}]", exprs.join(", ")));
        }
        facts.extend(limit.filter(|_| !self.is_ranked()).map(|limit| format!("fetch={limit}")));
        facts.push(format!("columns=[{}]", self.column_names().join(", ")));
        match self.report.notes() {
            // A mistake in the call, or a parameter with no value yet, is reported when it runs.
            notes if notes.is_empty() => facts.extend(self.dry_call().and_then(|call| self.function.explain(&call))),
            notes => facts.extend(notes),
        }
        facts.retain(|fact| !fact.is_empty());
        facts
    }
}

/// The orders that ranked rows come in: one for each copy of their key among the columns wanted.
fn orderings(key: RankKey, invocation: &Invocation, output: &Schema) -> Vec<Vec<PhysicalSortExpr>> {
    let keys = |name: &str, descending: bool| {
        let column = invocation.schema.index_of(name).ok();
        let places = (0..output.fields().len()).filter(move |&place| Some(invocation.columns[place]) == column);
        let options = SortOptions { descending, nulls_first: descending };
        places
            .map(move |place| PhysicalSortExpr::new(Arc::new(Column::new(output.field(place).name(), place)), options))
    };
    keys(key.column, key.descending)
        .map(|score| std::iter::once(score).chain(keys(TIE_ORDER, false).next()).collect())
        .collect()
}

impl DisplayAs for FunctionExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => f.write_str(&self.facts().join("\n")),
            _ => write!(f, "{}: {}", self.name(), self.facts().join(", ")),
        }
    }
}

impl ExecutionPlan for FunctionExec {
    fn name(&self) -> &str {
        self.function.operator()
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
        Ok(Arc::new(self.changed(|_| ())))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let call =
            Call::new(Arc::clone(&self.invocation), self.schema(), context, Arc::clone(&self.report), partition)?;
        Ok(stream::start(self.function, Arc::new(call)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.report.metrics.clone_inner())
    }

    fn statistics_from_inputs(&self, _inputs: &[Arc<Statistics>], of: &StatisticsArgs) -> Result<Arc<Statistics>> {
        let Invocation { table, arguments, conditions, limit, partitions, .. } = self.invocation.as_ref();
        let estimate = *self.estimate.get_or_init(|| self.function.estimate_rows(table, arguments, conditions));
        let estimate = estimate.map(|rows| rows.div_ceil(of.partition().map_or(1, |_| *partitions)));
        let rows = estimate.into_iter().chain(*limit).min().map_or(Precision::Absent, Precision::Inexact);
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }

    fn fetch(&self) -> Option<usize> {
        self.invocation.limit
    }

    fn with_fetch(&self, limit: Option<usize>) -> Option<Arc<dyn ExecutionPlan>> {
        Some(Arc::new(self.changed(|invocation| invocation.limit = limit)))
    }

    fn try_swapping_with_projection(&self, projection: &ProjectionExec) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let picked = projection.expr().iter().map(|item| {
            let column = item.expr.downcast_ref::<Column>()?;
            Some((self.invocation.columns[column.index()], item.alias.clone()))
        });
        let picked: Option<(Vec<usize>, Vec<String>)> = picked.collect();
        let exec = picked.map(|(columns, names)| self.with_columns(columns, &names));
        Ok(exec.filter(|exec| exec.schema() == projection.schema()).map(|exec| Arc::new(exec) as _))
    }
}
