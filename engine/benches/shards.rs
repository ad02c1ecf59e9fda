//! Selective search: what each way of choosing shards finds, and what it costs.
//!
//!     shards SHARDED UNSHARDED QUERIES...    the default routes against exact search, as Markdown
//!     shards --methods SHARDED QUERIES...    every method at several depths, as CSV for `benches/plot_shards.py`
//!     shards --judged SHARDED QUERIES QRELS  nDCG@10 of a collection in BEIR's layout, as Markdown

mod common;

use std::collections::HashMap;
use std::sync::Arc;

use arrow_cast::display::array_value_to_string;
use broadhead_engine::Result;
use broadhead_engine::search::{Hit, Scope, Search, ShardVisit};
use broadhead_engine::select::{Method, Selector, ShardChoice, route};
use broadhead_engine::table::{Snapshot, Table};
use broadhead_engine::topk::TopK;
use common::{Outcome, best_times, mean, read_queries, recall, search, set_name};

const K: usize = 10;
const DEPTHS: [usize; 4] = [1, 3, 6, 12];

fn main() -> Outcome {
    let arguments = common::arguments();
    let open = |path: &str| Table::open(path)?.snapshot();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--methods", table, ref files @ ..] => methods(&open(table)?, files),
        ["--judged", table, queries, judgments] => judged(&open(table)?, queries, judgments),
        [sharded, unsharded, ref files @ ..] => routes(&open(sharded)?, &open(unsharded)?, files),
        _ => Err("usage: shards SHARDED UNSHARDED QUERIES..., or --methods or --judged: see benches/shards.rs".into()),
    }
}

fn top(search: &Search, shards: Option<Vec<ShardVisit>>) -> Result<Vec<Hit>> {
    let scope = Scope { shards, ..Scope::default() };
    Ok(search.top_k(&TopK { scope, threads: Some(1), ..TopK::new(K) })?.hits)
}

/// A query's way from text to ranked rows, as SQL takes it.
fn routed(snapshot: &Arc<Snapshot>, text: &str, choice: ShardChoice) -> Result<Vec<Hit>> {
    let search = search(snapshot, text)?;
    top(&search, route(&search, choice)?.visits)
}

fn unbounded(shards: &[u32]) -> Option<Vec<ShardVisit>> {
    Some(shards.iter().map(|&shard| ShardVisit { shard, bound: f64::INFINITY }).collect())
}

/// The mean over queries of each run's best time. The runs take turns, so that a slow spell falls on all of them.
fn race(runs: usize, queries: usize, passes: usize, run: impl Fn(usize, usize) -> Result<usize>) -> Result<Vec<f64>> {
    let pairs: Vec<_> = (0..runs).flat_map(|run| (0..queries).map(move |query| (run, query))).collect();
    Ok(best_times(&pairs, passes, |&(number, query)| run(number, query))?.chunks(queries.max(1)).map(mean).collect())
}

fn routes(sharded: &Arc<Snapshot>, unsharded: &Arc<Snapshot>, files: &[&str]) -> Outcome {
    let sizes = sharded.shard_sizes();
    let (least, most) = (sizes.iter().min().unwrap_or(&0), sizes.iter().max().unwrap_or(&0));
    println!("{} shards of {least} to {most} rows\n", sizes.len());
    println!(
        "| Queries | Unsharded, µs | Exact, µs | Ratio | 6 shards, µs | Of which selection | Speed-up | Recall@10 |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    let six = ShardChoice::Best(6);
    for file in files {
        let texts = read_queries(file)?;
        let searches = texts.iter().map(|text| search(sharded, text)).collect::<Result<Vec<_>>>()?;
        let times = race(4, texts.len(), 5, |run, query| match run {
            0 => Ok(routed(unsharded, &texts[query], ShardChoice::All)?.len()),
            1 => Ok(routed(sharded, &texts[query], ShardChoice::All)?.len()),
            2 => Ok(routed(sharded, &texts[query], six)?.len()),
            _ => Ok(route(&searches[query], six)?.visits.map_or(0, |visits| visits.len())),
        })?;
        let [plain, exact, selective, selection] = times[..] else { return Err(format!("{file} is empty").into()) };
        let recall_of = |search| Ok(recall(&top(search, route(search, six)?.visits)?, &top(search, None)?));
        let found = mean(&searches.iter().map(recall_of).collect::<Result<Vec<_>>>()?);
        let (name, ratio, gain) = (set_name(file), exact / plain, exact / selective);
        println!(
            "| {name} | {plain:.0} | {exact:.0} | {ratio:.2} | {selective:.0} | {selection:.0} | {gain:.1} | {found:.3} |"
        );
    }
    Ok(())
}

/// A way to choose shards. With no method it is the best possible, and with no depth the method's own rule decides.
#[derive(Clone, Copy)]
struct Policy {
    method: Option<Method>,
    depth: Option<usize>,
}

impl Policy {
    fn all() -> Vec<Self> {
        let methods = Method::ALL.map(Some).into_iter().chain([None]);
        let depths = || DEPTHS.map(Some).into_iter().chain([None]);
        methods.flat_map(|method| depths().map(move |depth| Self { method, depth })).collect()
    }

    fn name(self) -> &'static str {
        self.method.map_or("best possible", Method::name)
    }

    /// The shards, and the cost of choosing them. The best possible choice is told the `exact` answer.
    fn choose(self, search: &Search, exact: &[Hit]) -> Result<(Vec<u32>, u64)> {
        let depth = self.depth.unwrap_or(usize::MAX);
        let Some(method) = self.method else {
            let mut homes: Vec<u32> = exact.iter().map(|hit| search.snapshot().shard_of(hit.row)).collect();
            homes.sort_unstable();
            let mut groups: Vec<&[u32]> = homes.chunk_by(|a, b| a == b).collect();
            groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
            return Ok((groups.iter().take(depth).map(|group| group[0]).collect(), 0));
        };
        let ranking = Selector::of(method).rank(search)?;
        let wanted = ranking.shards.iter().filter(|shard| shard.may_match && (shard.selected || self.depth.is_some()));
        Ok((wanted.take(depth).map(|shard| shard.shard).collect(), ranking.cost))
    }
}

/// A query with its right answer.
struct Case {
    text: String,
    search: Search,
    exact: Vec<Hit>,
    /// Each shard's matching rows.
    matches: Vec<u64>,
}

impl Case {
    fn new(snapshot: &Arc<Snapshot>, text: String) -> Result<Self> {
        let search = search(snapshot, &text)?;
        let count = |shard| search.count(&Scope { shards: unbounded(&[shard]), ..Scope::default() });
        let matches = (0..snapshot.shard_count()).map(count).collect::<Result<_>>()?;
        Ok(Self { text, exact: top(&search, None)?, matches, search })
    }

    /// The shards searched, recall, C_RES and C_TIME (the Taily paper's equations 15 and 16).
    fn measure(&self, shards: &[u32], selection_cost: u64) -> [f64; 4] {
        let searched = |hit: &&Hit| shards.contains(&self.search.snapshot().shard_of(hit.row));
        let found: Vec<Hit> = self.exact.iter().filter(searched).copied().collect();
        let matches = || shards.iter().map(|&shard| self.matches[shard as usize]);
        let [resources, time] =
            [matches().sum(), matches().max().unwrap_or(0)].map(|rows| (selection_cost + rows) as f64);
        [shards.len() as f64, recall(&found, &self.exact), resources, time]
    }
}

fn methods(snapshot: &Arc<Snapshot>, files: &[&str]) -> Outcome {
    println!("set,method,depth,shards,recall,c_res,c_time,micros");
    let (policies, every_shard) = (Policy::all(), (0..snapshot.shard_count()).collect::<Vec<_>>());
    for file in files {
        let cases =
            read_queries(file)?.into_iter().map(|text| Case::new(snapshot, text)).collect::<Result<Vec<_>>>()?;
        let times = race(policies.len() + 1, cases.len(), 2, |run, query| {
            let Case { text, exact, .. } = &cases[query];
            let Some(policy) = policies.get(run) else { return Ok(routed(snapshot, text, ShardChoice::All)?.len()) };
            let search = search(snapshot, text)?;
            Ok(top(&search, unbounded(&policy.choose(&search, exact)?.0))?.len())
        })?;
        for (run, micros) in times.into_iter().enumerate() {
            let policy = policies.get(run);
            let mut sums = [0.0; 4];
            for case in &cases {
                let chosen = policy.map(|policy| policy.choose(&case.search, &case.exact)).transpose()?;
                let (shards, cost) = chosen.unwrap_or_else(|| (every_shard.clone(), 0));
                sums.iter_mut().zip(case.measure(&shards, cost)).for_each(|(sum, figure)| *sum += figure);
            }
            let [shards, recall, resources, time] = sums.map(|sum| sum / cases.len() as f64);
            let (set, method) = (set_name(file), policy.map_or("exact", |policy| policy.name()));
            let depth = policy.and_then(|policy| policy.depth).map_or("own".to_owned(), |depth| depth.to_string());
            println!("{set},{method},{depth},{shards:.2},{recall:.3},{resources:.0},{time:.0},{micros:.0}");
        }
    }
    Ok(())
}

/// Each judged row's gain, by its key.
type Gains = HashMap<String, f64>;

/// The judged queries of a file of JSON lines, given a file of `query<TAB>row<TAB>gain` lines under a header.
fn read_judged(queries: &str, judgments: &str) -> Outcome<Vec<(String, Gains)>> {
    let mut gains: HashMap<String, Gains> = HashMap::new();
    for line in std::fs::read_to_string(judgments)?.lines().skip(1) {
        let [query, row, gain] = line.split('\t').collect::<Vec<_>>()[..] else { continue };
        gains.entry(query.to_owned()).or_default().insert(row.to_owned(), gain.parse()?);
    }
    let mut judged = Vec::new();
    for line in std::fs::read_to_string(queries)?.lines() {
        let query: serde_json::Value = serde_json::from_str(line)?;
        let (id, text) = query["_id"].as_str().zip(query["text"].as_str()).ok_or("a query lacks _id or text")?;
        judged.extend(gains.remove(id).map(|gains| (text.to_owned(), gains)));
    }
    Ok(judged)
}

fn ndcg(snapshot: &Snapshot, hits: &[Hit], gains: &Gains) -> Result<f64> {
    let discounted =
        |gains: &[f64]| (2..).zip(gains).take(K).map(|(rank, gain)| gain / f64::from(rank).log2()).sum::<f64>();
    let keys = snapshot.take(&hits.iter().map(|hit| hit.row).collect::<Vec<_>>(), &[snapshot.key_column()])?;
    let gain_at = |place| Ok(gains.get(&array_value_to_string(keys.column(0), place)?).copied().unwrap_or(0.0));
    let mut ideal: Vec<f64> = gains.values().copied().collect();
    ideal.sort_by(|a, b| b.total_cmp(a));
    Ok(discounted(&(0..hits.len()).map(gain_at).collect::<Result<Vec<_>>>()?)
        / discounted(&ideal).max(f64::MIN_POSITIVE))
}

fn judged(snapshot: &Arc<Snapshot>, queries: &str, judgments: &str) -> Outcome {
    let judged = read_judged(queries, judgments)?;
    let mean_ndcg = |policy: Option<Policy>| -> Result<f64> {
        let of_query = |(text, gains): &(String, Gains)| {
            let search = search(snapshot, text)?;
            let chosen = policy.map(|policy| policy.choose(&search, &[])).transpose()?;
            ndcg(snapshot, &top(&search, chosen.and_then(|(shards, _)| unbounded(&shards)))?, gains)
        };
        Ok(mean(&judged.iter().map(of_query).collect::<Result<Vec<_>>>()?))
    };
    println!("Exact search of all {} shards: {:.3}\n", snapshot.shard_count(), mean_ndcg(None)?);
    println!("| Method | {} | Own rule |", DEPTHS.map(|depth| depth.to_string()).join(" | "));
    println!("|---|{}", "--:|".repeat(DEPTHS.len() + 1));
    for row in Policy::all().chunk_by(|a, b| a.method == b.method).filter(|row| row[0].method.is_some()) {
        let cells = row.iter().map(|&policy| Ok(format!("{:.3}", mean_ndcg(Some(policy))?)));
        println!("| `{}` | {} |", row[0].name(), cells.collect::<Result<Vec<_>>>()?.join(" | "));
    }
    Ok(())
}
