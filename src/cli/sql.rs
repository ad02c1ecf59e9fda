//! `broadhead sql`: statements from an argument, a file, a pipe or the shell.

use std::io::{self, BufRead, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use futures::TryStreamExt;
use tokio::runtime::{Handle, Runtime};
use tracing_subscriber::field::Visit;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use super::failure::{Failure, Outcome};
use super::output::{Format, Printer};
use super::script::{Script, Statement};
use super::{shell, terminal};
use crate::bucket::{self, tables};
use crate::job::{self, Job, Wanted};
use crate::{Database, Session, input};

const EXAMPLES: &str = "\
Examples:
  broadhead sql db                                  the shell
  broadhead sql db -c \"SELECT title, _score FROM search('articles', 'owl') ORDER BY _score DESC LIMIT 5\"
  broadhead sql db -c \"CREATE TABLE articles WITH (key = 'id') AS SELECT * FROM 'articles.csv'\"
  broadhead sql db -f report.sql --format csv > report.csv";

/// Planning recurses as deep as a statement nests.
const STACK_BYTES: usize = 8 << 20;

/// Run SQL on a database, or open the shell
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Sql {
    /// The folder of tables, made when its first table is
    #[arg(value_name = "DB", default_value = ".")]
    database: PathBuf,
    /// Run these statements
    #[arg(short, long, value_name = "SQL", conflicts_with = "file", allow_hyphen_values = true)]
    command: Option<String>,
    /// Run the statements in this file
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// How to print rows
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
}

impl Sql {
    pub fn run(self) -> Outcome {
        check_database(&self.database)?;
        _ = tracing_subscriber::registry().with(Notes).try_init();
        let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().thread_stack_size(STACK_BYTES).build();
        let runtime = runtime.map_err(|cause| Failure::new(format_args!("cannot start threads: {cause}")))?;
        let session = Database::open(&self.database)?.session();
        let mut runner = Runner { runtime: &runtime, session, format: self.format, printed: false };
        let outcome = match (&self.command, &self.file) {
            (Some(text), _) => runner.run_text(text, None),
            (_, Some(file)) => runner.run_text(&input::read_text(file)?, Some(file)),
            _ if io::stdin().is_terminal() => shell::run(&runtime, &runner.session, self.format),
            _ => runner.run_pipe(),
        };
        // Work that was cancelled, or cut short by a LIMIT, is not worth waiting for.
        runtime.shutdown_background();
        outcome.map_err(|failure| match failure {
            Failure::Message(message)
                if message.ends_with("' not found") && !self.database.exists() && !bucket::is_url(&self.database) =>
            {
                Failure::new(format_args!("{message}: there is no folder {}", self.database.display()))
            }
            other => other,
        })
    }
}

/// Refuses what is given as the database by a common slip.
fn check_database(path: &Path) -> Outcome {
    let name = path.display();
    let problem = if !bucket::is_url(path) && tables::exists(path) {
        format!("{name} is a table: name the folder that holds it")
    } else if path.is_file() {
        format!("{name} is a file, and a database is a folder: run a script with -f, or read data with FROM '{name}'")
    } else if !path.exists() && name.to_string().to_lowercase().starts_with("select ") {
        "the first argument is the database's folder: put -c before the SQL".to_owned()
    } else {
        return Ok(());
    };
    Err(Failure::Message(problem))
}

struct Runner<'a> {
    runtime: &'a Runtime,
    session: Session,
    format: Format,
    printed: bool,
}

impl Runner<'_> {
    fn run_text(&mut self, text: &str, file: Option<&Path>) -> Outcome {
        let mut script = Script::default();
        script.push(text);
        let statements = script.finish();
        let source = file.map(|file| format!("{}, ", file.display()));
        self.run_all(&statements, source.as_deref().or((statements.len() > 1).then_some("")))
    }

    /// Runs each statement as soon as its line has come, so that another program can hold a dialogue.
    fn run_pipe(&mut self) -> Outcome {
        const SOURCE: Option<&str> = Some("standard input, ");
        let mut script = Script::default();
        for (number, line) in (1..).zip(io::stdin().lock().lines()) {
            let line = line.map_err(|cause| Failure::new(format_args!("standard input, line {number}: {cause}")))?;
            script.push(if number == 1 { line.trim_start_matches('\u{feff}') } else { &line });
            script.push("\n");
            if line.trim_end().ends_with(';') {
                self.run_all(&script.complete(), SOURCE)?;
            }
        }
        self.run_all(&script.finish(), SOURCE)
    }

    /// Stops at the first failure. A reader that leaves early stops only the printing: later writes still happen.
    fn run_all(&mut self, statements: &[Statement], source: Option<&str>) -> Outcome {
        for statement in statements {
            match (self.runtime.block_on(self.run_one(&statement.text)), source) {
                (Ok(()) | Err(Failure::OutputClosed), _) => {}
                (Err(failure), Some(source)) => return Err(failure.at(format_args!("{source}line {}", statement.line))),
                (Err(failure), None) => return Err(failure),
            }
        }
        Ok(())
    }

    async fn run_one(&mut self, text: &str) -> Outcome {
        let gap = self.printed && matches!(self.format, Format::Table);
        self.printed |= execute(&self.session, text, self.format, gap).await?.is_some();
        Ok(())
    }
}

/// Runs a statement and prints its rows, after a blank line if `gap`. Returns their count, unless it has no columns.
pub(super) async fn execute(session: &Session, text: &str, format: Format, gap: bool) -> Outcome<Option<u64>> {
    // As a job on other threads, the statement stops when this future is dropped, whatever it is doing.
    let (job, runtime, session, text) = (Job::new(None), Handle::current(), session.clone(), text.to_owned());
    let batches = job::run(
        &job,
        &runtime,
        bucket::as_one_statement(async move { session.sql(&text).await?.execute_stream().await }),
    )
    .await??;
    let (schema, mut batches) = (batches.schema(), job::relay(Wanted::new(&job), &runtime, batches));
    // A write happens before its first batch, and so whether or not anybody reads the output.
    let mut next = batches.try_next().await?;
    if schema.fields().is_empty() {
        return Ok(None);
    }
    if gap {
        writeln!(io::stdout())?;
    }
    let (mut printer, mut rows) = (Printer::new(format, &schema), 0);
    while let Some(batch) = next {
        printer.print(&batch)?;
        rows += batch.num_rows() as u64;
        // Lets the shell see Ctrl-C, even while batches are always ready.
        tokio::task::yield_now().await;
        next = batches.try_next().await?;
    }
    printer.finish()?;
    Ok(Some(rows))
}

/// Shows the library's warnings, such as how it read a file, the way that `index` shows its notes.
struct Notes;

impl<S: tracing::Subscriber> Layer<S> for Notes {
    fn enabled(&self, metadata: &tracing::Metadata, _: Context<S>) -> bool {
        *metadata.level() <= tracing::Level::WARN && metadata.target().starts_with("broadhead")
    }

    fn on_event(&self, event: &tracing::Event, _: Context<S>) {
        event.record(&mut Self);
    }
}

impl Visit for Notes {
    fn record_debug(&mut self, field: &tracing::field::Field, value: &dyn std::fmt::Debug) {
        if field.name() == "message" {
            terminal::say(format_args!("note: {value:?}"));
        }
    }
}
