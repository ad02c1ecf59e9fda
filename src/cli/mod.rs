//! The command line. Results go to standard output, and progress and messages to standard error.

mod buckets;
mod check;
mod completion;
mod condition;
#[cfg(feature = "server")]
pub(crate) mod embed;
mod facets;
mod failure;
mod flags;
mod grid;
mod hits;
mod index;

mod output;
mod paths;
mod progress;
mod ranking;
mod run;
mod script;
mod search;
#[cfg(feature = "server")]
mod serve;
mod shell;
mod sql;
mod terminal;
#[cfg(feature = "cluster")]
mod trial;
mod units;
mod vertical;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use broadhead_engine::storage::Freshness;
use clap::{CommandFactory, Parser, Subcommand};

pub use crate::job::CountingAllocator;
use failure::Outcome;

const EXAMPLES: &str = "\
Examples:
  broadhead search articles.csv 'why do octopuses change colour'
  broadhead index db/articles articles.csv --text 'title^2,body' --key id
  broadhead sql db -c \"SELECT title FROM search('articles', 'owl') ORDER BY _score DESC LIMIT 5\"

`broadhead COMMAND --help` has more for each command.";

/// Fast, exact ranked search over your files, from the command line and from SQL.
#[derive(Parser)]
#[command(name = "broadhead", version, after_help = EXAMPLES, max_term_width = 110)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    buckets: buckets::BucketFlags,
}

#[derive(Subcommand)]
enum Command {
    Search(search::SearchCommand),
    Index(index::Index),
    Sql(sql::Sql),
    Run(run::Run),
    Compact(index::Compact),
    Check(check::Check),
    Vacuum(buckets::Vacuum),
    #[cfg(feature = "server")]
    Serve(serve::Serve),
    #[cfg(feature = "cluster")]
    Cluster(trial::Trial),
    /// Print a script that completes commands and flags in your shell
    #[command(
        after_help = "Example:\n  broadhead completions bash > ~/.local/share/bash-completion/completions/broadhead"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    run(std::env::args_os())
}

fn run(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    crate::input::silence_decoder_panics();
    let Arguments { command, buckets } = Arguments::parse_from(arguments);
    let outcome = buckets.apply().and_then(|()| match command {
        Command::Search(command) => Freshness::current().during(|| command.run()),
        Command::Index(command) => command.run(),
        Command::Sql(command) => command.run(),
        Command::Run(command) => command.run(),
        Command::Compact(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Vacuum(command) => command.run(),
        #[cfg(feature = "server")]
        Command::Serve(command) => command.run(),
        #[cfg(feature = "cluster")]
        Command::Cluster(command) => command.run(&buckets),
        Command::Completions { shell } => print_completions(shell),
    });
    outcome.map_or_else(|failure| failure.report(), |()| ExitCode::SUCCESS)
}

fn print_completions(shell: clap_complete::Shell) -> Outcome {
    // The generator panics if its writer fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "broadhead", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
