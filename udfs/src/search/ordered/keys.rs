//! The sort keys, worked out for given rows from their columns and the index, and bounded for whole pieces.

use std::ops::Range;
use std::sync::Arc;

use broadhead_engine::RowSet;
use broadhead_engine::scalar::Value;
use broadhead_engine::search::Search;
use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::{ArrayRef, Float64Array, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::row::{RowConverter, Rows, SortField};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, SortExpr, ident};
use datafusion::physical_expr::PhysicalExpr;

use super::bounds::{Bounds, number};
use super::formula::{Compiler, Formula};
use super::source::is_search;
use crate::column::SourceColumn;
use crate::error::OrSql;
use crate::expansion::Expansion;
use crate::expressions::{compile_simplified, simplified};
use crate::function::call::Call;
use crate::matches::TextQuery;
use crate::metadata_columns::SCORE;

/// A longer piece would hold too many matches at once.
const LONGEST_PIECE: usize = 1 << 17;

/// The `directions` argument for `keys`.
pub(in crate::search) fn directions(keys: &[SortExpr]) -> String {
    let words = |key: &SortExpr| match (key.asc, key.nulls_first) {
        (true, false) => "asc",
        (true, true) => "asc nulls first",
        (false, true) => "desc",
        (false, false) => "desc nulls last",
    };
    keys.iter().map(words).collect::<Vec<_>>().join(", ")
}

fn direction(words: &str) -> SortOptions {
    SortOptions { descending: words.starts_with("desc"), nulls_first: matches!(words, "desc" | "asc nulls first") }
}

/// `_score`, or a call of `bm25`.
#[derive(Clone)]
pub(super) struct Score {
    name: String,
    pub search: Arc<Search>,
    /// The rows whose text is NULL, as their score then is.
    nulls: Arc<RowSet>,
}

/// Some of the keys, which are compared together.
pub(super) struct Keys {
    snapshot: Arc<Snapshot>,
    /// The `stored` columns that the keys read, and then the `scores`.
    schema: SchemaRef,
    stored: Vec<usize>,
    pub scores: Vec<Score>,
    exprs: Vec<Arc<dyn PhysicalExpr>>,
    expansion: Expansion,
    converter: RowConverter,
    /// These are of the first key.
    direction: SortOptions,
    formula: Option<Formula>,
}

/// Consecutive rows, and the bounds of each column of the keys in them.
pub(super) struct Piece {
    pub rows: Range<u32>,
    columns: Vec<Option<Bounds>>,
}

impl Keys {
    /// The call's keys at these places, of which there is at least one.
    pub fn new(call: &Call, places: Range<usize>) -> Result<Self> {
        let (snapshot, options) = (call.snapshot(), call.context().session_config().options());
        let (mut scores, written) = (Vec::new(), &call.order()[places.clone()]);
        let exprs = written.iter().map(|key| with_scores(call, key, &mut scores)).collect::<Result<Vec<_>>>()?;
        let is_read = |&place: &usize| {
            let name = snapshot.schema().field(place).name();
            exprs.iter().any(|key| key.column_refs().iter().any(|column| column.name == *name))
        };
        let stored: Vec<usize> = (0..snapshot.schema().fields().len()).filter(is_read).collect();
        let fields = stored.iter().map(|&place| snapshot.schema().field(place).clone());
        let fields = fields.chain(scores.iter().map(|score| Field::new(&score.name, DataType::Float64, true)));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let named = Arc::new(DFSchema::try_from(Arc::clone(&schema))?);
        let exprs = exprs.into_iter().map(|key| simplified(key, &named, options)).collect::<Result<Vec<_>>>()?;
        let expansion = Expansion::of(&exprs);
        let formula = Compiler { schema: &named, options }.formula(&exprs[0]);
        let exprs = exprs.iter().map(|key| compile_simplified(key, &named, options)).collect::<Result<Vec<_>>>()?;
        let all_directions = call.arguments().text("directions")?.unwrap_or_default().split(", ");
        let directions: Vec<_> = all_directions.skip(places.start).map(direction).collect();
        let field = |(key, &direction): (&Arc<dyn PhysicalExpr>, _)| {
            Ok(SortField::new_with_options(key.data_type(&schema)?, direction))
        };
        let converter = RowConverter::new(exprs.iter().zip(&directions).map(field).collect::<Result<_>>()?)?;
        Ok(Self {
            snapshot: Arc::clone(snapshot),
            schema,
            stored,
            scores,
            exprs,
            expansion,
            converter,
            direction: directions[0],
            formula,
        })
    }

    /// How many of the first `rows` to evaluate at once.
    pub fn rows_at_once(&self, rows: &[u32]) -> Result<usize> {
        Ok(self.expansion.fit(self.snapshot.rows_for_batch(rows, &self.stored).or_sql()?))
    }

    /// The first key of each of the ascending `rows`, and all keys as bytes that sort the best row first.
    /// `known` are the rows' values of the first score.
    pub fn evaluate(&self, rows: &[u32], known: Option<&[f64]>) -> Result<(ArrayRef, Rows)> {
        let mut columns = self.snapshot.take(rows, &self.stored).or_sql()?.columns().to_vec();
        for (place, score) in self.scores.iter().enumerate() {
            let values = match known.filter(|_| place == 0) {
                Some(known) => known.to_vec(),
                None => score.search.score_rows(rows).or_sql()?.into_iter().map(|own| own.unwrap_or(0.0)).collect(),
            };
            let nulls = (!score.nulls.is_empty()).then(|| rows.iter().map(|&row| !score.nulls.contains(row)).collect());
            columns.push(Arc::new(Float64Array::new(values.into(), nulls)));
        }
        let shape = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &shape)?;
        let keys =
            self.exprs.iter().map(|key| key.evaluate(&batch)?.into_array(rows.len())).collect::<Result<Vec<_>>>()?;
        Ok((Arc::clone(&keys[0]), self.converter.convert_columns(&keys)?))
    }

    /// How good the one value of `first_key` is, on the scale of [`best_case`](Self::best_case). It may be better.
    pub fn merit(&self, first_key: &ArrayRef) -> f64 {
        let merit = match Value::all_of(first_key).and_then(|mut values| values.pop()) {
            Some(None) if self.direction.nulls_first => Some(f64::MAX),
            Some(Some(value)) => {
                number(&value, first_key.data_type()).map(|own| if self.direction.descending { own } else { -own })
            }
            _ => None,
        };
        merit.filter(|merit| !merit.is_nan()).unwrap_or(f64::NEG_INFINITY)
    }

    /// No row of `piece` has a greater merit, unless one of its scores is above its ceiling.
    pub fn best_case(&self, piece: &Piece, ceilings: impl Iterator<Item = f64>) -> f64 {
        let mut columns = piece.columns.clone();
        for (score, ceiling) in columns[self.stored.len()..].iter_mut().flatten().zip(ceilings) {
            score.most = ceiling;
        }
        match self.formula.as_ref().and_then(|formula| formula(&columns)) {
            Some(bounds) if bounds.may_be_null && self.direction.nulls_first => f64::INFINITY,
            Some(bounds) => {
                if self.direction.descending {
                    bounds.most
                } else {
                    -bounds.least
                }
            }
            None => f64::INFINITY,
        }
    }

    /// The table, cut wherever a page of a column of numbers or times ends.
    pub fn pieces(&self) -> Result<Vec<Piece>> {
        let has_bounds = |place: usize| self.formula.is_some() && self.schema.field(place).data_type().is_primitive();
        let zones =
            |(place, &column)| if has_bounds(place) { self.snapshot.zones(column).or_sql() } else { Ok(Vec::new()) };
        let zones = self.stored.iter().enumerate().map(zones).collect::<Result<Vec<_>>>()?;
        let (mut pieces, mut start) = (Vec::<Piece>::new(), 0);
        while start < self.snapshot.row_span() {
            let here = || zones.iter().map(|zones| zones.get(zones.partition_point(|zone| zone.rows.end <= start)));
            let longest = self.snapshot.row_span().min(start + LONGEST_PIECE as u32);
            let rows = start..here().flatten().map(|zone| zone.rows.end).fold(longest, u32::min);
            let stored =
                here().zip(self.schema.fields()).map(|(zone, field)| Bounds::of_zone(&zone?.map, field.data_type()));
            let scores = self.scores.iter().map(|score| Bounds::around([0.0], score.nulls.count_in(rows.clone()) > 0));
            let columns = stored.chain(scores).collect();
            start = rows.end;
            pieces.push(Piece { rows, columns });
        }
        Ok(pieces)
    }
}

/// `key` with a column for each score that the index can give, and those added to `scores`.
fn with_scores(call: &Call, key: &Expr, scores: &mut Vec<Score>) -> Result<Expr> {
    let replace = |part: Expr| {
        let found = match &part {
            Expr::Column(column) if column.name == SCORE && is_search(call.arguments()) => {
                Some(Score { name: SCORE.to_owned(), search: Arc::clone(call.search()?), nulls: Arc::default() })
            }
            _ => bm25(call, &part)?,
        };
        let Some(score) = found else { return Ok(Transformed::no(part)) };
        let column = ident(&score.name);
        if scores.iter().all(|known| known.name != score.name) {
            scores.push(score);
        }
        Ok(Transformed::yes(column))
    };
    unnormalize_col(key.clone()).transform_up(replace).data()
}

/// A query that is NULL or has a mistake is left to the function itself.
fn bm25(call: &Call, expr: &Expr) -> Result<Option<Score>> {
    let Some((Expr::Column(text), query)) = TextQuery::of_bm25(expr) else { return Ok(None) };
    let Ok(Some(search)) = query.search_in(&SourceColumn::new(call.table().clone(), &text.name)) else {
        return Ok(None);
    };
    let nulls = call.snapshot().null_rows(call.snapshot().schema().index_of(&text.name)?).or_sql()?;
    Ok(Some(Score { name: expr.to_string(), search, nulls: Arc::new(nulls) }))
}
