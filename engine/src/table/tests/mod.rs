//! Tests of whole tables.

mod alterations;
mod altered_history;
mod bucket_commits;
mod bucket_reads;
mod bucket_shards;
mod columns;
mod crashes;
mod damage;
mod fixture;
mod fixture_indexes;
mod history;
mod lifecycle;
mod lookups;
mod options;
mod resources;
mod writes;

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;

use super::{Snapshot, Table, WriteOptions};
use crate::Result;
use crate::query::{ParseOptions, Query, Syntax};
use crate::search::Search;
use crate::topk::{Algorithm, TopK};

/// A `t(id, body)` by id.
type Rows = BTreeMap<i64, String>;

/// All rows of a `t(id, body)`, by a scan.
fn scan(snapshot: &Snapshot) -> Result<Rows> {
    let (batch, _) = snapshot.read(0..snapshot.row_span(), &[0, 1])?;
    let ids = batch.column(0).as_primitive::<Int64Type>().values().iter().copied();
    let rows: Rows = ids.zip(batch.column(1).as_string::<i32>().iter().map(|body| body.unwrap().to_owned())).collect();
    assert_eq!((rows.len(), snapshot.live_rows()), (batch.num_rows(), batch.num_rows() as u64), "keys are unique");
    Ok(rows)
}

fn rows_of(rows: &[(i64, &str)]) -> Rows {
    rows.iter().map(|&(id, body)| (id, body.to_owned())).collect()
}

fn file_names(folder: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(folder).unwrap();
    let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[track_caller]
fn assert_sound(folder: &Path) {
    let problems = Table::check(folder).unwrap().problems;
    assert!(problems.is_empty(), "{problems:?}");
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, words: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

fn parts_of(bytes: usize) -> WriteOptions {
    WriteOptions { part_bytes: Some(bytes), ..WriteOptions::default() }
}

/// The score of every row that matches a query in the query language, by id.
fn scores(snapshot: &Arc<Snapshot>, query: &str) -> Result<BTreeMap<i64, f64>> {
    Ok(best(snapshot, query, usize::MAX, Algorithm::Auto)?.into_iter().collect())
}

/// The ids and scores of the best `k` rows.
fn best(snapshot: &Arc<Snapshot>, query: &str, k: usize, algorithm: Algorithm) -> Result<Vec<(i64, f64)>> {
    let options = ParseOptions { syntax: Syntax::Query, ..ParseOptions::default() };
    let search = Search::new(Arc::clone(snapshot), &Query::parse(query, &options, snapshot.options())?)?;
    let hits = search.top_k(&TopK { algorithm, threads: Some(1), ..TopK::new(k) })?.hits;
    let keys = snapshot.take(&hits.iter().map(|hit| hit.row).collect::<Vec<_>>(), &[0])?;
    let ids = keys.column(0).as_primitive::<Int64Type>().values().iter().copied();
    Ok(ids.zip(hits.iter().map(|hit| hit.score)).collect())
}

/// A copy of a table that a test may spoil.
fn copy_of(folder: &Path) -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    for name in file_names(folder) {
        std::fs::copy(folder.join(&name), copy.path().join(&name)).unwrap();
    }
    copy
}

/// Set in a process that a test starts, to the folder of the table that it is to work on.
const CHILD_FOLDER: &str = "BROADHEAD_TEST_CHILD_FOLDER";

/// Runs the calling test again in a process of its own, which may have 256 files open.
#[cfg(unix)]
fn this_test_as_child(folder: &Path) -> Command {
    let test = std::thread::current().name().unwrap().to_owned();
    let mut command = Command::new("sh");
    // The variable names the emulator, if the tests are built for another processor.
    command.args(["-c", r#"ulimit -n 256 && exec $BROADHEAD_RUNNER "$@""#, "sh"]).arg(std::env::current_exe().unwrap());
    command.args(["--exact", &test, "--nocapture"]).env(CHILD_FOLDER, folder);
    command
}

/// A number from the environment, with which a test is run at a larger scale.
fn scale(variable: &str, default: usize) -> usize {
    std::env::var(variable).map_or(default, |value| value.parse().unwrap())
}
