//! `search --facet`: how many rows match, and the leading values of a column among them. The counts are exact if
//! that is cheap, and otherwise come from a uniform sample.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;

use broadhead_engine::sample::{self, Method, Request, Sample};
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

/// Counting is cheap up to this many matches, with this many bytes in the columns that are counted.
const EXACT_ROWS: usize = 1_000_000;
const EXACT_BYTES: f64 = (64 << 20) as f64;
/// Values are fetched this many rows at a time.
const PAGE_ROWS: usize = 8192;
/// In a sample of this size, a share is within two points 19 times in 20.
const SAMPLE_ROWS: usize = 2500;
/// Fixed, so that asking again gives the same answer.
const SEED: u64 = 0;
const NULL: &str = "NULL";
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

    pub fn render(&self, search: &Search, scope: &Scope) -> Outcome<String> {
        if self.0.is_empty() {
            return Ok(String::new());
        }
        let sample = self.draw(search, scope)?;
        let matches = sample.count.estimate;
        let mut text = match sample.count.is_exact() {
            true => format!("{}\n", units::count(matches as u64, "match", "matches")),
            false => format!("about {} matches\n", HumanCount(rounded(matches))),
        };
        for &column in self.0.iter().filter(|_| !sample.rows.is_empty()) {
            let mut counts = HashMap::new();
            for page in sample.rows.chunks(PAGE_ROWS) {
                tally(search.snapshot().take(page, &[column])?.column(0), &mut counts)?;
            }
            let name = search.snapshot().schema().field(column).name();
            text += &format!("\n{}\n", style(label(name, LABEL_COLUMNS)).bold());
            text += &bars(counts.into_iter().collect(), &sample);
        }
        Ok(text)
    }

    /// All the matches, if a sample shows them to be cheap to count.
    fn draw(&self, search: &Search, scope: &Scope) -> Outcome<Sample> {
        let sample = sample::draw(search, &Request::new(SAMPLE_ROWS, SEED), scope)?;
        if sample.weight() <= 1.0 || sample.count.estimate > EXACT_ROWS as f64 {
            return Ok(sample);
        }
        let mut bytes = 0;
        for values in search.snapshot().take(&sample.rows, &self.0)?.columns() {
            bytes += values.to_data().get_slice_memory_size()?;
        }
        if bytes as f64 * sample.weight() > EXACT_BYTES {
            return Ok(sample);
        }
        // With room to spare, since the count is an estimate.
        let all = Request::new(2 * sample.count.estimate as usize, SEED);
        Ok(sample::draw(search, &Request { method: Method::Scan, ..all }, scope)?)
    }
}

/// Counts the rows that hold each value. A list counts once for each distinct item.
fn tally(column: &ArrayRef, counts: &mut HashMap<String, usize>) -> Outcome {
    let (items, ends): (_, Vec<usize>) = match column.data_type() {
        DataType::List(_) => {
            let list = column.as_list::<i32>();
            (list.values(), list.offsets().iter().map(|&end| end as usize).collect())
        }
        DataType::LargeList(_) => {
            let list = column.as_list::<i64>();
            (list.values(), list.offsets().iter().map(|&end| end as usize).collect())
        }
        _ => (column, (0..=column.len()).collect()),
    };
    let formatter = ArrayFormatter::try_new(items, &FormatOptions::new().with_null(NULL))?;
    let spell = |items: Range<usize>| items.map(|item| formatter.value(item).try_to_string()).collect();
    for row in 0..column.len() {
        let values: Result<Vec<_>, _> =
            if column.is_null(row) { Ok(vec![NULL.to_owned()]) } else { spell(ends[row]..ends[row + 1]) };
        let mut values = values?;
        values.sort_unstable();
        values.dedup();
        values.into_iter().for_each(|value| *counts.entry(value).or_default() += 1);
    }
    Ok(())
}

fn bars(mut counts: Vec<(String, usize)>, sample: &Sample) -> String {
    counts.sort_unstable_by(|a, b| (Reverse(a.1), &a.0).cmp(&(Reverse(b.1), &b.0)));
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
