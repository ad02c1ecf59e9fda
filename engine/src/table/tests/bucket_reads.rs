//! Reading a table in a bucket: what is fetched, and what the cache keeps.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, FixedSizeListArray, Int64Array, RecordBatch};
use rand::prelude::*;

use super::bucket_commits::{insert, open, store_with};
use super::{Rows, assert_refused, best, scan};
use crate::Error;
use crate::nearest::{Nearest, VectorSearch};
use crate::storage::memory::Memory;
use crate::storage::{BucketOptions, Cache};
use crate::table::testing::{TestTable, create_index};
use crate::table::{Snapshot, Table};
use crate::topk::Algorithm;

const QUERY: &str = "w3 w40 w700 w1500";

/// The same rows in a folder and in a bucket, in two segments of a few megabytes.
static TABLES: LazyLock<(TestTable, Memory, Rows)> = LazyLock::new(|| {
    let random = &mut StdRng::seed_from_u64(1);
    let mut text = |_| {
        let words: String = (0..8).map(|_| format!("w{} ", (2000.0 * random.random::<f64>().powi(2)) as u32)).collect();
        words + &(0..400).map(|_| [' ', '\t', '\n', '\r'][random.random_range(0..4)]).collect::<String>()
    };
    let texts: Vec<String> = (0..16_000).map(&mut text).collect();
    let (mut local, store) = (TestTable::new(&[]), store_with(&[("key", "id")]));
    for (first, texts) in [(1, &texts[..12_000]), (12_001, &texts[12_000..])] {
        local.insert(texts);
        insert(&open(store.bucket()), &(first..).zip(texts.iter().map(String::as_str)).collect::<Vec<_>>()).unwrap();
    }
    (local, store, (1..).zip(texts).collect())
});

/// A store of its own with those rows.
fn filled() -> Memory {
    let store = Memory::default();
    store.contents().objects = TABLES.1.contents().objects.clone();
    store
}

/// The best ten with their text.
fn top_ten(snapshot: &Arc<Snapshot>) -> crate::Result<RecordBatch> {
    let search = crate::search::Search::new(Arc::clone(snapshot), TABLES.0.search(QUERY).query())?;
    let rows: Vec<u32> = search.top_k(&crate::topk::TopK::new(10))?.hits.iter().map(|hit| hit.row).collect();
    assert_eq!(snapshot.rows_for_batch(&rows, &[0, 1])?, 10);
    snapshot.take(&rows, &[0, 1])
}

fn copies(cache: &Path) -> Vec<std::path::PathBuf> {
    std::fs::read_dir(cache).unwrap().map(|entry| entry.unwrap().path()).collect()
}

pub(super) fn copied_to_bucket(folder: &Path) -> Memory {
    let store = Memory::default();
    for file in copies(folder) {
        let name = file.file_name().unwrap().to_str().unwrap().to_owned();
        store.contents().objects.insert(name, (std::fs::read(file).unwrap(), 0));
    }
    store
}

#[test]
fn a_cold_search_takes_six_round_trips_and_another_process_on_its_cache_one() {
    let (store, expected) = (filled(), top_ten(&TABLES.0.snapshot()).unwrap());
    let options = store.options(1 << 30);
    let search = |options: BucketOptions| {
        let start = || open(store.bucket_with(options)).snapshot().unwrap();
        store.cost(|| top_ten(&crate::storage::Freshness::current().during(start)).unwrap())
    };
    let (found, round_trips, bytes) = search(options.clone());
    assert_eq!((found, round_trips), (expected.clone(), 6));
    assert!(bytes < TABLES.0.snapshot().bytes() as usize / 5, "{bytes} of {}", TABLES.0.snapshot().bytes());
    let cache = Arc::new(Cache::new(store.last_cache(), 1 << 30));
    assert_eq!(search(BucketOptions { cache, ..options }), (expected, 1, 0));
}

#[test]
fn a_cold_search_for_vectors_takes_few_round_trips() {
    const DIMENSIONS: usize = 64;
    let random = &mut StdRng::seed_from_u64(4);
    // Without clusters a search reads nearly every list.
    let mut vector = || [(); DIMENSIONS].map(|()| random.random_range(-1.0..1.0f32));
    let mut rows = |ids: std::ops::Range<i64>| {
        let vectors = ids.clone().map(|_| Some(vector().map(Some)));
        let vectors = FixedSizeListArray::from_iter_primitive::<Float32Type, _, _>(vectors, DIMENSIONS as i32);
        let (ids, vectors): (ArrayRef, ArrayRef) = (Arc::new(Int64Array::from_iter_values(ids)), Arc::new(vectors));
        RecordBatch::try_from_iter([("id", ids), ("v", vectors)]).unwrap()
    };
    let local = TestTable::with_schema(rows(0..0).schema(), &[]);
    local.append(rows(0..4500));
    local.append(rows(4500..9000));
    local.alter(&[create_index("near", "vector", "v", &[])]);
    let (store, query) = (copied_to_bucket(local.path()), vector().map(f64::from));
    let find = |snapshot, recall| {
        let search = VectorSearch::new(snapshot, "v", &query, None).unwrap();
        let found = search.nearest(&Nearest { recall, ..Nearest::new(10) }).unwrap();
        (found.rows, found.work.lists_read, found.work.vectors_measured)
    };
    let cost = |options, recall| {
        let cold = open(store.bucket_with(options)).snapshot().unwrap();
        let (found, round_trips, bytes) = store.cost(|| find(cold, recall));
        assert_eq!(found, find(local.snapshot(), recall));
        (round_trips, bytes)
    };
    let (options, table_bytes) = (store.options(1 << 30), local.snapshot().bytes() as usize);
    // The centroids, the lists in two parts, and the vectors. The tables of pages come with the first.
    let (round_trips, bytes) = cost(options.clone(), 0.95);
    assert!(round_trips <= 4 && bytes < table_bytes / 2, "{round_trips} trips, {bytes} of {table_bytes} bytes");
    assert_eq!(cost(options, 0.95), (0, 0));
    let (round_trips, _) = cost(store.options(1 << 30), 1.0);
    assert!(round_trips <= 2, "a scan takes {round_trips}");
    cost(store.options(1 << 19), 1.0);

    // These are close enough for a folder to read them as one range.
    let (cold, close) = (open(store.bucket()).snapshot().unwrap(), Vec::from_iter((0..50).chain([200])));
    cold.take(&[8000], &[1]).unwrap();
    let (found, round_trips, _) = store.cost(|| cold.take(&close, &[1]).unwrap());
    assert_eq!((found, round_trips), (local.snapshot().take(&close, &[1]).unwrap(), 1));
}

#[test]
fn long_lists_come_without_their_positions_unless_a_phrase_needs_them() {
    let random = &mut StdRng::seed_from_u64(3);
    let mut text = |_| (0..300).map(|_| ["a ", "b ", "c "][random.random_range(0..3)]).collect::<String>();
    let texts: Vec<String> = (0..1500).map(&mut text).collect();
    let (store, local) = (store_with(&[("key", "id")]), TestTable::of(&texts));
    insert(&open(store.bucket()), &(1..).zip(texts.iter().map(String::as_str)).collect::<Vec<_>>()).unwrap();
    let cost = |query| {
        let cold = open(store.bucket()).snapshot().unwrap();
        let search =
            || crate::search::Search::new(cold, local.search(query).query())?.top_k(&crate::topk::TopK::new(5));
        let (ranking, round_trips, bytes) = store.cost(search);
        assert_eq!(ranking.unwrap().hits, local.search(query).top_k(&crate::topk::TopK::new(5)).unwrap().hits);
        assert!(round_trips <= 2, "{query}: {round_trips}");
        bytes
    };
    assert!(4 * cost("a b") < cost("\"a b\"") && 2 * cost("a b") < cost("a"));
}

#[test]
fn every_algorithm_and_kind_of_query_finds_what_it_does_in_a_folder() {
    let store = filled();
    for query in [QUERY, "w1", "+w1 -w2", "\"w0 w1\"", "w17*", "w1234~1"] {
        for algorithm in [Algorithm::Auto, Algorithm::Exhaustive] {
            let cold = open(store.bucket()).snapshot().unwrap();
            assert_eq!(
                best(&cold, query, 20, algorithm).unwrap(),
                best(&TABLES.0.snapshot(), query, 20, algorithm).unwrap()
            );
        }
    }
}

#[cfg(unix)]
#[test]
fn a_table_larger_than_the_cache_is_scanned_within_it() {
    use std::os::unix::fs::MetadataExt;
    const CAPACITY: u64 = 1 << 19;
    let store = filled();
    let table = open(store.bucket_with(store.options(CAPACITY)));
    let (snapshot, local, cache) = (table.snapshot().unwrap(), TABLES.0.snapshot(), store.last_cache());
    assert!(snapshot.bytes() > 4 * CAPACITY);
    for start in (0..snapshot.row_span()).step_by(100) {
        assert_eq!(
            snapshot.read(start..start + 100, &[0, 1]).unwrap(),
            local.read(start..start + 100, &[0, 1]).unwrap()
        );
        let used: u64 = copies(&cache).iter().map(|copy| copy.metadata().unwrap().blocks() * 512).sum();
        assert!(used <= CAPACITY, "{used}");
    }
    // Nor is the table kept in the evicted copies, which the cache no longer counts.
    let mut unread = crate::storage::Prefetch::default();
    snapshot.segments()[0]
        .stored
        .columns
        .want_range((1, snapshot.shape.plain_type(1)), 9000..9001, crate::columns::FetchStep::Offsets, &mut unread)
        .unwrap();
    assert!(!unread.is_empty());
    assert!(!Arc::ptr_eq(&snapshot, &table.snapshot().unwrap()));
    assert_eq!(top_ten(&table.snapshot().unwrap()).unwrap(), top_ten(&local).unwrap());
}

#[test]
fn whatever_happens_to_the_cache_costs_only_requests() {
    let (store, random) = (filled(), &mut StdRng::seed_from_u64(2));
    let options = store.options(1 << 30);
    for _ in 0..8 {
        let snapshot = open(store.bucket_with(options.clone())).snapshot().unwrap();
        assert_eq!(top_ten(&snapshot).unwrap(), top_ten(&TABLES.0.snapshot()).unwrap());
        assert_eq!(scan(&snapshot).unwrap(), TABLES.2);
        drop(snapshot);
        for copy in copies(&store.last_cache()) {
            let mut bytes = std::fs::read(&copy).unwrap();
            let (len, place) = (bytes.len(), random.random_range(0..bytes.len()));
            match random.random_range(0..4) {
                0 => bytes.truncate(place),
                1 => bytes[place..len.min(place + 20_000)].fill(0),
                2 => bytes[len - 1 - place % 200] ^= 1,
                _ => bytes.iter_mut().step_by(5000).for_each(|byte| *byte ^= 4),
            }
            std::fs::write(copy, bytes).unwrap();
        }
    }
}

#[test]
fn bytes_garbled_on_the_way_are_fetched_again_and_damage_in_the_bucket_is_named() {
    let store = filled();
    let snapshot = open(store.bucket()).snapshot().unwrap();
    store.contents().garbled = 1;
    assert_eq!(top_ten(&snapshot).unwrap(), top_ten(&TABLES.0.snapshot()).unwrap());

    let name = snapshot.manifest.segments[0].file.name.clone();
    store.contents().objects.get_mut(&name).unwrap().0[500_000] ^= 1;
    let error = scan(&open(store.bucket()).snapshot().unwrap()).unwrap_err();
    assert!(
        matches!(&error, Error::Damaged { file, .. } if *file == Path::new("s3://bucket/t").join(&name)),
        "{error}"
    );
    assert_eq!(Table::check_in(&store.bucket()).unwrap().problems.len(), 1);

    store.contents().objects.remove(&name);
    assert_refused(scan(&snapshot), "outlasts the table's retention");
    assert_refused(Table::open_in(Box::new(store.bucket()), Arc::default()), "the file is missing");
}

#[test]
fn a_folder_copied_to_a_bucket_is_a_table_there() {
    let store = copied_to_bucket(TABLES.0.path());
    let table = open(store.bucket());
    assert_eq!(insert(&table, &[(1, "owl")]).unwrap().replaced, 1);
    assert_eq!(table.snapshot().unwrap().live_rows(), 16_000);
}

#[test]
fn numbers_and_dictionary_codes_that_lie_far_apart_come_without_those_between() {
    let local = TestTable::of(&Vec::from_iter((0..60_000).map(|row| ["owl", "elm", "fir"][row % 3])));
    let store = copied_to_bucket(local.path());
    for column in [0, 1] {
        let (cold, rows) = (open(store.bucket()).snapshot().unwrap(), [59_000, 1, 30_003]);
        let (found, round_trips, bytes) = store.cost(|| cold.take(&rows, &[column]).unwrap());
        assert_eq!(found, local.snapshot().take(&rows, &[column]).unwrap());
        assert!(round_trips <= 2 && bytes <= 32 << 10, "column {column}: {round_trips} trips, {bytes} bytes");
    }
}
