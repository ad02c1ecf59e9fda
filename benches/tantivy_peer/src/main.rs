//! tantivy's side of `peers.py` and `indexing.py`. Its Python binding appears not to prune, so it is timed natively.
//!
//! `tantivy_peer DIR` indexes the lines of standard input.
//! `tantivy_peer DIR K REPEAT` prints the best time in microseconds of each query on standard input.
//! `tantivy_peer DIR positions` indexes them with positions, and `tantivy_peer DIR commands` serves `game.py` as
//! `engine/benches/commands.rs` does.
//! `tantivy_peer DIR MEGABYTES` builds a whole table, as Broadhead would, from lines of id, source and text.

use std::{error::Error, hint::black_box, io::stdin, time::Instant};

use tantivy::collector::{Count, TopDocs};
use tantivy::query::{BooleanQuery, QueryParser};
use tantivy::schema::{INDEXED, IndexRecordOption, STORED, Schema, TEXT, TextFieldIndexing, TextOptions};
use tantivy::{Index, Term, doc};

type Outcome = Result<(), Box<dyn Error>>;

fn build(dir: &str, kept: IndexRecordOption) -> Outcome {
    let indexing = TextFieldIndexing::default().set_index_option(kept);
    let mut schema = Schema::builder();
    let words = schema.add_text_field("words", TextOptions::default().set_indexing_options(indexing));
    let mut writer = Index::create_in_dir(dir, schema.build())?.writer_with_num_threads(1, 3_000_000_000)?;
    for line in stdin().lines() {
        writer.add_document(doc!(words => line?))?;
    }
    writer.commit()?;
    Ok(writer.wait_merging_threads()?)
}

/// A key that can be looked up, positions, and every column stored.
fn build_table(dir: &str, megabytes: usize) -> Outcome {
    let mut schema = Schema::builder();
    let id = schema.add_u64_field("id", INDEXED | STORED);
    let source = schema.add_text_field("source", STORED);
    let text = schema.add_text_field("text", TEXT | STORED);
    let mut writer = Index::create_in_dir(dir, schema.build())?.writer_with_num_threads(2, megabytes << 20)?;
    for line in stdin().lines() {
        let line = line?;
        let [key, package, passage] = line.splitn(3, '\t').collect::<Vec<_>>()[..] else {
            return Err("expected id, source and text, with tabs between".into());
        };
        writer.add_document(doc!(id => key.parse::<u64>()?, source => package, text => passage))?;
    }
    writer.commit()?;
    Ok(writer.wait_merging_threads()?)
}

fn time(dir: &str, k: usize, repeat: usize) -> Outcome {
    let index = Index::open_in_dir(dir)?;
    let (words, searcher) = (index.schema().get_field("words")?, index.reader()?.searcher());
    let parse = |line: String| {
        BooleanQuery::new_multiterms_query(line.split(' ').map(|word| Term::from_field_text(words, word)).collect())
    };
    let queries = stdin().lines().map(|line| line.map(parse)).collect::<Result<Vec<_>, _>>()?;
    let mut best = vec![f64::INFINITY; queries.len()];
    for _ in 0..repeat {
        for (query, best) in queries.iter().zip(&mut best) {
            let start = Instant::now();
            black_box(searcher.search(query, &TopDocs::with_limit(k).order_by_score())?);
            *best = best.min(start.elapsed().as_secs_f64() * 1e6);
        }
    }
    best.iter().for_each(|micros| println!("{micros}"));
    Ok(())
}

fn commands(dir: &str) -> Outcome {
    let index = Index::open_in_dir(dir)?;
    let parser = QueryParser::for_index(&index, vec![index.schema().get_field("words")?]);
    let (searcher, mut requests) = (index.reader()?.searcher(), Vec::new());
    for line in stdin().lines() {
        if let [k, counts, text] = line?.splitn(3, '\t').collect::<Vec<_>>()[..] {
            requests.push((k.parse()?, counts == "1", parser.parse_query(text)?));
            continue;
        }
        let mut answers = Vec::new();
        for (k, counts, query) in requests.drain(..) {
            let (start, best) = (Instant::now(), || TopDocs::with_limit(k).order_by_score());
            let count = match (k, counts) {
                (0, _) => query.count(&searcher)?,
                (_, true) => black_box(searcher.search(&query, &(best(), Count))?).1,
                (_, false) => black_box(searcher.search(&query, &best())).map(|_| 0)?,
            };
            answers.push(format!("{:.2} {count}", start.elapsed().as_secs_f64() * 1e6));
        }
        println!("{}", answers.join(" "));
    }
    Ok(())
}

fn main() -> Outcome {
    match std::env::args().skip(1).collect::<Vec<_>>().as_slice() {
        [dir] => build(dir, IndexRecordOption::WithFreqs),
        [dir, mode] if mode == "positions" => build(dir, IndexRecordOption::WithFreqsAndPositions),
        [dir, mode] if mode == "commands" => commands(dir),
        [dir, megabytes] => build_table(dir, megabytes.parse()?),
        [dir, k, repeat] => time(dir, k.parse()?, repeat.parse()?),
        _ => Err("usage: tantivy_peer DIR [positions | commands | MEGABYTES | K REPEAT]".into()),
    }
}
