//! The tables that are fuzzed, and a search that runs every algorithm.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringArray};
use broadhead_engine::nearest::{Among, Fusion, Hybrid, Nearest, VectorSearch};
use broadhead_engine::query::{ParseOptions, Query, Syntax};
use broadhead_engine::schema::Alteration;
use broadhead_engine::search::{Scope, Search};
use broadhead_engine::select::{Method, Selector};
use broadhead_engine::table::{Snapshot, Table, WriteOptions};
use broadhead_engine::topk::{Algorithm, TopK};
use broadhead_engine::{Result, sample};
use tempfile::TempDir;

pub fn copy_of(folder: &Path) -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    for entry in std::fs::read_dir(folder).unwrap().flatten() {
        std::fs::copy(entry.path(), copy.path().join(entry.file_name())).unwrap();
    }
    copy
}

/// A table of format 1 with words from `w0` to `w127`, and the columns id, body, tags, kind, size and even.
pub fn released(name: &str) -> TempDir {
    copy_of(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1").join(name))
}

/// A table of format 2 with such rows, an index of each kind, an attachment, and vectors of 6 numbers in the column v.
pub fn with_vectors() -> TempDir {
    copy_of(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-2/indexes"))
}

/// Adds a row in which `w0` and `w1` have so many positions that the index lists their records as long ones.
pub fn add_long_records(folder: &Path) {
    let table = Table::open(folder).unwrap();
    let mut writer = table.writer(WriteOptions::default()).unwrap();
    let row = writer.snapshot().take(&[7], &[0, 1]).unwrap();
    let body: ArrayRef = Arc::new(StringArray::from(vec!["w0 w1 ".repeat(17_000)]));
    writer.append(RecordBatch::try_from_iter([("id", Arc::clone(row.column(0))), ("body", body)]).unwrap()).unwrap();
    writer.commit().unwrap();
}

/// The same rows as [`released`] in the latest format, with the latest analyzer and an index of each kind but vectors.
pub fn latest(name: &str) -> TempDir {
    let index = |method: &str, column: &str| Alteration::CreateIndex {
        name: method.to_owned(),
        method: Some(method.to_owned()),
        columns: vec![column.to_owned()],
        options: Vec::new(),
    };
    let folder = released(name);
    let table = Table::open(folder.path()).unwrap();
    let mut writer = table.writer(WriteOptions::default()).unwrap();
    let analyzer = Alteration::SetOptions(vec![("analyzer".to_owned(), "english".to_owned())]);
    writer.alter(&[analyzer, index("fts", "kind"), index("trigram", "body"), index("scalar", "size")]).unwrap();
    writer.commit().unwrap();
    table.compact(WriteOptions::default()).unwrap();
    let mut writer = table.writer(WriteOptions::default()).unwrap();
    writer.delete(&[3, 100]).unwrap();
    writer.append(writer.snapshot().take(&[7, 8, 9], &[0, 1, 2, 3]).unwrap()).unwrap();
    writer.commit().unwrap();
    folder
}

pub fn parse(snapshot: &Snapshot, text: &str) -> Result<Query> {
    Query::parse(text, &ParseOptions { syntax: Syntax::Query, ..ParseOptions::default() }, snapshot.options())
}

/// Says whether every way of searching gave an answer.
pub fn search_in_every_way(snapshot: &Arc<Snapshot>, query: &Query) -> bool {
    let Ok(search) = Search::new(Arc::clone(snapshot), query) else { return false };
    let exact = ["auto", "maxscore", "exhaustive", "sparta", "bmw", "ta"].map(|name| name.parse().unwrap());
    let mut answered = true;
    for (algorithm, k) in exact.into_iter().chain([Algorithm::Continue { accumulators: 50 }]).zip([5, 200].repeat(4)) {
        let ranking = search.top_k(&TopK { algorithm, threads: Some(1), ..TopK::new(k) });
        let rows =
            ranking.map(|ranking| ranking.hits.iter().map(|hit| hit.row).collect::<BTreeSet<_>>()).map(Vec::from_iter);
        answered &= rows.and_then(|rows| search.score_rows(&rows).and(snapshot.take(&rows, &[0]))).is_ok();
    }
    let scope = Scope::default();
    answered &= search.count(&scope).is_ok() & search.matches_in(0..snapshot.row_span(), &scope, true).is_ok();
    answered &= sample::draw(&search, &sample::Request::new(20, 1), &scope).is_ok();
    Method::ALL.into_iter().fold(answered, |all, method| all & Selector::of(method).rank(&search).is_ok())
}

/// Searches the column v by its index, among some rows, by a scan, and together with words.
pub fn search_vectors(snapshot: &Arc<Snapshot>) -> Result<()> {
    let some = Among { rows: Some(Arc::new((0..snapshot.row_span().min(10_000)).step_by(2).collect())), filter: None };
    let words = Search::new(Arc::clone(snapshot), &parse(snapshot, "w3 rare")?)?;
    let search = VectorSearch::new(Arc::clone(snapshot), "v", &[3.0, 9.5, 0.0, 14.0, 7.25, 1.0], None)?;
    // A high recall reads more of the lists.
    for (k, recall, among) in [(5, 0.9, Among::default()), (30, 0.9999, some), (5, 1.0, Among::default())] {
        let request = Nearest { recall, among, ..Nearest::new(k) };
        let hybrid = Hybrid { k, fusion: Fusion::ReciprocalRank, weight: Hybrid::EVEN };
        let (fused, _) = hybrid.run((&words, Scope::default()), Some((&search, &request)))?;
        snapshot.take(&Vec::from_iter(fused.iter().map(|own| own.row)), &[snapshot.vector_column("v")?])?;
    }
    Ok(())
}
