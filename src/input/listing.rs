//! Which files a path stands for.

use std::fs;
use std::path::{Path, PathBuf};

use broadhead_engine::Result;
use broadhead_engine::table::Table;
use walkdir::WalkDir;

use super::file::SourceFile;
use super::file_error;
use super::format::Format;
use super::partition::{self, Partition};

/// A file of rows, or files that are a row each.
pub(super) enum Source {
    Rows(SourceFile, Format, Partition),
    Documents(Vec<SourceFile>),
}

/// The files that `paths` name, and those in the folders that they name.
pub(super) fn list(paths: &[PathBuf], notes: &mut Vec<String>) -> Result<Vec<Source>> {
    let mut sources = Vec::new();
    for root in paths {
        if Table::exists(root) {
            return Err(file_error(root, "this is a Broadhead table: copy it in SQL, with CREATE TABLE ... AS SELECT"));
        }
        let (files, in_folder) = if root.is_dir() { (walk(root, notes)?, true) } else { (vec![root.clone()], false) };
        for path in files {
            let file = SourceFile::new(&path)?;
            let is_note = in_folder && Format::of_name(&path) == Some(Format::Document);
            match (if is_note { Format::Document } else { Format::of(&file)? }, sources.last_mut()) {
                (Format::Document, Some(Source::Documents(files))) => files.push(file),
                (Format::Document, _) => sources.push(Source::Documents(vec![file])),
                (format, _) => sources.push(Source::Rows(file, format, partition::between(root, &path))),
            }
        }
    }
    Ok(sources)
}

/// A folder's documents or its files of rows, whichever are more: a data set may have a README, and notes a
/// `package.json`. Tables and hidden files are passed over, and links too, which could lead outside the folder.
fn walk(folder: &Path, notes: &mut Vec<String>) -> Result<Vec<PathBuf>> {
    let (mut documents, mut rows, mut unknown) = (Vec::new(), Vec::new(), Vec::new());
    let visible = |entry: &walkdir::DirEntry| {
        let is_table = entry.file_type().is_dir() && Table::exists(entry.path());
        !is_table && (entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b"."))
    };
    for entry in WalkDir::new(folder).sort_by_file_name().into_iter().filter_entry(visible) {
        let entry = entry.map_err(|cause| file_error(folder, cause))?;
        match Format::of_name(entry.path()).filter(|_| entry.file_type().is_file()) {
            Some(Format::Document) => documents.push(entry.into_path()),
            Some(_) => rows.push(entry.into_path()),
            // Spark and Hadoop leave markers such as `_SUCCESS` beside a data set.
            None if entry.file_type().is_file() && !entry.file_name().as_encoded_bytes().starts_with(b"_") => {
                unknown.push(entry.into_path())
            }
            None => {}
        }
    }
    let (taken, left, kind) =
        if documents.len() > rows.len() { (documents, rows, "text and Markdown") } else { (rows, documents, "data") };
    if taken.is_empty() {
        return Err(file_error(folder, "the folder holds no text, Markdown, CSV, TSV, JSON, Parquet or Arrow file"));
    }
    if let Some(first) = left.first() {
        let (folder, count, first) = (folder.display(), left.len(), first.display());
        notes.push(format!("{folder}: reading its {kind} files and leaving out {count} more, such as {first}"));
    }
    if let Some(first) = unknown.first() {
        let (folder, count, first) = (folder.display(), unknown.len(), first.display());
        notes.push(format!("{folder}: leaving out {count} of its files for their extensions, such as {first}"));
    }
    Ok(taken)
}

/// Whether the path is named like a file that can be read.
pub(crate) fn has_known_extension(path: &Path) -> bool {
    Format::of_name(path).is_some()
}

/// Whether a folder that is no table has data, documents or folders in it, which a new table would hide from searches.
pub(crate) fn holds_users_files(folder: &Path) -> bool {
    let is_users = |entry: fs::DirEntry| {
        let (name, path) = (entry.file_name(), entry.path());
        let is_systems = name.as_encoded_bytes().starts_with(b".") || name == "lost+found";
        !is_systems && (has_known_extension(&path) || path.is_dir())
    };
    !Table::exists(folder) && fs::read_dir(folder).into_iter().flatten().flatten().any(is_users)
}
