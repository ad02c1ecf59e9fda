//! What a commit does, and what it refuses.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray, Float64Array, Int32Array, Int64Array, RecordBatch, StringArray, UInt64Array};
use arrow_schema::{DataType, TimeUnit};

use super::{assert_refused, assert_sound, parts_of, rows_of, scan};
use crate::table::WriteOptions;
use crate::table::testing::{TestTable, ids, rows};

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, values)| (name, values, true))).unwrap()
}

fn strings<const N: usize>(values: [&str; N]) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(values))
}

fn numbers<const N: usize>(values: [Option<i64>; N]) -> ArrayRef {
    Arc::new(Int64Array::from_iter(values))
}

#[test]
fn the_last_row_with_a_key_wins_within_and_across_parts() {
    for options in [WriteOptions::default(), parts_of(1), parts_of(70)] {
        let table = TestTable::of(&["a", "b", "c"]);
        let mut writer = table.table.writer(options).unwrap();
        writer.delete(&[0, 0]).unwrap();
        writer.append(rows([(1, "d"), (-7, "e"), (2, "f"), (-7, "g")])).unwrap();
        writer.append(rows([(2, "h"), (-7, "i")])).unwrap();
        let commit = writer.commit().unwrap();
        assert_eq!((commit.inserted, commit.duplicates, commit.replaced, commit.deleted), (3, 3, 1, 1));

        let snapshot = table.snapshot();
        assert_eq!(scan(&snapshot).unwrap(), rows_of(&[(-7, "i"), (1, "d"), (2, "h"), (3, "c")]));
        assert_eq!(ids(&snapshot, &snapshot.read(0..99, &[]).unwrap().1), [3, 1, 2, -7], "rows keep their order");
        assert_sound(table.path());
    }
}

#[test]
fn keys_of_every_type_are_found() {
    let extremes: [ArrayRef; 4] = [
        strings(["007", "7", ""]),
        numbers([Some(i64::MAX), Some(i64::MIN), Some(0)]),
        Arc::new(UInt64Array::from(vec![u64::MAX, 0, 1 << 63])),
        Arc::new(Int32Array::from(vec![1, -1, 0])),
    ];
    for keys in extremes {
        let source = batch([("id", keys.clone()), ("body", strings(["a", "b", "c"]))]);
        let table = TestTable::with_schema(source.schema(), &[]);
        table.append(source.clone());
        assert_eq!(table.append(source.slice(0, 1)).replaced, 1);
        table.compact();
        let snapshot = table.snapshot();
        assert_eq!([0, 1, 2].map(|index| snapshot.find_key(&keys, index).unwrap()), [Some(2), Some(0), Some(1)]);
        assert_eq!(snapshot.find_key(&strings(["absent"]), 0).unwrap(), None);
    }
}

#[test]
fn generated_keys_are_never_used_twice() {
    let table = TestTable::with_schema(batch([("body", strings([]))]).schema(), &[]);
    table.append(batch([("body", strings(["a", "b"]))]));
    table.delete(&[2]);
    table.append(batch([("body", strings(["c"]))]));
    table.append(batch([("BODY", strings(["d", "e", "f"])), ("_id", numbers([None, Some(10), Some(1)]))]));
    assert_eq!(scan(&table.snapshot()).unwrap(), rows_of(&[(1, "f"), (3, "c"), (10, "e"), (11, "d")]));
}

#[test]
fn rows_that_do_not_fit_are_refused_and_spoil_the_whole_write() {
    let table = TestTable::of(&["owl"]);
    let huge: ArrayRef = Arc::new(BinaryArray::from_iter_values([vec![b'x'; 65 << 20]]));
    let cases = [
        (batch([("id", numbers([Some(3), None]))]), "the key column 'id' is NULL in row 3"),
        (batch([("body", strings(["elm"]))]), "lack the key column 'id'"),
        (batch([("id", numbers([Some(3)])), ("tag", strings(["a"]))]), "no column 'tag': its columns are id, body"),
        (batch([("id", numbers([Some(3)])), ("ID", numbers([Some(4)]))]), "give the column 'id' twice"),
        (batch([("id", strings(["three"]))]), "'three'"),
        (batch([("id", strings(["3", "007"]))]), "007 would become 7"),
        (batch([("id", Arc::new(Float64Array::from(vec![3.0, 1.5])))]), "1.5 would become 1"),
        (batch([("id", numbers([Some(3)])), ("body", huge)]), "too many bytes in a row"),
    ];
    for (bad, words) in cases {
        let mut writer = table.writer();
        writer.append(rows([(2, "elm")])).unwrap();
        assert_refused(writer.append(bad), words);
        assert_refused(writer.commit(), "an earlier step");
    }
    assert_refused(table.writer().delete(&[1]), "has no row 1");
    assert_refused(table.snapshot().take(&[1], &[0]), "has no row 1");
    assert_eq!(scan(&table.snapshot()).unwrap(), rows_of(&[(1, "owl")]));

    assert_eq!(table.snapshot().find_key(&Float64Array::from(vec![1.5]), 0).unwrap(), None);
    let cast = |values, to| arrow_cast::cast(&numbers([Some(values)]), &to).unwrap();
    let noon = cast(43_200, DataType::Timestamp(TimeUnit::Second, None));
    for (held, given) in [(cast(1, DataType::Boolean), numbers([Some(2)])), (cast(1, DataType::Date32), noon)] {
        let table = TestTable::with_schema(batch([("value", held)]).schema(), &[]);
        assert_refused(table.writer().append(batch([("value", given)])), "would become");
    }

    let long_key = batch([("id", strings([&"k".repeat(40_000)]))]);
    assert_refused(TestTable::with_schema(long_key.schema(), &[]).writer().append(long_key), "bytes in a key");
}

#[test]
fn truncating_drops_old_and_pending_rows() {
    let table = TestTable::of(&["a", "b"]);
    let mut writer = table.table.writer(parts_of(1)).unwrap();
    writer.append(rows([(5, "c"), (6, "d"), (7, "e")])).unwrap();
    writer.truncate().unwrap();
    writer.append(rows([(2, "f")])).unwrap();
    let commit = writer.commit().unwrap();
    assert_eq!((commit.inserted, commit.replaced, commit.deleted), (1, 0, 2));
    assert_eq!(scan(&table.snapshot()).unwrap(), rows_of(&[(2, "f")]));
    assert_eq!(super::file_names(table.path()).len(), 4, "a segment, its index, the manifest and the lock");
}

#[test]
fn a_write_that_changes_nothing_makes_no_version() {
    let table = TestTable::of(&["a"]);
    let before = table.snapshot();
    assert_eq!(table.delete(&[9]).version, before.version());
    assert!(Arc::ptr_eq(&before, &table.snapshot()));
}

#[test]
fn rows_are_sorted_by_shard_and_new_values_get_new_shards() {
    let table = TestTable::new(&[("shard_by", "body")]);
    let mut writer = table.table.writer(parts_of(110)).unwrap();
    writer.append(rows((1..).zip(["x", "y", "x", "y", "x", "y", "x"]))).unwrap();
    writer.commit().unwrap();
    table.append(rows([(8, "z"), (1, "y")]));
    assert_eq!(table.snapshot().shard_sizes(), [3, 4, 1]);
    table.compact();
    let snapshot = table.snapshot();
    let all: Vec<u32> = (0..8).collect();
    assert_eq!(ids(&snapshot, &all), [3, 5, 7, 2, 4, 6, 1, 8]);
    assert_eq!(all.iter().map(|&row| snapshot.shard_of(row)).collect::<Vec<_>>(), [0, 0, 0, 1, 1, 1, 1, 2]);
    assert_sound(table.path());
}

#[test]
fn topics_are_learnt_from_the_whole_of_a_sorted_input() {
    let topics = ["owl nest wing feather", "elm leaf bark root", "cod fin gill scale"];
    let text = |id: i64| format!("{} n{}", topics[id as usize / 100 % 3], id % 7);
    let table = TestTable::new(&[("shards", "3")]);
    table.append(rows([(0, text(0))]));
    let mut writer = table.table.writer(parts_of(4000)).unwrap();
    writer.append(rows((0..300).chain([299]).map(|id| (id, text(id))))).unwrap();
    let commit = writer.commit().unwrap();
    assert_eq!((commit.inserted, commit.duplicates, commit.replaced), (300, 1, 1));
    table.append(rows([(400, text(400))]));

    let snapshot = table.snapshot();
    let live = snapshot.read(0..999, &[]).unwrap().1;
    let shards = live.iter().map(|&row| snapshot.shard_of(row));
    let pairs: std::collections::BTreeSet<_> =
        ids(&snapshot, &live).iter().map(|id| id / 100 % 3).zip(shards).collect();
    assert_eq!((live.len(), pairs.len()), (301, 3), "each topic has one shard: {pairs:?}");
    assert!(snapshot.shard_sizes().iter().all(|&size| size >= 100));
    assert_sound(table.path());
}
