use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use rand::prelude::*;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::*;
use crate::query::{ParseOptions, Query, Weights};
use crate::search::{RowFilter, ShardVisit};
use crate::table::testing::TestTable;
use crate::{Error, RowSet};

const DRAWS: u64 = 2000;
const QUERIES: [&str; 6] =
    ["owl AND elm", "owl elm fir", "\"owl elm\"", "(owl fir) -elm", "NOT owl", "\"elm fir\" OR (owl AND a*)"];

static SMALL: LazyLock<TestTable> = LazyLock::new(|| forest(&[700, 13, 290]));
static LARGE: LazyLock<TestTable> = LazyLock::new(|| forest(&[5000, 13, 2000]));

/// Uneven segments and shards, with deletes. Each word's frequency drifts through the table.
fn forest(segments: &[i64]) -> TestTable {
    let (mut random, total) = (StdRng::seed_from_u64(1), segments.iter().sum::<i64>());
    let mut batch = |ids: std::ops::Range<i64>| {
        let mut text = |id| {
            let late = id as f64 / total as f64;
            let chances = [("owl", 0.8 - 0.5 * late), ("ash", 0.1), ("elm", 0.3 + 0.4 * late), ("fir", 0.3)];
            let words = chances.into_iter().filter(|(_, chance)| random.random_bool(*chance));
            words.map(|(word, _)| word).collect::<Vec<_>>().join(" ")
        };
        let columns: [(_, ArrayRef); 3] = [
            ("id", Arc::new(Int64Array::from_iter_values(ids.clone()))),
            ("body", Arc::new(StringArray::from_iter_values(ids.clone().map(&mut text)))),
            ("part", Arc::new(Int64Array::from_iter_values(ids.map(|id| (id % 8).min(3))))),
        ];
        RecordBatch::try_from_iter(columns).unwrap()
    };
    let table = TestTable::with_schema(batch(0..0).schema(), &[("shard_by", "part")]);
    segments.iter().fold(0, |start, rows| {
        table.append(batch(start..start + rows));
        start + rows
    });
    table.delete(&(0..total / 2).step_by(5).collect::<Vec<_>>());
    table
}

fn weighted(table: &TestTable) -> Search {
    let weights = Weights { each: Some(vec![1.0, 3.0, 2.0, 2.0]), threshold: 3.0 };
    let query =
        Query::parse_weighted("owl ash elm fir", &ParseOptions::default(), table.snapshot().options(), &weights);
    Search::new(table.snapshot(), &query.unwrap()).unwrap()
}

fn all_matches(search: &Search, scope: &Scope) -> Vec<u32> {
    let (hits, _) = search.matches_in(0..search.snapshot().row_span(), scope, false).unwrap();
    hits.iter().map(|hit| hit.row).collect()
}

fn only_shards(shards: &[u32]) -> Scope {
    let visits = shards.iter().map(|&shard| ShardVisit { shard, bound: f64::INFINITY });
    Scope { shards: Some(visits.collect()), ..Scope::default() }
}

/// Skips from `rate` with a buffer of 2k however small, so that it is thinned often.
fn skip(search: &Search, scope: &Scope, k: usize, seed: u64, rate: f64) -> Sample {
    Sampler { capacity: 2 * k, ..Sampler::new(search, &Request::new(k, seed), scope) }.skip(rate).unwrap()
}

/// Chi-square tests of how often each match is drawn: row by row, and by tenths of the table for a slow drift.
fn assert_uniform(matches: &[u32], k: usize, draw: impl Fn(u64) -> Sample) {
    let mut counts: BTreeMap<u32, f64> = matches.iter().map(|&row| (row, 0.0)).collect();
    for seed in 0..DRAWS {
        let rows = draw(seed).rows;
        assert!(rows.len() == k && rows.is_sorted_by(|left, right| left < right), "{rows:?}");
        rows.iter().for_each(|row| *counts.get_mut(row).expect("only matches are drawn") += 1.0);
    }
    let counts: Vec<_> = counts.into_values().collect();
    let chance = k as f64 / counts.len() as f64;
    for size in [1, counts.len().div_ceil(10)] {
        let deviation = |cell: &[f64]| {
            let expected = DRAWS as f64 * chance * cell.len() as f64;
            (cell.iter().sum::<f64>() - expected).powi(2) / expected
        };
        let statistic = counts.chunks(size).map(deviation).sum::<f64>() / (1.0 - chance);
        let tail = ChiSquared::new(counts.len().div_ceil(size) as f64 - 1.0).unwrap().sf(statistic);
        assert!(tail > 1e-4, "chi-square {statistic} over cells of {size} rows has p = {tail:e}");
    }
}

fn assert_calibrated(truth: usize, draw: impl Fn(u64) -> Sample) {
    let (truth, counts) = (truth as f64, (0..DRAWS).map(|seed| draw(seed).count).collect::<Vec<_>>());
    let mean = counts.iter().map(|count| count.estimate).sum::<f64>() / DRAWS as f64;
    let covering = counts.iter().map(Count::interval).filter(|(low, high)| (*low..=*high).contains(&truth));
    let coverage = covering.count() as f64 / DRAWS as f64;
    assert!((mean / truth - 1.0).abs() < 0.01, "mean {mean} for {truth}");
    assert!((0.93..0.98).contains(&coverage), "coverage {coverage}");
}

#[test]
fn every_match_has_the_same_chance() {
    let scope = Scope::default();
    for search in QUERIES.map(|text| SMALL.search(text)).into_iter().chain([weighted(&SMALL)]) {
        assert_uniform(&all_matches(&search, &scope), 6, |seed| skip(&search, &scope, 6, seed, 0.2));
    }
}

/// Each word's producer jumps to its only row while the rate is still 1.
#[test]
fn a_jump_made_under_a_higher_rate_gains_nothing() {
    let table = TestTable::of(&(0..20).map(|row| format!("w{row}")).collect::<Vec<_>>());
    let (search, scope) = (table.search("w*"), Scope::default());
    assert_uniform(&all_matches(&search, &scope), 2, |seed| skip(&search, &scope, 2, seed, 1.0));
}

#[test]
fn a_short_buffer_is_topped_up_without_bias() {
    let (search, scope) = (SMALL.search("owl elm fir"), Scope::default());
    assert_uniform(&all_matches(&search, &scope), 6, |seed| skip(&search, &scope, 6, seed, 0.001));
    let rare = SMALL.search("owl AND ash AND elm AND fir");
    let sample = skip(&rare, &scope, 100, 1, 0.01);
    assert_eq!((sample.rows, sample.count.is_exact()), (all_matches(&rare, &scope), true));
}

#[test]
fn a_scan_is_uniform_and_counts_exactly() {
    let (search, scope) = (SMALL.search("ash elm"), Scope::default());
    let (matches, draw) =
        (all_matches(&search, &scope), |seed| draw(&search, &Request::new(20, seed), &scope).unwrap());
    assert!(draw(0).scanned);
    assert_eq!(draw(0).count.interval(), (matches.len() as f64, matches.len() as f64));
    assert_uniform(&matches, 20, draw);
}

struct EvenRows;

impl RowFilter for EvenRows {
    fn keep(&self, rows: &[u32]) -> Result<Vec<bool>> {
        assert!(rows.is_sorted());
        Ok(rows.iter().map(|row| row % 2 == 0).collect())
    }
}

#[test]
fn the_scope_applies_before_sampling() {
    let allowed: RowSet = (0..1003).filter(|row| row % 3 > 0).collect();
    let scope = Scope { rows: Some(Arc::new(allowed)), filter: Some(Arc::new(EvenRows)), ..only_shards(&[3, 0, 2]) };
    let search = SMALL.search("owl elm fir");
    assert_uniform(&all_matches(&search, &scope), 6, |seed| skip(&search, &scope, 6, seed, 0.1));
}

#[test]
fn samples_of_different_shards_merge_into_a_uniform_one() {
    let (search, nodes) = (SMALL.search("owl elm fir"), [only_shards(&[1]), only_shards(&[0, 2, 3])]);
    let merged = |seed| Sample::merge(&nodes.each_ref().map(|scope| skip(&search, scope, 6, seed, 0.02)), 6);
    assert_uniform(&all_matches(&search, &Scope::default()), 6, merged);
}

#[test]
fn estimates_are_unbiased_and_their_intervals_honest() {
    let scope = Scope::default();
    for (search, method) in [(LARGE.search("owl elm fir"), Method::Auto), (SMALL.search("owl -elm"), Method::Paper)] {
        let draw = |seed| draw(&search, &Request { k: 50, seed, method }, &scope).unwrap();
        assert_calibrated(all_matches(&search, &scope).len(), draw);
    }
}

#[test]
fn merged_estimates_are_unbiased_and_their_intervals_honest() {
    let (search, nodes) = (SMALL.search("owl"), [only_shards(&[0, 1]), only_shards(&[2, 3])]);
    let draw = |seed, scope| draw(&search, &Request { k: 50, seed, method: Method::Paper }, scope).unwrap();
    let truth = all_matches(&search, &Scope::default()).len();
    assert_calibrated(truth, |seed| Sample::merge(&nodes.each_ref().map(|scope| draw(seed, scope)), 50));
}

#[test]
fn few_matches_are_all_returned() {
    let scope = Scope::default();
    let texts = QUERIES.into_iter().chain(["", "yew", "owl AND yew", "ash OR NOT owl", "fir~1 -\"owl elm\""]);
    for search in texts.map(|text| SMALL.search(text)).chain([weighted(&SMALL)]) {
        for method in [Method::Auto, Method::Paper, Method::Scan] {
            let sample = draw(&search, &Request { k: usize::MAX, seed: 1, method }, &scope).unwrap();
            assert_eq!(sample.rows, all_matches(&search, &scope));
            assert!(sample.count.is_exact() && sample.count.estimate == sample.rows.len() as f64);
        }
    }
}

#[test]
fn a_seed_fixes_the_sample_and_skipping_saves_moves() {
    let (search, scope) = (LARGE.search("owl elm"), Scope::default());
    let draw = |seed, method| draw(&search, &Request { k: 10, seed, method }, &scope).unwrap();
    assert_eq!(draw(1, Method::Auto), draw(1, Method::Auto));
    assert_ne!(draw(1, Method::Auto).rows, draw(2, Method::Auto).rows);
    let [auto, paper] = [Method::Auto, Method::Paper].map(|method| draw(1, method).cursor_moves);
    let postings: u64 = search.terms().iter().map(|term| term.df).sum();
    assert!(0 < auto && auto < paper && paper < postings / 3, "{auto} {paper} {postings}");
    scope.cancel.cancel();
    assert!(matches!(super::draw(&search, &Request::new(10, 1), &scope), Err(Error::Cancelled)));
}

#[test]
fn the_rarest_lists_that_cover_the_query_are_sampled() {
    let sampled = |search: Search| {
        let cover = cover::Cover::of(&search);
        let names = cover.terms.map(|terms| terms.iter().map(|&term| &*search.terms()[term].text).collect::<Vec<_>>());
        (names.map(|names| names.join(" ")), cover.suffices)
    };
    assert_eq!(sampled(SMALL.search("owl AND ash")), (Some("ash".into()), false));
    assert_eq!(sampled(SMALL.search("ash owl ash")), (Some("owl ash".into()), true));
    assert_eq!(sampled(SMALL.search("\"owl fir\" ash")), (Some("fir ash".into()), false));
    assert_eq!(sampled(SMALL.search("ash OR NOT owl")), (None, false));
}

#[test]
fn the_knapsack_is_safe_and_beats_the_greedy_choice() {
    assert_eq!(cover::leave_out(&[60, 50, 50], &[3.0, 2.6, 2.6], 5.5), [false, true, true]);
    let mut random = StdRng::seed_from_u64(2);
    for clauses in (1..20).cycle().take(200) {
        let postings: Vec<u64> = (0..clauses).map(|_| random.random_range(0..1000)).collect();
        let weights: Vec<f64> = (0..clauses).map(|_| f64::from(random.random_range(1..5))).collect();
        let threshold = f64::from(random.random_range(1..12));
        let left_out = cover::leave_out(&postings, &weights, threshold);
        assert!(
            weights.iter().zip(left_out).filter(|(_, out)| *out).map(|(weight, _)| weight).sum::<f64>() < threshold
        );
    }
}
