//! Commits in a bucket: races, lost answers, sweeps, and writes that helpers share.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use arrow_array::cast::AsArray;

use super::{Rows, assert_refused, rows_of, scan, scores};
use crate::schema::TableOptions;
use crate::storage::memory::{HOUR, Memory, Mishap};
use crate::storage::names::FileKind;
use crate::storage::{Bucket, BucketOptions, Home};
use crate::table::testing::{TestTable, create_index, pairs, rows};
use crate::table::{Commit, Helpers, Table, WriteOptions, Writer, help_writer};
use crate::{Cancel, Error, Result};

fn start(bucket: &Bucket, options: &[(&str, &str)], write: WriteOptions) -> Result<Writer> {
    let schema = rows::<&str>([]).schema();
    let options = TableOptions::resolve(&pairs(&[options, &[("analyzer", "whitespace")]].concat()), &schema)?;
    Table::create_in(bucket, schema, options, false, write)
}

/// An empty `t(id, body)`.
pub(super) fn store_with(options: &[(&str, &str)]) -> Memory {
    let store = Memory::default();
    start(&store.bucket(), options, WriteOptions::default()).unwrap().commit().unwrap();
    store
}

pub(super) fn open(bucket: Bucket) -> Arc<Table> {
    Table::open_in(Box::new(bucket), Arc::default()).unwrap()
}

fn writer(table: &Table) -> Writer {
    table.writer(WriteOptions::default()).unwrap()
}

pub(super) fn insert(table: &Table, new: &[(i64, &str)]) -> Result<Commit> {
    let mut writer = table.writer(WriteOptions::default())?;
    writer.append(rows(new.iter().copied()))?;
    writer.commit()
}

/// What a new machine finds, in a table that must be sound.
fn stored(store: &Memory) -> Rows {
    let problems = Table::check_in(&store.bucket()).unwrap().problems;
    assert!(problems.is_empty(), "{problems:?}");
    scan(&open(store.bucket()).snapshot().unwrap()).unwrap()
}

fn rival(store: &Memory, new: &'static [(i64, &str)]) -> Box<dyn FnOnce() + Send> {
    let table = open(store.bucket());
    Box::new(move || _ = insert(&table, new).unwrap())
}

const KEYED: &[(&str, &str)] = &[("key", "id")];

#[test]
fn an_append_that_loses_a_race_follows_the_winner_without_another_upload() {
    let store = store_with(KEYED);
    let (table, rival) = (open(store.bucket()), rival(&store, &[(0, "theirs"), (1, "theirs"), (2, "theirs")]));
    store.contents().mishaps.push(Mishap::Overtaken(rival));
    let commit = insert(&table, &[(2, "ours"), (3, "ours")]).unwrap();
    assert_eq!((commit.inserted, commit.replaced, commit.version), (2, 1, 3));
    assert_eq!(stored(&store), rows_of(&[(0, "theirs"), (1, "theirs"), (2, "ours"), (3, "ours")]));
    assert_eq!(store.contents().uploads, 2);
}

#[test]
fn any_other_write_that_loses_a_race_changes_nothing() {
    let changes: [fn(&mut Writer) -> Result<()>; 5] = [
        |writer| writer.delete(&[0]),
        Writer::truncate,
        |writer| writer.alter(&[create_index("by_body", "scalar", "body", &[])]),
        |writer| writer.attach("note", b"bytes"),
        |writer| {
            writer.depend_on_snapshot();
            Ok(())
        },
    ];
    for change in changes {
        let store = store_with(KEYED);
        let table = open(store.bucket());
        insert(&table, &[(1, "old")]).unwrap();
        let mut writer = writer(&table);
        change(&mut writer).and_then(|()| writer.append(rows([(9, "ours")]))).unwrap();
        let rival = rival(&store, &[(2, "theirs")]);
        store.contents().mishaps.push(Mishap::Overtaken(rival));
        assert!(matches!(writer.commit(), Err(Error::Busy(_))));
        assert_eq!(stored(&store), rows_of(&[(1, "old"), (2, "theirs")]));
        assert_eq!(store.contents().objects.keys().filter(|name| name.ends_with(".bhseg")).count(), 2);
    }
}

#[test]
fn racing_appends_keep_every_row_under_generated_keys_and_every_sharding() {
    for options in [KEYED, &[], &[("shard_by", "body")], &[("shards", "3")], &[("key", "id"), ("shard_by", "body")]] {
        let store = store_with(options);
        std::thread::scope(|scope| {
            for first in [0, 100, 200, 300] {
                let table = open(store.bucket());
                let append = move |id| insert(&table, &[(id, &format!("w{id}")), (id + 50, "owl")]).unwrap();
                scope.spawn(move || (first..first + 12).map(append).for_each(|commit| assert_eq!(commit.replaced, 0)));
            }
        });
        assert!(Table::check_in(&store.bucket()).unwrap().problems.is_empty());
        let snapshot = open(store.bucket()).snapshot().unwrap();
        let columns = ["id", "body"].map(|name| snapshot.schema().index_of(name).unwrap());
        let (batch, live) = snapshot.read(0..snapshot.row_span(), &columns).unwrap();
        let ids: BTreeSet<_> = batch.column(0).as_primitive::<arrow_array::types::Int64Type>().iter().collect();
        assert_eq!((ids.len(), live.len()), (96, 96), "{options:?}");
        assert!(snapshot.segments().len() < 24, "{options:?} was never merged");
        if options.contains(&("shard_by", "body")) {
            let bodies = batch.column(1).as_string::<i32>().iter();
            let pairs: BTreeSet<_> = bodies.zip(live.iter().map(|&row| snapshot.shard_of(row))).collect();
            assert_eq!((pairs.len(), pairs.iter().map(|pair| pair.1).collect::<BTreeSet<_>>().len()), (49, 49));
        }
    }
}

#[test]
fn a_put_whose_answer_is_lost_takes_effect_once() {
    let store = store_with(&[]);
    let table = open(store.bucket());
    let mishaps = [
        vec![Mishap::Dropped, Mishap::Dropped],
        vec![Mishap::Unanswered(Box::new(|| {}))],
        // The put wins, and is superseded before its writer looks.
        vec![Mishap::Unanswered(rival(&store, &[(0, "theirs")]))],
        // It loses, and its writer is not told.
        vec![Mishap::Unanswered(Box::new(|| {})), Mishap::Overtaken(rival(&store, &[(0, "theirs")])), Mishap::Dropped],
    ];
    for (mishaps, rows) in mishaps.into_iter().zip([1, 2, 4, 6]) {
        store.contents().mishaps = mishaps;
        insert(&table, &[(1, "ours")]).unwrap();
        assert_eq!(open(store.bucket()).snapshot().unwrap().live_rows(), rows);
    }
}

#[test]
fn a_commit_whose_outcome_cannot_be_learnt_says_so_and_keeps_its_files() {
    let store = store_with(KEYED);
    let (table, same) = (open(store.bucket()), store.clone());
    store.contents().mishaps.push(Mishap::Unanswered(Box::new(move || same.contents().is_down = true)));
    assert_refused(insert(&table, &[(1, "owl")]), "whole or not at all");
    store.contents().is_down = false;
    assert_eq!(stored(&store), rows_of(&[(1, "owl")]));
}

#[test]
fn a_store_that_ignores_conditions_is_read_but_not_written() {
    let store = store_with(KEYED);
    store.contents().ignores_conditions = true;
    assert_refused(insert(&open(store.bucket()), &[(1, "owl")]), "ignores the conditions");
    assert_eq!(store.contents().objects.len(), 1);
}

#[test]
fn of_two_new_tables_one_is_made() {
    let store = Memory::default();
    let [first, second] = [(); 2].map(|()| start(&store.bucket(), KEYED, WriteOptions::default()).unwrap());
    first.commit().unwrap();
    assert!(matches!(second.commit(), Err(Error::Busy(_))));
}

#[test]
fn a_compaction_stands_beside_appends_but_not_beside_a_change_to_its_rows() {
    for (new, stands) in [(&[(3, "theirs")], true), (&[(1, "theirs")], false)] {
        let store = store_with(KEYED);
        let table = open(store.bucket());
        insert(&table, &[(0, "ash"), (1, "owl"), (4, "fir"), (5, "yew")])
            .and_then(|_| insert(&table, &[(2, "elm")]))
            .unwrap();
        let rival = rival(&store, new);
        store.contents().mishaps.push(Mishap::Overtaken(rival));
        assert_eq!(table.compact(WriteOptions::default()).is_ok(), stands);
        assert_eq!(table.snapshot().unwrap().segments().len(), if stands { 2 } else { 3 });
        assert_eq!(stored(&store)[&new[0].0], "theirs");
    }
}

/// Every commit of it is a sweep.
fn sweeper(store: &Memory) -> Bucket {
    store.bucket_with(BucketOptions { retention: Duration::ZERO, ..store.options(1 << 30) })
}

#[test]
fn old_files_go_with_the_second_sweep_and_not_before() {
    let store = store_with(KEYED);
    let table = open(store.bucket());
    insert(&table, &[(1, "owl")]).unwrap();
    let old: Vec<String> = store.bucket().file_names().unwrap();
    store.contents().objects.insert("notes.txt".to_owned(), (Vec::new(), 0));
    insert(&table, &[(1, "elm")]).and_then(|_| table.compact(WriteOptions::default())).unwrap();
    let left = || old.iter().filter(|name| store.contents().objects.contains_key(*name)).count();
    for expected in [old.len(), old.len(), 0] {
        assert_eq!(left(), expected);
        open(sweeper(&store)).touch().unwrap();
    }
    assert!(store.contents().objects.contains_key("notes.txt"));
    assert_eq!(stored(&store), rows_of(&[(1, "elm")]));
}

#[test]
fn a_sweep_between_an_upload_and_its_commit_costs_no_file() {
    for sweeps in [1, 2] {
        let store = store_with(KEYED);
        let (table, sweeper) = (open(store.bucket()), open(sweeper(&store)));
        let same = Arc::clone(&sweeper);
        store
            .contents()
            .mishaps
            .push(Mishap::Overtaken(Box::new(move || (0..sweeps).for_each(|_| same.touch().unwrap()))));
        let outcome = insert(&table, &[(1, "owl")]);
        if sweeps == 2 {
            assert_refused(outcome, "longer than the table's retention");
            assert_eq!(stored(&store), Rows::new());
            continue;
        }
        // The files are on the list, but a query on this version must have them until the sweep after the next.
        let files: Vec<String> = table.snapshot().unwrap().manifest.files().map(|file| file.name.clone()).collect();
        insert(&table, &[(1, "elm")]).and_then(|_| sweeper.touch()).unwrap();
        assert!(files.iter().all(|name| store.contents().objects.contains_key(name)));
    }
}

#[test]
fn a_dropped_table_is_gone_at_once_and_its_files_after_the_retention() {
    let store = store_with(KEYED);
    let table = open(store.bucket());
    insert(&table, &[(1, "owl")]).unwrap();
    let mut late = writer(&table);
    late.append(rows([(2, "elm")])).unwrap();
    Table::remove_in(&store.bucket()).unwrap();
    assert!(matches!(late.commit(), Err(Error::NoTable(_))));
    assert!(matches!(table.snapshot(), Err(Error::NoTable(_))) && !store.bucket().has_table().unwrap());
    store.bucket().clear_dropped().unwrap();
    assert!(!store.bucket().file_names().unwrap().is_empty());

    let mut new = start(&store.bucket(), KEYED, WriteOptions::default()).unwrap();
    new.append(rows([(3, "fir")])).unwrap();
    let clearer = sweeper(&store);
    store.contents().mishaps.push(Mishap::Overtaken(Box::new(move || clearer.clear_dropped().unwrap())));
    assert!(matches!(new.commit(), Err(Error::Busy(_))), "its files were cleared with the old ones");
    assert!(store.bucket().file_names().unwrap().is_empty());
    start(&store.bucket(), KEYED, WriteOptions::default()).unwrap().commit().unwrap();
    assert_eq!(stored(&store), Rows::new());
}

#[test]
fn a_reader_that_allows_staleness_asks_nothing_but_sees_its_own_writes() {
    let store = store_with(KEYED);
    let stale = open(store.bucket_with(BucketOptions { staleness: HOUR, ..store.options(1 << 30) }));
    let strict = open(store.bucket());
    rival(&store, &[(1, "theirs")])();
    let (snapshot, round_trips, _) = store.cost(|| stale.snapshot().unwrap());
    assert_eq!((snapshot.live_rows(), round_trips, strict.snapshot().unwrap().live_rows()), (0, 0, 1));
    assert_eq!(store.cost(|| strict.snapshot().unwrap()).1, 1);
    insert(&stale, &[(2, "ours")]).unwrap();
    assert_eq!(stale.snapshot().unwrap().live_rows(), 2);
}

/// Two machines, of which the second fails from its `failing`th request on.
struct Machines {
    homes: [Bucket; 2],
    calls: [AtomicUsize; 2],
    failing: usize,
}

impl Helpers for Machines {
    fn count(&self) -> usize {
        2
    }

    fn call(&self, helper: usize, _: &std::path::Path, request: Vec<u8>, _: &Cancel) -> Result<Vec<u8>> {
        if self.calls[helper].fetch_add(1, Ordering::Relaxed) >= self.failing && helper == 1 {
            return Err(Error::Cancelled);
        }
        help_writer(&self.homes[helper], &request, WriteOptions::default())
    }
}

#[test]
fn helpers_share_a_large_write_and_may_fail() {
    let new: Vec<(i64, String)> =
        (0..900).map(|row| (row * 7 % 500, format!("w{} w{} owl", row % 13, row % 7))).collect();
    let expected = TestTable::new(&[]);
    expected.append(rows([(3, "old"), (999, "old owl")]));
    let counts = |commit: Commit| (commit.inserted, commit.duplicates, commit.replaced);
    let expected_counts = counts(expected.append(rows(new.iter().cloned())));
    for (sharding, failing) in
        [(("shards", "1"), usize::MAX), (("shard_by", "body"), 2), (("shards", "3"), usize::MAX), (("shards", "1"), 0)]
    {
        let store = store_with(&[("key", "id"), sharding]);
        let table = open(store.bucket());
        let version = insert(&table, &[(3, "old"), (999, "old owl")]).unwrap().version;
        let machines =
            Arc::new(Machines { homes: [store.bucket(), store.bucket()], calls: Default::default(), failing });
        let options =
            WriteOptions { part_bytes: Some(2000), helpers: Some(machines.clone()), ..WriteOptions::default() };
        let mut writer = table.writer(options).unwrap();
        writer.append(rows(new.iter().cloned())).unwrap();
        let commit = writer.commit().unwrap();
        assert_eq!((commit.version, counts(commit)), (version + 1, expected_counts));
        assert!(machines.calls.iter().all(|calls| calls.load(Ordering::Relaxed) > 2));
        assert_eq!(stored(&store), scan(&expected.snapshot()).unwrap());
        let snapshot = table.snapshot().unwrap();
        assert_eq!(scores(&snapshot, "w1 w5 owl").unwrap(), scores(&expected.snapshot(), "w1 w5 owl").unwrap());
        let segments = store.contents().objects.keys().filter(|name| name.ends_with(".bhseg")).count();
        assert!(segments <= snapshot.segments().len() + 1, "drafts were left");
    }
}

#[test]
fn a_write_trusts_the_structures_of_its_own_files_and_of_no_others() {
    let (store, name) = (store_with(&[("key", "id")]), FileKind::Attachment.new_name());
    let [helper, other] = [(); 2].map(|()| store.bucket().begin(false, Duration::ZERO).unwrap());
    let mut out = helper.create(&name).unwrap();
    out.put("note", b"owl").unwrap();
    out.finish().unwrap();
    let file = helper.open(&name).unwrap();
    assert!(file.section("note").unwrap().is_own());
    helper.hand_over(&[&name]).unwrap();
    other.take_over(&[&name]);
    assert!(!other.open_known(&name, file.fingerprint()).unwrap().section("note").unwrap().is_own());
}
