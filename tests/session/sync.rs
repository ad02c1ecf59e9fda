//! After any history of its files, a synced table equals a new one.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use broadhead::{Database, Session};
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::parquet::arrow::ArrowWriter;
use rand::prelude::*;

const WORDS: [&str; 8] = ["owl", "elm", "fox", "fir", "ash", "yew", "bat", "hen"];
const STEPS: usize = 10;

struct Case {
    extensions: &'static [&'static str],
    options: &'static [(&'static str, &'static str)],
    /// All but a generated key.
    columns: &'static str,
    /// Whether files share keys, so that an unchanged one may have to give a row again.
    overlaps: bool,
}

fn text(random: &mut StdRng) -> String {
    (0..random.random_range(1..6)).map(|_| *WORDS.choose(random).unwrap()).collect::<Vec<_>>().join(" ")
}

fn content(extension: &str, random: &mut StdRng) -> Vec<u8> {
    let rows: Vec<(i64, String)> =
        (0..random.random_range(1..5)).map(|_| (random.random_range(0..12), text(random))).collect();
    let lines = |line: fn(&i64, &String) -> String| rows.iter().map(|(id, body)| line(id, body)).collect::<String>();
    match extension {
        "csv" => format!("id,body\n{}", lines(|id, body| format!("{id},{body}\n"))).into(),
        "jsonl" => lines(|id, body| format!("{{\"id\": {id}, \"body\": \"{body}\"}}\n")).into(),
        "html" => lines(|id, body| format!("<h2>Part {id}</h2>\n<p>{body}\n")).into(),
        "parquet" => {
            let (ids, bodies): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
            let ids: ArrayRef = Arc::new(Int64Array::from(ids));
            let batch =
                RecordBatch::try_from_iter([("id", ids), ("body", Arc::new(StringArray::from(bodies)))]).unwrap();
            let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
            writer.write(&batch).unwrap();
            writer.into_inner().unwrap()
        }
        _ => lines(|id, body| format!("# Part {id}\n\n{body}\n\n")).into(),
    }
}

/// Edits, adds, renames or removes a file. `touched` gains the one that must now be read.
fn change(folder: &Path, case: &Case, files: &mut Vec<PathBuf>, touched: &mut Vec<PathBuf>, random: &mut StdRng) {
    let extension = |path: &Path| path.extension().unwrap().to_str().unwrap().to_owned();
    let name = format!("year={}/{}", random.random_range(2000..2003), random.random_range(0..4));
    let mut path = folder.join(name).with_extension(case.extensions.choose(random).unwrap());
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    match (files.len() > 2).then(|| (random.random_range(0..5), random.random_range(0..files.len()))) {
        Some((0, old)) => return fs::remove_file(files.swap_remove(old)).unwrap(),
        Some((1, old)) => {
            path.set_extension(extension(&files[old]));
            if path == files[old] {
                return;
            }
            fs::rename(files.swap_remove(old), &path).unwrap();
        }
        Some((2, old)) => {
            path = files[old].clone();
            fs::write(&path, content(&extension(&path), random)).unwrap();
        }
        _ => fs::write(&path, content(&extension(&path), random)).unwrap(),
    }
    files.retain(|file| *file != path);
    files.push(path.clone());
    touched.push(path);
}

async fn rows_and_scores(session: &Session, table: &str, columns: &str) -> String {
    let all = format!("SELECT {columns}, 0.0 AS _score FROM {table}");
    let sql = format!(
        "{all} UNION ALL SELECT {columns}, _score FROM search('{table}', 'owl elm fox') ORDER BY {columns}, _score"
    );
    pretty_format_batches(&session.sql(&sql).await.unwrap().collect().await.unwrap()).unwrap().to_string()
}

async fn check(case: Case) {
    let seeds = std::env::var("BROADHEAD_SYNC_SEEDS").map_or(2, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let (scratch, mut random) = (tempfile::tempdir().unwrap(), StdRng::seed_from_u64(seed));
        let (session, sources) =
            (Database::open(scratch.path().join("db")).unwrap().session(), [scratch.path().join("set")]);
        let options: Vec<_> = case.options.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
        let mut files = Vec::new();
        for step in 0..STEPS {
            let mut touched = Vec::new();
            for _ in 0..if step == 0 { 6 } else { random.random_range(0..4) } {
                change(&sources[0], &case, &mut files, &mut touched, &mut random);
            }
            let synced = session.sync("kept", &sources, &options).await.unwrap();
            let read = files.iter().filter(|file| touched.contains(file)).count() as u64;
            let counts = (synced.files_added + synced.files_changed, synced.files_unchanged);
            assert_eq!(counts, (read, files.len() as u64 - read), "seed {seed}, step {step}");
            assert!(case.overlaps || read > 0 || synced.rows_added == 0, "seed {seed}, step {step}: {synced:?}");
            let new = format!("new_{step}");
            session.sync(&new, &sources, &options).await.unwrap();
            let (kept, new) = (
                rows_and_scores(&session, "kept", case.columns).await,
                rows_and_scores(&session, &new, case.columns).await,
            );
            assert!(kept == new, "seed {seed}, step {step}:\n{kept}\n{new}");
        }
    }
}

#[tokio::test]
async fn documents() {
    check(Case { extensions: &["md", "txt"], options: &[], columns: "path, title, text", overlaps: false }).await;
}

#[tokio::test]
async fn passages() {
    let (options, columns) = (&[("chunk", "4"), ("include", "*")], "path, line, title, heading, text");
    check(Case { extensions: &["md", "html", "rs"], options, columns, overlaps: false }).await;
}

#[tokio::test]
async fn logs() {
    check(Case { extensions: &["log"], options: &[], columns: "path, line, text", overlaps: false }).await;
}

#[tokio::test]
async fn partitions_without_a_key() {
    check(Case { extensions: &["parquet", "csv", "jsonl"], options: &[], columns: "id, body, year", overlaps: false })
        .await;
}

#[tokio::test]
async fn partitions_that_share_keys() {
    let (extensions, options) = (&["parquet", "csv", "jsonl"], &[("key", "id"), ("shard_by", "year")]);
    check(Case { extensions, options, columns: "id, body, year", overlaps: true }).await;
}

#[tokio::test]
async fn an_edit_that_keeps_the_size_and_the_time_is_seen_among_many_keys() {
    let scratch = tempfile::tempdir().unwrap();
    let (session, file) = (Database::open(scratch.path().join("db")).unwrap().session(), scratch.path().join("a.csv"));
    let write = |prefix: char| {
        fs::write(&file, (0..20_000).fold("id,body\n".to_owned(), |all, id| all + &format!("{prefix}{id:060},owl\n")))
            .unwrap();
        fs::File::options().write(true).open(&file).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    };
    write('a');
    session.sync("t", std::slice::from_ref(&file), &[("key".into(), "id".into())]).await.unwrap();
    write('b');
    let synced = session.sync("t", &[], &[]).await.unwrap();
    // Only Unix tells when a file's inode changed.
    assert_eq!((synced.rows_added, synced.rows_removed), if cfg!(unix) { (20_000, 20_000) } else { (0, 0) });
}
