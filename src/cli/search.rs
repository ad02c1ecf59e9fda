//! `broadhead search`: one query, on a table or straight on files.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;
use std::{fs, process, slice, thread};

use broadhead_engine::Error;
use broadhead_engine::query::Syntax;
use broadhead_engine::search::{Hit, Scope, Search, did_you_mean};
use broadhead_engine::table::Snapshot;
use broadhead_engine::topk::Algorithm;
use clap::{Args, ColorChoice, ValueEnum, ValueHint};
use datafusion::arrow::array::{Float64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use tempfile::TempDir;

use super::condition::Condition;
use super::facets::Facets;
use super::failure::{Failure, Outcome};
use super::flags::{Memory, ReadFlags, TableFlags};
use super::hits::HitPrinter;

use super::output::{Format, Printer};
use super::progress::Bar;
use super::ranking::{RankingFlags, positive};
use super::{paths, terminal, units};
use crate::bucket::tables;
use crate::load::Load;

const EXAMPLES: &str = "\
Examples:
  broadhead search articles.csv 'why do octopuses change colour'
  broadhead search ~/notes 'tax return' --k 3
  broadhead search db/articles '\"magnetic field\" -birds' --syntax query
  broadhead search db/articles light --facet topic --where 'year >= 2020'
  broadhead search ~/project 'retry timeout' --include '*.py' --chunk 100
  broadhead search db/articles owl --format jsonl";

/// Rows are fetched and printed this many at a time.
const PAGE_ROWS: usize = 1024;
/// The status of a process that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

/// Print the best matches of a query in a table, a file or a folder
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct SearchCommand {
    /// A table's folder; or a file, a folder of files or - for standard input, to index on the fly
    source: PathBuf,
    /// What to look for
    #[arg(required = true)]
    query: Vec<String>,
    /// How many rows to print
    #[arg(short, long, alias = "limit", default_value_t = 10, value_parser = positive)]
    k: usize,
    /// How many of the best rows to skip
    #[arg(long, value_name = "N", default_value_t = 0)]
    offset: usize,
    /// Only rows that meet this condition in SQL, such as "year > 2000 AND topic = 'sky'"
    #[arg(long = "where", value_name = "SQL", allow_hyphen_values = true, value_hint = ValueHint::Other)]
    condition: Option<String>,
    /// text shows a passage of each row; the others give every column and _score
    #[arg(long, value_enum, default_value_t = Layout::Text)]
    format: Layout,
    /// Count the matches, and show the leading values of a column among them; may be repeated
    #[arg(long, value_name = "COLUMN")]
    facet: Vec<String>,
    /// When to highlight with colour
    #[arg(long, value_name = "WHEN", default_value_t = ColorChoice::Auto)]
    color: ColorChoice,
    #[command(flatten)]
    ranking: RankingFlags,
    #[command(flatten)]
    scoring: TableFlags,
    #[command(flatten)]
    reading: ReadFlags,
}

#[derive(Clone, Copy, ValueEnum)]
enum Layout {
    Text,
    Table,
    Vertical,
    Csv,
    Jsonl,
}

impl SearchCommand {
    pub fn run(self) -> Outcome {
        let no_colour = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        if self.color != ColorChoice::Auto || no_colour {
            console::set_colors_enabled(self.color == ColorChoice::Always);
        }
        if tables::exists(&self.source) {
            let snapshot = tables::open(&self.source)?.snapshot()?;
            snapshot.options().confirm(&self.scoring.pairs(), snapshot.schema())?;
            if let Some((name, _)) = self.reading.pairs().first() {
                let (flag, table) = (name.replace('_', "-"), self.source.display());
                terminal::say(format_args!("note: --{flag} is for reading files, and {table} is a table already"));
            }
            return self.answer(&snapshot);
        }
        paths::check_table(&self.source)?;
        if let [word, _, ..] = &self.query[..]
            && Path::new(word).is_file()
        {
            terminal::say(format_args!(
                "note: {word} is taken as part of the query: to search several files, name their folder"
            ));
        }
        let scratch = scratch_folder()?;
        self.answer(&self.index_into(&scratch.path().join("table"))?)
    }

    /// Builds only what this one query can use.
    fn index_into(&self, table: &Path) -> Outcome<Arc<Snapshot>> {
        let mut pairs = self.scoring.pairs();
        // A synonym of several words is a phrase.
        let needs_positions = self.ranking.syntax == Syntax::Query || pairs.iter().any(|(name, _)| name == "synonyms");
        pairs.push(("positions".to_owned(), needs_positions.to_string()));
        pairs.push(("score_order".to_owned(), (self.ranking.algorithm != Algorithm::Auto).to_string()));
        let (paths, read_options, observer) = (slice::from_ref(&self.source), self.reading.pairs(), &Bar::new());
        let write = Memory::default().write_options(observer);
        Load { table, paths, table_options: pairs, read_options, write, observer }.create(false, false)?;
        Ok(tables::open(table)?.snapshot()?)
    }

    fn answer(&self, snapshot: &Arc<Snapshot>) -> Outcome {
        if snapshot.options().text.is_empty() {
            return Err(Failure::new(format_args!("{} has no column of text to search", self.source.display())));
        }
        let facets = Facets::new(&self.facet, snapshot.schema())?;
        let condition = self.condition.as_ref().map(|sql| Condition::parse(sql, snapshot)).transpose();
        let condition = condition.map_err(|cause| Failure::from(cause).at("--where"))?;
        let scope = Scope { filter: condition.map(|condition| Arc::new(condition) as _), ..Scope::default() };
        let start = Instant::now();
        let search = self.ranking.search(snapshot, &self.query.join(" "))?;
        let mut hits = self.ranking.top_k(&search, self.k.saturating_add(self.offset), scope.clone())?.hits;
        let skipped = hits.drain(..self.offset.min(hits.len())).count();
        let time = units::duration(start.elapsed());
        let format = match self.format {
            Layout::Text => None,
            Layout::Table => Some(Format::Table),
            Layout::Vertical => Some(Format::Vertical),
            Layout::Csv => Some(Format::Csv),
            Layout::Jsonl => Some(Format::Jsonl),
        };
        match format {
            None => print_passages(&search, &hits, skipped, &facets.render(&search, &scope)?)?,
            Some(format) => {
                print_rows(snapshot, &hits, format)?;
                // Standard output must stay one table.
                _ = io::stderr().write_all(facets.render(&search, &scope)?.as_bytes());
            }
        }
        if hits.is_empty() && skipped > 0 {
            terminal::say(format_args!("No more rows: --offset skips all {skipped} that match."));
        } else if hits.is_empty() {
            terminal::say("No rows match.");
            if let Some(meant) = did_you_mean(snapshot, &self.query.join(" "))? {
                terminal::say(format_args!("Did you mean: {meant}"));
            }
        } else if terminal::width().is_some() {
            let (last, all) = (skipped + hits.len(), units::rows(snapshot.live_rows()));
            let shown =
                if skipped > 0 { format!("Hits {} to {last}", skipped + 1) } else { format!("The best {last}") };
            terminal::say(format_args!("{shown} of {all}, found in {time}."));
        }
        Ok(())
    }
}

fn fetch(snapshot: &Snapshot, hits: &[Hit]) -> Outcome<RecordBatch> {
    let rows: Vec<u32> = hits.iter().map(|hit| hit.row).collect();
    Ok(snapshot.take(&rows, &Vec::from_iter(0..snapshot.schema().fields().len()))?)
}

fn print_passages(search: &Search, hits: &[Hit], skipped: usize, facets: &str) -> Outcome {
    let mut out = BufWriter::new(io::stdout().lock());
    let mut printer = HitPrinter::new(search, skipped..skipped + hits.len());
    for page in hits.chunks(PAGE_ROWS) {
        let rows = fetch(search.snapshot(), page)?;
        for (row, hit) in page.iter().enumerate() {
            writeln!(out, "{}", printer.render(&rows, row, hit.score)?)?;
        }
    }
    out.write_all(facets.as_bytes())?;
    Ok(out.flush()?)
}

fn print_rows(snapshot: &Snapshot, hits: &[Hit], format: Format) -> Outcome {
    let mut fields = snapshot.schema().fields().to_vec();
    fields.push(Arc::new(Field::new("_score", DataType::Float64, false)));
    let schema = Arc::new(Schema::new(fields));
    let mut printer = Printer::new(format, &schema);
    for page in hits.chunks(PAGE_ROWS) {
        let mut columns = fetch(snapshot, page)?.columns().to_vec();
        columns.push(Arc::new(Float64Array::from_iter_values(page.iter().map(|hit| hit.score))));
        printer.print(&RecordBatch::try_new(Arc::clone(&schema), columns)?)?;
    }
    printer.finish()
}

/// A temporary folder that Ctrl-C removes too, since it may be as large as the files.
fn scratch_folder() -> Outcome<TempDir> {
    let scratch = TempDir::with_prefix("broadhead-").map_err(Error::io("make a folder in", &std::env::temp_dir()))?;
    let path = scratch.path().to_owned();
    thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        if runtime.and_then(|runtime| runtime.block_on(tokio::signal::ctrl_c())).is_ok() {
            _ = fs::remove_dir_all(path);
            process::exit(INTERRUPTED);
        }
    });
    Ok(scratch)
}
