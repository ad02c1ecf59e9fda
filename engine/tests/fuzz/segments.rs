//! Tables that were damaged and then given right checksums, as a faulty writer would leave them. Answers may be wrong.
//!
//! The checksums are worked out here from the description in `docs/internals/format.md`.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::Int64Array;
use broadhead_engine::scalar::{self, ValueSet};
use broadhead_engine::search::Search;
use broadhead_engine::storage::MANIFEST;
use broadhead_engine::table::{Snapshot, Table, WriteOptions};
use broadhead_engine::topk::TopK;
use broadhead_engine::trigram::{Requirement, TrigramIndex};
use broadhead_engine::{Result, RowSet};
use rand::prelude::*;
use serde_json::Value;
use tempfile::TempDir;

use crate::bucket::open_as_bucket;
use crate::harness::{fuzz, spoil};
use crate::tables::{
    add_long_records, copy_of, latest, parse, released, search_in_every_way, search_vectors, with_vectors,
};

const FOOTER: usize = 36;
const QUERIES: [&str; 7] = [
    "w* t*",
    "w0 w1 w2 w3 w7 rare",
    "\"w0 w1\" \"w2 w0\"~2 \"t0 t1\"",
    "+w0 +w1 -w2 w3",
    "body:(w0 w1 w5*) tags:t*",
    "w1~1",
    "body:\"w0 w3\" w4 w5 w6",
];

fn word(bytes: &[u8], at: usize) -> usize {
    u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap()) as usize
}

/// Every number and flag in some JSON.
fn leaves<'a>(value: &'a mut Value, found: &mut Vec<&'a mut Value>) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| leaves(item, found)),
        Value::Object(members) => members.values_mut().for_each(|member| leaves(member, found)),
        Value::Number(_) | Value::Bool(_) => found.push(value),
        _ => {}
    }
}

/// Leaves it well formed, so that it gets past the parser.
fn spoil_json(json: &mut Value, random: &mut StdRng) {
    let mut found = Vec::new();
    leaves(json, &mut found);
    let Some(leaf) = found.choose_mut(random) else { return };
    let old = leaf.as_u64().unwrap_or(1);
    let numbers = [0, old.wrapping_add(1), old.wrapping_sub(1), old / 2, 1 << 30, u32::MAX.into(), u64::MAX];
    **leaf = leaf.as_bool().map_or_else(|| (*numbers.choose(random).unwrap()).into(), |flag| (!flag).into());
}

/// A file's sections, the directory of those, and its footer.
fn split(file: &[u8]) -> (&[u8], Value, &[u8]) {
    let footer = &file[file.len() - FOOTER..];
    let (directory_start, end) = (word(footer, 0), word(footer, 8));
    (&file[..directory_start], serde_json::from_slice(&file[directory_start..end]).unwrap(), footer)
}

fn is_named(entry: &Value, part: &str) -> bool {
    entry["name"].as_str().unwrap().contains(part)
}

/// Spoils one section of a file with `aim` in its name, or its line in the directory, and returns the file with right
/// checksums, and its own.
fn forge(file: &[u8], aim: &str, random: &mut StdRng) -> (Vec<u8>, u32) {
    let (body, mut directory, footer) = split(file);
    let mut body = body.to_vec();
    let range = |entry: &Value| -> Range<usize> {
        let [start, len] = ["start", "len"].map(|member| entry[member].as_u64().unwrap() as usize);
        start..start + len
    };
    let weight = |entry: &Value| if is_named(entry, aim) { (range(entry).len() as f64).powf(0.3) } else { 0.0 };
    let entry = directory.as_array_mut().unwrap().choose_weighted_mut(random, weight).unwrap();
    match serde_json::from_slice::<Value>(&body[range(entry)]) {
        _ if random.random_bool(0.05) => spoil_json(entry, random),
        Ok(mut json) => {
            spoil_json(&mut json, random);
            body.resize(body.len().next_multiple_of(64), 0);
            (entry["start"], entry["len"]) = (body.len().into(), json.to_string().len().into());
            body.extend(json.to_string().into_bytes());
        }
        Err(_) => {
            let section = &mut body[range(entry)];
            // Headers are few, and each page or list starts with one, so the start of a section gets more than its share.
            let len = if random.random_bool(0.2) { section.len().min(200) } else { section.len() };
            spoil(&mut section[..len], random);
        }
    }
    let directory_start = body.len() as u64;
    body.extend(directory.to_string().into_bytes());
    let checksums: Vec<u8> = body.chunks(4096).flat_map(|page| crc32fast::hash(page).to_le_bytes()).collect();
    let checksum = crc32fast::hash(&checksums);
    let places = [directory_start, body.len() as u64].map(u64::to_le_bytes).concat();
    let footer = [&places[..], &checksum.to_le_bytes(), &footer[20..32]].concat();
    ([&body[..], &checksums, &footer, &crc32fast::hash(&footer).to_le_bytes()].concat(), checksum)
}

/// Every entry for a file in a manifest. A segment of format 1 has two once the table has been written to.
fn file_entries<'a>(value: &'a mut Value, found: &mut Vec<&'a mut Value>) {
    if value.get("checksum").is_some() {
        return found.push(value);
    }
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| file_entries(item, found)),
        Value::Object(members) => members.values_mut().for_each(|member| file_entries(member, found)),
        _ => {}
    }
}

fn damage(folder: &Path, aim: &str, random: &mut StdRng) {
    let text = std::fs::read_to_string(folder.join(MANIFEST)).unwrap();
    let (head, json) = text.split_once('\n').unwrap();
    let mut manifest: Value = serde_json::from_str(json).unwrap();
    if random.random_bool(0.05) {
        spoil_json(&mut manifest, random);
    } else {
        let mut entries = Vec::new();
        file_entries(&mut manifest, &mut entries);
        let weight = |entry: &&mut Value| {
            let file = std::fs::read(folder.join(entry["name"].as_str().unwrap())).unwrap();
            let is_aimed_at = split(&file).1.as_array().unwrap().iter().any(|section| is_named(section, aim));
            if is_aimed_at { (file.len() as f64).sqrt() } else { 0.0 }
        };
        let name = entries.choose_weighted(random, weight).unwrap()["name"].clone();
        let path = folder.join(name.as_str().unwrap());
        let (forged, checksum) = forge(&std::fs::read(&path).unwrap(), aim, random);
        std::fs::write(&path, &forged).unwrap();
        for entry in entries.into_iter().filter(|entry| entry["name"] == name) {
            (entry["bytes"], entry["checksum"]) = (forged.len().into(), checksum.into());
        }
    }
    let body = format!("{}\n{manifest}\n", &head[21..]);
    let sealed = format!("{}{:08x} {body}", &head[..12], crc32fast::hash(body.as_bytes()));
    std::fs::write(folder.join(MANIFEST), sealed).unwrap();
}

/// Reads every structure, in the folder or as from a bucket, and then writes. Says whether all the reading succeeded.
fn use_table(folder: &Path, random: &mut StdRng) -> Result<bool> {
    let snapshot = if random.random() { open_as_bucket(folder) } else { Table::open(folder) }?.snapshot()?;
    let (columns, span) = (Vec::from_iter(0..snapshot.schema().fields().len()), snapshot.row_span());
    let mut answered = true;
    for text in QUERIES {
        answered &= parse(&snapshot, text).is_ok_and(|query| search_in_every_way(&snapshot, &query));
    }
    let some: Vec<u32> = (0..span.min(10_000)).rev().step_by(7).collect();
    for &column in &columns {
        answered &=
            snapshot.range_for_batch(0..span, &[column]).and_then(|rows| snapshot.read(rows, &[column])).is_ok();
        answered &= snapshot.rows_for_batch(&some, &[column]).and(snapshot.take(&some, &[column])).is_ok();
    }
    answered &= snapshot.row_width(&columns).is_ok() & snapshot.sizes().is_ok() & snapshot.router().is_ok();
    answered &= look_up(&snapshot).is_ok() & snapshot.attachment("note").is_ok();
    answered &= snapshot.vector_column("v").is_err() || search_vectors(&snapshot).is_ok();
    // Only some of the tables have a second text index.
    answered &= parse(&snapshot, "kind:bird").ok().is_none_or(|query| search_in_every_way(&snapshot, &query));
    let keys = Int64Array::from_iter_values((0..5000).step_by(13));
    let found = (0..keys.len()).filter_map(|index| snapshot.find_key(&keys, index).transpose());
    let found = found.collect::<Result<Vec<u32>>>()?;
    if random.random_bool(0.3) {
        let table = Table::open(folder)?;
        let mut writer = table.writer(WriteOptions::default())?;
        writer.delete(&found)?;
        writer.append(snapshot.take(&found, &columns[..4])?)?;
        writer.commit()?;
        table.compact(WriteOptions::default())?;
    }
    Ok(answered)
}

fn look_up(snapshot: &Snapshot) -> Result<()> {
    let values = ValueSet::new([scalar::Value::Number(3)..scalar::Value::Number(40)]);
    snapshot.rows_with_keys(&values, 1000)?;
    for column in 0..snapshot.schema().fields().len() {
        snapshot.zones(column).and(snapshot.null_rows(column))?;
        snapshot.look_up(column, &values)?.map(|found| found.selection());
    }
    let requirement = Requirement::of_substring("w1 w2").unwrap();
    for (index, segment) in
        snapshot.indexes().iter().flat_map(|it| snapshot.segments().iter().map(move |own| (it, own)))
    {
        if let Some(trigrams) = segment.reader::<TrigramIndex>(index.id) {
            trigrams.candidates(&requirement, segment.base(), &mut RowSet::default())?;
        }
    }
    Ok(())
}

/// Damages the sections with `aim` in their names.
fn fuzz_table(sound: TempDir, aim: &'static str, rounds: u64) {
    assert!(use_table(copy_of(sound.path()).path(), &mut StdRng::seed_from_u64(0)).unwrap());
    fuzz(rounds, move |random| {
        let copy = copy_of(sound.path());
        damage(copy.path(), aim, random);
        Table::check(copy.path()).ok();
        use_table(copy.path(), random).unwrap_or(false)
    });
}

#[test]
fn a_forged_table_of_format_1_gives_answers_or_errors() {
    fuzz_table(released("by-column"), "", 100);
}

#[test]
fn a_forged_table_of_the_latest_format_gives_answers_or_errors() {
    fuzz_table(latest("by-column"), "", 100);
}

#[test]
fn a_forged_table_with_topical_shards_gives_answers_or_errors() {
    fuzz_table(latest("topical"), "", 400);
}

#[test]
fn a_forged_table_with_an_index_of_every_kind_gives_answers_or_errors() {
    fuzz_table(with_vectors(), "", 60);
}

#[test]
fn a_forged_vector_index_gives_answers_or_errors() {
    let sound = with_vectors();
    search_vectors(&Table::open(sound.path()).unwrap().snapshot().unwrap()).unwrap();
    fuzz(300, move |random| {
        let copy = copy_of(sound.path());
        damage(copy.path(), "vectors", random);
        if random.random_bool(0.2) {
            Table::check(copy.path()).ok();
        }
        let table = if random.random() { open_as_bucket(copy.path()) } else { Table::open(copy.path()) };
        table.and_then(|table| search_vectors(&table.snapshot()?)).is_ok()
    });
}

/// Only a search in a bucket reads that table.
#[test]
fn a_forged_table_of_long_records_gives_answers_or_errors() {
    let sound = released("topical");
    add_long_records(sound.path());
    fuzz(200, move |random| {
        let copy = copy_of(sound.path());
        damage(copy.path(), [".long", ".lists", ".terms"].choose(random).unwrap(), random);
        let search = |snapshot| Search::new(Arc::clone(&snapshot), &parse(&snapshot, "w0 w1")?)?.top_k(&TopK::new(5));
        open_as_bucket(copy.path()).and_then(|table| search(table.snapshot()?)).is_ok()
    });
}
