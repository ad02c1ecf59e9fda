//! The sampler's cursor moves, categories found, count error and time: Tables 2, 5 and 6 of its paper.
//!
//! `cargo bench -p broadhead-engine --bench sampling -- TABLE [moves] [quality] [times]`
//!
//! TABLE holds the benchmark corpus with positions. Its string column `source` gives the categories.

mod common;

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_schema::DataType;
use broadhead_engine::query::{ParseOptions, Query, Syntax};
use broadhead_engine::sample::{self, Method, Request, Sample};
use broadhead_engine::search::{Scope, Search};
use broadhead_engine::table::{Snapshot, Table};
use common::{Outcome, best_times, mean, quantile};

/// The first five have the shapes of the paper's queries.
const QUERIES: [&str; 9] = [
    "table AND (row OR water)",
    "value AND (type OR money OR number)",
    "order AND law",
    "the AND of AND first",
    "a AND (function OR person)",
    "tree branch root",
    "\"of the\"",
    "in -the",
    "the cat",
];
const SIZES: [usize; 3] = [50, 200, 1000];
const SEEDS: u64 = 100;
const TOP_CATEGORIES: usize = 10;

fn main() -> Outcome {
    let arguments = common::arguments();
    let (table, parts) = arguments.split_first().ok_or("usage: sampling TABLE [moves] [quality] [times]")?;
    let snapshot = Table::open(table)?.snapshot()?;
    let parsing = ParseOptions { syntax: Syntax::Query, ..ParseOptions::default() };
    let search = |text| Search::new(Arc::clone(&snapshot), &Query::parse(text, &parsing, snapshot.options())?);
    let searches = QUERIES.into_iter().map(search).collect::<Result<Vec<_>, _>>()?;
    type Cells = fn(&Search) -> Outcome<Vec<String>>;
    let tables: [(&str, &str, Cells); 3] = [
        ("moves", "No sampling | Paper, k = 50 | 200 | 1000 | With pilot, 50 | 200 | 1000", moves),
        ("quality", "Top 10 found, k = 50 | 200 | 1000 | Count error %, 50 | 200 | 1000 | Covered %", quality),
        ("times", "Scan, µs | k = 50 | 200 | 1000 | 4000 | 16000", times),
    ];
    for (name, header, cells) in tables {
        if parts.is_empty() || parts.iter().any(|part| part == name) {
            println!("\n| Query | Matches | {header} |\n|---|{}", "--:|".repeat(header.split('|').count() + 1));
            for (text, search) in QUERIES.iter().zip(&searches) {
                println!("| `{text}` | {} | {} |", search.count(&Scope::default())?, cells(search)?.join(" | "));
            }
        }
    }
    Ok(())
}

fn draw(search: &Search, k: usize, seed: u64, method: Method) -> broadhead_engine::Result<Sample> {
    sample::draw(search, &Request { k, seed, method }, &Scope::default())
}

/// Means over ten seeds. "No sampling" is the same walk with its rate left at 1.
fn moves(search: &Search) -> Outcome<Vec<String>> {
    let mut cells = vec![draw(search, usize::MAX, 0, Method::Paper)?.cursor_moves.to_string()];
    for (method, k) in [Method::Paper, Method::Auto].into_iter().flat_map(|method| SIZES.map(|k| (method, k))) {
        let samples = (0..10).map(|seed| draw(search, k, seed, method)).collect::<Result<Vec<_>, _>>()?;
        let moves: Vec<_> = samples.iter().filter(|it| !it.scanned).map(|it| it.cursor_moves as f64).collect();
        cells.push(if 2 * moves.len() < samples.len() { "scan".into() } else { format!("{:.0}", mean(&moves)) });
    }
    Ok(cells)
}

/// The mean number of leading categories found, the median count error, and how often an estimate's interval holds.
fn quality(search: &Search) -> Outcome<Vec<String>> {
    let all = draw(search, usize::MAX, 0, Method::Scan)?;
    let (truth, leading) = (all.count.estimate, leading_categories(search.snapshot(), &all.rows)?);
    let (mut found_cells, mut error_cells, mut covered) = (Vec::new(), Vec::new(), Vec::new());
    for k in SIZES {
        let (mut found, mut errors) = (Vec::new(), Vec::new());
        for seed in 0..SEEDS {
            let Sample { rows, count, .. } = draw(search, k, seed, Method::Auto)?;
            let sampled = leading_categories(search.snapshot(), &rows)?;
            found.push(sampled.iter().filter(|category| leading.contains(category)).count() as f64);
            errors.push(100.0 * (count.estimate / truth - 1.0).abs());
            let (low, high) = count.interval();
            covered.extend((!count.is_exact()).then_some(if (low..=high).contains(&truth) { 100.0 } else { 0.0 }));
        }
        found_cells.push(format!("{:.1}", mean(&found)));
        error_cells.push(format!("{:.1}", quantile(&errors, 0.5)));
    }
    let covered = if covered.is_empty() { "exact".into() } else { format!("{:.0}", mean(&covered)) };
    Ok([found_cells, error_cells, vec![covered]].concat())
}

fn leading_categories(snapshot: &Snapshot, rows: &[u32]) -> Outcome<Vec<String>> {
    let batch = snapshot.take(rows, &[snapshot.schema().index_of("source")?])?;
    let sources = arrow_cast::cast(batch.column(0), &DataType::Utf8)?;
    let mut counts = BTreeMap::<&str, usize>::new();
    sources.as_string::<i32>().iter().flatten().for_each(|source| *counts.entry(source).or_default() += 1);
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    Ok(counts.iter().take(TOP_CATEGORIES).map(|(source, _)| source.to_string()).collect())
}

/// The best of five passes, with a new seed each time. A star marks a sample that was drawn by a scan.
fn times(search: &Search) -> Outcome<Vec<String>> {
    let cases = [(1000, Method::Scan)].into_iter().chain([50, 200, 1000, 4000, 16_000].map(|k| (k, Method::Auto)));
    let (cases, mut seeds) = (Vec::from_iter(cases), 0..);
    let best = best_times(&cases, 5, |&(k, method)| draw(search, k, seeds.next().unwrap_or(0), method))?;
    let cell = |(&(k, method), time): (&(usize, Method), f64)| {
        Ok(format!("{time:.0}{}", if method == Method::Auto && draw(search, k, 0, method)?.scanned { "*" } else { "" }))
    };
    cases.iter().zip(best).map(cell).collect()
}
