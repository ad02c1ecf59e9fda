//! `search --facet`: how many rows match, and the leading values of a column among them, from a uniform sample.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use broadhead_engine::sample::{self, Request, Sample};
use broadhead_engine::search::{Scope, Search};
use console::style;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use indicatif::HumanCount;
use unicode_width::UnicodeWidthStr;

use super::failure::{Failure, Outcome};
use super::terminal::{label, padding};
use super::units;

/// Up to this many matches the counts are exact. Past it, a share is within two points 19 times in 20.
const SAMPLE_ROWS: usize = 2500;
/// Fixed, so that asking again gives the same answer.
const SEED: u64 = 0;
const VALUES_SHOWN: usize = 10;
const LABEL_COLUMNS: usize = 32;
const BAR_COLUMNS: usize = 30;

/// The columns to count by.
pub(super) struct Facets(Vec<usize>);

impl Facets {
    pub fn new(wanted: &[String], schema: &Schema) -> Outcome<Self> {
        let find = |name: &String| {
            crate::input::position(schema.fields(), name).ok_or_else(|| {
                let known = schema.fields().iter().map(|field| field.name().as_str()).collect::<Vec<_>>().join(", ");
                Failure::new(format_args!("no column '{name}' for --facet: the columns are {known}"))
            })
        };
        wanted.iter().map(find).collect::<Outcome<_>>().map(Self)
    }

    pub fn render(&self, search: &Search) -> Outcome<String> {
        if self.0.is_empty() {
            return Ok(String::new());
        }
        let sample = sample::draw(search, &Request::new(SAMPLE_ROWS, SEED), &Scope::default())?;
        let matches = sample.count.estimate;
        let mut text = match sample.count.is_exact() {
            true => format!("{}\n", units::count(matches as u64, "match", "matches")),
            false => format!("about {} matches\n", HumanCount(rounded(matches))),
        };
        for &column in self.0.iter().filter(|_| !sample.rows.is_empty()) {
            let values = search.snapshot().take(&sample.rows, &[column])?;
            text += &format!("\n{}\n", style(label(values.schema_ref().field(0).name(), LABEL_COLUMNS)).bold());
            text += &bars(tally(values.column(0))?, &sample);
        }
        Ok(text)
    }
}

/// How many rows hold each value. A list counts once for each distinct item.
fn tally(column: &ArrayRef) -> Outcome<Vec<(String, usize)>> {
    let mut counts = BTreeMap::new();
    for row in 0..column.len() {
        let items = match column.data_type() {
            DataType::List(_) if column.is_valid(row) => column.as_list::<i32>().value(row),
            DataType::LargeList(_) if column.is_valid(row) => column.as_list::<i64>().value(row),
            _ => column.slice(row, 1),
        };
        let formatter = ArrayFormatter::try_new(&items, &FormatOptions::new().with_null("NULL"))?;
        let values = (0..items.len()).map(|item| formatter.value(item).try_to_string());
        for value in values.collect::<Result<BTreeSet<_>, _>>()? {
            *counts.entry(value).or_default() += 1;
        }
    }
    Ok(counts.into_iter().collect())
}

fn bars(mut counts: Vec<(String, usize)>, sample: &Sample) -> String {
    counts.sort_by_key(|&(_, count)| Reverse(count));
    let leading: Vec<_> =
        counts.iter().take(VALUES_SHOWN).map(|(value, count)| (label(value, LABEL_COLUMNS), *count)).collect();
    let width = leading.iter().map(|(value, _)| value.width()).max().unwrap_or(0);
    let line = |(value, count): &(String, usize)| {
        let bar = "█".repeat((count * BAR_COLUMNS).div_ceil(leading[0].1));
        let figure = match sample.weight() {
            1.0 => HumanCount(*count as u64).to_string(),
            weight => format!("~{}", HumanCount(rounded(*count as f64 * weight))),
        };
        format!("  {value}{} {} {figure}\n", padding(value, width), style(bar).cyan())
    };
    leading.iter().map(line).collect()
}

/// To two significant digits, which is all that a sample supports.
fn rounded(estimate: f64) -> u64 {
    let unit = 10u64.pow((estimate as u64).max(1).ilog10().saturating_sub(1));
    (estimate / unit as f64).round() as u64 * unit
}
