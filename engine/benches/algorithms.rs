//! Latency and recall of the top-k algorithms, as CSV.
//!
//!     algorithms TABLE K,... THREADS,... METHOD,... QUERY_FILE...
//!
//! A method is an algorithm's name, with `:N` for its patience in postings, its factor or its accumulators.
//! The methods take turns query by query, and the numbers of threads pass by pass. A query's time is its best.
//! `PASSES` sets how many there are; the default is 3.
//! `SYNTAX=query` reads the queries in the query language.

mod common;

use std::sync::Arc;
use std::time::Instant;

use broadhead_engine::query::{ParseOptions, Query};
use broadhead_engine::search::Search;
use broadhead_engine::table::Table;
use broadhead_engine::topk::{Algorithm, Patience, Ranking, TopK};
use common::{Outcome, mean, quantile, read_queries, recall, set_name};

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

/// One method on one set of queries.
struct Trial<'a> {
    method: &'a str,
    request: TopK,
    times: Vec<f64>,
    rankings: Vec<Ranking>,
}

impl Trial<'_> {
    fn time(&mut self, place: usize, run: impl FnOnce(&TopK) -> broadhead_engine::Result<Ranking>) -> Outcome {
        let start = Instant::now();
        self.rankings[place] = run(&self.request)?;
        self.times[place] = self.times[place].min(start.elapsed().as_secs_f64() * 1e6);
        Ok(())
    }

    fn print(&self, set: &str, exact: &[Ranking]) {
        let Self { method, request: TopK { k, threads, .. }, times, rankings } = self;
        let recalls: Vec<_> =
            rankings.iter().zip(exact).map(|(found, exact)| recall(&found.hits, &exact.hits)).collect();
        let decoded = rankings.iter().map(|found| found.work.postings_decoded).sum::<u64>() / rankings.len() as u64;
        let [time, p50, p99, recall] = [mean(times), quantile(times, 0.5), quantile(times, 0.99), mean(&recalls)];
        println!("{set},{k},{},{method},{time:.0},{p50:.0},{p99:.0},{recall:.4},{decoded}", threads.unwrap_or(0));
    }
}

fn main() -> Outcome {
    let arguments = common::arguments();
    let [table, ks, threads, methods, files @ ..] = &arguments[..] else {
        return Err("usage: algorithms TABLE K,... THREADS,... METHOD,... QUERY_FILE...".into());
    };
    let (snapshot, passes) = (Table::open(table)?.snapshot()?, std::env::var("PASSES").map_or(Ok(3), |n| n.parse())?);
    let options =
        ParseOptions { syntax: std::env::var("SYNTAX").unwrap_or("plain".into()).parse()?, ..Default::default() };
    let run = |text: &str, request: &TopK| {
        Search::new(Arc::clone(&snapshot), &Query::parse(text, &options, snapshot.options())?)?.top_k(request)
    };
    println!("set,k,threads,method,mean_us,p50_us,p99_us,recall,postings_decoded");
    for file in files {
        let queries = read_queries(file)?;
        for k in numbers(ks)? {
            let exact = queries.iter().map(|text| run(text, &TopK::new(k))).collect::<Result<Vec<_>, _>>()?;
            let mut trials = Vec::new();
            for (threads, method) in numbers(threads)?.into_iter().flat_map(|n| methods.split(',').map(move |m| (n, m)))
            {
                let request = TopK { algorithm: algorithm(method)?, threads: Some(threads), ..TopK::new(k) };
                trials.push(Trial {
                    method,
                    request,
                    times: vec![f64::INFINITY; queries.len()],
                    rankings: exact.clone(),
                });
            }
            for _ in 0..passes {
                for turn in trials.chunk_by_mut(|a, b| a.request.threads == b.request.threads) {
                    // Each method is at a different query, so that none finds its lists cached by another.
                    let apart = queries.len() / turn.len();
                    for step in 0..queries.len() {
                        for (number, trial) in turn.iter_mut().enumerate() {
                            let place = (step + number * apart) % queries.len();
                            trial.time(place, |request| run(&queries[place], request))?;
                        }
                    }
                }
            }
            trials.iter().for_each(|trial| trial.print(set_name(file), &exact));
        }
    }
    Ok(())
}
