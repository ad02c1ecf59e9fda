//! `search --where`: a condition in SQL, put only to the rows that might be among the best.

use std::sync::Arc;

use broadhead_engine::search::RowFilter;
use broadhead_engine::table::Snapshot;
use broadhead_udfs::into_engine;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{ExprSchemable, cast};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::prelude::SessionContext;

/// Rows are fetched and tested this many at a time.
const PAGE_ROWS: usize = 4096;

pub(super) struct Condition {
    snapshot: Arc<Snapshot>,
    /// The columns that the test reads.
    columns: Vec<usize>,
    test: Arc<dyn PhysicalExpr>,
}

impl Condition {
    pub fn parse(sql: &str, snapshot: &Arc<Snapshot>) -> Result<Self> {
        let (state, table) = (SessionContext::new().state(), snapshot.schema());
        let test = state.create_logical_expr(sql, &DFSchema::try_from(Arc::clone(table))?)?;
        let columns =
            test.column_refs().iter().map(|column| table.index_of(&column.name)).collect::<Result<Vec<_>, _>>()?;
        let schema = Arc::new(DFSchema::try_from(table.project(&columns)?)?);
        let found = test.get_type(&schema)?;
        if !matches!(found, DataType::Boolean | DataType::Null) {
            return plan_err!("expected a condition, such as year > 2000, and this is of type {found}");
        }
        // Some functions, such as now() and coalesce(), exist only to be simplified.
        let context = SimplifyContext::builder().with_schema(Arc::clone(&schema)).with_current_time().build();
        let simplifier = ExprSimplifier::new(context);
        let test = simplifier.simplify(simplifier.coerce(cast(test, DataType::Boolean), &schema)?)?;
        Ok(Self { snapshot: Arc::clone(snapshot), columns, test: state.create_physical_expr(test, &schema)? })
    }
}

impl RowFilter for Condition {
    fn keep(&self, rows: &[u32]) -> broadhead_engine::Result<Vec<bool>> {
        let mut verdicts = Vec::with_capacity(rows.len());
        for page in rows.chunks(PAGE_ROWS) {
            let passed = self.test.evaluate(&self.snapshot.take(page, &self.columns)?);
            let passed = passed.and_then(|passed| passed.into_array(page.len())).map_err(into_engine)?;
            verdicts.extend(passed.as_boolean().iter().map(|verdict| verdict == Some(true)));
        }
        Ok(verdicts)
    }
}
