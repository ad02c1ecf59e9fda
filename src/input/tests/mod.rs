//! Files go in, and rows or a message come out.

mod compressed;
mod delimited;
mod documents;
mod folders;
mod formats;
mod fuzz;
mod workbooks;

use std::fs;
use std::path::PathBuf;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use tempfile::TempDir;

use super::file::unwatched;
use super::{Input, Listing, ReadOptions, Rows};

/// A file that another program wrote.
fn fixture(name: &str) -> Vec<u8> {
    fs::read(format!("{}/tests/fixtures/files/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn options(pairs: &[(&str, &str)]) -> ReadOptions {
    ReadOptions::parse(&pairs.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect::<Vec<_>>())
        .unwrap()
}

/// Writes the files into a new folder.
fn save(files: &[(&str, &[u8])]) -> (TempDir, Vec<PathBuf>) {
    let folder = TempDir::new().unwrap();
    let paths: Vec<_> = files.iter().map(|(name, _)| folder.path().join(name)).collect();
    for (path, (_, content)) in paths.iter().zip(files) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    (folder, paths)
}

/// The rows and the notes, or the message. Paths are given from `folder` on.
fn load(folder: &TempDir, paths: &[PathBuf], options: ReadOptions) -> Result<(RecordBatch, String), String> {
    let relative = |text: String| text.replace(&format!("{}/", folder.path().display()), "");
    let input = Listing::of_paths(paths, &options, &unwatched())
        .and_then(|listing| Input::open(&listing, |_| true, options, &unwatched()))
        .map_err(|error| relative(error.to_string()))?;
    let mut batches = Vec::new();
    let mut keep = |rows: Rows| {
        batches.push(rows.batch);
        Ok(())
    };
    let more = input.read(&input.schema(), &unwatched(), &mut keep).map_err(|error| relative(error.to_string()))?;
    Ok((concat_batches(&input.schema(), &batches).unwrap(), relative([input.notes(), &more].concat().join("\n"))))
}

/// A line of `name:type`, then a line for each row, with `|` between the cells.
fn show(batch: &RecordBatch) -> String {
    let options = FormatOptions::new().with_null("NULL");
    let columns: Vec<_> =
        batch.columns().iter().map(|array| ArrayFormatter::try_new(array, &options).unwrap()).collect();
    let header = batch.schema_ref().fields().iter().map(|field| format!("{}:{}", field.name(), field.data_type()));
    let rows = (0..batch.num_rows()).map(|row| columns.iter().map(|column| column.value(row).to_string()).collect());
    [header.collect::<Vec<_>>()].into_iter().chain(rows).map(|cells| cells.join("|")).collect::<Vec<_>>().join("\n")
}

/// The rows as [`show`] gives them, or the message.
fn read_with(files: &[(&str, &[u8])], options: ReadOptions) -> String {
    read_noting(files, options).0
}

/// The same, and the notes.
fn read_noting(files: &[(&str, &[u8])], options: ReadOptions) -> (String, String) {
    let (folder, paths) = save(files);
    let shown = |batch| show(&batch).replace(&format!("{}/", folder.path().display()), "");
    load(&folder, &paths, options)
        .map_or_else(|message| (message, String::new()), |(batch, notes)| (shown(batch), notes))
}

fn notes(name: &str, content: impl AsRef<[u8]>) -> String {
    read_noting(&[(name, content.as_ref())], ReadOptions::default()).1
}

fn read(name: &str, content: impl AsRef<[u8]>) -> String {
    read_with(&[(name, content.as_ref())], ReadOptions::default())
}

fn keyed(key: &str) -> ReadOptions {
    ReadOptions { key: Some(key.into()), ..ReadOptions::default() }
}

#[track_caller]
fn assert_starts(found: String, start: &str) {
    assert!(found.starts_with(start), "expected {start:?}, found {found:?}");
}
