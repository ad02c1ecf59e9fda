//! What SQL adds to the engine's time for a top 10, embedded.
//!
//! `cargo bench --bench sql_overhead -- DATABASE/TABLE QUERIES.tsv...`
//!
//! Every way answers the same queries on one search thread. The ways take turns, pass by pass, and a query's time is
//! its best of the passes.

use std::error::Error;
use std::path::Path;
use std::time::Instant;

use broadhead::datafusion::physical_plan::common::collect;
use broadhead::{Database, Prepared, Session};
use broadhead_engine::query::{ParseOptions, Query};
use broadhead_engine::search::Search;
use broadhead_engine::table::Table;
use broadhead_engine::topk::TopK;

const PASSES: usize = 5;

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

enum Way<'a> {
    Engine(&'a Table),
    Prepared(&'a Prepared),
    Text(&'a Session, String),
}

impl Way<'_> {
    /// The number of rows found.
    async fn answer(&self, query: &str) -> Outcome<usize> {
        let batches = match self {
            Self::Engine(table) => {
                let snapshot = table.snapshot()?;
                let query = Query::parse(query, &ParseOptions::default(), snapshot.options())?;
                return Ok(Search::new(snapshot, &query)?
                    .top_k(&TopK { threads: Some(1), ..TopK::new(10) })?
                    .hits
                    .len());
            }
            Self::Prepared(statement) => collect(statement.execute(vec![query.into()]).await?).await?,
            Self::Text(session, sql) => {
                session.sql(&sql.replace("$1", &format!("'{}'", query.replace('\'', "''")))).await?.collect().await?
            }
        };
        Ok(batches.iter().map(|batch| batch.num_rows()).sum())
    }
}

/// Mean microseconds a query, for each way.
async fn measure(ways: &[Way<'_>], queries: &[&str]) -> Outcome<Vec<f64>> {
    let mut best = vec![vec![f64::INFINITY; queries.len()]; ways.len()];
    let mut found = vec![None; queries.len()];
    for _ in 0..PASSES {
        for (way, best) in ways.iter().zip(&mut best) {
            for (at, query) in queries.iter().enumerate() {
                let start = Instant::now();
                let rows = way.answer(query).await?;
                best[at] = best[at].min(start.elapsed().as_secs_f64() * 1e6);
                assert_eq!(*found[at].get_or_insert(rows), rows, "the ways disagree on '{query}'");
            }
        }
    }
    Ok(best.iter().map(|times| times.iter().sum::<f64>() / times.len() as f64).collect())
}

async fn report(folder: &Path, files: &[String]) -> Outcome<()> {
    let table = Table::open(folder)?;
    let session = Database::open(folder.parent().ok_or("the table's folder has no parent")?)?.session();
    let name = folder.file_name().unwrap_or_default().display();
    let select = |columns: &str| {
        format!("SELECT {columns} FROM search('{name}', $1, threads => 1) ORDER BY _score DESC LIMIT 10")
    };
    let key = select(&format!("\"{}\", _score", table.snapshot()?.options().key));
    let (with_key, with_rows) = (session.prepare(&key).await?, session.prepare(&select("*")).await?);
    let ways = [Way::Engine(&table), Way::Prepared(&with_key), Way::Prepared(&with_rows), Way::Text(&session, key)];
    println!(
        "| Queries | Engine, µs | Prepared, with the key, adds | Whole rows add more | Unprepared, with the key, adds |"
    );
    println!("|---|--:|--:|--:|--:|");
    for file in files {
        let text = std::fs::read_to_string(file)?;
        let queries: Vec<&str> = text.lines().filter_map(|line| Some(line.split_once('\t')?.1)).collect();
        let [engine, key, rows, unprepared] = measure(&ways, &queries).await?[..] else { unreachable!("four ways") };
        let set = Path::new(file).file_stem().unwrap_or_default().display();
        println!("| {set} | {engine:.0} | {:.0} | {:.0} | {:.0} |", key - engine, rows - key, unprepared - engine);
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let (table, files) = arguments.split_first().ok_or("usage: sql_overhead DATABASE/TABLE QUERIES.tsv...")?;
    report(Path::new(table), files).await
}
