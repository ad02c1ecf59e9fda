//! A sheet of an Excel or OpenDocument workbook, as records under its header.

mod book;
mod limits;
mod value;

use std::borrow::Cow;
use std::ops::ControlFlow;

use broadhead_engine::Result;

use super::cell::{Cell, RecordSink};
use super::columns::{MOST_COLUMNS, unique_name};
use super::file::SourceFile;
use super::header::{self, Header, Record, SAMPLE_RECORDS, UNDER_TITLE};
use super::options::ReadOptions;
use super::{Place, Watcher, file_error};
use book::Book;
use value::Value;

const NOUN: &str = "a workbook";

/// The sheet that is read, and where its rows are.
#[derive(Debug)]
pub(super) struct Sheet {
    name: String,
    pub header: Header,
    /// The first column with a cell in the rows that were sampled. The header's names start there.
    margin: usize,
    /// The number of the header's row, counted from 1.
    header_row: u64,
}

/// The first rows of a sheet that are not blank, each with its number.
type Sample = Vec<(u64, Vec<String>)>;

impl Sheet {
    /// The sheet that the options name, or else the first visible one that is not empty.
    pub fn find(file: &SourceFile, options: &ReadOptions, notes: &mut Vec<String>) -> Result<Self> {
        let mut book = Book::open(file)?;
        let (all, visible) = (book.sheets(false), book.sheets(true));
        if let Some(wanted) = &options.sheet {
            let named = |same: fn(&str, &str) -> bool| all.iter().find(|name| same(name, wanted));
            let name =
                named(|a, b| a == b).or_else(|| named(|a, b| a.trim().to_lowercase() == b.trim().to_lowercase()));
            let Some(name) = name.or_else(|| all.get(wanted.parse::<usize>().ok()?.checked_sub(1)?)) else {
                return Err(file_error(&file.name, format!("no sheet '{wanted}': the sheets are {}", all.join(", "))));
            };
            return Self::laid_out(file, name, &sample(&mut book, name, SAMPLE_RECORDS)?, options, notes);
        }
        let mut filled = Vec::new();
        for name in visible.iter().chain(all.iter().filter(|name| !visible.contains(name))) {
            if !sample(&mut book, name, 1)?.is_empty() {
                filled.push(name.as_str());
            }
        }
        let Some((name, others)) = filled.split_first() else {
            return Err(file_error(&file.name, "the file is empty"));
        };
        if !others.is_empty() {
            let (file, others) = (file.name.display(), others.join(", "));
            notes.push(format!("{file}: reading the sheet {name}, and not {others}: choose one with --sheet"));
        }
        Self::laid_out(file, name, &sample(&mut book, name, SAMPLE_RECORDS)?, options, notes)
    }

    fn laid_out(
        file: &SourceFile,
        name: &str,
        sample: &Sample,
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let margin = sample.iter().filter_map(|(_, cells)| cells.iter().position(|cell| !cell.is_empty())).min();
        let margin = margin.ok_or_else(|| file_error(&file.name, format!("the sheet {name} is empty")))?;
        let name = name.to_owned();
        if let Some(names) = &options.header {
            let header = Header::given(names).map_err(|cause| file_error(&file.name, cause))?;
            return Ok(Self { name, header, margin, header_row: 0 });
        }
        let width = sample.iter().map(|(_, cells)| cells.len()).max().unwrap_or(0);
        let record = |(index, (row, cells)): (usize, &(u64, Vec<String>))| Record {
            cells: (margin..width).map(|column| Cow::Owned(cells.get(column).cloned().unwrap_or_default())).collect(),
            after_blank: index > 0 && sample[index - 1].0 + 1 < *row,
        };
        let records: Vec<_> = sample.iter().enumerate().map(record).collect();
        let index = header::position(&records);
        let (header_row, cells) = (sample[index].0, &sample[index].1[margin..]);
        let place = Place::Row(header_row);
        let header = Header::read(cells).map_err(|cause| place.error(&file.name, cause))?;
        let doubts = (index > 0).then_some(UNDER_TITLE).into_iter().chain(header.doubts.iter().map(String::as_str));
        notes.extend(doubts.map(|doubt| place.say(&file.name, doubt)));
        Ok(Self { name, header, margin, header_row })
    }

    /// Gives notes on the cells that have no value to read.
    pub fn read(&self, file: &SourceFile, watcher: &Watcher, each: &mut RecordSink) -> Result<Vec<String>> {
        let (mut names, mut taken) = (Vec::new(), self.header.names.iter().cloned().collect());
        let mut valueless: Option<(Place, String, u64)> = None;
        Book::open(file)?.rows(&self.name, &mut |row, values| {
            watcher(0)?;
            let place = Place::Row(row);
            if row <= self.header_row || self.header.is_repeated_by(values.get(self.margin..).unwrap_or_default()) {
                return Ok(ControlFlow::Continue(()));
            } else if values.len() > self.margin + MOST_COLUMNS {
                return Err(place.error(&file.name, format!("too many columns: the limit is {MOST_COLUMNS}")));
            }
            // A cell may lie to either side of the header.
            for column in names.len()..values.len() {
                names.push(match column.checked_sub(self.margin) {
                    Some(place) if place < self.header.names.len() => self.header.names[place].clone(),
                    place => unique_name(&format!("column_{}", place.map_or(0, |place| place + 1)), &mut taken),
                });
            }
            let mut cells = Vec::new();
            for (name, value) in names.iter().zip(values) {
                match value {
                    Value::Blank => {}
                    Value::Typed(text) => cells.push((name.as_str(), Cell::Bare(text))),
                    Value::Text(text) => cells.push((name.as_str(), Cell::Text(text))),
                    Value::Missing(what) => {
                        valueless.get_or_insert_with(|| (place, format!("{name} holds {what}"), 0)).2 += 1
                    }
                }
            }
            if !cells.is_empty() {
                each(place, &cells)?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        watcher(file.bytes)?;
        let note = |(place, what, count): (Place, String, u64)| {
            place.say(&file.name, format!("the column {what}: such cells, {count} in all, are read as NULL"))
        };
        Ok(valueless.map(note).into_iter().collect())
    }
}

fn sample(book: &mut Book, sheet: &str, rows: usize) -> Result<Sample> {
    let mut sample = Sample::new();
    book.rows(sheet, &mut |row, values| {
        sample.push((row, values.iter().map(|value| value.as_ref().trim().to_owned()).collect()));
        Ok(if sample.len() < rows { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    })?;
    Ok(sample)
}
