//! A facet from `wand_sample` against the exact `GROUP BY`, from SQL text to rows.
//!
//! `cargo bench --bench facets -- DATABASE TABLE...`
//!
//! Each TABLE holds the benchmark corpus, at some scale, with its column `source`. Times are medians, in
//! milliseconds, and every sample has a new seed.

use std::error::Error;
use std::time::Instant;

use broadhead::datafusion::arrow::array::AsArray;
use broadhead::datafusion::arrow::datatypes::Float64Type;
use broadhead::{Database, Session};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const QUERIES: [&str; 5] = ["the cat", "is", "value function type", "the AND of", "in -the"];
const EXACT_RUNS: usize = 5;
const SAMPLED_RUNS: usize = 51;

#[tokio::main]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let (database, tables) = arguments.split_first().ok_or("usage: facets DATABASE TABLE...")?;
    let session = Database::open(database)?.session();
    println!("| Query | Table | Matches | Exact | Sampled | Times faster | Median count error |");
    println!("|---|---|--:|--:|--:|--:|--:|");
    for query in QUERIES {
        for table in tables {
            let call = format!("'{}', '{query}'", table.replace('\'', "''"));
            let exact = |_| format!("count(*)::DOUBLE FROM search({call}, syntax => 'query')");
            let sampled =
                |seed| format!("sum(_weight) FROM wand_sample({call}, 1000, syntax => 'query', seed => {seed})");
            let (exact_time, totals) = measure(&session, EXACT_RUNS, exact).await?;
            let (time, estimates) = measure(&session, SAMPLED_RUNS, sampled).await?;
            let (matches, ratio) = (totals[0], exact_time / time);
            let error = median(estimates.iter().map(|estimate| 100.0 * (estimate / matches - 1.0).abs()).collect());
            println!("| `{query}` | {table} | {matches} | {exact_time:.1} | {time:.2} | {ratio:.1} | {error:.1}% |");
        }
    }
    Ok(())
}

/// The median time of a facet, and each run's total over its values.
async fn measure(session: &Session, runs: usize, counted: impl Fn(usize) -> String) -> Result<(f64, Vec<f64>)> {
    let (mut times, mut totals) = (Vec::new(), Vec::new());
    for run in 0..runs {
        let (sql, start) = (format!("SELECT source, {} GROUP BY source", counted(run)), Instant::now());
        let batches = session.sql(&sql).await?.collect().await?;
        times.push(start.elapsed().as_secs_f64() * 1e3);
        totals.push(batches.iter().flat_map(|batch| batch.column(1).as_primitive::<Float64Type>().values()).sum());
    }
    Ok((median(times), totals))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
