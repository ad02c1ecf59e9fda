//! What each alteration writes and what it refuses, and attachments.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow_schema::{DataType, Field};

use super::fixture::{build, fixture};
use super::{assert_refused, assert_sound, copy_of, file_names, parts_of, scores};
use crate::schema::Alteration;
use crate::storage::MANIFEST;
use crate::table::testing::{TestTable, create_index, pairs, rows};
use crate::table::{Table, WriteOptions};
use crate::{Cancel, Error};

pub fn add(name: &str, data_type: DataType) -> Alteration {
    Alteration::AddColumn(Field::new(name, data_type, true).into())
}

pub fn drop_column(name: &str) -> Alteration {
    Alteration::DropColumn(name.to_owned())
}

pub fn rename(from: &str, to: &str) -> Alteration {
    Alteration::RenameColumn { from: from.to_owned(), to: to.to_owned() }
}

pub fn set(name: &str, value: &str) -> Alteration {
    Alteration::SetOptions(pairs(&[(name, value)]))
}

pub fn alter(folder: &Path, alterations: &[Alteration], options: WriteOptions) -> crate::Result<()> {
    let mut writer = Table::open(folder)?.writer(options)?;
    writer.alter(alterations)?;
    writer.commit().map(drop)
}

#[test]
fn no_row_is_rewritten_and_only_the_indexes_that_change_are() {
    let new = build(300, ("shard_by", "kind"));
    for table in [copy_of(new.path()), copy_of(&fixture(1, "by-column"))] {
        let cases = [
            (add("year", DataType::Int32), 0),
            (rename("body", "text"), 0),
            (rename("kind", "group"), 0),
            (rename("id", "key"), 0),
            (drop_column("size"), 0),
            (create_index("groups", "fts", "group", &[]), 1),
            (drop_column("tags"), 1),
            (set("analyzer", "standard"), 1),
            (set("k1", "1.2"), 0),
            (set("k1", "0.9"), 2),
            (Alteration::DropIndex("groups".to_owned()), 0),
        ];
        for (alteration, rebuilt) in cases {
            let before = file_names(table.path());
            alter(table.path(), std::slice::from_ref(&alteration), WriteOptions::default()).unwrap();
            let mut new = file_names(table.path());
            new.retain(|name| !before.contains(name) && !name.ends_with(".bhver") && !name.ends_with(".lock"));
            assert!(
                new.len() == 3 * rebuilt && new.iter().all(|name| name.ends_with(".bhidx")),
                "{alteration:?}: {new:?}"
            );
        }
        assert_sound(table.path());
    }
}

#[test]
fn a_dropped_columns_values_never_come_back_and_a_compaction_frees_them() {
    let table = TestTable::of(&["owl", "a-secret-word"]);
    let on_disk = || {
        let holds = |name: &String| {
            let bytes = std::fs::read(table.path().join(name)).unwrap();
            bytes.windows(13).any(|word| word == b"a-secret-word")
        };
        file_names(table.path()).iter().any(holds)
    };
    table.alter(&[drop_column("body"), add("body", DataType::Utf8), set("text", "body")]);
    assert!(on_disk());
    for _ in 0..2 {
        assert_eq!(table.snapshot().take(&[0, 1], &[1]).unwrap().column(0).null_count(), 2);
        assert!(scores(&table.snapshot(), "owl").unwrap().is_empty());
        table.compact();
    }
    assert!(!on_disk());
}

#[test]
fn a_refused_alteration_changes_nothing() {
    let table = build(200, ("shard_by", "kind"));
    table.alter(&[create_index("kinds", "fts", "kind", &[])]);
    let cases = [
        (drop_column("nope"), "no column 'nope': its columns are id, body, tags, kind, size, even, year"),
        (drop_column("id"), "is the table's key"),
        (drop_column("kind"), "sharded by the column 'kind'"),
        (add("body", DataType::Utf8), "a column named 'body' already"),
        (add("_score", DataType::Utf8), "searches add their own"),
        (Alteration::AddColumn(Field::new("n", DataType::Int8, false).into()), "cannot be NOT NULL"),
        (rename("size", "even"), "a column named 'even' already"),
        (rename("nope", "other"), "no column 'nope'"),
        (set("text", "size"), "must hold strings"),
        (set("key", "body"), "the key stays 'id'"),
        (set("colour", "red"), "unknown table option"),
        (create_index("kinds", "fts", "body", &[]), "an index named 'kinds' already"),
        (create_index("again", "fts", "kind", &[]), "use 'kinds', or drop it"),
        (create_index("sizes", "fts", "size", &[]), "needs strings"),
        (create_index("bodies", "fts", "body", &[("k1", "1")]), "expected analyzer or positions"),
        (create_index("bodies", "quadtree", "body", &[]), "unknown kind of index 'quadtree'"),
        (Alteration::DropIndex("nope".to_owned()), "no index named 'nope'"),
    ];
    let before = (file_names(table.path()), table.snapshot().version());
    for (alteration, words) in cases {
        assert_refused(
            alter(table.path(), &[add("year", DataType::Int32), alteration], WriteOptions::default()),
            words,
        );
        assert_eq!((file_names(table.path()), table.snapshot().version()), before);
    }
}

#[test]
fn a_cancelled_build_stops_at_its_next_part_and_leaves_nothing() {
    let (table, cancel, reports) = (build(300, ("shards", "1")), Cancel::default(), Arc::new(AtomicUsize::new(0)));
    let before = file_names(table.path());
    let options = WriteOptions { cancel: cancel.clone(), ..parts_of(200) };
    let counted = Arc::clone(&reports);
    let progress = move |_| {
        counted.fetch_add(1, Ordering::Relaxed);
        cancel.cancel();
    };
    let options = WriteOptions { progress: Some(Arc::new(progress)), ..options };
    assert!(matches!(alter(table.path(), &[set("k1", "2")], options), Err(Error::Cancelled)));
    assert_eq!((file_names(table.path()), reports.load(Ordering::Relaxed)), (before, 1));
}

#[test]
fn a_table_stays_in_format_1_until_a_write_changes_it() {
    let (copy, old) = (copy_of(&fixture(1, "topical")), fixture(1, "topical"));
    let bytes = |folder: &Path, name: &str| std::fs::read(folder.join(name)).unwrap();
    let table = Table::open(copy.path()).unwrap();
    let first = table.snapshot().unwrap().version();
    table.writer(WriteOptions::default()).unwrap().commit().unwrap();
    assert_eq!(bytes(copy.path(), MANIFEST), bytes(&old, MANIFEST));

    alter(copy.path(), &[add("year", DataType::Int32)], WriteOptions::default()).unwrap();
    assert!(bytes(copy.path(), MANIFEST).starts_with(b"broadhead 2 "));
    assert!(file_names(&old).iter().all(|name| name == MANIFEST || bytes(copy.path(), name) == bytes(&old, name)));
    assert_eq!(Table::open(copy.path()).unwrap().snapshot_at(first).unwrap().schema().fields().len(), 6);

    table.compact(WriteOptions::default()).unwrap();
    assert!(file_names(copy.path()).iter().all(|name| !name.ends_with(".bhseg") || !old.join(name).exists()));
}

#[test]
fn an_attachment_is_committed_with_the_rows_and_goes_with_a_truncation() {
    let table = TestTable::of(&["owl"]);
    let state = || {
        Table::open(table.path()).unwrap().snapshot().unwrap().attachment("sync").unwrap().map(|bytes| bytes.to_vec())
    };
    let attach = |bytes: &[u8]| {
        let mut writer = table.writer();
        writer.attach("sync", bytes).unwrap();
        writer
    };
    drop(attach(b"lost"));
    assert_eq!(state(), None);
    attach(b"one").commit().unwrap();
    let earlier = table.snapshot();
    attach(b"two").commit().unwrap();
    table.append(rows([(2, "elm")]));
    table.compact();
    assert_eq!(
        (state().unwrap(), earlier.attachment("sync").unwrap().unwrap().to_vec()),
        (b"two".into(), b"one".into())
    );
    assert_sound(table.path());

    let mut writer = table.writer();
    writer.truncate().unwrap();
    writer.commit().unwrap();
    assert_eq!((state(), file_names(table.path()).len()), (None, 2));
}
