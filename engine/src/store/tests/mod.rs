//! Tests of whole tables.

mod columns;
mod writes;

use std::collections::BTreeMap;
use std::path::Path;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;

use super::{Snapshot, Table, WriteOptions};
use crate::Result;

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
