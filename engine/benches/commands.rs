//! Broadhead's side of `benches/game.py`: the commands of the search benchmark game, on one thread.
//!
//!     commands TABLE < REQUESTS
//!
//! A request is a line of `K<TAB>COUNTS<TAB>QUERY`: the best K rows, if K is above 0, and the number of matches, if
//! COUNTS is 1. A blank line runs the requests before it once each, and prints their microseconds and counts on a line.

mod common;

use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use broadhead_engine::query::{ParseOptions, Query, Syntax};
use broadhead_engine::search::Search;
use broadhead_engine::table::{Snapshot, Table};
use broadhead_engine::topk::TopK;
use common::Outcome;

fn main() -> Outcome {
    let [table] = &common::arguments()[..] else { return Err("usage: commands TABLE < REQUESTS".into()) };
    let (snapshot, mut requests) = (Table::open(table)?.snapshot()?, Vec::new());
    for line in std::io::stdin().lines() {
        match line? {
            blank if blank.is_empty() => {
                let answers = requests.drain(..).map(|request: String| answer(&snapshot, &request));
                println!("{}", answers.collect::<Outcome<Vec<_>>>()?.join(" "));
            }
            request => requests.push(request),
        }
    }
    Ok(())
}

fn answer(snapshot: &Arc<Snapshot>, request: &str) -> Outcome<String> {
    let [k, counts, text] = request.splitn(3, '\t').collect::<Vec<_>>()[..] else {
        return Err(format!("expected K, COUNTS and QUERY in {request:?}").into());
    };
    let (k, options) = (k.parse()?, ParseOptions { syntax: Syntax::Query, ..ParseOptions::default() });
    let start = Instant::now();
    let search = Search::new(Arc::clone(snapshot), &Query::parse(text, &options, snapshot.options())?)?;
    let request = TopK { threads: Some(1), ..TopK::new(k) };
    let count = match (k, counts) {
        (0, _) => search.count(&request.scope)?,
        (_, "1") => black_box(search.top_k_and_count(&request)?).1,
        _ => black_box(search.top_k(&request)).map(|_| 0)?,
    };
    Ok(format!("{:.2} {count}", start.elapsed().as_secs_f64() * 1e6))
}
