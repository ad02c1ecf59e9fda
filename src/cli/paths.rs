//! Telling someone who gave one kind of path for another what to give instead.

use std::fs;
use std::path::{Path, PathBuf};

use broadhead_engine::table::Table;

use super::failure::{Failure, Outcome};
use crate::bucket::{self, tables};
use crate::input;

/// A database with more tables than this does not have them listed.
const MOST_LISTED: usize = 20;

/// Refuses a path that should be a table, and is a database or a name that its database lacks.
pub(super) fn check_table(path: &Path) -> Outcome {
    let name = path.display();
    if bucket::is_url(path) {
        return Ok(());
    } else if !path.exists() && !input::has_known_extension(path) && !name.to_string().contains('*') {
        let tables = path.parent().map(tables_in).unwrap_or_default();
        if (1..=MOST_LISTED).contains(&tables.len()) {
            let tables: Vec<_> = tables.iter().map(|table| table.display().to_string()).collect();
            return Err(Failure::new(format_args!("no table at {name}: the tables are {}", tables.join(", "))));
        }
    } else if let Some(table) = tables_in(path).first().filter(|_| entries(path).all(Table::exists)) {
        let table = table.display();
        return Err(Failure::new(format_args!("{name} is a database: name one of its tables, such as {table}")));
    }
    Ok(())
}

/// Refuses to make a table of what is plainly something else: the table's name was left out, or put last.
pub(super) fn check_new_table(path: &Path) -> Outcome {
    let name = path.display();
    let problem = if tables::find(path)? {
        return Ok(());
    } else if bucket::is_url(path) {
        let (objects, folders) = bucket::folders_in(path)?;
        let is_input = |object: &bucket::Object| input::has_known_extension(Path::new(&object.name));
        if bucket::find_object(path)?.is_some_and(|object| object.bytes > 0) {
            format!("{name} is a file: name the table first, then the files")
        } else if objects.iter().any(is_input) || !folders.is_empty() {
            format!(
                "{name} holds files or tables: give the table a prefix of its own, such as {}",
                path.join("docs").display()
            )
        } else {
            return Ok(());
        }
    } else if path.is_file() {
        format!("{name} is a file: name the table's folder first, then the files")
    } else if !tables_in(path).is_empty() {
        format!("{name} is a database: name a table in it, such as {}", path.join("docs").display())
    } else if input::holds_users_files(path) {
        format!("{name} holds files of yours: name a new folder for the table first, then the files")
    } else if let Some(parent) = path.parent().filter(|parent| Table::exists(parent)) {
        format!("{} is a table, so it cannot hold another: name a folder outside it", parent.display())
    } else {
        return Ok(());
    };
    Err(Failure::Message(problem))
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn tables_in(folder: &Path) -> Vec<PathBuf> {
    let mut tables: Vec<_> = entries(folder).filter(|entry| Table::exists(entry)).collect();
    tables.sort();
    tables
}
