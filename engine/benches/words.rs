//! What finding words costs: building under each revision of the analyzers, a search box, and substrings.
//!
//!     cargo bench -p broadhead-engine --bench words -- CORPUS.tsv FOLDER QUERIES.tsv QUESTIONS.tsv
//!
//! The corpus has lines of `id<TAB>source<TAB>text`. The tables are made in the folder, unless they are there.

mod common;

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use broadhead_engine::columns::text_items;
use broadhead_engine::query::{ParseOptions, Query};
use broadhead_engine::schema::{Alteration, TableOptions};
use broadhead_engine::search::Search;
use broadhead_engine::table::{Snapshot, Table, WriteOptions};
use broadhead_engine::topk::TopK;
use broadhead_engine::trigram::{Requirement, TrigramIndex};
use broadhead_engine::{Result, RowSet};
use common::{Outcome, best_times, mean, quantile, read_queries};

const BATCH_ROWS: usize = 8192;
const TEXT: usize = 2;
const TYPED_QUERIES: usize = 200;
const SUBSTRINGS: [&str; 5] = ["PointerExc", "ctopus", "_retry", "0x7fff", "ssimilat"];

fn main() -> Outcome {
    let [corpus, folder, queries, questions] = &common::arguments()[..] else {
        return Err("expected CORPUS.tsv FOLDER QUERIES.tsv QUESTIONS.tsv".into());
    };
    let [first, latest] = [1, 2].map(|revision| Path::new(folder).join(format!("revision-{revision}")));
    for (revision, path) in [(1, &first), (2, &latest)].into_iter().filter(|(_, path)| !Table::exists(path)) {
        build(corpus, path, revision)?;
    }
    search_box(&Table::open(&latest)?.snapshot()?, &read_queries(queries)?, &read_queries(questions)?)?;
    substrings(&*Table::open(&first)?)
}

fn build(corpus: &str, path: &Path, revision: u32) -> Outcome {
    let file = std::fs::read_to_string(corpus)?;
    let lines: Vec<Vec<&str>> = file.lines().map(|line| line.splitn(3, '\t').collect()).collect();
    let batch = |lines: &[Vec<&str>]| -> Outcome<RecordBatch> {
        let ids = lines.iter().map(|line| line[0].parse()).collect::<std::result::Result<Vec<i64>, _>>()?;
        let strings =
            |place| Arc::new(StringArray::from_iter_values(lines.iter().map(|line| line.get(place).unwrap_or(&""))));
        let columns: [(_, ArrayRef); 3] =
            [("id", Arc::new(Int64Array::from(ids))), ("source", strings(1)), ("text", strings(TEXT))];
        Ok(RecordBatch::try_from_iter(columns)?)
    };
    let batches = lines.chunks(BATCH_ROWS).map(batch).collect::<Outcome<Vec<_>>>()?;
    let schema = batches.first().ok_or("the corpus is empty")?.schema();
    let mut options = TableOptions::resolve(&[("key".into(), "id".into()), ("text".into(), "text".into())], &schema)?;
    options.analyzer = options.analyzer.at_revision(revision)?;
    let start = Instant::now();
    let mut writer = Table::create(path, schema, options, false, WriteOptions::default())?;
    batches.into_iter().try_for_each(|batch| writer.append(batch))?;
    writer.commit()?;
    let (seconds, snapshot) = (start.elapsed().as_secs_f64(), Table::open(path)?.snapshot()?);
    println!("Revision {revision}: {seconds:.1} s, {} bytes: {:?}", snapshot.bytes(), snapshot.sizes()?);
    Ok(())
}

/// The top 10 at every keystroke, beside the mean exact top 10 of a question. The first pass starts with no pattern
/// cached.
fn search_box(snapshot: &Arc<Snapshot>, queries: &[String], questions: &[String]) -> Outcome {
    let top = |text: &str, options: ParseOptions| {
        let search = Search::new(Arc::clone(snapshot), &Query::parse(text, &options, snapshot.options())?)?;
        search.top_k(&TopK { threads: Some(1), ..TopK::new(10) })
    };
    let question = mean(&best_times(questions, 3, |text| top(text, ParseOptions::default()))?);
    println!("\nA question takes {question:.0} µs.\n");
    println!("| Pass | Mean | p50 | p99 | Most | p99 in questions |\n|---|--:|--:|--:|--:|--:|");
    let typed = queries.iter().take(TYPED_QUERIES);
    let keystrokes: Vec<_> =
        typed.flat_map(|text| text.char_indices().map(|(at, it)| &text[..at + it.len_utf8()])).collect();
    let typing = ParseOptions { typos: true, prefix: true, ..ParseOptions::default() };
    for pass in ["First", "Second"] {
        let times = best_times(&keystrokes, 1, |text| top(text, typing))?;
        let [p50, p99, most] = [0.5, 0.99, 1.0].map(|share| quantile(&times, share));
        println!("| {pass} | {:.0} | {p50:.0} | {p99:.0} | {most:.0} | {:.1} |", mean(&times), p99 / question);
        let slowest: Vec<_> = keystrokes
            .iter()
            .zip(&times)
            .filter(|(_, time)| **time >= p99)
            .map(|(text, time)| (text, *time as u64))
            .collect();
        eprintln!("The slowest: {slowest:?}");
    }
    Ok(())
}

/// Counts the rows that hold a substring, by reading all and by reading a trigram index's candidates.
fn substrings(table: &Table) -> Outcome {
    if table.snapshot()?.indexes().is_empty() {
        let (before, start, mut writer) =
            (table.snapshot()?.bytes(), Instant::now(), table.writer(WriteOptions::default())?);
        let (name, method, columns) = ("parts".into(), Some("trigram".into()), vec!["text".into()]);
        writer.alter(&[Alteration::CreateIndex { name, method, columns, options: Vec::new() }])?;
        writer.commit()?;
        println!(
            "\nA trigram index: {:.1} s, {} bytes",
            start.elapsed().as_secs_f64(),
            table.snapshot()?.bytes() - before
        );
    }
    let snapshot = table.snapshot()?;
    println!("\n| Substring | Rows | Scan | Index | Ratio |\n|---|--:|--:|--:|--:|");
    for part in SUBSTRINGS {
        let count_in = |batch: &RecordBatch| {
            let mut count = 0;
            (0..batch.num_rows())
                .for_each(|row| text_items(batch.column(0), row, |text| count += usize::from(text.contains(part))));
            count
        };
        let scan = || -> Result<usize> {
            let (span, size) = (snapshot.row_span(), BATCH_ROWS as u32);
            (0..span)
                .step_by(BATCH_ROWS)
                .map(|start| Ok(count_in(&snapshot.read(start..span.min(start + size), &[TEXT])?.0)))
                .sum()
        };
        let indexed = || -> Result<usize> {
            let (requirement, mut rows) =
                (Requirement::of_substring(part).expect("it is long enough"), RowSet::default());
            for segment in snapshot.segments() {
                let index = segment.reader::<TrigramIndex>(snapshot.indexes()[0].id).expect("it was made");
                index.candidates(&requirement, segment.base(), &mut rows)?;
            }
            Ok(count_in(&snapshot.take(&rows.iter().collect::<Vec<_>>(), &[TEXT])?))
        };
        let rows = scan()?;
        assert_eq!(indexed()?, rows);
        let (scan, index) = (best_times(&[()], 3, |()| scan())?[0], best_times(&[()], 3, |()| indexed())?[0]);
        println!("| `{part}` | {rows} | {scan:.0} | {index:.0} | {:.0} |", scan / index);
    }
    Ok(())
}
