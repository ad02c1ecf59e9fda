//! A search for each row, in a logical plan.

use std::sync::Arc;

use async_trait::async_trait;
use broadhead_udfs::expressions::is_row_local;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Column, Result};
use datafusion::datasource::DefaultTableSource;
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, TableProviderFilterPushDown, TableScan, TableType, ident,
};
use datafusion::physical_plan::ExecutionPlan;

use super::exec::LateralExec;
pub(super) use super::exec::LateralKind;
use super::inner::{InnerPlan, Optimise, parameter_name};
use crate::rule::carry::{all_columns, project};
use crate::rule::lineage::{any_expression, any_node, only_scan, replace_columns};
use crate::rule::nested::{physical, renamed, scan_as, state_of, with_distinct_names};

/// Whether `plan` has a search for each row.
pub(in crate::rule) fn is_in(plan: &LogicalPlan) -> Result<bool> {
    any_node(plan, |node| matches!(node, LogicalPlan::TableScan(scan) if Lateral::of(scan).is_some()))
}

/// The rows for each of which a subquery runs.
#[derive(Clone, Debug)]
pub(super) struct OuterRow {
    plan: LogicalPlan,
    fields: Vec<Field>,
}

impl OuterRow {
    pub fn of(plan: LogicalPlan) -> Self {
        Self { fields: with_distinct_names(plan.schema().fields()), plan }
    }

    /// The parameter that stands for `column`, if that is one of these.
    pub fn parameter(&self, column: &Column) -> Option<Expr> {
        let field = self.fields[self.plan.schema().maybe_index_of_column(column)?].clone();
        let id = format!("${}", parameter_name(&field));
        Some(Expr::Placeholder(Placeholder::new_with_field(id, Some(Arc::new(field)))))
    }

    /// `expr` with parameters for those of its columns that are the outer row's.
    pub fn with_parameters(&self, expr: &Expr) -> Expr {
        let replace = |column: &Column| self.parameter(column).or_else(|| Some(Expr::Column(column.clone())));
        replace_columns(expr, replace).unwrap_or_else(|| expr.clone())
    }
}

/// Its columns are those of `outer` and then those of `inner`, under their own names.
#[derive(Clone, Debug)]
pub(super) struct Lateral {
    outer: OuterRow,
    inner: LogicalPlan,
    kind: LateralKind,
    /// Of each outer row's rows that pass the scan's conditions, only the first so many in this order are needed.
    best: Option<(Vec<SortExpr>, usize)>,
    schema: SchemaRef,
    optimise: Optimise,
}

impl Lateral {
    /// The scan, with its columns under the names `columns`.
    pub fn plan(
        outer: OuterRow,
        inner: LogicalPlan,
        kind: LateralKind,
        columns: Vec<Column>,
        name: String,
        optimise: Optimise,
    ) -> Result<LogicalPlan> {
        let inner = match kind {
            LateralKind::Semi | LateralKind::Anti | LateralKind::Mark => {
                LogicalPlanBuilder::from(project(std::iter::empty(), inner)?).limit(0, Some(1))?.build()?
            }
            _ => inner,
        };
        let mark = (kind == LateralKind::Mark).then(|| Arc::new(Field::new("mark", DataType::Boolean, false)));
        let width = outer.fields.len();
        let all = outer.plan.schema().fields().iter().chain(inner.schema().fields()).chain(&mark);
        let mut fields = with_distinct_names(all);
        if matches!(kind, LateralKind::Left | LateralKind::Single) {
            fields[width..].iter_mut().for_each(|field| field.set_nullable(true));
        }
        let inner = if inner.schema().fields().is_empty() { inner } else { renamed(inner, &fields[width..])? };
        let outer = OuterRow { plan: renamed(outer.plan, &outer.fields)?, ..outer };
        let schema = Arc::new(Schema::new(fields));
        scan_as(columns, name, Arc::new(Self { outer, inner, kind, best: None, schema, optimise }))
    }

    pub fn of(scan: &TableScan) -> Option<&Self> {
        scan.source.downcast_ref::<DefaultTableSource>()?.table_provider.downcast_ref()
    }

    /// Whether `expr` reads no column of the subquery.
    pub fn is_outer(&self, expr: &Expr) -> bool {
        expr.column_refs().iter().all(|column| self.outer.fields.iter().any(|field| *field.name() == column.name))
    }

    /// Whether the subquery's rows are the result's, and come straight from a scan that can do more of the work.
    pub fn is_open(&self) -> bool {
        matches!(self.kind, LateralKind::Inner | LateralKind::Left)
            && self.best.is_none()
            && only_scan(&self.inner).is_some()
    }

    /// With a last column that the subquery computes.
    pub fn with_column(&self, expr: &Expr, name: &str) -> Result<Self> {
        let added = self.for_subquery(expr).alias(name);
        let inner = project(all_columns(&self.inner).chain([added]), self.inner.clone())?;
        let added = inner.schema().fields().last().map(|field| Arc::new(field.as_ref().clone().with_nullable(true)));
        let fields: Vec<_> = self.schema.fields().iter().cloned().chain(added).collect();
        Ok(Self { inner, schema: Arc::new(Schema::new(fields)), ..self.clone() })
    }

    /// With only the first `count` rows in this `order` for each outer row, unless `conditions` would then drop some.
    pub fn with_best(&self, order: Vec<SortExpr>, count: usize) -> Self {
        let order = order.into_iter().filter(|key| !self.is_outer(&key.expr));
        Self {
            best: Some((order.map(|key| key.with_expr(self.for_subquery(&key.expr))).collect(), count)),
            ..self.clone()
        }
    }

    fn for_subquery(&self, expr: &Expr) -> Expr {
        let bare = replace_columns(expr, |column| Some(ident(&column.name)));
        self.outer.with_parameters(bare.as_ref().unwrap_or(expr))
    }

    /// The subquery under the scan's conditions on it, with the `columns` wanted of it.
    fn subquery(&self, conditions: &[Expr], columns: &[&Field]) -> Result<LogicalPlan> {
        let mut inner = LogicalPlanBuilder::from(self.inner.clone());
        for condition in conditions {
            inner = inner.filter(self.for_subquery(condition))?;
        }
        match &self.best {
            Some((order, count)) if order.is_empty() => inner = inner.limit(0, Some(*count))?,
            Some((order, count)) => inner = inner.sort(order.clone())?.limit(0, Some(*count))?,
            None => {}
        }
        project(columns.iter().map(|field| ident(field.name())), inner.build()?)
    }
}

#[async_trait]
impl TableProvider for Lateral {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let takes_any = self.kind == LateralKind::Inner && self.is_open();
        let support = |filter: &&Expr| match is_row_local(filter) && (takes_any || self.is_outer(filter)) {
            true => TableProviderFilterPushDown::Exact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let state = state_of(session)?;
        let wanted = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let schema = Arc::new(self.schema.project(&wanted)?);
        let (of_outer, of_inner): (Vec<usize>, Vec<usize>) =
            wanted.iter().partition(|&&column| column < self.outer.fields.len());
        let (on_outer, on_inner): (Vec<Expr>, Vec<Expr>) =
            filters.iter().cloned().partition(|part| self.is_outer(part));

        let inner_fields = of_inner.iter().filter(|_| self.kind != LateralKind::Mark);
        let inner =
            self.subquery(&on_inner, &inner_fields.map(|&column| self.schema.field(column)).collect::<Vec<_>>())?;
        let mut read = of_outer.clone();
        for (column, field) in self.outer.fields.iter().enumerate() {
            let id = format!("${}", parameter_name(field));
            let is_it = |part: &Expr| matches!(part, Expr::Placeholder(parameter) if parameter.id == id);
            if any_node(&inner, |node| any_expression(node, is_it).unwrap_or(true))? {
                read.push(column);
            }
        }

        // A column that is both returned and a parameter is read twice, the second time under the parameter's name.
        let column = |(place, &column): (usize, &usize)| match &self.outer.fields[column] {
            field if place < of_outer.len() => ident(field.name()),
            field => ident(field.name()).alias(parameter_name(field)),
        };
        let outer =
            on_outer.into_iter().try_fold(self.outer.plan.clone().into(), LogicalPlanBuilder::filter)?.build()?;
        let outer = (self.optimise)(state, project(read.iter().enumerate().map(column), outer)?)?;
        let (outer, inner) = (physical(state, &outer).await?, InnerPlan::new(state, inner, self.optimise).await?);

        let place = |column| of_outer.iter().chain(&of_inner).position(|known| known == column).unwrap_or_default();
        let columns = wanted.iter().map(place).collect();
        let partitions = state.config().target_partitions();
        Ok(Arc::new(LateralExec::new(outer, of_outer.len(), inner, self.kind, columns, schema, partitions)))
    }
}
