//! Whatever step of a write fails, and whenever the writer dies, the table is one whole commit.

use std::path::{Path, PathBuf};

use arrow_schema::DataType;

use super::alterations::{add, alter, drop_column, rename, set};
use super::fixture::fixture;
use super::{Rows, assert_sound, copy_of, file_names, parts_of, rows_of, scan, scores};
use crate::Result;
use crate::schema::TableOptions;
use crate::storage::MANIFEST;
use crate::storage::disk::Step;
use crate::storage::faults::{Fault, with_fault};
use crate::table::testing::{TestTable, create_index, pairs, rows};
use crate::table::{Table, WriteOptions};

type Statement = fn(&Path) -> Result<()>;

/// Seven segments, so that one more sets off a merge, with a deleted row.
fn almost_merging() -> TestTable {
    let mut table = TestTable::of(&["owl", "owl elm", "owl fir"]);
    (0..6).for_each(|_| drop(table.insert(&["owl ash"])));
    table.delete(&[3]);
    table
}

fn upsert(folder: &Path) -> Result<()> {
    let mut writer = Table::open(folder)?.writer(parts_of(1))?;
    writer.append(rows([(1, "owl yew"), (20, "owl oak")]))?;
    writer.commit().map(drop)
}

fn delete(folder: &Path) -> Result<()> {
    let mut writer = Table::open(folder)?.writer(WriteOptions { auto_merge: false, ..WriteOptions::default() })?;
    writer.delete(&[0])?;
    writer.commit().map(drop)
}

fn compact(folder: &Path) -> Result<()> {
    Table::open(folder)?.compact(WriteOptions::default())
}

fn replace_by_topical(folder: &Path) -> Result<()> {
    let batch = rows([(30, "owl cod"), (31, "owl eel")]);
    let options = TableOptions::resolve(&pairs(&[("key", "id"), ("shards", "2")]), &batch.schema())?;
    let mut writer = Table::create(folder, batch.schema(), options, true, WriteOptions::default())?;
    writer.append(batch)?;
    writer.commit().map(drop)
}

fn change_columns(folder: &Path) -> Result<()> {
    alter(folder, &[add("note", DataType::Utf8), rename("id", "key"), drop_column("note")], WriteOptions::default())
}

/// In several parts, so that drafts are written and merged.
fn build_indexes(folder: &Path) -> Result<()> {
    let part_bytes = if Table::open(folder)?.snapshot()?.live_rows() < 100 { 40 } else { 6000 };
    alter(folder, &[create_index("bodies", "fts", "body", &[]), set("k1", "2")], parts_of(part_bytes))
}

fn reshard(folder: &Path) -> Result<()> {
    alter(folder, &[set("shards", "2")], WriteOptions::default())
}

fn add_a_column_with_rows_and_an_attachment(folder: &Path) -> Result<()> {
    let mut writer = Table::open(folder)?.writer(WriteOptions { auto_merge: false, ..WriteOptions::default() })?;
    writer.alter(&[add("note", DataType::Utf8)])?;
    writer.append(rows([(1, "owl yew")]))?;
    writer.attach("state", b"new")?;
    writer.commit().map(drop)
}

/// All that can be seen of a table, which must be sound; nothing if there is no table.
fn state_of(folder: &Path) -> Option<impl PartialEq + std::fmt::Debug + use<>> {
    let snapshot = Table::exists(folder).then(|| Table::open(folder).unwrap().snapshot().unwrap())?;
    assert_sound(folder);
    let scores = ["owl w0", "body:(owl w1)"].map(|query| scores(&snapshot, query).unwrap());
    Some((snapshot.shape.clone(), scan(&snapshot).unwrap(), scores, snapshot.attachment("state").unwrap()))
}

/// The rows of a table that is sound and whose index agrees with them; none if there is no table.
fn rows_in(folder: &Path) -> Option<Rows> {
    let snapshot = Table::exists(folder).then(|| Table::open(folder).unwrap().snapshot().unwrap())?;
    assert_sound(folder);
    let rows = scan(&snapshot).unwrap();
    assert!(scores(&snapshot, "owl").unwrap().keys().eq(rows.keys()));
    Some(rows)
}

fn data_files(folder: &Path) -> Vec<String> {
    file_names(folder).into_iter().filter(|name| name != "broadhead.lock").collect()
}

fn fail_every_step(start: &Path, statement: Statement) {
    let trial = copy_of(start);
    let (outcome, steps) = with_fault(trial.path(), Fault::None, || statement(trial.path()));
    outcome.unwrap();
    let (before, after) = (state_of(start), state_of(trial.path()));

    let faults = (0..steps.len()).flat_map(|step| [Fault::Once(step), Fault::DiskFull(step), Fault::Crash(step)]);
    let mut failures = 0;
    for fault in faults {
        let copy = copy_of(start);
        let folder = copy.path();
        let (outcome, _) = with_fault(folder, fault, || statement(folder));
        let now = state_of(folder);
        match outcome.map_err(|error| error.to_string()) {
            Ok(()) => assert_eq!(now, after, "{fault:?}"),
            Err(message) if message.contains("which is visible") || after.is_none() && now.is_none() => {
                assert_eq!(now, after, "{fault:?}");
            }
            Err(message) => {
                failures += 1;
                assert!(message.contains(folder.to_str().unwrap()), "{message}");
                assert_eq!(now, before, "{fault:?}");
                assert!(matches!(fault, Fault::Crash(_)) || data_files(folder) == data_files(start), "{fault:?}");
            }
        }
        if matches!(fault, Fault::Crash(_)) && now.is_some() {
            compact(folder).unwrap();
            let needed = Table::open(folder).unwrap().snapshot().unwrap().manifest.files().count();
            assert_eq!(data_files(folder).len(), needed + 1, "the next writer clears up after {fault:?}");
        }
    }
    assert!(failures > 0);
}

#[test]
fn an_upsert_survives_a_fault_at_any_step() {
    fail_every_step(almost_merging().path(), upsert);
}

#[test]
fn a_delete_survives_a_fault_at_any_step() {
    fail_every_step(TestTable::of(&["owl", "owl elm"]).path(), delete);
}

#[test]
fn a_compaction_survives_a_fault_at_any_step() {
    let table = TestTable::of(&["owl", "owl elm"]);
    table.append(rows([(1, "owl fir")]));
    fail_every_step(table.path(), compact);
}

#[test]
fn making_replacing_and_dropping_survive_a_fault_at_any_step() {
    let (table, empty) = (TestTable::of(&["owl"]), tempfile::tempdir().unwrap());
    fail_every_step(empty.path(), replace_by_topical);
    fail_every_step(table.path(), replace_by_topical);
    fail_every_step(table.path(), |folder| Table::remove(folder));
}

#[test]
fn alterations_and_index_builds_survive_a_fault_at_any_step() {
    let table = TestTable::of(&["owl", "owl elm", "owl fir"]);
    table.append(rows([(1, "owl ash")]));
    for statement in [change_columns, build_indexes, reshard, add_a_column_with_rows_and_an_attachment] {
        fail_every_step(table.path(), statement);
    }
}

#[test]
fn the_first_write_to_a_table_of_format_1_survives_a_fault_at_any_step() {
    for statement in [delete, compact, change_columns, build_indexes, add_a_column_with_rows_and_an_attachment] {
        fail_every_step(copy_of(&fixture(1, "topical")).path(), statement);
    }
}

#[test]
fn a_merge_that_fails_does_not_fail_its_commit() {
    let table = almost_merging();
    let mut writer = table.table.writer(WriteOptions::default()).unwrap();
    writer.append(rows([(20, "owl")])).unwrap();
    // The new segment and its index are steps 0 to 3, the merged one 4 and 5, and its index 6 and 7.
    let commit = with_fault(table.path(), Fault::Once(7), || writer.commit()).0.unwrap();
    assert!(commit.merge_failure.unwrap().contains("injected fault"));
    assert_eq!((table.snapshot().segments().len(), rows_in(table.path()).unwrap().len()), (8, 9));
    upsert(table.path()).unwrap();
    assert_eq!(table.snapshot().segments().len(), 1);
}

/// A power cut loses whatever was not synced, which no test can bring about. So this looks at the order of the steps.
#[test]
fn files_are_synced_before_the_manifest_names_them_and_removed_only_after() {
    let statements: [Statement; 6] =
        [upsert, delete, compact, replace_by_topical, build_indexes, add_a_column_with_rows_and_an_attachment];
    let table = almost_merging();
    for statement in statements {
        let copy = copy_of(table.path());
        let (folder, old) = (copy.path(), file_names(copy.path()));
        let (outcome, steps) = with_fault(folder, Fault::None, || statement(folder));
        outcome.unwrap();
        let last = |step: Step, path: &PathBuf| steps.iter().rposition(|done| done.0 == step && done.1 == *path);
        let rename = last(Step::Rename, &folder.join(MANIFEST)).unwrap();
        let folder_sync = (Step::Sync, folder.to_owned());
        assert_eq!([&steps[rename - 1], &steps[rename + 1]], [&folder_sync; 2]);

        let draft = &steps[..rename].iter().rfind(|(step, _)| *step == Step::Create).unwrap().1;
        let manifest = Table::open(folder).unwrap().snapshot().unwrap().manifest.clone();
        let new = manifest.files().filter(|file| !old.contains(&file.name)).map(|file| folder.join(&file.name));
        for path in new.chain([draft.clone()]) {
            assert!((last(Step::Write, &path).unwrap()..rename).contains(&last(Step::Sync, &path).unwrap()));
        }
        assert!(old.iter().all(|name| last(Step::Remove, &folder.join(name)).is_none_or(|step| step > rename + 1)));
    }
}

#[cfg(unix)]
mod kills {
    use std::io::{BufRead, BufReader};
    use std::process::Stdio;
    use std::time::Duration;

    use arrow_array::Int64Array;
    use rand::prelude::*;

    use super::super::{CHILD_FOLDER, scale, this_test_as_child};
    use super::*;
    use crate::schema::Alteration;

    /// The key that a step deletes and the rows that it writes. Row 0 says which step was the last.
    fn changes(step: u64) -> (i64, Vec<(i64, String)>) {
        let mut random = StdRng::seed_from_u64(step);
        let new = (0..1 + step % 9).map(|_| (random.random_range(1..80), format!("owl s{step}")));
        let new = new.chain([(0, format!("owl {step}"))]).collect();
        (random.random_range(1..80), new)
    }

    /// A column and an index come and go, in the same commits as rows.
    fn alterations(step: u64) -> Vec<Alteration> {
        match step % 10 {
            1 => vec![add("note", DataType::Utf8)],
            3 => vec![create_index("bodies", "fts", "body", &[])],
            6 => vec![drop_column("note"), Alteration::DropIndex("bodies".to_owned())],
            _ => Vec::new(),
        }
    }

    fn last_step(rows: &Rows) -> u64 {
        rows[&0]["owl ".len()..].parse().unwrap()
    }

    fn write_until_killed(folder: &Path) {
        let table = Table::open(folder).unwrap();
        let first = last_step(&scan(&table.snapshot().unwrap()).unwrap());
        println!("\ndone {first}");
        // Bounded, in case the parent is itself killed.
        for step in first + 1..first + 5000 {
            let ((gone, new), mut writer) = (changes(step), table.writer(parts_of(200)).unwrap());
            writer.alter(&alterations(step)).unwrap();
            let gone = writer.snapshot().find_key(&Int64Array::from(vec![gone]), 0).unwrap();
            writer.delete(gone.as_slice()).unwrap();
            writer.append(rows(new)).unwrap();
            writer.commit().unwrap();
            println!("done {step}");
            if step % 23 == 0 {
                table.compact(WriteOptions::default()).unwrap();
            }
        }
    }

    /// Starts a writer, kills it `pause` after its `commits`-th commit, and returns the last step that it acknowledged.
    fn kill_a_writer(folder: &Path, commits: usize, pause: Duration) -> u64 {
        let mut child = this_test_as_child(folder).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(|line| line.unwrap());
        let mut acknowledged = lines.filter_map(|line| line.strip_prefix("done ")?.parse().ok());
        let earlier = acknowledged.nth(commits).unwrap();
        std::thread::sleep(pause);
        child.kill().unwrap();
        assert_eq!(child.wait().unwrap().code(), None, "the writer was still at work");
        acknowledged.last().unwrap_or(earlier)
    }

    #[test]
    fn a_killed_writer_loses_no_acknowledged_row() {
        if let Some(folder) = std::env::var_os(CHILD_FOLDER) {
            return write_until_killed(folder.as_ref());
        }
        let (table, mut random) = (TestTable::new(&[]), StdRng::seed_from_u64(1));
        table.append(rows([(0, "owl 0")]));
        let mut model = rows_of(&[(0, "owl 0")]);
        for _ in 0..scale("BROADHEAD_KILLS", 8) {
            let pause = Duration::from_micros(random.random_range(0..30_000));
            let acknowledged = kill_a_writer(table.path(), random.random_range(0..3), pause);
            let found = rows_in(table.path()).unwrap();
            assert!((acknowledged..=acknowledged + 1).contains(&last_step(&found)));
            for (gone, new) in (last_step(&model) + 1..=last_step(&found)).map(changes) {
                model.remove(&gone);
                model.extend(new);
            }
            assert_eq!(found, model);
            let (snapshot, phase) = (table.snapshot(), last_step(&found) % 10);
            assert_eq!(snapshot.schema().index_of("note").is_ok(), (1..6).contains(&phase));
            assert_eq!(snapshot.indexes().len(), usize::from((3..6).contains(&phase)));
        }
    }
}
