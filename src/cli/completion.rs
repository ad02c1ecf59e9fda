//! Tab in the shell: commands, tables, columns, functions, keywords and paths.

use std::collections::BTreeSet;

use futures::FutureExt;
use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};

use super::terminal::harmless;
use crate::Session;
use crate::catalog::table_names;

const COMMANDS: [&str; 6] = [".format", ".help", ".quit", ".schema", ".tables", ".timing"];
const KEYWORDS: &str = "ALTER AND AS ASC BETWEEN BY CASE CAST COLUMN COPY CREATE CROSS DELETE DESC DESCRIBE DISTINCT \
                        DROP ELSE END EXCEPT EXECUTE EXISTS EXPLAIN FROM GROUP HAVING ILIKE IN INDEX INNER INSERT \
                        INTERSECT INTO IS JOIN LATERAL LEFT LIKE LIMIT NOT NULL OFFSET ON OR ORDER OVER PARTITION \
                        PREPARE REPLACE SELECT SET SHOW TABLE TABLES THEN TO TRUNCATE UNION UPDATE USING VALUES VIEW \
                        WHEN WHERE WITH";
/// A table's name comes after these.
const BEFORE_TABLE: [&str; 9] = ["from", "join", "into", "update", "table", "describe", "truncate", "copy", ".schema"];

pub(super) struct Completion {
    pub session: Session,
    /// The statement's earlier lines.
    pub earlier: String,
}

impl Completion {
    /// Where the word that ends at `end` starts, and what it may become.
    fn candidates(&self, line: &str, end: usize) -> (usize, BTreeSet<String>) {
        let state = self.session.context().state();
        let (before, tables) = (&line[..end], table_names(&state));
        if let Some(quote) =
            before.rfind('\'').filter(|_| (self.earlier.clone() + before).matches('\'').count() % 2 == 1)
        {
            let typed = &before[quote + 1..];
            return (
                quote + 1,
                starting_with(typed, tables).chain(paths(typed)).map(|own| own.replace('\'', "''")).collect(),
            );
        }
        let is_command = self.earlier.is_empty() && before.trim_start().starts_with('.');
        let in_word =
            |character: char| character.is_alphanumeric() || character == '_' || is_command && character == '.';
        let start = before.trim_end_matches(in_word).len();
        let typed = &before[start..];
        let previous = self.earlier.split_whitespace().chain(before[..start].split_whitespace()).last();
        let words = |list: &str| list.split_whitespace().map(str::to_owned).collect::<Vec<_>>();
        let mut functions = words("read_files sync_files");
        functions.extend(state.table_functions().keys().cloned());
        let (names, others) = match previous.unwrap_or_default().to_lowercase().as_str() {
            "" if is_command => (Vec::new(), COMMANDS.map(str::to_owned).into()),
            ".format" => (Vec::new(), words("table vertical csv jsonl")),
            ".timing" => (Vec::new(), words("on off")),
            "from" | "join" => (tables, functions),
            previous if BEFORE_TABLE.contains(&previous) => (tables, Vec::new()),
            _ => {
                let is_lower = typed.starts_with(char::is_lowercase);
                let mut others = words(&if is_lower { KEYWORDS.to_lowercase() } else { KEYWORDS.to_owned() });
                let functions = state.scalar_functions().keys().chain(state.aggregate_functions().keys());
                others.extend(functions.chain(state.window_functions().keys()).filter(|_| is_lower).cloned());
                (self.columns(&tables, line), others)
            }
        };
        (start, starting_with(typed, names).map(|name| identifier(&name)).chain(starting_with(typed, others)).collect())
    }

    /// The columns of the tables that the statement names, or of all if it names none yet.
    fn columns(&self, tables: &[String], line: &str) -> Vec<String> {
        let statement = format!("{} {line}", self.earlier);
        let words: BTreeSet<_> =
            statement.split(|character: char| character.is_whitespace() || "'\"(),;.".contains(character)).collect();
        let named: Vec<_> = tables.iter().filter(|table| words.contains(table.as_str())).cloned().collect();
        let columns = |table: &String| {
            let table = datafusion::common::TableReference::bare(table.as_str());
            let schema = self.session.context().table_provider(table).now_or_never()?.ok()?.schema();
            Some(schema.fields().iter().map(|field| field.name().clone()).collect::<Vec<_>>())
        };
        let tables = if named.is_empty() { tables } else { &named };
        tables.iter().filter_map(columns).flatten().chain(["_score".to_owned()]).collect()
    }
}

/// A name that would drive the terminal is not offered.
fn starting_with(typed: &str, names: Vec<String>) -> impl Iterator<Item = String> {
    let typed = typed.to_lowercase();
    names.into_iter().filter(move |name| name.to_lowercase().starts_with(&typed) && harmless(name) == *name)
}

fn paths(typed: &str) -> impl Iterator<Item = String> {
    let (folder, start) = typed.split_at(typed.rfind('/').map_or(0, |slash| slash + 1));
    let entries = std::fs::read_dir(if folder.is_empty() { "." } else { folder }).into_iter().flatten().flatten();
    let path = |entry: std::fs::DirEntry| {
        let name = entry.file_name().into_string().ok().filter(|name| !name.starts_with('.') || !start.is_empty())?;
        Some(format!("{folder}{name}{}", if entry.path().is_dir() { "/" } else { "" }))
    };
    starting_with(typed, entries.filter_map(path).collect())
}

/// A name as SQL must spell it.
pub(super) fn identifier(name: &str) -> String {
    datafusion::common::utils::quote_identifier(name).into_owned()
}

impl Completer for Completion {
    type Candidate = String;

    fn complete(&self, line: &str, end: usize, _context: &Context) -> rustyline::Result<(usize, Vec<String>)> {
        let (start, candidates) = self.candidates(line, end);
        Ok((start, candidates.into_iter().collect()))
    }
}

impl Hinter for Completion {
    type Hint = String;
}

impl Highlighter for Completion {}

impl Validator for Completion {}

impl Helper for Completion {}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_word_is_completed_by_where_it_stands() {
        let folder = tempfile::tempdir().unwrap();
        let session = crate::Database::open(&folder).unwrap().session();
        session.sql("CREATE TABLE owls (body TEXT, \"Wing Span\" INT)").await.unwrap();
        session.sql("CREATE TABLE trees (bole TEXT)").await.unwrap();
        let completion = Completion { session, earlier: String::new() };
        let complete = |typed: &str| {
            let (start, found) = completion.candidates(&typed.replace('|', ""), typed.find('|').unwrap());
            format!("{}{}", &typed[..start], Vec::from_iter(found).join("/"))
        };
        assert_eq!(complete("SEL|"), "SELECT");
        assert_eq!(complete("select * fro|"), "select * from/from_unixtime");
        assert_eq!(complete("SELECT * FROM o|"), "SELECT * FROM owls");
        assert_eq!(complete("SELECT * FROM search('tr|"), "SELECT * FROM search('trees");
        assert_eq!(complete("SELECT Bo| FROM owls"), "SELECT body");
        assert_eq!(complete("SELECT Bo|"), "SELECT body/bole");
        assert_eq!(complete("SELECT wing|"), "SELECT \"Wing Span\"");
        assert_eq!(complete(".sc|"), ".schema");
        assert_eq!(complete(".format v|"), ".format vertical");
        let path = format!("FROM '{}/ow", folder.path().display());
        assert_eq!(complete(&format!("{path}|")), format!("{path}ls/"));
    }
}
