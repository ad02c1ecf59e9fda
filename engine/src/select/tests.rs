//! Selection on real tables, against plain searches of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::search::{Hit, Scope, Search};
use crate::table::testing::{TestTable, ids};
use crate::topk::TopK;

fn all_matches(search: &Search) -> Vec<Hit> {
    search.matches_in(0..search.snapshot().row_span(), &Scope::default(), true).unwrap().0
}

fn top(search: &Search, route: &Route, k: usize) -> Vec<Hit> {
    let scope = Scope { shards: route.visits.clone(), ..Scope::default() };
    search.top_k(&TopK { scope, ..TopK::new(k) }).unwrap().hits
}

/// The best `k` matches in some shards, found without any pruning.
fn plain_top(search: &Search, k: usize, in_shard: impl Fn(u32) -> bool) -> Vec<Hit> {
    let mut hits = all_matches(search);
    hits.retain(|hit| in_shard(search.snapshot().shard_of(hit.row)));
    hits.sort_by(|a, b| b.score.total_cmp(&a.score));
    hits.truncate(k);
    hits
}

fn scores_by_key(search: &Search) -> BTreeMap<i64, f64> {
    let (rows, scores): (Vec<u32>, Vec<f64>) = all_matches(search).iter().map(|hit| (hit.row, hit.score)).unzip();
    ids(search.snapshot(), &rows).into_iter().zip(scores).collect()
}

fn word(topic: u32, random: &mut ChaCha8Rng) -> String {
    let rank = random.random_range(0..12).min(random.random_range(0..12));
    if random.random_bool(0.3) { format!("c{rank}") } else { format!("t{topic}w{rank}") }
}

fn random_rows(count: usize, longest: usize, random: &mut ChaCha8Rng) -> Vec<String> {
    let mut row = || {
        let topic = random.random_range(0..5);
        (0..random.random_range(0..longest)).map(|_| word(topic, random)).collect::<Vec<_>>().join(" ")
    };
    (0..count).map(|_| row()).collect()
}

/// Topic 5 is in no row.
fn random_query(random: &mut ChaCha8Rng) -> String {
    let clause = |_| {
        let (first, second) = (word(random.random_range(0..6), random), word(0, random));
        match random.random_range(0..14) {
            0 => format!("+{first}"),
            1 => format!("-{first}"),
            2 => format!("\"{first} {second}\"~3"),
            3 => format!("({first} AND {second})"),
            4 => format!("{first}^2.5"),
            _ => first,
        }
    };
    (0..5).map(clause).collect::<Vec<_>>()[..random.random_range(1..=5)].join(" ")
}

/// Calls `check` with a sharded table and an unsharded one of the same rows, after each of a series of writes. The
/// inserts differ in length, so that the mean length moves away from the one that statistics were stored under.
fn after_each_write(seed: u64, mut check: impl FnMut(&TestTable, &TestTable, &mut ChaCha8Rng)) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut tables = [TestTable::new(&[("shards", "6")]), TestTable::new(&[])];
    for (count, longest) in [(240, 8), (60, 70), (1, 9), (0, 0), (90, 3)] {
        let rows = random_rows(count, longest, &mut random);
        let doomed: Vec<i64> = (1..400).filter(|_| count < 100 && random.random_bool(0.15)).collect();
        for table in &mut tables {
            table.insert(&rows);
            table.delete(&doomed);
            if count == 0 {
                table.compact();
            }
        }
        check(&tables[0], &tables[1], &mut random);
    }
}

#[test]
fn sharding_changes_no_score_and_an_exact_route_loses_no_row() {
    let mut left_out = 0;
    after_each_write(1, |sharded, plain, random| {
        for _ in 0..40 {
            let text = random_query(random);
            let search = sharded.search(&text);
            assert_eq!(scores_by_key(&search), scores_by_key(&plain.search(&text)), "{text}");
            for route in [route::exact_route(&search).unwrap(), route(&search, ShardChoice::Best(6)).unwrap()] {
                let k = random.random_range(1..20);
                assert!(route.exact);
                assert_eq!(top(&search, &route, k), plain_top(&search, k, |_| true), "{text}");
                let visits = route.visits.unwrap();
                left_out += 6 - visits.len();
                for hit in all_matches(&search) {
                    let visit = visits.iter().find(|visit| visit.shard == search.snapshot().shard_of(hit.row));
                    assert!(visit.is_some_and(|visit| visit.bound >= hit.score), "{text}: {hit:?} in {visit:?}");
                }
            }
        }
    });
    assert!(left_out > 100, "{left_out}");
}

#[test]
fn a_selective_search_is_exact_within_the_shards_that_are_ranked_best() {
    after_each_write(2, |sharded, _, random| {
        for _ in 0..25 {
            let search = sharded.search(&random_query(random));
            for (choice, method) in [(ShardChoice::Best(2), Method::TailyAny), (ShardChoice::Taily, Method::Taily)] {
                let ranking = Selector::of(method).rank(&search).unwrap().shards;
                let chosen: Vec<u32> = match choice {
                    ShardChoice::Taily => {
                        ranking.iter().filter(|shard| shard.selected).map(|shard| shard.shard).collect()
                    }
                    _ => ranking[..2].iter().map(|shard| shard.shard).collect(),
                };
                let mut route = route(&search, choice).unwrap();
                assert_eq!(top(&search, &route, 10), plain_top(&search, 10, |shard| chosen.contains(&shard)));
                assert!(!route.exact || top(&search, &route, 999).len() == all_matches(&search).len());
                route.keep_only(search.snapshot(), &[0, 2, 4, 77]);
                let allowed = |shard| shard % 2 == 0 && chosen.contains(&shard);
                assert_eq!(top(&search, &route, 10), plain_top(&search, 10, allowed));
            }
        }
    });
}

#[test]
fn every_method_gives_finite_estimates_and_selects_a_shard_if_anything_matches() {
    after_each_write(3, |sharded, plain, random| {
        for table in [sharded, plain].repeat(12) {
            let search = table.search(&random_query(random));
            for method in Method::ALL {
                let shards = Selector::of(method).rank(&search).unwrap().shards;
                assert_eq!(shards.len(), search.snapshot().shard_count() as usize);
                assert!(shards.iter().all(|shard| shard.estimate.is_finite() && shard.estimate >= 0.0), "{shards:?}");
                assert!(shards.is_sorted_by_key(|shard| (!shard.selected, !shard.may_match, -shard.estimate)));
                assert!(shards[0].selected || all_matches(&search).is_empty(), "{method:?} {search:?}");
            }
        }
    });
}

#[test]
fn statistics_follow_inserts_deletes_and_merges() {
    after_each_write(4, |sharded, plain, _| {
        for (table, term) in [(sharded, "c0"), (sharded, "t1w2"), (sharded, "t3w9"), (plain, "c1")] {
            let search = table.search(term);
            let mut scores: BTreeMap<u32, Vec<f32>> = BTreeMap::new();
            for hit in all_matches(&search) {
                scores.entry(search.snapshot().shard_of(hit.row)).or_default().push(hit.score as f32);
            }
            let spread = gather::gather(&search).unwrap().live(&search).unwrap().remove(0);
            assert_eq!(spread.len(), scores.len());
            let tolerance = 0.05 * search.terms()[0].scorer.weight() as f32;
            for (found, (shard, scores)) in spread.into_iter().zip(scores) {
                let mean = scores.iter().sum::<f32>() / scores.len() as f32;
                let variance = scores.iter().map(|score| (score - mean).powi(2)).sum::<f32>() / scores.len() as f32;
                let max = scores.iter().copied().fold(0.0, f32::max);
                assert_eq!((found.shard, found.count as usize), (shard, scores.len()));
                let errors = [found.mean - mean, found.variance.sqrt() - variance.sqrt(), found.max - max];
                assert!(errors.iter().all(|error| error.abs() < tolerance), "{term}: {errors:?} past {tolerance}");
            }
        }
    });
}

/// A table whose shard `n` holds the rows `shards[n]`, with ids from 0 in the order given.
fn table_of(shards: &[&[&str]]) -> TestTable {
    let rows = || (0..).zip(shards).flat_map(|(shard, rows)| rows.iter().map(move |&row| (shard, row)));
    let columns: [(&str, ArrayRef); 3] = [
        ("id", Arc::new(Int64Array::from_iter_values(0..rows().count() as i64))),
        ("part", Arc::new(Int64Array::from_iter_values(rows().map(|row| row.0)))),
        ("body", Arc::new(StringArray::from(shards.concat()))),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let table = TestTable::with_schema(batch.schema(), &[("shard_by", "part")]);
    table.append(batch);
    table
}

fn selected(table: &TestTable, method: Method, text: &str) -> Vec<u32> {
    let shards = Selector::of(method).rank(&table.search(text)).unwrap().shards;
    shards.iter().filter(|shard| shard.selected).map(|shard| shard.shard).collect()
}

#[test]
fn odd_queries_and_tiny_shards_get_sensible_answers() {
    let table = table_of(&[&["elm fir", "elm ash"], &["owl"], &["yew oak"; 3]]);
    for method in Method::ALL {
        assert_eq!(selected(&table, method, "owl"), [1], "one row, {method:?}");
        assert_eq!(selected(&table, method, "yew oak"), [2], "no variance, {method:?}");
        assert_eq!(selected(&table, method, "elm unheard"), [0], "an unknown term, {method:?}");
        assert_eq!(selected(&table, method, "+elm owl"), [0], "a required term, {method:?}");
        assert!(!selected(&table, method, "owl yew").is_empty(), "no shard with both terms, {method:?}");
        assert!(selected(&table, method, "unheard").is_empty());
        assert!(selected(&TestTable::new(&[("shards", "3")]), method, "owl").is_empty());
    }
}

#[test]
fn a_shard_whose_matches_were_deleted_is_not_selected() {
    let table = table_of(&[&["owl", "owl owl", "elm"], &["owl elm fir ash"]]);
    assert_eq!(selected(&table, Method::TailyAny, "owl")[0], 0);
    table.delete(&[0, 1]);
    Method::ALL.into_iter().for_each(|method| assert_eq!(selected(&table, method, "owl"), [1], "{method:?}"));
}

#[test]
fn rank_s_votes_decay_with_rank_in_a_sample_of_each_shard() {
    let table = table_of(&[&["owl elm elm"; 300], &["owl owl owl", "owl owl elm"]]);
    let search = table.search("owl");
    let ranking = Selector::of(Method::RankS).rank(&search).unwrap();
    let best = plain_top(&search, 2, |_| true);
    assert_eq!((ranking.cost, ranking.shards[0].shard), (102, 1));
    assert!((ranking.shards[0].estimate - best[0].score / 50.0 - best[1].score / 2500.0).abs() < 1e-12);
}

#[test]
fn only_a_costly_exact_search_is_routed() {
    let table = table_of(&[&["owl"; 2000], &["owl elm"; 2000], &["fir"]]);
    let visits = |text| route(&table.search(text), ShardChoice::All).unwrap().visits;
    assert_eq!(visits("owl elm").unwrap().iter().map(|visit| visit.shard).collect::<Vec<_>>(), [1, 0]);
    assert_eq!((visits("elm fir"), visits("owl")), (None, None));
}

#[test]
fn bad_arguments_are_refused() {
    assert_eq!(
        ["6", " Taily", "all"].map(|text| text.parse::<ShardChoice>().unwrap().to_string()),
        ["6", "taily", "all"]
    );
    for text in ["0", "-1", "2.5", "", "best"] {
        assert!(text.parse::<ShardChoice>().unwrap_err().to_string().starts_with("shards must be"));
    }
    assert!("redde".parse::<Method>().unwrap_err().to_string().contains("taily, taily_any, cori, rank_s"));
    for (n_c, v) in [(0.0, 1.0), (f64::NAN, 1.0), (f64::INFINITY, 1.0), (5.0, -1.0), (5.0, f64::NAN)] {
        assert!(Selector::new(Method::Taily, Some(n_c), Some(v)).is_err());
    }
}
