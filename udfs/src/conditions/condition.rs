//! One condition, ready to run on the few columns that it reads.

use std::sync::Arc;

use broadhead_engine::RowSet;
use broadhead_engine::search::Search;
use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, ident};
use datafusion::physical_expr::PhysicalExpr;

use crate::column::SourceColumn;
use crate::error::{OrSql, invalid};
use crate::expansion::Expansion;
use crate::expressions::{compile_simplified, simplified};
use crate::matches::TextQuery;
use crate::metadata_columns::{SCORE, SHARD};
use crate::stored_column::stored_column;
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
    /// The calls of `matches` that an index answers. Their values are the last columns.
    indexed: Vec<IndexedMatch>,
    expansion: Expansion,
    is_cheap: bool,
}

#[derive(Clone)]
struct IndexedMatch {
    search: Arc<Search>,
    /// The rows whose text is NULL.
    nulls: Arc<RowSet>,
}

impl Condition {
    pub fn compile(expr: &Expr, context: &ConditionContext) -> Result<Self> {
        let (ConditionContext { table, options, .. }, mut indexed) = (context, Vec::new());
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
        let tested = with_indexed_matches(unnormalize_col(expr.clone()), context, &mut indexed)?;
        stored.retain(|&place| tested.column_refs().iter().any(|column| column.name == *schema.field(place).name()));
        let is_text = |&place: &usize| table.options().field_of(schema.field(place).name()).is_some();
        let is_cheap = computed.is_empty() && indexed.is_empty() && !stored.iter().any(is_text);
        let fields = stored.iter().map(|&place| schema.field(place).clone().with_nullable(true)).chain(computed);
        let verdicts = (0..indexed.len()).map(|place| Field::new(match_column(place), DataType::Boolean, true));
        let schema = Arc::new(Schema::new(fields.chain(verdicts).collect::<Vec<_>>()));
        let named = Arc::new(DFSchema::try_from(Arc::clone(&schema))?);
        let tested = [simplified(tested, &named, options)?];
        let (compiled, expansion) = (compile_simplified(&tested[0], &named, options)?, Expansion::of(&tested));
        match compiled.data_type(&schema)? {
            DataType::Boolean | DataType::Null => {
                Ok(Self { expr: compiled, schema, stored, indexed, expansion, is_cheap })
            }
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
        let end = self.schema.fields().len() - self.indexed.len();
        self.schema.fields()[self.stored.len()..end].iter().map(|field| field.name().as_str())
    }

    /// The columns that follow those, for some ascending, live `rows`.
    pub fn match_columns(&self, rows: &[u32]) -> Result<Vec<ArrayRef>> {
        let column = |IndexedMatch { search, nulls }: &IndexedMatch| -> Result<ArrayRef> {
            let verdict = |(score, &row): (Option<f64>, _)| (!nulls.contains(row)).then_some(score.is_some());
            Ok(Arc::new(search.score_rows(rows).or_sql()?.into_iter().zip(rows).map(verdict).collect::<BooleanArray>()))
        };
        self.indexed.iter().map(column).collect()
    }

    /// How many to test at once of `rows` rows whose stored values make a batch.
    pub fn fit(&self, rows: usize) -> usize {
        self.expansion.fit(rows)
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

fn match_column(place: usize) -> String {
    format!("matches #{place}")
}

/// `expr` with a column for each `matches` that an index can answer. A query that is NULL or has a mistake is left to
/// the function itself.
fn with_indexed_matches(expr: Expr, context: &ConditionContext, indexed: &mut Vec<IndexedMatch>) -> Result<Expr> {
    let replace = |part: Expr| {
        let Some((text, query)) = TextQuery::of_matches(&part) else { return Ok(Transformed::no(part)) };
        let Some(column) = stored_column(text, context.table.schema()) else { return Ok(Transformed::no(part)) };
        let source = SourceColumn::new(context.table.clone(), context.table.schema().field(column).name());
        let Ok(Some(search)) = query.search_in(&source) else { return Ok(Transformed::no(part)) };
        indexed.push(IndexedMatch { search, nulls: Arc::new(context.snapshot.null_rows(column).or_sql()?) });
        Ok(Transformed::yes(ident(match_column(indexed.len() - 1))))
    };
    expr.transform_up(replace).data()
}
