//! Every algorithm against the exhaustive scorer, and that against the formula.

mod accumulators;
mod corpus;

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringArray};
use corpus::Corpus;
use rand::Rng;

use super::*;
use crate::query::{Query, WHOLE_TEXT};
use crate::search::{Scope, TermLists, TermPostings};
use crate::table::testing::{TestTable, ids};
use crate::{Cancel, Error};

/// `BROADHEAD_ROUNDS` multiplies the number of random queries.
fn rounds(usual: usize) -> usize {
    usual * std::env::var("BROADHEAD_ROUNDS").map_or(1, |factor| factor.parse().unwrap())
}

fn oracle(search: &Search, request: &TopK) -> Vec<Hit> {
    search.top_k(&TopK { algorithm: Algorithm::Exhaustive, ..request.clone() }).unwrap().hits
}

/// Gives the hits that they agree on.
fn assert_exact_ones_agree(search: &Search, request: &TopK) -> Vec<Hit> {
    let expected = oracle(search, request);
    for algorithm in ["auto", "maxscore", "sparta", "bmw", "ta"].map(|name| name.parse().unwrap()) {
        let ranking = search.top_k(&TopK { algorithm, ..request.clone() }).unwrap();
        assert!(ranking.exact && ranking.hits == expected, "{algorithm} {search:?} {request:?}");
    }
    expected
}

fn assert_all_agree(mut corpus: Corpus, queries: usize) {
    for _ in 0..rounds(queries) {
        let (query, request) = (corpus.query(), corpus.request());
        let search = corpus.search(&query);
        let expected = assert_exact_ones_agree(&search, &request);
        if search.shape != crate::search::Shape::Unanchored {
            let [postings_for_one_read, rows_for_one_completed] =
                [(); 2].map(|()| [1, 1, 6][corpus.rng.random_range(0..3)]);
            let eager = sparta::Tuning { postings_for_one_read: postings_for_one_read as u64, rows_for_one_completed };
            let found = sparta::run(&search, &request, request.threads.unwrap(), Patience::Exact, eager).unwrap();
            assert!(found.hits == expected, "reading on in score order: {query:?} {request:?}");
            let endless = Algorithm::Sparta { patience: Patience::Postings(u64::MAX) };
            assert!(
                search.top_k(&TopK { algorithm: endless, ..request.clone() }).unwrap().hits == expected,
                "{query:?}"
            );
        }
        let (ranking, count) = search.top_k_and_count(&request).unwrap();
        assert!(ranking.hits == expected && count == search.count(&request.scope).unwrap(), "{query:?} {request:?}");
        assert_listing_agrees(&search, &request.scope, corpus.rng.random_range(0..9000));
    }
}

/// Listing in two ranges, counting, and scoring given rows all agree with the oracle.
fn assert_listing_agrees(search: &Search, scope: &Scope, cut: u32) {
    let mut expected = oracle(search, &TopK { scope: scope.clone(), ..TopK::new(usize::MAX) });
    expected.sort_by_key(|hit| hit.row);
    let rows: Vec<_> = expected.iter().map(|hit| hit.row).collect();
    let list = |scored| [0..cut, cut..u32::MAX].map(|rows| search.matches_in(rows, scope, scored).unwrap().0).concat();
    assert!(list(true) == expected, "{search:?} {scope:?}");
    assert!(list(false).iter().map(|hit| hit.row).eq(rows.iter().copied()), "{search:?} {scope:?}");
    assert_eq!(search.count(scope).unwrap(), rows.len() as u64, "{search:?} {scope:?}");
    assert!(search.score_rows(&rows).unwrap().into_iter().eq(expected.iter().map(|hit| Some(hit.score))));
}

#[test]
fn algorithms_agree_on_one_large_segment() {
    assert_all_agree(Corpus::new(1, &[], &[20_000], 0.0), 60);
}

#[test]
fn algorithms_agree_on_uneven_segments_with_deletes() {
    assert_all_agree(Corpus::new(2, &[], &[9000, 1, 130, 5000, 700], 0.15), 60);
}

#[test]
fn algorithms_agree_on_shards_after_a_merge() {
    let mut corpus = Corpus::new(3, &[("shards", "5"), ("k1", "0.9"), ("b", "1")], &[7000, 6000], 0.1);
    corpus.table.compact();
    corpus.table.insert(&corpus.texts[..900]);
    assert_all_agree(corpus, 60);
}

#[test]
fn algorithms_agree_on_tiny_tables_and_flat_scores() {
    assert_all_agree(Corpus::new(4, &[], &[3, 40], 0.3), 150);
    assert_all_agree(Corpus::new(5, &[("k1", "0")], &[5000], 0.0), 20);
}

#[test]
fn algorithms_agree_when_a_row_is_too_long_for_two_bytes() {
    let mut corpus = Corpus::new(6, &[], &[5000], 0.0);
    corpus.table.insert(&["w1 w2 w9 ".repeat(30_000)]);
    corpus.table.compact();
    assert_all_agree(corpus, 20);
}

#[test]
fn algorithms_agree_on_rare_words_beside_common_ones() {
    for (seed, deleted_share) in [(13, 0.0), (14, 0.2)] {
        let mut corpus = Corpus::new(seed, &[], &[9000, 4000], deleted_share);
        for _ in 0..rounds(40) {
            let rng = &mut corpus.rng;
            let counts = [(1..6, rng.random_range(1..3)), (150..600, rng.random_range(1..4))];
            let ranks = counts.into_iter().flat_map(|(ranks, count)| std::iter::repeat_n(ranks, count));
            // A large boost lets a common word alone outscore the rare ones.
            let term = |ranks| {
                let (term, boost) = (format!("w{}", rng.random_range(ranks)), [1.0, 1.0, 40.0][rng.random_range(0..3)]);
                Query::Term { field: WHOLE_TEXT, term, boost }
            };
            let (query, mut request) = (Query::any(ranks.map(term).collect()), corpus.request());
            if corpus.rng.random() {
                request.scope = Scope::default();
            }
            assert_exact_ones_agree(&corpus.search(&query), &request);
        }
    }
}

/// The shapes that have ways of their own to be matched and counted. The oracle puts each row to the query's tree.
#[test]
fn phrases_conjunctions_and_negations_agree_with_the_tree() {
    for (seed, deleted_share) in [(17, 0.0), (18, 0.1)] {
        let mut corpus = Corpus::new(seed, &[], &[13_000, 900], deleted_share);
        corpus.table.insert(&["w1 w2 w1 w1 w3 ".repeat(3000) + "w2 w2", "w9 ".repeat(70) + "w1", "w1".to_owned()]);
        for _ in 0..rounds(80) {
            let rng = &mut corpus.rng;
            let (count, shape, gap) = (rng.random_range(2..5), rng.random_range(0..6), rng.random_range(1..3));
            let mut word =
                |_| format!("w{}", [1..4, 1..4, 4..40, 40..400].map(|it| rng.random_range(it))[rng.random_range(0..4)]);
            let words: Vec<_> = (0..count).map(&mut word).collect();
            let mut must: Vec<_> = words.iter().map(|word| Query::term(WHOLE_TEXT, word.clone())).collect();
            let others = must.split_off(1);
            let query = match shape {
                0 => Query::Bool { must: [must, others].concat(), should: vec![], must_not: vec![], min_should: 0 },
                1 => Query::Bool { must, should: others, must_not: vec![], min_should: 0 },
                2 => Query::Bool { must, should: vec![], must_not: others, min_should: 0 },
                _ => {
                    let terms = (0..).step_by(gap).zip(words).collect();
                    Query::Phrase { field: WHOLE_TEXT, terms, slop: 0, boost: 1.0 }
                }
            };
            let (search, request) = (corpus.search(&query), TopK::new(corpus.request().k));
            let (ranking, count) = search.top_k_and_count(&request).unwrap();
            assert!(ranking.hits == assert_exact_ones_agree(&search, &request), "{query:?}");
            assert_eq!(count, search.count(&request.scope).unwrap(), "{query:?}");
            assert_listing_agrees(&search, &request.scope, 5000);
        }
    }
}

#[test]
fn algorithms_agree_on_words_that_come_in_bursts() {
    let mut corpus = Corpus::bursty(15, 200_000);
    for _ in 0..rounds(40) {
        let (query, request) = (corpus.query(), corpus.request());
        let search = corpus.search(&query);
        let found = search.top_k(&TopK { algorithm: Algorithm::MaxScore, ..request.clone() }).unwrap();
        assert!(found.hits == oracle(&search, &request), "{search:?} {request:?}");
    }
}

#[test]
fn algorithms_agree_on_terms_of_several_fields() {
    let mut corpus = Corpus::new(12, &[], &[6000], 0.0);
    let column = |texts: Vec<&String>| Arc::new(StringArray::from_iter_values(texts)) as ArrayRef;
    let (titles, bodies) = (corpus.texts.iter().collect(), corpus.texts.iter().rev().collect());
    let batch = RecordBatch::try_from_iter([("title", column(titles)), ("body", column(bodies))]).unwrap();
    corpus.table = TestTable::with_schema(batch.schema(), &[("text", "title^3,body")]);
    corpus.table.append(batch);
    for _ in 0..rounds(30) {
        let rng = &mut corpus.rng;
        let terms = (0..6).map(|_| Query::term(rng.random_range(0..3), format!("w{}", rng.random_range(1..40))));
        let (query, request) = (Query::any(terms.collect()), corpus.request());
        assert_exact_ones_agree(&corpus.search(&query), &request);
    }
}

#[test]
fn the_oracle_follows_the_formula_over_live_rows() {
    let mut corpus = Corpus::new(7, &[], &[4500, 300], 0.2);
    let snapshot = corpus.table.snapshot();
    let live = snapshot.read(0..snapshot.row_span(), &[]).unwrap().1;
    let texts: Vec<_> = ids(&snapshot, &live).iter().map(|&id| corpus.texts[id as usize - 1].clone()).collect();
    let rows: Vec<Vec<_>> = texts.iter().map(|text| text.split_whitespace().collect()).collect();
    let (n, mean) = (rows.len() as f64, rows.iter().map(Vec::len).sum::<usize>() as f64 / rows.len() as f64);
    for count in [1, 2, 6, 6] {
        let query = corpus.words(count);
        let Query::Bool { should, .. } = &query else { unreachable!() };
        let mut expected = vec![0.0; rows.len()];
        for clause in should {
            let Query::Term { term, .. } = clause else { unreachable!() };
            let df = rows.iter().filter(|row| row.contains(&term.as_str())).count() as f64;
            for (row, score) in rows.iter().zip(&mut expected) {
                let tf = row.iter().filter(|word| *word == term).count() as f64;
                let norm = 1.2 * (0.25 + 0.75 * row.len() as f64 / mean);
                *score += (1.0 + (n - df + 0.5) / (df + 0.5)).ln() * 2.2 * tf / (tf + norm);
            }
        }
        let hits = oracle(&corpus.search(&query), &TopK::new(usize::MAX));
        assert_eq!(hits.len(), expected.iter().filter(|&&score| score > 0.0).count());
        assert!(hits.iter().all(|hit| (hit.score - expected[live.binary_search(&hit.row).unwrap()]).abs() < 1e-5));
    }
}

/// Each algorithm at a hasty and at a careful setting, with the least share of the true best rows that it must find.
/// Rows picked blindly among the matches would find about a thousandth.
#[test]
fn approximate_searches_find_most_of_the_best_rows_with_true_scores_and_say_so() {
    let mut corpus = Corpus::new(8, &[], &[20_000], 0.05);
    let queries: Vec<Query> = (0..20).map(|_| corpus.words(30)).collect();
    let recall = |algorithm: Algorithm| {
        let (mut found, mut inexact) = (0, 0);
        for search in queries.iter().map(|query| corpus.search(query)) {
            let best = oracle(&search, &TopK::new(20));
            let ranking = search.top_k(&TopK { algorithm, threads: Some(1), ..TopK::new(20) }).unwrap();
            assert!(ranking.hits.len() == 20 && (!ranking.exact || ranking.hits == best), "{algorithm}");
            assert!(ranking.hits.is_sorted_by(|a, b| a.score >= b.score));
            assert!(ranking.hits.iter().all(|hit| search.score_rows(&[hit.row]).unwrap() == [Some(hit.score)]));
            if let Algorithm::BlockMaxWand { factor } = algorithm {
                let mut missed = best.iter().filter(|hit| !ranking.hits.contains(hit));
                assert!(missed.all(|hit| hit.score <= factor * ranking.hits[19].score), "{algorithm}");
            }
            found += ranking.hits.iter().filter(|hit| best.contains(hit)).count();
            inexact += usize::from(!ranking.exact);
        }
        assert!(inexact > 0, "{algorithm} never stops early");
        found as f64 / (20 * queries.len()) as f64
    };
    let sparta = |postings| Algorithm::Sparta { patience: Patience::Postings(postings) };
    let threshold = |postings| Algorithm::Threshold { patience: Patience::Postings(postings) };
    let bounds = [
        (sparta(300), 0.38),
        (sparta(1000), 0.95),
        (threshold(1), 0.45),
        (threshold(1000), 0.85),
        (Algorithm::BlockMaxWand { factor: 3.0 }, 0.1),
        (Algorithm::BlockMaxWand { factor: 1.3 }, 0.96),
        (Algorithm::Continue { accumulators: 200 }, 0.14),
        (Algorithm::Continue { accumulators: 3000 }, 0.85),
    ];
    let recalls = bounds.map(|(algorithm, least)| (algorithm, recall(algorithm), least));

    assert!(recalls.iter().all(|(_, recall, least)| recall >= least), "{recalls:?}");
}

#[test]
fn sparta_says_whether_it_finished_in_row_order() {
    let mut corpus = Corpus::new(16, &[], &[20_000], 0.0);
    let finishes = |search: &Search, tuning| sparta::run(search, &TopK::new(5), 2, Patience::Exact, tuning).unwrap();
    let (mut in_score_order, mut in_row_order) = (0, 0);
    for count in [2, 4, 30].repeat(5) {
        let query = corpus.words(count);
        let search = corpus.search(&query);
        let eager = finishes(&search, sparta::Tuning { postings_for_one_read: 1, rows_for_one_completed: 8 });
        let usual = finishes(&search, sparta::Tuning::default());
        assert!(eager.hits == oracle(&search, &TopK::new(5)) && usual.hits == eager.hits, "{query:?}");
        in_score_order += 1 - eager.work.finished_in_row_order;
        in_row_order += usual.work.finished_in_row_order;
    }
    assert!(in_score_order >= 5 && in_row_order >= 5, "{in_score_order}, {in_row_order}");
}

#[test]
fn pruning_reads_less_and_a_cancelled_search_stops() {
    let corpus = Corpus::new(9, &[], &[20_000], 0.0);
    let search = corpus.search(&Query::any(["w1", "w2", "w300"].map(|term| Query::term(WHOLE_TEXT, term)).into()));
    let work = |algorithm| search.top_k(&TopK { algorithm, ..TopK::new(5) }).unwrap().work;
    assert!(work(Algorithm::MaxScore).postings_decoded * 10 < work(Algorithm::Exhaustive).postings_decoded);
    let cancel = Cancel::default();
    cancel.cancel();
    for algorithm in ["maxscore", "sparta", "bmw", "ta", "exhaustive"].map(|name| name.parse().unwrap()) {
        let scope = Scope { cancel: cancel.clone(), ..Scope::default() };
        let outcome = search.top_k(&TopK { algorithm, scope, threads: Some(2), ..TopK::new(5) });
        assert!(matches!(outcome, Err(Error::Cancelled)), "{algorithm}");
    }
}

#[test]
fn huge_boosts_coarsen_the_unit_and_do_not_overflow() {
    let corpus = Corpus::new(10, &[], &[5000], 0.0);
    let term = |rank| Query::Term { field: WHOLE_TEXT, term: format!("w{rank}"), boost: 10f64.powi(rank % 7) };
    let search = corpus.search(&Query::any((1..600).map(term).collect()));
    assert!(search.unit() > crate::scoring::FINEST_UNIT);
    assert_eq!(search.top_k(&TopK::new(50)).unwrap().hits, oracle(&search, &TopK::new(50)));
}

#[test]
fn a_fuzzy_word_ranks_itself_above_its_rarer_misspelling() {
    let table = TestTable::of(&["colour", "colour", "colour", "coluor", "other"]);
    let query = Query::Fuzzy { field: WHOLE_TEXT, term: "colour".into(), distance: 1, boost: 1.0 };
    let hits = Search::new(table.snapshot(), &query).unwrap().top_k(&TopK::new(9)).unwrap().hits;
    assert_eq!(hits.iter().map(|hit| hit.row).collect::<Vec<_>>(), [0, 1, 2, 3]);
    assert!((hits[3].score * 2.0 - hits[0].score).abs() < 1e-5);
}

#[test]
fn term_lists_hold_what_a_search_for_each_term_finds() {
    let corpus = Corpus::new(11, &[], &[5000, 200], 0.2);
    let (mut lists, mut terms) = (TermLists::with_prefix(corpus.table.snapshot(), WHOLE_TEXT, "w1"), Vec::new());
    while let Some(mut list) = lists.next_term().unwrap() {
        let mut postings = TermPostings::default();
        while list.read(postings.rows.len() + 100, &mut postings).unwrap() {}
        let search = corpus.search(&Query::term(WHOLE_TEXT, &list.term));
        let hits = search.matches_in(0..u32::MAX, &Scope::default(), true).unwrap().0;
        assert!(hits.iter().map(|hit| (hit.row, hit.score)).eq(postings.rows.into_iter().zip(postings.scores)));
        assert_eq!(
            (list.df(), list.max_score().unwrap()),
            (hits.len() as u64, oracle(&search, &TopK::new(1))[0].score)
        );
        terms.push(list.term);
    }
    assert!(terms.len() > 100 && terms.is_sorted() && terms.iter().all(|term| term.starts_with("w1")));
}
