//! Whether to find a condition's rows before searching, by an index or by reading the table, or to test candidates.
//!
//! Reading a column from end to end costs little a row, but touches every row. Testing a candidate costs far more,
//! and the fewer rows pass, the more candidates a search needs. An index, or a small sample, tells how many pass.

use broadhead_engine::search::Search;
use broadhead_engine::table::Snapshot;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::logical_expr::Expr;

use super::condition::Condition;
use super::rows::{Passing, survivors};
use crate::column::ColumnUdf;
use crate::expressions::contains;

const SAMPLE_ROWS: u64 = 256;

/// Rough costs in nanoseconds; only their ratios matter.
const SEARCH_COST_OF_CANDIDATE: f64 = 40.0;
const COST_OF_ANALYSING_TEXT: f64 = 3000.0;
/// For making a condition ready to test rows.
pub(super) const COST_OF_COMPILING: f64 = 40_000.0;

fn cost_in_order(column: &DataType) -> f64 {
    if column.is_primitive() || *column == DataType::Boolean { 1.0 } else { 12.0 }
}

fn cost_at_random(column: &DataType) -> f64 {
    if column.is_primitive() || *column == DataType::Boolean { 20.0 } else { 80.0 }
}

/// What it costs to put one candidate to `condition`.
pub(super) fn cost_of_test(condition: &Expr, schema: &Schema) -> f64 {
    let columns = condition.column_refs().into_iter().filter_map(|column| schema.field_with_name(&column.name).ok());
    let reads_words = contains(condition, |part| ColumnUdf::called_by(part).is_some());
    SEARCH_COST_OF_CANDIDATE
        + columns.map(|field| cost_at_random(field.data_type())).sum::<f64>()
        + if reads_words { COST_OF_ANALYSING_TEXT } else { 0.0 }
}

/// Whether to put `rows` rows of the table to the `cheap` conditions, for a search that is to yield `wanted` rows.
pub(super) fn is_worth_evaluating_first(cheap: &[Condition], rows: usize, search: &Search, wanted: usize) -> bool {
    let columns = || cheap.iter().flat_map(Condition::stored_types);
    let in_order = rows as f64 * columns().map(cost_in_order).sum::<f64>().max(1.0);
    let one_candidate = SEARCH_COST_OF_CANDIDATE + columns().map(cost_at_random).sum::<f64>();
    if cheap.is_empty() || most_matches(search) as f64 * one_candidate <= in_order {
        return false;
    }
    share_passing(cheap, search).is_some_and(|share| candidates(search, wanted, share) * one_candidate > in_order)
}

/// No more rows than this match, except by a clause that only excludes.
pub(super) fn most_matches(search: &Search) -> u64 {
    let rows = search.snapshot().live_rows();
    if search.terms().is_empty() { rows } else { search.terms().iter().map(|term| term.df).sum::<u64>().min(rows) }
}

/// How many matches must be tested to find the best `wanted` of the `share` that pass. In random order, that is as many
/// as are, when they come, among the best `wanted / share` so far.
pub(super) fn candidates(search: &Search, wanted: usize, share: f64) -> f64 {
    let (matches, depth) = (most_matches(search) as f64, wanted.max(1) as f64 / share);
    if depth < matches { depth * (1.0 + (matches / depth).ln()) } else { matches }
}

/// None if a condition fails on the sample: it may be safe on the query's matches only.
fn share_passing(conditions: &[Condition], search: &Search) -> Option<f64> {
    let sample = sample_rows(search.snapshot());
    let passed = survivors(conditions, search.snapshot(), Some(search), &sample).ok()?.len();
    Some((passed as f64).max(0.25) / sample.len().max(1) as f64)
}

impl Passing {
    /// About the share of the live rows that pass. None if a condition fails on the sample.
    pub fn sampled_share(&self) -> Option<f64> {
        let sample = sample_rows(&self.snapshot);
        let size = sample.len().max(1);
        Some(self.among(sample).ok()?.len() as f64 / size as f64)
    }
}

/// One live row from each of equal stretches of the table, at uneven places so as not to fall in step with the data.
fn sample_rows(snapshot: &Snapshot) -> Vec<u32> {
    let span = snapshot.row_span() as u64;
    let stride = span.div_ceil(SAMPLE_ROWS).max(1);
    // The hash of 0 is 0, and the first row is no fair sample: it passes every filter such as `id < 1000`.
    let offset = |start: u64| ((start + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) % stride;
    let rows = (0..span).step_by(stride as usize).map(|start| start + offset(start));
    rows.filter(|&row| row < span).map(|row| row as u32).filter(|&row| snapshot.is_live(row)).collect()
}
