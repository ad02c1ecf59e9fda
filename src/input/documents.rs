//! Text and Markdown files, one row each.

use std::path::{Component, PathBuf};

use broadhead_engine::Result;
use datafusion::arrow::datatypes::{DataType, Field};

use super::build::BatchBuilder;
use super::cell::Cell;
use super::convert::Target;
use super::file::SourceFile;
use super::text::Text;
use super::{ReadOptions, Sink, Watcher, encoding};

pub(super) const PATH: &str = "path";
const COLUMNS: [&str; 3] = [PATH, "title", "text"];

pub(super) fn fields() -> Vec<Field> {
    COLUMNS.iter().map(|&name| Field::new(name, DataType::Utf8, true)).collect()
}

pub(super) fn read(
    files: &[SourceFile],
    target: &Target,
    options: &ReadOptions,
    watcher: &Watcher,
    each: &mut Sink,
) -> Result<()> {
    let mut builder = BatchBuilder::new(target);
    for file in files {
        let text = encoding::with_fallback(file, options.encoding, &mut Vec::new(), |encoding| {
            let mut text = Text::open(file, encoding, watcher)?;
            while !text.ended() {
                text.extend()?;
            }
            Ok(text)
        })?;
        let text = text.rest().trim_end();
        // `notes` and `./notes` must give the same keys.
        let path: PathBuf = file.name.components().filter(|part| *part != Component::CurDir).collect();
        let (path, stem) = (path.to_string_lossy(), file.name.file_stem().unwrap_or_default().to_string_lossy());
        let values = [&path, title(text).unwrap_or(&stem), text];
        let cells: Vec<_> = COLUMNS.into_iter().zip(values.map(Cell::Bare)).collect();
        builder.add(&file.name, 1, &cells, each)?;
    }
    builder.flush(each)
}

/// The `title:` of Markdown's front matter, or else the heading with which the text opens.
fn title(text: &str) -> Option<&str> {
    let (front, body) = text.strip_prefix("---\n").and_then(|rest| rest.split_once("\n---")).unwrap_or(("", text));
    if let Some(title) = front.lines().find_map(|line| line.strip_prefix("title:")) {
        return Some(title.trim().trim_matches(['"', '\'']));
    }
    let mut lines = body.lines().map(str::trim).skip_while(|line| line.is_empty());
    let first = lines.next()?;
    let underlined = lines.next().is_some_and(|next| next.starts_with("===") || next.starts_with("---"));
    let marked = first.starts_with('#').then(|| first.trim_start_matches('#').strip_prefix(' ')).flatten();
    marked.map(str::trim).or(underlined.then_some(first))
}
