//! A damaged table gives an error that names the file, or the right answer.

use std::path::Path;

use arrow_array::Int64Array;
use arrow_schema::DataType;
use rand::prelude::*;

use super::alterations::{add, drop_column, rename};
use super::fixture::{QUERIES, build, fixture};
use super::{assert_refused, best, copy_of, file_names, scale, scan};
use crate::storage::MANIFEST;
use crate::table::manifest::Manifest;
use crate::table::testing::{TestTable, create_index, rows};
use crate::table::{Table, WriteOptions};
use crate::topk::Algorithm;
use crate::{Error, Result};

/// The answers to questions that between them read every kind of structure. Each may fail on its own.
fn answers(folder: &Path) -> Result<Vec<Result<String>>> {
    let snapshot = Table::open(folder)?.snapshot()?;
    let ranked = QUERIES.iter().zip(["maxscore", "sparta", "exhaustive"].iter().cycle());
    let ranked = ranked.map(|(query, algorithm)| best(&snapshot, query, 5, algorithm.parse::<Algorithm>().unwrap()));
    let mut answers: Vec<_> = ranked.map(|hits| Ok(format!("{:?}", hits?))).collect();
    let all_columns: Vec<usize> = (0..snapshot.schema().fields().len()).collect();
    let some_rows: Vec<u32> = (0..snapshot.row_span()).step_by(97).collect();
    answers.push(snapshot.take(&some_rows, &all_columns).map(|batch| format!("{:?}", batch.columns())));
    answers.push(snapshot.find_key(&Int64Array::from(vec![700]), 0).map(|row| format!("{row:?}")));
    answers.push(snapshot.attachment("state").map(|bytes| format!("{:?}", bytes.as_deref())));
    answers.push(snapshot.router().map(|router| format!("{} {:?}", router.shard_count(), snapshot.shard_sizes())));
    Ok(answers)
}

/// A file's bytes after one accident, or `None` if it is lost.
fn spoil(sound: &[u8], other_file: &[u8], random: &mut StdRng) -> Option<Vec<u8>> {
    let mut bytes = sound.to_vec();
    // The directory, the checksums and the footer are small, so they get half of the accidents.
    let from = if random.random() { bytes.len().saturating_sub(700) } else { 0 };
    let at = random.random_range(from..bytes.len());
    let end = bytes.len().min(at + random.random_range(1..5000));
    match random.random_range(0..20) {
        0 => return None,
        1 => bytes = other_file.to_vec(),
        2 => bytes.push(random.random()),
        3 => drop(bytes.drain(at..end)),
        4..=6 => bytes.truncate(at),
        7..=8 => bytes[at..end].fill(0),
        9..=10 => random.fill(&mut bytes[at..end]),
        _ => bytes[at] ^= 1 << random.random_range(0..8),
    }
    Some(bytes)
}

#[track_caller]
fn assert_blames(error: &Error, path: &Path) {
    match error {
        Error::Damaged { file, .. } | Error::NewerFormat { file, .. } => assert_eq!(file, path),
        Error::NoTable(_) => assert!(path.ends_with(MANIFEST) && !path.exists()),
        other => panic!("{other}"),
    }
}

/// Gives a table of [`build`] other columns, an index that was built on its rows, a further segment and an attachment.
pub fn alter_and_write(folder: &Path) {
    let mut writer = Table::open(folder).unwrap().writer(WriteOptions::default()).unwrap();
    let index = create_index("bodies", "fts", "body", &[("analyzer", "standard")]);
    writer.alter(&[drop_column("even"), add("year", DataType::Int32), rename("size", "mass"), index]).unwrap();
    writer.append(rows([(5, "w0 w1 w3"), (9000, "w9")])).unwrap();
    writer.attach("state", b"a few bytes").unwrap();
    writer.commit().unwrap();
}

#[test]
fn thousands_of_damaged_tables_give_an_error_or_the_right_answer() {
    let table = build(1000, ("shard_by", "kind"));
    alter_and_write(table.path());
    damage_often(table.path());
}

#[test]
fn damaged_tables_that_began_in_format_1_give_an_error_or_the_right_answer() {
    let table = copy_of(&fixture(1, "topical"));
    damage_often(table.path());
    alter_and_write(table.path());
    damage_often(table.path());
}

fn damage_often(folder: &Path) {
    let expected: Vec<String> = answers(folder).unwrap().into_iter().map(Result::unwrap).collect();
    let manifest = Table::open(folder).unwrap().snapshot().unwrap().manifest.clone();
    let names = manifest.files().map(|file| file.name.as_str()).chain([MANIFEST]);
    let files: Vec<_> = names.map(|name| (name, std::fs::read(folder.join(name)).unwrap())).collect();
    let (copy, random) = (copy_of(folder), &mut StdRng::seed_from_u64(1));
    let (mut right, mut refused) = (0, 0);
    for round in 0..scale("BROADHEAD_DAMAGED_TABLES", 3000) {
        let ((name, sound), (_, other)) = (files.choose(random).unwrap(), files.choose(random).unwrap());
        let (path, spoilt) = (copy.path().join(name), spoil(sound, other, random));
        if spoilt.as_ref() == Some(sound) {
            continue;
        }
        std::fs::remove_file(&path).unwrap();
        spoilt.iter().for_each(|bytes| std::fs::write(&path, bytes).unwrap());
        for (answer, expected) in answers(copy.path()).unwrap_or_else(|error| vec![Err(error)]).iter().zip(&expected) {
            match answer {
                Ok(answer) => assert_eq!(answer, expected, "round {round}"),
                Err(error) => assert_blames(error, &path),
            }
            *(if answer.is_ok() { &mut right } else { &mut refused }) += 1;
        }
        if round % 10 == 0 {
            let problems = Table::check(copy.path()).map_or_else(|error| vec![error], |report| report.problems);
            assert_eq!(problems.len(), 1, "round {round}: {problems:?}");
            assert_blames(&problems[0], &path);
        }
        std::fs::remove_file(&path).ok();
        std::fs::write(&path, sound).unwrap();
    }
    assert!(right > 500 && refused > 500, "{right} right answers and {refused} errors");
}

fn flip_byte(path: &Path, at: usize) {
    let mut bytes = std::fs::read(path).unwrap();
    bytes[at] ^= 1;
    std::fs::remove_file(path).unwrap();
    std::fs::write(path, bytes).unwrap();
}

#[test]
fn a_merge_never_gives_damaged_rows_new_checksums() {
    let mut table = TestTable::of(&(0..3000).map(|row| format!("owl {row}")).collect::<Vec<_>>());
    let name = table.snapshot().manifest.segments[0].file.name.clone();
    table.insert(&["elm"]);
    flip_byte(&table.path().join(&name), 9000);
    let (before, reopened) = (file_names(table.path()), Table::open(table.path()).unwrap());
    assert_refused(reopened.compact(WriteOptions::default()), &name);
    assert_refused(scan(&reopened.snapshot().unwrap()), &name);
    assert_eq!(file_names(table.path()), before);
}

#[test]
fn a_table_whose_manifest_is_damaged_keeps_its_files_until_it_is_dropped() {
    let table = TestTable::of(&["owl"]);
    let before = file_names(table.path());
    flip_byte(&table.path().join(MANIFEST), 25);
    assert_refused(table.table.writer(WriteOptions::default()), "broadhead.manifest is damaged");
    assert_eq!(file_names(table.path()), before);
    Table::remove(table.path()).unwrap();
    assert!(!table.path().exists());
}

#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let table = TestTable::of(&["owl"]);
    let (snapshot, path) = (table.snapshot(), table.path().join(MANIFEST));
    std::fs::write(&path, "broadhead 12 whatever comes later").unwrap();
    let (schema, options) = (snapshot.schema().clone(), snapshot.options().clone());
    let words = "has format 12, and this release reads up to format 2";
    assert_refused(table.table.snapshot(), words);
    assert_refused(Table::check(table.path()), words);
    assert_refused(Table::remove(table.path()), words);
    assert_refused(Table::create(table.path(), schema, options, true, WriteOptions::default()), words);
}

#[test]
fn the_checker_finds_wrong_claims_under_right_checksums() {
    type Edit = fn(&mut Manifest);
    let cases: [(Edit, &str); 4] = [
        (|manifest| manifest.segments[0].deletes = None, "has another row's key"),
        (|manifest| manifest.segments[0].deletes.as_mut().unwrap().lengths[0] += 1, "3 terms in the deleted rows"),
        (|manifest| manifest.shard_count = 0, "a shard that the table does not have"),
        (|manifest| manifest.segments[0].file.name = "../elsewhere".to_owned(), "cannot be a table's"),
    ];
    let table = TestTable::of(&["owl elm", "fir"]);
    table.append(rows([(1, "ash")]));
    for (edit, words) in cases {
        let (copy, mut manifest) = (copy_of(table.path()), table.snapshot().manifest.clone());
        edit(&mut manifest);
        std::fs::write(copy.path().join(MANIFEST), manifest.encode().unwrap()).unwrap();
        let problems = Table::check(copy.path()).unwrap().problems;
        assert!(problems[0].to_string().contains(words), "{problems:?}");
    }
}
