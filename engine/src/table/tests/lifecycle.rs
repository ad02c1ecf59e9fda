//! Tables being made, replaced and dropped, among readers, other writers and other people's files.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{assert_refused, assert_sound, file_names, parts_of, rows_of, scan, scores};
use crate::schema::TableOptions;
use crate::table::testing::{TestTable, pairs, rows};
use crate::table::{Table, WriteOptions, Writer};
use crate::{Error, Result};

fn start(path: &Path, replace: bool, body: &str) -> Result<Writer> {
    let batch = rows([(1, body), (2, body)]);
    let options = TableOptions::resolve(&pairs(&[("key", "id")]), &batch.schema())?;
    let mut writer = Table::create(path, batch.schema(), options, replace, parts_of(1))?;
    writer.append(batch)?;
    Ok(writer)
}

#[test]
fn a_table_that_is_never_committed_leaves_nothing() {
    let parent = tempfile::tempdir().unwrap();
    let path = parent.path().join("t");
    let writer = start(&path, false, "owl").unwrap();
    assert!(matches!(Table::open(&path), Err(Error::NoTable(_))));
    drop(writer);
    assert!(file_names(parent.path()).is_empty());
    assert!(matches!(Table::remove(&path), Err(Error::NoTable(_))));
}

#[test]
fn replacing_and_dropping_touch_only_the_tables_own_files() {
    let table = TestTable::of(&["owl"]);
    let others = ["0123456789abcdef.bhseg.bak", "0123456789abcdef.txt", "notes.bhseg"];
    others.iter().for_each(|name| std::fs::write(table.path().join(name), "mine").unwrap());
    let reader = table.snapshot();

    assert_refused(start(table.path(), false, "elm"), "already");
    drop(start(table.path(), true, "elm").unwrap());
    assert_eq!(scan(&table.snapshot()).unwrap(), rows_of(&[(1, "owl")]));
    start(table.path(), true, "elm").unwrap().commit().unwrap();
    assert_eq!(scan(&table.snapshot()).unwrap(), rows_of(&[(1, "elm"), (2, "elm")]));
    assert_eq!(file_names(table.path()).len(), others.len() + 4);

    Table::remove(table.path()).unwrap();
    assert_eq!(file_names(table.path()), others);
    assert_eq!(scores(&reader, "owl").unwrap().len(), 1, "a running query is not harmed");
}

#[test]
fn a_handle_follows_a_table_that_is_dropped_and_made_again() {
    let parent = tempfile::tempdir().unwrap();
    let path = parent.path().join("db/t");
    start(&path, false, "owl").unwrap().commit().unwrap();
    let (asked, idle) = (Table::open(&path).unwrap(), Table::open(&path).unwrap());
    let old = idle.snapshot().unwrap();

    Table::remove(&path).unwrap();
    assert!(matches!(asked.snapshot(), Err(Error::NoTable(_))));
    assert!(matches!(asked.writer(WriteOptions::default()), Err(Error::NoTable(_))));
    assert!(!path.exists());
    start(&path, false, "elm").unwrap().commit().unwrap();
    for new in [asked.snapshot().unwrap(), idle.snapshot().unwrap(), idle.snapshot_at(old.version()).unwrap()] {
        assert_eq!((new.version(), scan(&new).unwrap()[&1].as_str()), (old.version(), "elm"));
        assert_ne!(new.table_id(), old.table_id());
    }
}

#[test]
fn a_second_writer_waits_for_a_bounded_time() {
    let table = TestTable::of(&["owl"]);
    let mut first = table.writer();
    let impatient = WriteOptions { lock_wait: Duration::from_millis(20), ..WriteOptions::default() };
    assert!(matches!(table.table.writer(impatient), Err(Error::Busy(_))));
    std::thread::scope(|scope| {
        let second = scope.spawn(|| table.writer().snapshot().live_rows());
        first.append(rows([(2, "elm")])).unwrap();
        first.commit().unwrap();
        assert_eq!(second.join().unwrap(), 2, "it starts from the first one's commit");
    });
}

#[cfg(unix)]
#[test]
fn a_writer_whose_lock_was_removed_does_not_undo_the_next_ones_commit() {
    let table = TestTable::of(&["owl"]);
    let mut first = table.writer();
    first.append(rows([(2, "elm")])).unwrap();
    std::fs::remove_file(table.path().join("broadhead.lock")).unwrap();
    table.append(rows([(3, "fir")]));
    assert!(matches!(first.commit(), Err(Error::Busy(_))));
    assert_eq!(scan(&table.snapshot()).unwrap(), rows_of(&[(1, "owl"), (3, "fir")]));
    assert_sound(table.path());
}

#[test]
fn a_table_is_renamed_once_its_writer_is_done_and_never_over_another() {
    let parent = tempfile::tempdir().unwrap();
    let [old, new, other] = ["old", "new", "other"].map(|name| parent.path().join(name));
    [&old, &other].iter().for_each(|path| drop(start(path, false, "owl").unwrap().commit().unwrap()));
    let (table, impatient) = (Table::open(&old).unwrap(), WriteOptions { lock_wait: Duration::ZERO, ..parts_of(1) });
    let (reader, writer) = (table.snapshot().unwrap(), table.writer(parts_of(1)).unwrap());
    assert!(matches!(Table::rename(&old, &new, &impatient), Err(Error::Busy(_))));
    drop(writer);
    assert_refused(Table::rename(&old, &other, &impatient), "there is a table at");

    Table::rename(&old, &new, &impatient).unwrap();
    assert_eq!(file_names(parent.path()), ["new", "other"]);
    assert!(matches!(table.snapshot(), Err(Error::NoTable(_))));
    assert_eq!(scan(&reader).unwrap(), scan(&Table::open(&new).unwrap().snapshot().unwrap()).unwrap());
    Table::open(&new).unwrap().writer(impatient).unwrap();
}

#[test]
fn recent_versions_can_be_opened_by_number_until_a_compaction() {
    let table = TestTable::of(&["v0"]);
    let first = table.snapshot().version();
    (1..=12).for_each(|step| drop(table.append(rows([(1, format!("v{step}"))]))));
    let node = Table::open(table.path()).unwrap();
    for step in 11..=12 {
        assert_eq!(scan(&node.snapshot_at(first + step).unwrap()).unwrap()[&1], format!("v{step}"));
    }
    for gone in [first + 3, first + 13] {
        assert!(matches!(node.snapshot_at(gone), Err(Error::Busy(_))));
    }
    table.compact();
    assert_eq!(file_names(table.path()).len(), 4, "a segment, its index, the manifest and the lock");
    assert!(matches!(node.snapshot_at(first + 11), Err(Error::Busy(_))));
}

#[test]
fn readers_see_whole_commits_while_writers_remove_files() {
    let table = TestTable::of(&["0", "0"]);
    let done = AtomicBool::new(false);
    let count_up = || {
        let own = Table::open(table.path()).unwrap();
        for _ in 0..20 {
            let mut writer = own.writer(WriteOptions { lock_wait: Duration::MAX, ..WriteOptions::default() }).unwrap();
            let next = (scan(&writer.snapshot()).unwrap()[&1].parse::<u32>().unwrap() + 1).to_string();
            // Truncating removes the old files at once, under the reader's feet.
            writer.truncate().unwrap();
            writer.append(rows([(1, &next), (2, &next)])).unwrap();
            writer.commit().unwrap();
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                let seen = scan(&Table::open(table.path()).unwrap().snapshot().unwrap()).unwrap();
                assert_eq!(seen[&1], seen[&2]);
                assert_sound(table.path());
            }
        });
        let outcomes = [scope.spawn(count_up), scope.spawn(count_up)].map(|writer| writer.join());
        done.store(true, Ordering::Relaxed);
        assert!(outcomes.iter().all(|outcome| outcome.is_ok()));
    });
    assert_eq!(scan(&table.snapshot()).unwrap()[&1], "40", "no update is lost");
}

#[test]
fn a_merge_reports_progress_up_to_its_total() {
    let table = TestTable::new(&[]);
    let reports = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&reports);
    let options =
        WriteOptions { progress: Some(Arc::new(move |report| sink.lock().unwrap().push(report))), ..parts_of(1) };
    let mut writer = table.table.writer(options).unwrap();
    writer.append(rows([(1, "owl"), (2, "elm")])).unwrap();
    writer.commit().unwrap();
    let reports = reports.lock().unwrap();
    assert!(matches!(reports[..], [first, .., last] if first.done == 0 && last.done == last.total && last.total > 0));
}
