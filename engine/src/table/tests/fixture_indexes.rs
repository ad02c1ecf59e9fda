//! The fixture of what format 2 added: an index of every kind, pages of vectors, altered columns and an attachment.

use std::sync::Arc;

use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, ListArray, RecordBatch};

use super::fixture::{QUERIES, RELEASED, batch, fixture, save, scramble};
use super::{assert_sound, copy_of, scores};
use crate::RowSet;
use crate::nearest::{Nearest, VectorSearch};
use crate::scalar::{Value, ValueSet};
use crate::schema::{Alteration, IndexKind};
use crate::storage::FORMAT;
use crate::table::testing::{TestTable, create_index, ids};
use crate::table::{Table, WriteOptions};
use crate::trigram::{Requirement, TrigramIndex};

const ROWS: i64 = 2300;

/// Near one of 20 centres.
fn vector(id: i64) -> [f32; 6] {
    std::array::from_fn(|at| {
        (scramble(id % 20, at as u64) % 16 * 64 + scramble(id, 40 + at as u64) % 128) as f32 / 64.0
    })
}

fn rows(ids: std::ops::Range<i64>) -> RecordBatch {
    let vectors = ids.clone().map(|id| (id % 50 != 9).then(|| vector(id).map(Some)));
    let vectors: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(vectors));
    let others = batch(ids);
    let columns = others.schema_ref().fields().iter().zip(others.columns());
    let columns = columns.map(|(field, values)| (field.name().as_str(), Arc::clone(values), field.is_nullable()));
    RecordBatch::try_from_iter_with_nullable(columns.chain([("v", vectors, true)])).unwrap()
}

/// Without the column `even`, which the table drops.
fn later_rows(ids: std::ops::Range<i64>) -> RecordBatch {
    rows(ids).project(&[0, 1, 2, 3, 4, 6]).unwrap()
}

/// Two segments, of which only the first has a dropped column, deleted rows, and lists of vectors.
fn build() -> TestTable {
    let table = TestTable::at_revision(2, rows(0..0).schema(), &[("text", "body,tags^2"), ("analyzer", "english")]);
    table.append(rows(0..ROWS));
    table.alter(&[
        Alteration::DropColumn("even".to_owned()),
        create_index("by_size", "scalar", "size", &[]),
        create_index("kinds", "fts", "kind", &[("analyzer", "standard")]),
        create_index("pieces", "trigram", "body", &[]),
        create_index("near", "vector", "v", &[("metric", "l2")]),
    ]);
    let mut writer = table.writer();
    writer.attach("note", b"owl").unwrap();
    writer.append(later_rows(ROWS - 10..ROWS + 30)).unwrap();
    writer.commit().unwrap();
    table.delete(&[0, 64, 100]);
    table
}

/// The rows, and what each index answers.
fn contents(table: &Table) -> impl PartialEq + std::fmt::Debug + use<> {
    let snapshot = table.snapshot().unwrap();
    let live_ids = |rows: RowSet| ids(&snapshot, &Vec::from_iter(rows.iter().filter(|&row| snapshot.is_live(row))));
    let by_words: Vec<_> =
        QUERIES.iter().chain(&["kind:bird"]).map(|query| scores(&snapshot, query).unwrap()).collect();
    let sizes = ValueSet::new([Value::Number(10f64.to_bits().into())..Value::Number(20f64.to_bits().into())]);
    let by_size = live_ids(snapshot.look_up(4, &sizes).unwrap().unwrap().selection().into_set());
    let (mut with_piece, requirement) = (RowSet::default(), Requirement::of_substring("rare").unwrap());
    for index in snapshot.indexes().iter().filter(|index| index.kind == IndexKind::Trigram) {
        for segment in snapshot.segments() {
            let trigrams = segment.reader::<TrigramIndex>(index.id).unwrap();
            trigrams.candidates(&requirement, segment.base(), &mut with_piece).unwrap();
        }
    }
    let search = VectorSearch::new(Arc::clone(&snapshot), "v", &vector(-1 + 2 * ROWS).map(f64::from), None).unwrap();
    let (near, exact) =
        (search.nearest(&Nearest::new(5)).unwrap(), search.nearest(&Nearest { recall: 1.0, ..Nearest::new(5) }));
    assert!(!near.exact && near.rows == exact.unwrap().rows);
    let near = live_ids(near.rows.iter().map(|own| own.row).collect());
    assert!(by_words.iter().all(|scores| !scores.is_empty()) && by_size.len() == 31 && !with_piece.is_empty());
    let all = snapshot.read(0..snapshot.row_span(), &[0, 1, 2, 3, 4, 5]).unwrap().0;
    (all, by_words, by_size, live_ids(with_piece), near, snapshot.attachment("note").unwrap().unwrap())
}

#[test]
fn a_stored_index_of_every_kind_is_read_and_written_to() {
    if std::env::var_os("BROADHEAD_WRITE_FIXTURE").is_some() {
        save(&build(), &fixture(FORMAT, "indexes"));
    }
    for format in 2..=RELEASED {
        let (copy, new) = (copy_of(&fixture(format, "indexes")), build());
        let old = Table::open(copy.path()).unwrap();
        assert_sound(old.path());
        assert!(contents(&old) == contents(&new.table), "format {format}");
        for table in [&old, &new.table] {
            let mut writer = table.writer(WriteOptions::default()).unwrap();
            writer.append(later_rows(ROWS + 20..ROWS + 40)).unwrap();
            assert_eq!(writer.commit().unwrap().replaced, 10);
        }
        old.compact(WriteOptions::default()).unwrap();
        assert_sound(old.path());
        assert!(contents(&old) == contents(&new.table), "format {format}, after writing");
    }
}
