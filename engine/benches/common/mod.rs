//! What the engine's benchmarks share: arguments, query files, timing and recall.

#![allow(dead_code, reason = "each benchmark uses a part")]

use std::collections::HashSet;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use broadhead_engine::Result;
use broadhead_engine::query::{ParseOptions, Query};
use broadhead_engine::search::{Hit, Search};
use broadhead_engine::table::Snapshot;

/// What a benchmark's `main` returns.
pub type Outcome<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The command's arguments, less the `--bench` that cargo adds.
pub fn arguments() -> Vec<String> {
    std::env::args().skip(1).filter(|argument| argument != "--bench").collect()
}

/// The texts of a file of `id<TAB>text` lines.
pub fn read_queries(path: &str) -> Outcome<Vec<String>> {
    let file = std::fs::read_to_string(path).map_err(|error| format!("cannot read {path}: {error}"))?;
    Ok(file.lines().filter_map(|line| Some(line.split_once('\t')?.1.to_owned())).collect())
}

/// A query file's name without its folder and extension.
pub fn set_name(path: &str) -> &str {
    std::path::Path::new(path).file_stem().and_then(|name| name.to_str()).unwrap_or(path)
}

/// Parses plain text, and looks its terms up.
pub fn search(snapshot: &Arc<Snapshot>, text: &str) -> Result<Search> {
    Search::new(Arc::clone(snapshot), &Query::parse(text, &ParseOptions::default(), snapshot.options())?)
}

/// Each item's best time in microseconds, over `passes` passes through all of them.
pub fn best_times<I, T>(items: &[I], passes: usize, mut run: impl FnMut(&I) -> Result<T>) -> Result<Vec<f64>> {
    let mut best = vec![f64::INFINITY; items.len()];
    for _ in 0..passes {
        for (item, best) in items.iter().zip(&mut best) {
            let start = Instant::now();
            black_box(run(item)?);
            *best = best.min(start.elapsed().as_secs_f64() * 1e6);
        }
    }
    Ok(best)
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The value that `share` of the values do not exceed.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() as f64 * share).ceil() as usize).saturating_sub(1)]
}

/// The share of the `exact` rows that were `found`; 1 if there are none.
pub fn recall(found: &[Hit], exact: &[Hit]) -> f64 {
    let found: HashSet<_> = found.iter().map(|hit| hit.row).collect();
    if exact.is_empty() {
        1.0
    } else {
        exact.iter().filter(|hit| found.contains(&hit.row)).count() as f64 / exact.len() as f64
    }
}
