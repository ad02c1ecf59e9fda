//! Whether to test conditions on the whole table before searching, or on the search's candidates.
//!
//! Reading a column from end to end costs little a row, but touches every row. Testing a candidate costs far more,
//! and the fewer rows pass, the more candidates a search needs. A small sample tells how many pass.

use broadhead_engine::search::Search;
use broadhead_engine::table::Snapshot;
use datafusion::arrow::datatypes::DataType;

use super::condition::Condition;
use super::rows::survivors;

const SAMPLE_ROWS: u64 = 256;

/// Rough costs in nanoseconds; only their ratios matter.
const SEARCH_COST_OF_CANDIDATE: f64 = 40.0;

fn cost_in_order(column: &DataType) -> f64 {
    if column.is_primitive() || *column == DataType::Boolean { 1.0 } else { 12.0 }
}

fn cost_at_random(column: &DataType) -> f64 {
    if column.is_primitive() || *column == DataType::Boolean { 20.0 } else { 80.0 }
}

/// All the cheap ones of `conditions`, or none, for a search that is to yield `wanted` rows.
pub(super) fn worth_evaluating_first(conditions: &[Condition], search: &Search, wanted: usize) -> Vec<Condition> {
    let cheap: Vec<Condition> = conditions.iter().filter(|condition| condition.is_cheap()).cloned().collect();
    let columns = || cheap.iter().flat_map(Condition::stored_types);
    let whole_table = search.snapshot().live_rows() as f64 * columns().map(cost_in_order).sum::<f64>().max(1.0);
    let one_candidate = SEARCH_COST_OF_CANDIDATE + columns().map(cost_at_random).sum::<f64>();
    let matches = most_matches(search) as f64;
    if cheap.is_empty() || matches * one_candidate <= whole_table {
        return Vec::new();
    }
    match share_passing(&cheap, search) {
        Some(share) if candidates(matches, wanted as f64 / share) * one_candidate > whole_table => cheap,
        _ => Vec::new(),
    }
}

/// No more rows than this match, except by a clause that only excludes.
pub(crate) fn most_matches(search: &Search) -> u64 {
    let rows = search.snapshot().live_rows();
    if search.terms().is_empty() { rows } else { search.terms().iter().map(|term| term.df).sum::<u64>().min(rows) }
}

/// How many of `matches` rows in random order are, when they come, among the best `depth` so far.
fn candidates(matches: f64, depth: f64) -> f64 {
    if depth >= matches { matches } else { depth * (1.0 + (matches / depth).ln()) }
}

/// None if a condition fails on the sample: it may be safe on the query's matches only.
fn share_passing(conditions: &[Condition], search: &Search) -> Option<f64> {
    let sample = sample_rows(search.snapshot());
    let passed = survivors(conditions, search, &sample).ok()?.len();
    Some((passed as f64).max(0.25) / sample.len().max(1) as f64)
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
