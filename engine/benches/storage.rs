//! Times opening a table, fetching rows and scanning columns, and prints a Markdown table.
//!
//!     cargo bench -p broadhead-engine --bench storage -- TABLE [ARROW_FILE OPTION=VALUE...]
//!
//! Given an Arrow IPC file, it first replaces the table with that file's rows, and times that too.

mod common;

use std::fs::File;
use std::hint::black_box;
use std::time::{Duration, Instant};

use arrow_ipc::reader::FileReader;
use broadhead_engine::Result;
use broadhead_engine::schema::TableOptions;
use broadhead_engine::table::{Snapshot, Table, WriteOptions};
use common::Outcome;
use rand::prelude::*;

const SCAN_BATCH_ROWS: u32 = 8192;

fn main() -> Outcome {
    let arguments = common::arguments();
    let (path, source) = arguments.split_first().ok_or("usage: storage TABLE [ARROW_FILE OPTION=VALUE...]")?;
    println!("| Step | Mean time |\n|---|--:|");
    if let [file, options @ ..] = source {
        index(path, file, options)?;
    }
    time("open", 200, || Table::open(path))?;
    let table = Table::open(path)?;
    time("see that nothing has changed", 20_000, || table.snapshot())?;
    let snapshot = table.snapshot()?;
    scan(&snapshot)?;
    fetch(&snapshot)?;
    println!("\n| Part | MB |\n|---|--:|");
    for (name, bytes) in snapshot.sizes()?.into_iter().chain([("all".to_owned(), snapshot.bytes())]) {
        println!("| {name} | {:.1} |", bytes as f64 / 1e6);
    }
    Ok(())
}

fn time<T>(step: &str, repeats: u32, mut work: impl FnMut() -> Result<T>) -> Result<()> {
    let started = Instant::now();
    (0..repeats).try_for_each(|_| work().map(|result| drop(black_box(result))))?;
    report(step, started.elapsed() / repeats);
    Ok(())
}

fn report(step: &str, time: Duration) {
    println!("| {step} | {time:.1?} |");
}

fn index(path: &str, file: &str, options: &[String]) -> Outcome {
    let pairs = options.iter().map(|pair| pair.split_once('=').map(|(name, value)| (name.into(), value.into())));
    let pairs: Vec<(String, String)> = pairs.collect::<Option<_>>().ok_or("an option is NAME=VALUE")?;
    let batches = FileReader::try_new(File::open(file)?, None)?;
    let options = TableOptions::resolve(&pairs, &batches.schema())?;
    let started = Instant::now();
    let mut writer = Table::create(path, batches.schema(), options, true, WriteOptions::default())?;
    for batch in batches {
        writer.append(batch?)?;
    }
    let appended = started.elapsed();
    writer.commit()?;
    report("index the parts", appended);
    report("merge and commit", started.elapsed() - appended);
    Ok(())
}

fn scan(snapshot: &Snapshot) -> Result<()> {
    for (column, field) in snapshot.schema().fields().iter().enumerate() {
        let pass = || {
            let mut starts = (0..snapshot.row_span()).step_by(SCAN_BATCH_ROWS as usize);
            starts.try_for_each(|start| snapshot.read(start..start + SCAN_BATCH_ROWS, &[column]).map(drop))
        };
        // The first pass verifies the checksums.
        pass()?;
        time(&format!("scan `{}`", field.name()), 2, pass)?;
    }
    Ok(())
}

fn fetch(snapshot: &Snapshot) -> Result<()> {
    let mut random = StdRng::seed_from_u64(1);
    let mut draw = |count| (0..count).map(|_| random.random_range(0..snapshot.row_span())).collect::<Vec<u32>>();
    let all: Vec<usize> = (0..snapshot.schema().fields().len()).collect();
    time("fetch 10 whole rows at random", 5000, || snapshot.take(&draw(10), &all))?;
    let mut ascending = draw(50_000);
    ascending.sort_unstable();
    for (column, field) in snapshot.schema().fields().iter().enumerate() {
        time(&format!("fetch `{}` of 50,000 ascending rows", field.name()), 10, || {
            snapshot.take(&ascending, &[column])
        })?;
    }
    Ok(())
}
