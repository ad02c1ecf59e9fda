//! Latency and recall of the top-k algorithms, as CSV.
//!
//!     algorithms TABLE K,... THREADS,... METHOD,... QUERY_FILE...
//!
//! A method is an algorithm's name, with `:N` for its patience in postings, its factor or its accumulators.
//! `PASSES` sets how many timed passes follow the one that measures recall; the default is 2.

mod common;

use broadhead_engine::search::{Algorithm, Patience, TopK};
use broadhead_engine::store::Table;
use common::{Outcome, best_times, mean, quantile, read_queries, recall, search, set_name};

fn algorithm(method: &str) -> Outcome<Algorithm> {
    Ok(match method.split_once(':') {
        Some(("sparta", postings)) => Algorithm::Sparta { patience: Patience::Postings(postings.parse()?) },
        Some(("ta", postings)) => Algorithm::Threshold { patience: Patience::Postings(postings.parse()?) },
        Some(("bmw", factor)) => Algorithm::BlockMaxWand { factor: factor.parse()? },
        Some(("continue", accumulators)) => Algorithm::Continue { accumulators: accumulators.parse()? },
        _ => method.parse()?,
    })
}

fn numbers(list: &str) -> Outcome<Vec<usize>> {
    Ok(list.split(',').map(str::parse).collect::<Result<_, _>>()?)
}

fn main() -> Outcome {
    let arguments = common::arguments();
    let [table, ks, threads, methods, files @ ..] = &arguments[..] else {
        return Err("usage: algorithms TABLE K,... THREADS,... METHOD,... QUERY_FILE...".into());
    };
    let (snapshot, passes) = (Table::open(table)?.snapshot()?, std::env::var("PASSES").map_or(Ok(2), |n| n.parse())?);
    println!("set,k,threads,method,mean_us,p50_us,p99_us,recall,postings_decoded,rows_scored");
    for file in files {
        let queries = read_queries(file)?;
        let run = |text: &String, request: &TopK| search(&snapshot, text)?.top_k(request);
        for k in numbers(ks)? {
            let exact = queries.iter().map(|text| run(text, &TopK::new(k))).collect::<Result<Vec<_>, _>>()?;
            for (threads, method) in numbers(threads)?.into_iter().flat_map(|n| methods.split(',').map(move |m| (n, m)))
            {
                let request = TopK { algorithm: algorithm(method)?, threads: Some(threads), ..TopK::new(k) };
                let found = queries.iter().map(|text| run(text, &request)).collect::<Result<Vec<_>, _>>()?;
                let recalls: Vec<_> =
                    found.iter().zip(&exact).map(|(found, exact)| recall(&found.hits, &exact.hits)).collect();
                let decoded = found.iter().map(|found| found.work.postings_decoded).sum::<u64>() / found.len() as u64;
                let scored = found.iter().map(|found| found.work.rows_scored).sum::<u64>() / found.len() as u64;
                let times = best_times(&queries, passes, |text| run(text, &request))?;
                let [time, p50, p99] = [mean(&times), quantile(&times, 0.5), quantile(&times, 0.99)];
                let (set, recall) = (set_name(file), mean(&recalls));
                println!("{set},{k},{threads},{method},{time:.0},{p50:.0},{p99:.0},{recall:.4},{decoded},{scored}");
            }
        }
    }
    Ok(())
}
