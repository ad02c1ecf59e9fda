//! Rows and scores depend on the live rows alone, never on how the table came by them.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow_schema::DataType;
use rand::prelude::*;

use super::{Rows, assert_sound, scale, scan, scores};
use crate::schema::TableOptions;
use crate::storage::BucketOptions;
use crate::storage::memory::{HOUR, Memory, Mishap};
use crate::table::testing::{TestTable, pairs, rows};
use crate::table::{Table, WriteOptions};

const WORDS: [&str; 8] = ["owl", "elm", "fir", "ash", "yew", "oak", "cod", "eel"];

/// A row's title is the first word of its body.
fn title(body: &str) -> &str {
    body.split(' ').next().unwrap()
}

fn titled_rows(new: &[(i64, String)]) -> RecordBatch {
    let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(new.iter().map(|(id, _)| *id)));
    let bodies: ArrayRef = Arc::new(StringArray::from_iter_values(new.iter().map(|(_, body)| body)));
    let titles: ArrayRef = Arc::new(StringArray::from_iter_values(new.iter().map(|(_, body)| title(body))));
    RecordBatch::try_from_iter([("id", ids), ("body", bodies), ("title", titles)]).unwrap()
}

/// BM25 straight from its formula.
fn model_scores(model: &Rows, title_weight: usize, query: &[&str]) -> BTreeMap<i64, f64> {
    let words = |body: &String| format!("{body} {}", format!("{} ", title(body)).repeat(title_weight));
    let texts: Vec<(i64, String)> = model.iter().map(|(&id, body)| (id, words(body))).collect();
    let length = |text: &str| text.split_whitespace().count() as f64;
    let mean_length = texts.iter().map(|(_, text)| length(text)).sum::<f64>() / texts.len() as f64;
    let mut scores = BTreeMap::new();
    for term in query {
        let holders: Vec<_> = texts.iter().filter(|(_, text)| text.contains(term)).collect();
        let (count, df) = (texts.len() as f64, holders.len() as f64);
        let idf = (1.0 + (count - df + 0.5) / (df + 0.5)).ln();
        for (id, text) in holders {
            let tf = text.matches(term).count() as f64;
            *scores.entry(*id).or_default() += idf * 2.2 * tf / (tf + 1.2 * (0.25 + 0.75 * length(text) / mean_length));
        }
    }
    scores
}

/// One random statement, applied to the table and to the model.
fn random_write(table: &Table, model: &mut Rows, random: &mut StdRng) {
    let part_bytes = [None, Some(1500)][random.random_range(0..2)];
    let options = WriteOptions { part_bytes, auto_merge: random.random_bool(0.7), ..WriteOptions::default() };
    if random.random_bool(0.07) {
        table.compact(options).unwrap();
        return assert!(table.snapshot().unwrap().segments().len() <= 1);
    }
    let (mut writer, mut next) = (table.writer(options).unwrap(), model.clone());
    if random.random_bool(0.03) {
        writer.truncate().unwrap();
        next.clear();
    }
    if random.random_bool(0.5) {
        let (keys, live) = writer.snapshot().read(0..u32::MAX, &[0]).unwrap();
        let ids = keys.column(0).as_any().downcast_ref::<Int64Array>().unwrap();
        let share = *[0.02, 0.1, 0.5].choose(random).unwrap();
        for (row, id) in live.into_iter().zip(ids.values()).filter(|_| random.random_bool(share)) {
            writer.delete(&[row]).unwrap();
            next.remove(id);
        }
    }
    let deleted = model.len() - next.len();
    let count = *[0, 1, 1, 3, 20, 200].choose(random).unwrap();
    let new: Vec<(i64, String)> = (0..count).map(|_| (random.random_range(-100..500), random_text(random))).collect();
    writer.append(titled_rows(&new)).unwrap();
    if random.random_bool(0.1) {
        return drop(writer);
    }
    let distinct: Rows = new.into_iter().collect();
    let replaced = distinct.keys().filter(|id| next.contains_key(id)).count();
    let commit = writer.commit().unwrap();
    let counts = [commit.inserted, commit.duplicates, commit.replaced, commit.deleted].map(|count| count as usize);
    assert_eq!((counts, commit.merge_failure), ([distinct.len(), count - distinct.len(), replaced, deleted], None));
    next.extend(distinct);
    *model = next;
}

fn random_text(random: &mut StdRng) -> String {
    let word = |_| WORDS[random.random_range(0..8).min(random.random_range(0..8))];
    (0..9).map(word).collect::<Vec<_>>()[..random.random_range(0..9)].join(" ")
}

fn assert_agrees(table: &Table, model: &Rows, (text, title_weight): (&str, usize), random: &mut StdRng) {
    let snapshot = table.snapshot().unwrap();
    assert_eq!(scan(&snapshot).unwrap(), *model);
    let query: Vec<&str> = WORDS.choose_multiple(random, 3).copied().collect();
    let (found, expected) = (scores(&snapshot, &query.join(" ")).unwrap(), model_scores(model, title_weight, &query));
    assert!(found.keys().eq(expected.keys()));
    assert!(found.values().zip(expected.values()).all(|(found, expected)| (found - expected).abs() < 1e-4));

    let live = titled_rows(&model.clone().into_iter().collect::<Vec<_>>());
    let fresh = TestTable::with_schema(live.schema(), &[("text", text)]);
    fresh.append(live);
    for query in [query.join(" "), format!(r#"body:{} "{} owl""#, query[0], query[1])] {
        assert_eq!(scores(&snapshot, &query).unwrap(), scores(&fresh.snapshot(), &query).unwrap(), "{query}");
    }
}

fn run_model(seed: u64, text: (&str, usize), sharding: (&str, &str)) {
    let random = &mut StdRng::seed_from_u64(seed);
    let folder = TestTable::with_schema(titled_rows(&[]).schema(), &[("text", text.0), sharding]);
    let (mut table, mut model) = (Arc::clone(&folder.table), Rows::new());
    for _ in 0..scale("BROADHEAD_MODEL_STEPS", 50) {
        let (before, model_before) = (table.snapshot().unwrap(), model.clone());
        random_write(&table, &mut model, random);
        if random.random_bool(0.3) {
            assert_sound(table.path());
            table = Table::open(table.path()).unwrap();
        }
        assert_agrees(&table, &model, text, random);
        assert_eq!(scan(&before).unwrap(), model_before, "a snapshot never changes");
    }
}

#[test]
fn random_writes_match_the_model() {
    run_model(1, ("body", 0), ("shards", "1"));
}

#[test]
fn random_writes_match_the_model_with_weights_and_shards_by_column() {
    run_model(2, ("title^2,body", 2), ("shard_by", "title"));
}

#[test]
fn random_writes_match_the_model_with_topical_shards() {
    run_model(3, ("title,body", 1), ("shards", "3"));
}

/// Each machine has an empty cache, which may be smaller than the table, and sweeps with every commit or with none.
#[test]
fn random_writes_match_the_model_in_a_bucket() {
    for (seed, sharding) in (4..).zip([("shards", "1"), ("shard_by", "title"), ("shards", "3")]) {
        let (random, store) = (&mut StdRng::seed_from_u64(seed), Memory::default());
        let options = pairs(&[("key", "id"), ("text", "title^2,body"), ("analyzer", "whitespace"), sharding]);
        let (schema, write) = (titled_rows(&[]).schema(), WriteOptions::default());
        let options = TableOptions::resolve(&options, &schema).unwrap();
        Table::create_in(&store.bucket(), schema, options, false, write).unwrap().commit().unwrap();
        let machine = |random: &mut StdRng| {
            let options = store.options(*[20_000, 1 << 30].choose(random).unwrap());
            let retention = *[std::time::Duration::ZERO, HOUR].choose(random).unwrap();
            Table::open_in(Box::new(store.bucket_with(BucketOptions { retention, ..options })), Arc::default()).unwrap()
        };
        let (mut table, mut model) = (machine(random), Rows::new());
        for _ in 0..scale("BROADHEAD_MODEL_STEPS", 50) {
            store.contents().mishaps = match random.random_range(0..10) {
                0 => vec![Mishap::Dropped],
                1 => vec![Mishap::Unanswered(Box::new(|| {}))],
                _ => Vec::new(),
            };
            random_write(&table, &mut model, random);
            if random.random_bool(0.3) {
                assert!(Table::check_in(&store.bucket()).unwrap().problems.is_empty());
                table = machine(random);
            }
            assert_agrees(&table, &model, ("title^2,body", 2), random);
        }
    }
}

/// The ids that match, with their scores to three places.
fn rounded(table: &TestTable, query: &str) -> Vec<(i64, f64)> {
    let scores = scores(&table.snapshot(), query).unwrap();
    scores.into_iter().map(|(id, score)| (id, (score * 1000.0).round() / 1000.0)).collect()
}

#[test]
fn compacting_changes_no_score() {
    let mut table = TestTable::of(&["owl elm", "elm fir"]);
    table.insert(&["fir ash", "ash elm"]);
    assert_eq!(rounded(&table, "owl"), [(1, 1.204)]);
    table.compact();
    assert_eq!(rounded(&table, "owl"), [(1, 1.204)]);
}

#[test]
fn a_deleted_row_leaves_the_statistics_at_once() {
    let table = TestTable::of(&["owl elm", "owl fir", "ash fir"]);
    table.delete(&[2]);
    assert_eq!(rounded(&table, "owl"), [(1, 693.0 / 1000.0)]);
}

#[test]
fn a_key_used_again_brings_back_no_old_words() {
    let table = TestTable::of(&["elm", "owl"]);
    table.delete(&[2]);
    table.append(rows([(2, "fir")]));
    assert_eq!(rounded(&table, "owl"), []);
    assert_eq!(rounded(&table, "fir")[0].0, 2);
}

#[test]
fn a_table_of_no_words_can_be_searched_compacted_and_filled() {
    for bodies in [vec![Some(""), Some(""), None], vec![]] {
        let table = TestTable::new(&[]);
        for (id, body) in (1..).zip(bodies) {
            let (id, body): (ArrayRef, ArrayRef) =
                (Arc::new(Int64Array::from(vec![id])), Arc::new(StringArray::from(vec![body])));
            table.append(RecordBatch::try_from_iter([("id", id), ("body", body)]).unwrap());
        }
        assert_eq!(rounded(&table, "owl"), []);
        table.compact();
        table.append(rows([(9, "owl")]));
        assert!(matches!(rounded(&table, "owl")[..], [(9, score)] if score.is_finite() && score > 0.0));
        assert_sound(table.path());
    }
}

#[test]
fn a_table_with_no_text_column_holds_rows_and_matches_nothing() {
    let ids = rows([(1, ""), (2, "")]).project(&[0]).unwrap();
    let table = TestTable::with_schema(ids.schema(), &[]);
    table.append(ids.clone());
    table.append(ids.slice(0, 1));
    table.compact();
    assert_eq!((table.snapshot().live_rows(), rounded(&table, "owl")), (2, vec![]));
    assert_sound(table.path());
}

#[test]
fn every_type_of_string_scores_the_same() {
    let texts = ["owl owl owl", "owl owl elm", "owl elm elm", "owl owl elm"];
    let (source, expected) = (rows((1..).zip(texts)), scores(&TestTable::of(&texts).snapshot(), "owl").unwrap());
    let dictionary = DataType::Dictionary(Box::new(DataType::UInt8), Box::new(DataType::Utf8));
    for data_type in [DataType::LargeUtf8, DataType::Utf8View, dictionary, DataType::new_list(DataType::Utf8, true)] {
        let body = arrow_cast::cast(source.column(1), &data_type).unwrap();
        let batch = RecordBatch::try_from_iter([("id", source.column(0).clone()), ("body", body)]).unwrap();
        let table = TestTable::with_schema(batch.schema(), &[]);
        table.append(batch);
        assert_eq!(scores(&table.snapshot(), "owl").unwrap(), expected, "{data_type}");
    }
}
