//! The engine's search for vectors, on one thread: the exact scan, and the index at several recalls and under filters.
//!
//!     cargo bench -p broadhead-engine --bench vectors -- VECTORS.npy QUERIES.npy TABLE [RECALL...]
//!
//! The files hold rows of 32-bit floats, as `benches/embed.py` writes them. TABLE is made from VECTORS unless it is
//! there, and gets a cosine index unless it has one. A filter is a set of rows that is ready before the clock starts.

mod common;

use std::sync::Arc;
use std::time::Instant;

use arrow_array::{ArrayRef, FixedSizeListArray, Float32Array, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field};
use broadhead_engine::nearest::{Among, DEFAULT_RECALL, Nearest, Neighbours, VectorSearch, Work};
use broadhead_engine::schema::{Alteration, TableOptions};
use broadhead_engine::table::{Table, WriteOptions};
use broadhead_engine::{Result, RowSet};
use common::{Outcome, arguments, best_times, mean};

const K: usize = 10;
/// The filters, as the rows in 10,000 that they keep.
const FILTERS: [u64; 4] = [10_000, 1000, 100, 10];
const TIMED_SCANS: usize = 20;

/// The numbers of a NumPy file, and how many make a row.
fn read_matrix(path: &str) -> Outcome<(Vec<f32>, usize)> {
    let bytes = std::fs::read(path).map_err(|error| format!("cannot read {path}: {error}"))?;
    let (header, values) =
        bytes.split_at(bytes.iter().skip(10).position(|&byte| byte == b'\n').ok_or("no header")? + 11);
    let header = String::from_utf8_lossy(header);
    let shape =
        header.split(['(', ')']).nth(1).filter(|_| header.contains("<f4")).ok_or("not a matrix of 32-bit floats")?;
    Ok((
        values.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect(),
        shape.rsplit(", ").next().unwrap_or_default().parse()?,
    ))
}

fn make_table(path: &str, vectors: &str) -> Outcome {
    let (values, dimensions) = read_matrix(vectors)?;
    let (item, ids) = (Field::new_list_field(DataType::Float32, true), 0..(values.len() / dimensions) as i64);
    let vectors =
        FixedSizeListArray::try_new(item.into(), dimensions as i32, Arc::new(Float32Array::from(values)), None)?;
    let rows = RecordBatch::try_from_iter([
        ("id", Arc::new(Int64Array::from_iter_values(ids)) as ArrayRef),
        ("v", Arc::new(vectors)),
    ])?;
    let options = TableOptions::resolve(&[("key".to_owned(), "id".to_owned())], &rows.schema())?;
    let mut writer = Table::create(path, rows.schema(), options, false, WriteOptions::default())?;
    writer.append(rows)?;
    Ok(writer.commit().map(drop)?)
}

/// Rows as near as the k-th true one count, whichever of several equal vectors they are.
fn recall(found: &Neighbours, exact: &Neighbours) -> f64 {
    let last = exact.rows.last().map_or(0.0, |last| last.distance + 1e-6);
    found.rows.iter().filter(|row| row.distance <= last).count() as f64 / exact.rows.len() as f64
}

fn main() -> Outcome {
    let arguments = arguments();
    let [vectors, queries, path, recalls @ ..] = &arguments[..] else {
        return Err("usage: vectors VECTORS.npy QUERIES.npy TABLE [RECALL...]".into());
    };
    let mut recalls = recalls.iter().map(|recall| recall.parse()).collect::<Result<Vec<f64>, _>>()?;
    recalls.extend(recalls.is_empty().then_some(DEFAULT_RECALL));
    if !std::path::Path::new(path).exists() {
        make_table(path, vectors)?;
    }
    let table = Table::open(path)?;
    if table.snapshot()?.indexes().is_empty() {
        let (mut writer, start) = (table.writer(WriteOptions::default())?, Instant::now());
        let (name, method, columns) = ("near".to_owned(), Some("vector".to_owned()), vec!["v".to_owned()]);
        writer.alter(&[Alteration::CreateIndex { name, method, columns, options: Vec::new() }])?;
        writer.commit()?;
        println!("The index took {:.1} s to build.\n", start.elapsed().as_secs_f64());
    }
    let (snapshot, (queries, dimensions)) = (table.snapshot()?, read_matrix(queries)?);
    let queries: Vec<Vec<f64>> =
        queries.chunks(dimensions).map(|query| query.iter().copied().map(f64::from).collect()).collect();

    println!("| Rows kept | Recall asked | Recall | Microseconds | Lists | Codes scanned | Refined | Measured |");
    println!("|--:|--:|--:|--:|--:|--:|--:|--:|");
    for kept in FILTERS {
        let rows: RowSet = (0..snapshot.row_span()).filter(|&row| u64::from(row) * 7919 % 10_000 < kept).collect();
        let among = Among { rows: (kept < 10_000).then(|| Arc::new(rows)), filter: None };
        let search = |query: &Vec<f64>, recall: f64| {
            let request = Nearest { recall, threads: Some(1), among: among.clone(), ..Nearest::new(K) };
            VectorSearch::new(Arc::clone(&snapshot), "v", query, None)?.nearest(&request)
        };
        let truths = queries.iter().map(|query| search(query, 1.0)).collect::<Result<Vec<_>>>()?;
        for &asked in [1.0].iter().chain(&recalls) {
            let queries = if asked < 1.0 { &queries[..] } else { &queries[..TIMED_SCANS.min(queries.len())] };
            let (mut work, mut recalls) = (Work::default(), Vec::new());
            for (query, truth) in queries.iter().zip(&truths) {
                let found = search(query, asked)?;
                recalls.push(recall(&found, truth));
                work += found.work;
            }
            let time = mean(&best_times(queries, 3, |query| search(query, asked))?);
            let counts = [work.lists_read, work.codes_scanned, work.codes_refined, work.vectors_measured];
            let counts = counts.map(|count| (count / queries.len() as u64).to_string()).join(" | ");
            println!("| {}% | {asked} | {:.3} | {time:.0} | {counts} |", kept as f64 / 100.0, mean(&recalls));
        }
    }
    Ok(())
}
