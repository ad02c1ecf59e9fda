//! The `broadhead` binary, run as a user runs it.

#![cfg(feature = "cli")]

mod export;
mod index;
mod released;
mod run;
mod scripts;
mod search;
mod sql;
mod sync;

use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const ARTICLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/sql/data/articles.csv");

/// A working folder of its own for each test.
struct Desk(TempDir);

/// What a command printed.
struct Printed {
    out: String,
    err: String,
}

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// With the sample as the table `db/articles`.
    fn with_articles() -> Self {
        let desk = Self::new();
        desk.ok(&["index", "db/articles", ARTICLES, "--text", "title^2,body", "--key", "id"]);
        desk
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_broadhead"));
        command.args(arguments).current_dir(self.path()).env_remove("CLICOLOR_FORCE");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    #[track_caller]
    fn ok(&self, arguments: &[&str]) -> Printed {
        self.ok_with_input(arguments, "")
    }

    #[track_caller]
    fn ok_with_input(&self, arguments: &[&str], input: &str) -> Printed {
        let mut child = self.command(arguments).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        succeeded(child.wait_with_output().unwrap())
    }

    /// The result of a query on `db`, as CSV without its header.
    #[track_caller]
    fn rows(&self, query: &str) -> String {
        self.ok(&["sql", "db", "--format", "csv", "-c", query]).out.split_once('\n').unwrap().1.to_owned()
    }

    /// The command must print no results, and one message that holds `cause`.
    #[track_caller]
    fn fails(&self, arguments: &[&str], cause: &str) {
        let output = self.command(arguments).output().unwrap();
        let err = String::from_utf8(output.stderr).unwrap();
        assert!(matches!(output.status.code(), Some(1 | 2)), "{arguments:?} ended with {}: {err}", output.status);
        assert!(err.contains(cause) && err.matches("error: ").count() == 1, "{arguments:?} said {err}");
        assert!(!err.contains("panicked"), "{arguments:?} said {err}");
        assert!(output.stdout.is_empty(), "{arguments:?} printed results");
    }

    /// Reads one byte of a long output and goes away. The command must take that quietly.
    #[track_caller]
    fn hang_up_on(&self, arguments: &[&str]) {
        let mut child = self.command(arguments).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        assert_eq!(succeeded(child.wait_with_output().unwrap()).err, "");
    }
}

#[track_caller]
fn succeeded(output: Output) -> Printed {
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "ended with {}: {err}", output.status);
    Printed { out, err }
}

#[track_caller]
fn assert_holds(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in:\n{text}");
}

#[test]
fn every_command_has_help_with_examples_and_is_completed() {
    let desk = Desk::new();
    let completions = desk.ok(&["completions", "bash"]).out;
    for command in ["search", "index", "sql", "run", "compact", "check", "completions"] {
        assert_holds(&desk.ok(&[command, "--help"]).out, &format!("\n  broadhead {command} "));
        assert_holds(&completions, &format!("broadhead,{command})"));
    }
}
