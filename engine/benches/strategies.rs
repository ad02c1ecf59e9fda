//! Time and recall of each rung of the deadline ladder, and of the approximations that could be rungs.
//!
//! Arguments: a table's folder, k, and files of queries. One thread; the better of two passes.

mod common;

use broadhead_engine::schedule::{LADDER, Strategy};
use broadhead_engine::search::{Algorithm, Patience, TopK};
use broadhead_engine::store::Table;

use common::Outcome;

/// Queries taken from each file.
const QUERIES: usize = 100;

fn main() -> Outcome {
    let arguments = common::arguments();
    let [table, k, files @ ..] = &arguments[..] else { return Err("usage: strategies TABLE K QUERIES...".into()) };
    let (snapshot, k) = (Table::open(table)?.snapshot()?, k.parse()?);
    let rungs = LADDER.map(|strategy| match strategy {
        Strategy::Exact => Algorithm::Auto,
        Strategy::Continue(accumulators) => Algorithm::Continue { accumulators },
    });
    let sparta = [20_000, 5_000, 1_000].map(|postings| Algorithm::Sparta { patience: Patience::Postings(postings) });
    let mut rows: Vec<_> = rungs.into_iter().chain(sparta).map(|algorithm| (algorithm, String::new())).collect();

    for file in files {
        let texts = common::read_queries(file)?;
        let searches = texts.iter().take(QUERIES).map(|text| common::search(&snapshot, text));
        let searches = searches.collect::<Result<Vec<_>, _>>()?;
        let mut exact = Vec::new();
        for (algorithm, cells) in &mut rows {
            let request = TopK { algorithm: *algorithm, threads: Some(1), ..TopK::new(k) };
            let mut found = Vec::new();
            let times = common::best_times(&searches, 2, |search| {
                search.top_k(&request).map(|ranking| found.push(ranking.hits))
            })?;
            found.truncate(searches.len());
            if exact.is_empty() {
                exact.clone_from(&found);
            }
            let recalls: Vec<f64> =
                found.iter().zip(&exact).map(|(found, exact)| common::recall(found, exact)).collect();
            *cells += &format!(" {:.2} ms, {:.2} |", common::mean(&times) / 1e3, common::mean(&recalls));
        }
    }
    let names: Vec<&str> = files.iter().map(|file| common::set_name(file)).collect();
    println!("| Strategy: mean time, recall | {} |\n|---|{}", names.join(" | "), "--:|".repeat(names.len()));
    rows.iter().for_each(|(algorithm, cells)| println!("| {algorithm} |{cells}"));
    Ok(())
}
