//! Logs: a row for each line that is not blank.

use broadhead_engine::Result;
use datafusion::arrow::datatypes::Field;

use super::build::BatchBuilder;
use super::cell::Cell;
use super::convert::Target;
use super::documents::{LINE, PATH, columns, path_value};
use super::file::SourceFile;
use super::format::is_binary;
use super::text::Text;
use super::{Place, Reading, encoding};

const COLUMNS: [&str; 3] = [PATH, LINE, "text"];

pub(super) fn fields() -> Vec<Field> {
    columns(&COLUMNS)
}

/// A log may have a stray NUL, and one that was truncated while it was being written starts with many.
fn is_text(head: &[u8]) -> bool {
    let rest = head.iter().skip_while(|&&byte| byte == 0);
    !is_binary(head) || rest.filter(|&&byte| byte < b'\t').count() < 4 + head.len() / 64
}

pub(super) fn read(files: &[SourceFile], target: &Target, reading: &mut Reading) -> Result<()> {
    let mut builder = BatchBuilder::new(target);
    for file in files {
        if !is_text(&file.head(1024)?) {
            reading.notes.push(format!("left out {}: this is binary data, not text", file.name.display()));
            continue;
        }
        file.check_ratio()?;
        let encoding = encoding::likeliest(file, reading.options.encoding, reading.notes)?;
        let (mut text, path) = (Text::open_leniently(file, encoding, reading.watcher)?, path_value(&file.name));
        while !(text.ended() && text.rest().is_empty()) {
            let Some(length) = text.rest().find('\n').map(|end| end + 1).or(text.ended().then(|| text.rest().len()))
            else {
                text.extend()?;
                continue;
            };
            let line = text.rest()[..length].trim_end_matches(['\n', '\r']).trim_matches('\0');
            if !line.trim().is_empty() {
                let number = text.line().to_string();
                let cells: Vec<_> = COLUMNS.into_iter().zip([&path, &number, line].map(Cell::Bare)).collect();
                builder.add(file, Place::Line(text.line()), &cells, reading.each)?;
            }
            text.consume(length);
        }
        reading.notes.extend(text.note());
    }
    builder.flush(reading.each)
}
