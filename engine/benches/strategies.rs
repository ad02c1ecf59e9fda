//! Time and recall of each rung of the deadline ladder.
//!
//! Arguments: a table's folder, k, and files of queries. One thread; the better of two passes.

mod common;

use broadhead_engine::Result;
use broadhead_engine::schedule::{LADDER, Strategy};
use broadhead_engine::search::{Hit, Search};
use broadhead_engine::select::{ShardChoice, route};
use broadhead_engine::table::Table;
use broadhead_engine::topk::{Algorithm, TopK};

use common::Outcome;

/// Queries taken from each file.
const QUERIES: usize = 100;

#[derive(Clone, Copy)]
struct Way(Algorithm, ShardChoice);

impl Way {
    /// Exact search comes first.
    fn all(sharded: bool) -> Vec<Self> {
        let rungs = [Algorithm::Auto].into_iter().chain(LADDER.into_iter().filter_map(Strategy::algorithm));
        let mut ways: Vec<_> = rungs.map(|way| Self(way, ShardChoice::All)).collect();
        if sharded {
            ways.extend([12, 3].map(|count| Self(Algorithm::Auto, ShardChoice::Best(count))));
        }
        ways
    }

    fn name(self) -> String {
        match self {
            Self(algorithm, ShardChoice::All) => algorithm.to_string(),
            Self(_, shards) => format!("{shards} shards"),
        }
    }

    fn run(self, search: &Search, k: usize) -> Result<Vec<Hit>> {
        let mut request = TopK { algorithm: self.0, threads: Some(1), ..TopK::new(k) };
        request.scope.shards = route(search, self.1)?.visits;
        Ok(search.top_k(&request)?.hits)
    }
}

fn main() -> Outcome {
    let arguments = common::arguments();
    let [table, k, files @ ..] = &arguments[..] else { return Err("usage: strategies TABLE K QUERIES...".into()) };
    let (snapshot, k) = (Table::open(table)?.snapshot()?, k.parse()?);
    let mut rows: Vec<_> = Way::all(snapshot.shard_count() > 1).into_iter().map(|way| (way, way.name())).collect();
    for file in files {
        let texts = common::read_queries(file)?;
        let searches = texts.iter().take(QUERIES).map(|text| common::search(&snapshot, text));
        let searches = searches.collect::<Result<Vec<_>>>()?;
        let mut exact = None;
        for (way, row) in &mut rows {
            let mut found = Vec::new();
            let times = common::best_times(&searches, 2, |search| way.run(search, k).map(|hits| found.push(hits)))?;
            let exact = exact.get_or_insert_with(|| found.clone());
            let recalls: Vec<_> = found.iter().zip(exact).map(|(found, exact)| common::recall(found, exact)).collect();
            *row += &format!(" | {:.2}, {:.2}", common::mean(&times) / 1e3, common::mean(&recalls));
        }
    }
    let names: Vec<&str> = files.iter().map(|file| common::set_name(file)).collect();
    println!("| Mean ms, recall | {} |\n|---|{}", names.join(" | "), "--:|".repeat(names.len()));
    rows.iter().for_each(|(_, row)| println!("| {row} |"));
    Ok(())
}
