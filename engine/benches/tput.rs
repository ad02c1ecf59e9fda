//! Bytes really sent and modelled response time of `tput_topk`'s plans, by the number of terms.
//!
//!     cargo bench -p broadhead-engine --bench tput -- TABLE QUERIES... [options]
//!
//! `--queries N` for each number of terms (10); `--terms 2,3,..`; `--nodes N`, a cluster in place of a
//! site for each term; `--no-stop-words`; `--csv FILE`; `--planning`, which times the optimiser alone;
//! `--explain`, which prints every plan.

mod common;

use std::collections::HashSet;
use std::fmt::Write;
use std::sync::Arc;

use broadhead_engine::Cancel;
use broadhead_engine::analysis::Analyzer;
use broadhead_engine::table::{Snapshot, Table};
use broadhead_engine::tput::{Job, Loopback, Model, Network, Objective, Options, Report, Strategy};
use common::Outcome;

const K: usize = 10;

struct Settings {
    table: String,
    query_files: Vec<String>,
    queries: usize,
    terms: Vec<usize>,
    nodes: usize,
    stop_words: bool,
    csv: Option<String>,
    planning: bool,
    explain: bool,
}

impl Settings {
    fn parse() -> Outcome<Self> {
        let mut arguments = common::arguments().into_iter();
        let mut settings = Self {
            table: arguments.next().ok_or("give a table's folder, and files of id<TAB>query lines")?,
            query_files: Vec::new(),
            queries: 10,
            terms: vec![2, 3, 4, 5, 6, 8, 10, 12, 15, 18],
            nodes: 0,
            stop_words: true,
            csv: None,
            planning: false,
            explain: false,
        };
        while let Some(argument) = arguments.next() {
            let mut value = || arguments.next().ok_or(format!("{argument} needs a value"));
            match argument.as_str() {
                "--queries" => settings.queries = value()?.parse()?,
                "--terms" => {
                    settings.terms = value()?.split(',').map(|terms| Ok(terms.parse()?)).collect::<Outcome<_>>()?
                }
                "--nodes" => settings.nodes = value()?.parse()?,
                "--csv" => settings.csv = Some(value()?),
                "--no-stop-words" => settings.stop_words = false,
                "--planning" => settings.planning = true,
                "--explain" => settings.explain = true,
                _ => settings.query_files.push(argument),
            }
        }
        Ok(settings)
    }
}

/// A way to plan, with its label.
type Contender = (&'static str, Options);

fn contenders() -> [Contender; 7] {
    let plan = |strategy| Options { strategy, ..Options::default() };
    [
        ("whole lists", plan(Strategy::WholeLists)),
        ("tput", plan(Strategy::Tput)),
        ("simple", plan(Strategy::Simple)),
        ("optimal, equal shares", plan(Strategy::EqualShares)),
        ("optimal", Options::default()),
        ("optimal, poisson", Options { model: Model::Poisson, ..Options::default() }),
        ("optimal, bytes", Options { objective: Objective::Bytes, ..Options::default() }),
    ]
}

struct Bench {
    settings: Settings,
    snapshot: Arc<Snapshot>,
    cluster: Option<Arc<Loopback>>,
    /// The distinct words of each query that the table has, the shortest queries first.
    queries: Vec<Vec<String>>,
}

/// Means over the queries of one length.
#[derive(Clone, Copy, Default)]
struct Means {
    bytes: f64,
    wide_area_ms: f64,
    data_centre_ms: f64,
}

impl Bench {
    fn new(settings: Settings) -> Outcome<Self> {
        let table = Table::open(&settings.table)?;
        let snapshot = table.snapshot()?;
        let mut queries = Vec::new();
        for file in &settings.query_files {
            for text in common::read_queries(file)? {
                queries.push(usable_words(&text, &snapshot, &settings)?);
            }
        }
        queries.sort_by_key(Vec::len);
        let cluster = (settings.nodes > 0).then(|| Loopback::new(vec![table; settings.nodes]));
        Ok(Self { settings, snapshot, cluster, queries })
    }

    /// Queries of that many terms; where there are too few, the starts of the next longer ones.
    fn queries_of(&self, terms: usize) -> Outcome<Vec<String>> {
        let long_enough = self.queries.iter().filter_map(|words| Some(words.get(..terms)?.join(" ")));
        let queries: Vec<String> = long_enough.take(self.settings.queries).collect();
        if queries.is_empty() { Err(format!("no query has {terms} terms").into()) } else { Ok(queries) }
    }

    /// Runs a query, and holds its answer against that of every other plan.
    fn run(&self, query: &str, options: Options, answer: &mut Option<(Vec<u32>, Vec<f64>)>) -> Outcome<Report> {
        let node = self.cluster.as_ref().map(|cluster| cluster.node(0));
        let job = Job { table: "docs", snapshot: &self.snapshot, k: K, options, node, cancel: &Cancel::default() };
        let top = job.top_rows(query)?;
        if self.settings.explain {
            eprintln!("{query}: {}\n", top.report);
        }
        let found = (top.rows, top.scores);
        if *answer.get_or_insert_with(|| found.clone()) != found {
            return Err(format!("plans disagree on {query:?}").into());
        }
        Ok(top.report)
    }

    fn measure(&self, terms: usize) -> Outcome<Vec<Means>> {
        let data_centre = Network::default().with_latency_ms(0.2)?.with_bandwidth_kbps(10e6)?;
        let queries = self.queries_of(terms)?;
        let share = 1.0 / queries.len() as f64;
        let mut all = vec![Means::default(); contenders().len()];
        for query in &queries {
            let mut answer = None;
            for ((label, options), means) in contenders().into_iter().zip(&mut all) {
                let mut report = self.run(query, options, &mut answer)?;
                means.bytes += share * report.bytes() as f64;
                means.wide_area_ms += share * report.modelled_milliseconds(options.network);
                // Only these plans both depend on the network and are shown for the data centre.
                if matches!(label, "simple" | "optimal") {
                    report = self.run(query, Options { network: data_centre, ..options }, &mut answer)?;
                }
                means.data_centre_ms += share * report.modelled_milliseconds(data_centre);
            }
        }
        Ok(all)
    }

    fn print_traffic(&self) -> Outcome {
        let labels = contenders().map(|(label, _)| label);
        println!("Mean kB sent, and its ratio to plain TPUT's\n\n| Terms | {} |", labels.join(" | "));
        println!("|--:|{}", "--:|".repeat(labels.len()));
        let mut csv = "terms,plan,bytes,wide_area_ms,data_centre_ms\n".to_owned();
        for &terms in &self.settings.terms {
            let all = self.measure(terms)?;
            let cell = |means: &Means| format!("{:.1} ({:.2})", means.bytes / 1e3, means.bytes / all[1].bytes);
            println!("| {terms} | {} |", all.iter().map(cell).collect::<Vec<_>>().join(" | "));
            for (label, Means { bytes, wide_area_ms, data_centre_ms }) in labels.iter().zip(all) {
                writeln!(csv, "{terms},{label:?},{bytes:.0},{wide_area_ms:.1},{data_centre_ms:.4}")?;
            }
        }
        Ok(self.settings.csv.as_ref().map_or(Ok(()), |path| std::fs::write(path, csv))?)
    }

    fn print_planning(&self) -> Outcome {
        println!("Milliseconds to find the optimal plan\n\n| Terms | Median | Most |\n|--:|--:|--:|");
        for &terms in &self.settings.terms {
            let mut times = Vec::new();
            for query in self.queries_of(terms)? {
                times.push(self.run(&query, Options::default(), &mut None)?.planning().as_secs_f64() * 1e3);
            }
            println!("| {terms} | {:.1} | {:.1} |", common::quantile(&times, 0.5), common::quantile(&times, 1.0));
        }
        Ok(())
    }
}

fn usable_words(text: &str, snapshot: &Arc<Snapshot>, settings: &Settings) -> Outcome<Vec<String>> {
    let mut seen = HashSet::new();
    let mut words = Vec::new();
    for word in text.split_whitespace().filter(|word| seen.insert(*word)) {
        let known = common::search(snapshot, word)?.terms().iter().any(|term| term.df > 0);
        if known && (settings.stop_words || Analyzer::default().term_of(word).is_some()) {
            words.push(word.to_owned());
        }
    }
    Ok(words)
}

fn main() -> Outcome {
    let bench = Bench::new(Settings::parse()?)?;
    if bench.settings.planning { bench.print_planning() } else { bench.print_traffic() }
}
