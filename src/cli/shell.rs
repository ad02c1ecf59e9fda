//! The interactive shell.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;
use std::{env, fs};

use clap::ValueEnum;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Editor};
use tokio::runtime::Runtime;

use super::completion::{Completion, identifier};
use super::failure::{Failure, Outcome};
use super::output::Format;
use super::script::Script;
use super::sql::execute;
use super::terminal::{harmless, say};
use super::units;
use crate::Session;
use crate::catalog::table_names;
use crate::output::cells;

const HISTORY_ENTRIES: usize = 2000;
const TABLES: &str = "SELECT table_name AS name FROM information_schema.tables \
                      WHERE table_schema <> 'information_schema' ORDER BY name";
const HELP: &str = "\
End a statement with a semicolon. Tab completes, Ctrl-C cancels, Ctrl-R searches the history, and Ctrl-D leaves.

  .tables                             list the tables
  .schema [TABLE]                     show the columns and options of a table, or of all
  .format table|vertical|csv|jsonl    choose how rows are printed; vertical suits wide rows
  .timing on|off                      show how long each statement takes
  .quit                               leave

  CREATE TABLE docs WITH (text = 'title^2,body', key = 'id') AS SELECT * FROM 'docs.csv';
  DESCRIBE docs;
  SELECT title, _score FROM search('docs', 'barn owl') ORDER BY _score DESC LIMIT 10;";

struct Shell<'a> {
    runtime: &'a Runtime,
    session: &'a Session,
    format: Format,
    timing: bool,
    editor: Editor<Completion, DefaultHistory>,
    history: Option<PathBuf>,
}

pub(super) fn run(runtime: &Runtime, session: &Session, format: Format) -> Outcome {
    let config = Config::builder().max_history_size(HISTORY_ENTRIES).map_err(unusable)?;
    let mut editor = Editor::with_config(config.completion_type(CompletionType::List).build()).map_err(unusable)?;
    editor.set_helper(Some(Completion { session: session.clone(), earlier: String::new() }));
    let history = history_file();
    if let Some(file) = &history {
        // There is none before the first statement.
        _ = editor.load_history(file);
    }
    say(format_args!("Broadhead {}. End a statement with a semicolon, or type .help.", env!("CARGO_PKG_VERSION")));
    Shell { runtime, session, format, timing: true, editor, history }.converse()
}

fn unusable(error: ReadlineError) -> Failure {
    Failure::new(format_args!("cannot use the terminal: {error}"))
}

/// Nothing if `BROADHEAD_HISTORY` is empty.
fn history_file() -> Option<PathBuf> {
    if let Some(file) = env::var_os("BROADHEAD_HISTORY") {
        return (!file.is_empty()).then(|| file.into());
    }
    let state = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    Some(state.or_else(|| Some(env::home_dir()?.join(".local/state")))?.join("broadhead/history"))
}

impl Shell<'_> {
    fn converse(mut self) -> Outcome {
        let (mut script, mut typed) = (Script::default(), String::new());
        loop {
            self.editor.helper_mut().into_iter().for_each(|completion| completion.earlier.clone_from(&typed));
            let line = match self.editor.readline(if script.is_empty() { "broadhead> " } else { "      ...> " }) {
                Ok(line) => line,
                Err(ReadlineError::Interrupted) => {
                    (script, typed) = Default::default();
                    continue;
                }
                Err(ReadlineError::Eof) => return Ok(()),
                Err(error) => return Err(unusable(error)),
            };
            let command = line.trim().trim_end_matches(';').to_lowercase();
            if script.is_empty() && matches!(command.as_str(), ".quit" | ".exit" | "\\q" | "quit" | "exit") {
                return Ok(());
            }
            if script.is_empty() && (command.starts_with(['.', '\\']) || command == "help") {
                self.remember(&line);
                self.obey(&command, line.trim().trim_end_matches(';'));
                continue;
            }
            let line = line + "\n";
            typed += &line;
            script.push(&line);
            let statements = script.complete();
            if script.is_empty() {
                self.remember(std::mem::take(&mut typed).trim());
            }
            // What was pasted after a statement that failed may have counted on it.
            if !statements.iter().all(|statement| self.execute(&statement.text)) {
                (script, typed) = Default::default();
            }
        }
    }

    /// Saves at once, so that a shell that is killed forgets nothing.
    fn remember(&mut self, entry: &str) {
        _ = self.editor.add_history_entry(entry);
        let Some(file) = self.history.take() else { return };
        _ = file.parent().map(fs::create_dir_all);
        match self.editor.append_history(&file) {
            Ok(()) => self.history = Some(file),
            Err(cause) => say(format_args!("note: cannot keep the history in {}: {cause}", file.display())),
        }
    }

    /// `command` is in lower case, and `written` is not.
    fn obey(&mut self, command: &str, written: &str) {
        match command.split_whitespace().collect::<Vec<_>>()[..] {
            [".help" | "help" | "\\?"] => say(HELP),
            [".tables" | "\\d" | "\\dt"] => _ = self.execute(TABLES),
            [".schema", ..] | ["\\d", _, ..] => {
                self.show_schema(written.split_once(char::is_whitespace).map(|(_, name)| name.trim()));
            }
            ["\\x"] => {
                self.format = if matches!(self.format, Format::Vertical) { Format::Table } else { Format::Vertical }
            }
            [".timing", switch @ ("on" | "off")] => self.timing = switch == "on",
            [".format", name] => match Format::from_str(name, true) {
                Ok(format) => self.format = format,
                Err(_) => say(format_args!("error: unknown format '{name}': choose table, vertical, csv or jsonl")),
            },
            _ => say(format_args!("error: unknown command '{command}': .help lists the commands")),
        }
    }

    /// Prints the statements that would make a table again, or every table.
    fn show_schema(&self, name: Option<&str>) {
        let tables = table_names(&self.session.context().state());
        let names = match name {
            Some(name) if !tables.iter().any(|table| table == name) => vec![name.to_owned()],
            _ => tables
                .iter()
                .filter(|table| name.is_none_or(|name| name == *table))
                .map(|table| identifier(table))
                .collect(),
        };
        for name in names {
            if let Err(failure) = self.runtime.block_on(print_definition(self.session, &name)) {
                failure.report();
            }
        }
    }

    /// Runs a statement until it ends or Ctrl-C drops it, and says whether it succeeded.
    fn execute(&self, text: &str) -> bool {
        let start = Instant::now();
        let outcome = self.runtime.block_on(async {
            tokio::select! {
                biased;
                Ok(()) = tokio::signal::ctrl_c() => None,
                outcome = execute(self.session, text, self.format, false) => Some(outcome),
            }
        });
        let time = if self.timing { format!(" in {}", units::duration(start.elapsed())) } else { String::new() };
        match &outcome {
            Some(Ok(rows)) => say(format_args!("{}{time}\n", rows.map_or("Done".to_owned(), units::rows))),
            Some(Err(failure)) => _ = failure.report(),
            None => say("\nCancelled."),
        }
        matches!(outcome, Some(Ok(_)))
    }
}

/// A table's definition as plain text, or its columns if it has none.
async fn print_definition(session: &Session, name: &str) -> Outcome {
    let mut definitions = Vec::new();
    for batch in session.sql(&format!("SHOW CREATE TABLE {name}")).await?.collect().await? {
        definitions
            .extend(cells(&batch, "")?.into_iter().filter_map(|mut row| row.pop()).filter(|text| !text.is_empty()));
    }
    if definitions.is_empty() {
        return execute(session, &format!("DESCRIBE {name}"), Format::Table, false).await.map(drop);
    }
    Ok(writeln!(io::stdout(), "{};", harmless(definitions.join(";\n").trim_end_matches(';')))?)
}
