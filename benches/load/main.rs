//! An open-loop load test of `broadhead serve` on loopback: deadlines met and recall, by policy and arrival rate.
//!
//! Queries arrive as a Poisson process whether or not earlier ones were answered, and each one's time counts from
//! when it was due to be sent. Rates are multiples of what exact search sustains, which is measured first.

mod client;
mod server;

use std::collections::HashSet;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use futures::{StreamExt, TryStreamExt, stream};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::client::Client;
use crate::server::Server;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The multiple of the exact rate at which each server first learns its predictors.
const TRAINING_LOAD: f64 = 2.0;

#[derive(Parser)]
struct Arguments {
    /// The `broadhead` binary
    binary: PathBuf,
    /// A table's folder. The table needs an integer column `id`
    table: PathBuf,
    /// Files of `id<TAB>text` lines. Each file gives an equal share of the traffic
    #[arg(required = true)]
    queries: Vec<PathBuf>,
    /// Other queries, which each server answers before it is measured
    #[arg(long)]
    training: PathBuf,
    #[arg(long, default_value_t = 250.0)]
    deadline_ms: f64,
    #[arg(long, default_value_t = 10)]
    k: usize,
    /// The server's `--workers`
    #[arg(long, default_value_t = 1)]
    workers: usize,
    /// Queries taken from each file
    #[arg(long, default_value_t = 120)]
    per_file: usize,
    /// The length of each step
    #[arg(long, default_value_t = 3.0)]
    seconds: f64,
    /// Arrival rates, as multiples of what exact search sustains
    #[arg(long, value_delimiter = ',', default_value = "0.5,1,2,3,5")]
    loads: Vec<f64>,
    #[arg(long, value_delimiter = ',', default_value = "perfectionist,manic,selfish,altruistic")]
    policies: Vec<String>,
    /// Has a thread take a core for this many milliseconds in every two seconds, as another program might
    #[arg(long, default_value_t = 0)]
    steal_ms: u64,
    /// The load of the closing test of overload and recovery, or 0 for none
    #[arg(long, default_value_t = 30.0)]
    flood: f64,
    /// Where to write the rows that `plot_load.py` draws
    #[arg(long)]
    csv: Option<PathBuf>,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

struct Query {
    text: String,
    /// The exact answer. Empty for a training query.
    best: HashSet<i64>,
}

/// What came of one step of load.
#[derive(Default)]
struct Step {
    sent: usize,
    met: usize,
    exact: usize,
    /// Summed over the answered queries.
    recall: f64,
    milliseconds: Vec<f64>,
}

impl Step {
    fn met(&self) -> f64 {
        self.met as f64 / self.sent as f64
    }

    fn recall(&self) -> f64 {
        self.recall / self.milliseconds.len() as f64
    }

    /// The cells under [`STEP_COLUMNS`].
    fn cells(&self) -> String {
        let answered = self.milliseconds.len();
        let [p50, p99] = [50, 99].map(|percent| self.milliseconds.get(answered * percent / 100).unwrap_or(&f64::NAN));
        let (refused, exact) = (self.sent - answered, self.exact as f64 / answered as f64);
        format!(
            "{} | {refused} | {:.3} | {:.3} | {exact:.2} | {p50:.1} | {p99:.1}",
            self.sent,
            self.met(),
            self.recall()
        )
    }
}

const STEP_COLUMNS: &str = "Sent | Refused | Met | Recall | Exact | p50 ms | p99 ms";

struct Benchmark {
    arguments: Arguments,
    queries: Vec<Arc<Query>>,
    training: Vec<Arc<Query>>,
    /// Queries a second that exact search sustains.
    exact_rate: f64,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let benchmark = Benchmark::calibrate(Arguments::parse()).await?;
    println!("Exact search sustains {:.0} queries a second.\n", benchmark.exact_rate);
    let stolen = Duration::from_millis(benchmark.arguments.steal_ms);
    if !stolen.is_zero() {
        std::thread::spawn(move || steal_a_core(stolen));
    }
    benchmark.compare_policies().await?;
    if benchmark.arguments.flood > 0.0 { benchmark.flood().await } else { Ok(()) }
}

fn steal_a_core(time: Duration) {
    loop {
        std::thread::sleep(Duration::from_secs(2).saturating_sub(time));
        let start = Instant::now();
        while start.elapsed() < time {
            std::hint::spin_loop();
        }
    }
}

impl Benchmark {
    /// Finds the exact answers, which also warms the files, and then the rate of exact search with a full queue.
    async fn calibrate(arguments: Arguments) -> Result<Self> {
        let server = Server::start(&arguments, "perfectionist")?;
        let client = Client::connect(&server.url, &arguments).await?;
        let mut queries = Vec::new();
        for path in &arguments.queries {
            let texts = read_queries(path)?;
            for text in texts.iter().cycle().take(arguments.per_file) {
                let best = client.search(text).await?.ok_or("an idle server refused a query")?.ids;
                queries.push(Arc::new(Query { text: text.clone(), best: best.into_iter().collect() }));
            }
        }
        queries.shuffle(&mut StdRng::seed_from_u64(0));
        let start = Instant::now();
        let answers = stream::iter(&queries).map(|query| client.search(&query.text));
        answers.buffer_unordered(4 * arguments.workers).try_collect::<Vec<_>>().await?;
        let exact_rate = queries.len() as f64 / start.elapsed().as_secs_f64();
        let training = read_queries(&arguments.training)?;
        let training = training.into_iter().map(|text| Arc::new(Query { text, best: HashSet::new() })).collect();
        Ok(Self { arguments, queries, training, exact_rate })
    }

    async fn trained_server(&self, policy: &str) -> Result<(Server, Arc<Client>)> {
        let server = Server::start(&self.arguments, policy)?;
        let client = Arc::new(Client::connect(&server.url, &self.arguments).await?);
        self.offer(&client, &self.training, TRAINING_LOAD, 0).await?;
        Ok((server, client))
    }

    async fn compare_policies(&self) -> Result<()> {
        println!("| Policy | Load | {STEP_COLUMNS} |\n|---|{}", "--:|".repeat(8));
        let mut csv = String::from("policy,load,rate,met,recall\n");
        let mut predictions = String::new();
        for policy in &self.arguments.policies {
            let (server, client) = self.trained_server(policy).await?;
            let before = server.strategies()?;
            for (seed, &load) in (1..).zip(&self.arguments.loads) {
                let step = self.offer(&client, &self.queries, load, seed).await?;
                println!("| {policy} | {load} | {} |", step.cells());
                writeln!(csv, "{policy},{load},{:.1},{:.4},{:.4}", load * self.exact_rate, step.met(), step.recall())?;
            }
            for ((strategy, after), (_, before)) in server.strategies()?.into_iter().zip(before) {
                let [searches, seconds, error] = std::array::from_fn(|i| after[i] - before[i]);
                if searches > 0.0 {
                    let (mean, error) = (1e3 * seconds / searches, 1e3 * error / searches);
                    writeln!(predictions, "| {policy} | {strategy} | {searches} | {mean:.3} | {error:.3} |")?;
                }
            }
        }
        println!("\n| Policy | Strategy | Searches | Mean ms | Mean absolute error, ms |\n|---|---|--:|--:|--:|");
        println!("{predictions}");
        if let Some(path) = &self.arguments.csv {
            std::fs::write(path, csv)?;
        }
        Ok(())
    }

    /// Far more than even the fastest strategy can serve, and then a light load again.
    async fn flood(&self) -> Result<()> {
        let (server, client) = self.trained_server("altruistic").await?;
        println!("| Load | {STEP_COLUMNS} | Server's heap, MB |\n|{}", "--:|".repeat(9));
        let flood = self.arguments.flood;
        for load in [0.5, flood, flood, flood, flood, 0.5] {
            let step = self.offer(&client, &self.queries, load, 1).await?;
            println!("| {load} | {} | {:.0} |", step.cells(), server.heap_megabytes()?);
        }
        Ok(())
    }

    /// Sends queries for one step, and waits for the last answer. The same `seed` gives the same arrivals.
    async fn offer(&self, client: &Arc<Client>, queries: &[Arc<Query>], load: f64, seed: u64) -> Result<Step> {
        let mut random = StdRng::seed_from_u64(seed);
        let (start, mut offset) = (Instant::now(), 0.0);
        let mut calls = JoinSet::new();
        while offset < self.arguments.seconds {
            let due = start + Duration::from_secs_f64(offset);
            tokio::time::sleep_until(due).await;
            let (client, query) = (Arc::clone(client), Arc::clone(queries.choose(&mut random).ok_or("no queries")?));
            calls.spawn(async move { (client.search(&query.text).await, due.elapsed(), query) });
            offset -= (1.0 - random.random::<f64>()).ln() / (load * self.exact_rate);
        }
        let mut step = Step { sent: calls.len(), ..Step::default() };
        for (answer, time, query) in calls.join_all().await {
            let Some(answer) = answer? else { continue };
            let milliseconds = time.as_secs_f64() * 1e3;
            let found = answer.ids.iter().filter(|id| query.best.contains(id)).count();
            step.recall += if query.best.is_empty() { 1.0 } else { found as f64 / query.best.len() as f64 };
            step.met += usize::from(milliseconds <= self.arguments.deadline_ms);
            step.exact += usize::from(answer.exact);
            step.milliseconds.push(milliseconds);
        }
        step.milliseconds.sort_by(f64::total_cmp);
        Ok(step)
    }
}

fn read_queries(path: &Path) -> Result<Vec<String>> {
    let text = std::fs::read_to_string(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    Ok(text.lines().filter_map(|line| Some(line.split_once('\t')?.1.to_owned())).collect())
}
