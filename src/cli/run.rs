//! `broadhead run`: a file of queries in, a TREC run out.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use broadhead_engine::Error;
use broadhead_engine::search::{Hit, Scope};
use broadhead_engine::table::Snapshot;
use clap::Args;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};

use super::failure::{Failure, Outcome};
use super::ranking::{RankingFlags, positive};
use super::terminal::harmless;
use crate::bucket::tables;
use crate::input;

const EXAMPLES: &str = "\
Examples:
  broadhead run db/abstracts --queries topics.tsv > bm25.run
  broadhead run db/abstracts --queries topics.tsv --k 10 --threads 1 --repeat 3 --timings times.tsv > /dev/null";

/// Run a file of queries and print a TREC run, for evaluation and benchmarks
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Run {
    /// The table's folder
    table: PathBuf,
    /// Lines of a query's id, a tab and its text; - for standard input
    #[arg(long, value_name = "FILE")]
    queries: PathBuf,
    /// Rows for each query
    #[arg(short, long, default_value_t = 1000, value_parser = positive)]
    k: usize,
    /// Passes over the queries; the run is printed once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = positive)]
    repeat: usize,
    /// Write each query's id, a tab and its best time in microseconds, from its text to its ranked rows and scores
    #[arg(long, value_name = "FILE")]
    timings: Option<PathBuf>,
    #[command(flatten)]
    ranking: RankingFlags,
}

struct Topic<'a> {
    line: usize,
    id: &'a str,
    text: &'a str,
    best: Duration,
}

impl Run {
    pub fn run(self) -> Outcome {
        super::paths::check_table(&self.table)?;
        let snapshot = tables::open(&self.table)?.snapshot()?;
        let text = input::read_text(&self.queries)?;
        let mut topics = self.topics(&text, &snapshot)?;
        let timings = self.timings.as_deref().map(|path| self.create_timings(path)).transpose()?;
        let mut out = BufWriter::new(io::stdout().lock());
        for pass in 0..self.repeat {
            for topic in &mut topics {
                let start = Instant::now();
                let search = self.ranking.search(&snapshot, topic.text);
                let ranking = search.and_then(|search| self.ranking.top_k(&search, self.k, Scope::default()));
                topic.best = topic.best.min(start.elapsed());
                let hits = ranking.map_err(|error| self.blame(topic.line, error.into()))?.hits;
                // Printing disturbs the caches, so it goes with the pass that warms them.
                if pass == 0 {
                    print_hits(&mut out, &snapshot, topic.id, &hits)?;
                }
            }
        }
        out.flush()?;
        if let Some((mut file, path)) = timings.zip(self.timings.as_deref()) {
            let line = |topic: &Topic| format!("{}\t{:.3}\n", topic.id, topic.best.as_secs_f64() * 1e6);
            file.write_all(topics.iter().map(line).collect::<String>().as_bytes()).map_err(Error::io("write", path))?;
        }
        Ok(())
    }

    /// Every query is parsed here, so that a bad one is met before any of the run is printed.
    fn topics<'a>(&self, text: &'a str, snapshot: &Snapshot) -> Outcome<Vec<Topic<'a>>> {
        let topic = |(line, content): (usize, &'a str)| {
            let split = content.split_once('\t').map(|(id, text)| (id.trim(), text));
            let Some((id, text)) = split.filter(|(id, _)| !id.is_empty() && !id.contains(char::is_whitespace)) else {
                return Err(self.blame(line, Failure::new("expected an id without spaces, a tab and the query's text")));
            };
            self.ranking.parse(snapshot, text).map_err(|error| self.blame(line, error.into()))?;
            Ok(Topic { line, id, text, best: Duration::MAX })
        };
        (1..).zip(text.lines()).filter(|(_, content)| !content.trim().is_empty()).map(topic).collect()
    }

    fn create_timings(&self, path: &Path) -> Outcome<File> {
        if path.canonicalize().is_ok_and(|path| self.queries.canonicalize().is_ok_and(|queries| queries == path)) {
            return Err(Failure::new("--timings would overwrite the file of queries"));
        }
        Ok(File::create(path).map_err(Error::io("write", path))?)
    }

    fn blame(&self, line: usize, failure: Failure) -> Failure {
        failure.at(format_args!("{}, line {line}", self.queries.display()))
    }
}

fn print_hits(out: &mut impl Write, snapshot: &Snapshot, id: &str, hits: &[Hit]) -> Outcome {
    let rows: Vec<u32> = hits.iter().map(|hit| hit.row).collect();
    let keys = snapshot.take(&rows, &[snapshot.key_column()])?;
    let keys = ArrayFormatter::try_new(keys.column(0), &FormatOptions::new())?;
    let id = harmless(id);
    for (index, hit) in hits.iter().enumerate() {
        let key = one_word(&keys.value(index).try_to_string()?);
        writeln!(out, "{id} Q0 {} {} {} broadhead", harmless(&key), index + 1, hit.score)?;
    }
    Ok(())
}

/// A run's columns are parted by white space, so that in a key is written as in a URL.
fn one_word(key: &str) -> String {
    let mut word = String::with_capacity(key.len());
    for character in key.chars() {
        if character.is_whitespace() {
            word.extend(character.to_string().bytes().map(|byte| format!("%{byte:02X}")));
        } else {
            word.push(character);
        }
    }
    word
}
