//! One condition, ready to run on the few columns that it reads.

use std::sync::Arc;

use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::physical_expr::PhysicalExpr;

use crate::error::invalid;
use crate::expressions::compile;
use crate::metadata_columns::{SCORE, SHARD};
use crate::table::TableRef;

/// What conditions are compiled for.
pub(crate) struct ConditionContext {
    /// It reads `snapshot`.
    pub table: TableRef,
    pub snapshot: Arc<Snapshot>,
    /// All of the function's columns, which start with the table's.
    pub schema: SchemaRef,
    pub options: Arc<ConfigOptions>,
}

#[derive(Clone)]
pub(super) struct Condition {
    expr: Arc<dyn PhysicalExpr>,
    /// The table's columns that it reads, followed by any of `_score` and `_shard`.
    schema: SchemaRef,
    /// The places of the former in the table.
    stored: Vec<usize>,
    is_cheap: bool,
}

impl Condition {
    pub fn compile(expr: &Expr, ConditionContext { table, options, .. }: &ConditionContext) -> Result<Self> {
        let schema = table.schema();
        let mut stored = Vec::new();
        let mut computed = Vec::new();
        for column in expr.column_refs() {
            match (schema.index_of(&column.name), column.name.as_str()) {
                (Ok(place), _) => stored.push(place),
                (_, SCORE) => computed.push(Field::new(SCORE, DataType::Float64, true)),
                (_, SHARD) => computed.push(Field::new(SHARD, DataType::Int64, true)),
                (_, name) => return invalid(format!("a filter cannot use the column {name:?}")),
            }
        }
        stored.sort_unstable();
        stored.dedup();
        let is_text = |&place: &usize| table.options().field_of(schema.field(place).name()).is_some();
        let is_cheap = computed.is_empty() && !stored.iter().any(is_text);
        let fields = stored.iter().map(|&place| schema.field(place).clone().with_nullable(true)).chain(computed);
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let compiled = compile(unnormalize_col(expr.clone()), DFSchema::try_from(Arc::clone(&schema))?, options)?;
        match compiled.data_type(&schema)? {
            DataType::Boolean | DataType::Null => Ok(Self { expr: compiled, schema, stored, is_cheap }),
            other => {
                invalid(format!("a filter must be true or false, and {} is of type {other}", expr.human_display()))
            }
        }
    }

    /// Whether it reads only stored columns that are not indexed text, so that a whole table can be put to it.
    pub fn is_cheap(&self) -> bool {
        self.is_cheap
    }

    pub fn stored_columns(&self) -> &[usize] {
        &self.stored
    }

    pub fn stored_types(&self) -> impl Iterator<Item = &DataType> {
        self.schema.fields()[..self.stored.len()].iter().map(|field| field.data_type())
    }

    /// The names of the columns that follow the stored ones.
    pub fn computed_columns(&self) -> impl Iterator<Item = &str> {
        self.schema.fields()[self.stored.len()..].iter().map(|field| field.name().as_str())
    }

    /// Which rows pass. NULL does not.
    pub fn test(&self, rows: usize, columns: Vec<ArrayRef>) -> Result<BooleanBuffer> {
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?;
        let verdicts = self.expr.evaluate(&batch)?.into_array(rows)?;
        Ok(match verdicts.as_boolean_opt().map(|verdicts| (verdicts.values(), verdicts.nulls())) {
            Some((values, Some(nulls))) => values & nulls.inner(),
            Some((values, None)) => values.clone(),
            None => BooleanBuffer::new_unset(rows),
        })
    }
}
