//! Small tables with every kind of structure in them, of which one set is kept for each format.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int64Array, RecordBatch, StringArray,
};

use super::{assert_sound, copy_of, scores};
use crate::schema::WHOLE_TEXT;
use crate::search::{TermLists, TermPostings};
use crate::storage::FORMAT;
use crate::storage::MANIFEST;
use crate::table::testing::{TestTable, ids};
use crate::table::{Table, WriteOptions};

/// The last format that has a fixture. A later one may still change.
pub const RELEASED: u32 = 2;

pub const QUERIES: [&str; 5] = ["w0 w1 w7 w40 rare", "w1 w2 w3 t1", r#""w0 w1" -w2"#, "+tags:t2 body:w3*", "w0 w9"];

/// A number that depends on nothing but its arguments, whatever becomes of any random number generator.
pub fn scramble(id: i64, place: u64) -> u64 {
    let mixed = (id as u64 * 64 + place + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32
}

/// Words from `w0`, which most rows hold, to ones that few do.
fn body(id: i64) -> String {
    let word = |place| format!("w{}", scramble(id, place) % (1 << (scramble(id, place + 32) % 8)));
    let words: Vec<String> = (1..2 + scramble(id, 0) % 9).map(word).collect();
    words.join(" ") + if id % 501 == 0 { " rare" } else { "" }
}

pub fn batch(ids: impl Iterator<Item = i64> + Clone) -> RecordBatch {
    let mut tags = ListBuilder::new(StringBuilder::new());
    for id in ids.clone() {
        tags.append_option((id % 4 == 0).then(|| [id % 3, id % 5].map(|tag| Some(format!("t{tag}")))));
    }
    let kind = |id: i64| ["bird", "tree", "fish"][id as usize % 7 % 3];
    let columns: [(&str, ArrayRef, bool); 6] = [
        ("id", Arc::new(Int64Array::from_iter_values(ids.clone())), false),
        ("body", Arc::new(StringArray::from_iter_values(ids.clone().map(body))), true),
        ("tags", Arc::new(tags.finish()), true),
        ("kind", Arc::new(StringArray::from_iter_values(ids.clone().map(kind))), true),
        (
            "size",
            Arc::new(ids.clone().map(|id| (id % 5 != 0).then_some(id as f64 / 4.0)).collect::<Float64Array>()),
            true,
        ),
        ("even", Arc::new(ids.map(|id| Some(id % 2 == 0)).collect::<BooleanArray>()), true),
    ];
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}

/// Three segments in three shards, two of them with deleted rows. The first has `rows` rows.
pub fn build(rows: i64, sharding: (&str, &str)) -> TestTable {
    let table = TestTable::at_revision(1, batch(0..0).schema(), &[("text", "body,tags^2"), sharding]);
    table.append(batch(0..rows));
    table.append(batch(rows - 20..rows + 200));
    table.append(batch(rows + 200..rows + 203));
    table.delete(&[0, 64, 100, rows + 199]);
    table
}

pub fn fixture(format: u32, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}/{name}"))
}

pub fn save(table: &TestTable, folder: &Path) {
    std::fs::remove_dir_all(folder).ok();
    std::fs::create_dir_all(folder).unwrap();
    for name in table.snapshot().manifest.files().map(|file| file.name.as_str()).chain([MANIFEST]) {
        std::fs::copy(table.path().join(name), folder.join(name)).unwrap();
    }
}

/// Every row by id, and the scores of every query.
fn contents(table: &Table) -> (BTreeMap<i64, RecordBatch>, Vec<BTreeMap<i64, f64>>) {
    let snapshot = table.snapshot().unwrap();
    let (all, rows) = snapshot.read(0..snapshot.row_span(), &[0, 1, 2, 3, 4, 5]).unwrap();
    let by_id = ids(&snapshot, &rows).into_iter().zip((0..).map(|row| all.slice(row, 1))).collect();
    let scores: Vec<_> = QUERIES.iter().map(|query| scores(&snapshot, query).unwrap()).collect();
    assert!(scores.iter().all(|scores| !scores.is_empty()));
    (by_id, scores)
}

#[test]
fn tables_of_every_format_are_read_and_written_to() {
    for (name, rows, sharding) in [("by-column", 4400, ("shard_by", "kind")), ("topical", 300, ("shards", "3"))] {
        let folder = |format: u32| fixture(format, name);
        if std::env::var_os("BROADHEAD_WRITE_FIXTURE").is_some() {
            save(&build(rows, sharding), &folder(FORMAT));
        }
        for format in 1..=RELEASED {
            let (copy, new) = (copy_of(&folder(format)), build(rows, sharding));
            let old = Table::open(copy.path()).unwrap();
            assert_sound(old.path());
            assert!(contents(&old) == contents(&new.table), "format {format}, {name}");

            for table in [&old, &new.table] {
                let mut writer = table.writer(WriteOptions::default()).unwrap();
                writer.append(batch(rows + 190..rows + 210)).unwrap();
                assert_eq!(writer.commit().unwrap().replaced, 12);
            }
            old.compact(WriteOptions::default()).unwrap();
            assert!(contents(&old) == contents(&new.table), "format {format}, {name}, after writing");
        }
    }
}

/// Text whose terms depend on Unicode's tables, the stop words and the stemmer, all of which come from elsewhere.
const PROSE: [(&str, &str); 5] = [
    ("stems", "The owls were hunting generously; dying skies, communal universities and news of organisations."),
    ("folded", "Café Ångström STRASSE Straße naïve İstanbul ΟΔΥΣΣΕΥΣ ﬁnal Ｗｉｄｅ"),
    ("joined", "don't O’Brien's error:timeout snake_case e-mail a@b.example 3.14 1,000 U.S.A."),
    ("東京", "東京の大学 한국어 ภาษาไทย שלום مرحبا 🦉"),
    ("", "A key may be empty."),
];

#[test]
fn stored_prose_has_the_terms_and_keys_that_it_would_get_now() {
    let keys = StringArray::from_iter_values(PROSE.map(|row| row.0));
    let rows = RecordBatch::try_from_iter([
        ("name", Arc::new(keys.clone()) as ArrayRef),
        ("body", Arc::new(StringArray::from_iter_values(PROSE.map(|row| row.1)))),
        ("day", Arc::new(Date32Array::from_iter_values(20_000..20_005))),
        ("price", Arc::new(Decimal128Array::from_iter_values(-2..3).with_precision_and_scale(9, 2).unwrap())),
    ]);
    let rows = rows.unwrap();
    let new = TestTable::at_revision(1, rows.schema(), &[("key", "name"), ("analyzer", "english")]);
    new.append(rows);
    if std::env::var_os("BROADHEAD_WRITE_FIXTURE").is_some() {
        save(&new, &fixture(FORMAT, "prose"));
    }
    let contents = |table: &Table| {
        let snapshot = table.snapshot().unwrap();
        let by_key: Vec<_> = (0..PROSE.len()).map(|at| snapshot.find_key(&keys, at).unwrap().unwrap()).collect();
        let (mut lists, mut terms) = (TermLists::with_prefix(Arc::clone(&snapshot), WHOLE_TEXT, ""), Vec::new());
        while let Some(mut list) = lists.next_term().unwrap() {
            let mut postings = TermPostings::default();
            list.read(usize::MAX, &mut postings).unwrap();
            terms.push((list.term, postings.scores));
        }
        assert!(terms.iter().any(|(term, _)| term == "hunt"));
        (snapshot.take(&by_key, &[0, 1, 2, 3]).unwrap(), terms)
    };
    for format in 1..=RELEASED {
        let copy = copy_of(&fixture(format, "prose"));
        assert_sound(copy.path());
        assert_eq!(contents(&Table::open(copy.path()).unwrap()), contents(&new.table), "format {format}");
    }
}
