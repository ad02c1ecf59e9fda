//! The header of delimited text or of a sheet: which record it is, and the names that it gives.

use std::borrow::Cow;
use std::collections::HashSet;

use datafusion::arrow::datatypes::DataType;

use super::columns::{MOST_COLUMNS, plain_name, unique_name};
use super::excerpt;
use super::spelling::spelt_type;

/// The header is judged from this many records.
pub(super) const SAMPLE_RECORDS: usize = 100;
/// It is among this many.
const PREAMBLE_RECORDS: usize = 20;
/// A longer cell may well be data.
const NAME_CHARS: usize = 200;

pub(super) const UNDER_TITLE: &str = "this is taken as the header, and what is above it as a title";

/// A record at the start of a file that is not blank.
pub(super) struct Record<'a> {
    pub cells: Vec<Cow<'a, str>>,
    pub after_blank: bool,
}

impl Record<'_> {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    fn is_title(&self) -> bool {
        self.filled() == 1 && !self.cells[0].is_empty()
    }

    fn has_value(&self) -> bool {
        self.cells.iter().any(|cell| is_value(cell))
    }
}

fn is_value(cell: &str) -> bool {
    cell.contains(|character: char| character.is_ascii_digit()) && spelt_type(cell) != DataType::Utf8
}

fn is_long(cell: &str) -> bool {
    cell.chars().count() > NAME_CHARS
}

/// The first record, unless a fuller record of names follows and all before that is plainly not a header: lone
/// titles, a block set off by a blank line, or sparse lines above names that stand over numbers.
pub(super) fn position(records: &[Record]) -> usize {
    let is_header = |index: usize| {
        let header = &records[index];
        let over_values = records.get(index + 1).is_some_and(Record::has_value);
        let is_preamble = |above: &Record| {
            // Data frames are saved with no name over their first column.
            let names_all_but_index = above.cells[0].is_empty() && above.filled() + 1 == above.cells.len();
            above.filled() < header.filled()
                && !names_all_but_index
                && (above.is_title() || header.after_blank || over_values && above.filled() + 1 < header.filled())
        };
        let could_be_names = !header.has_value() && (over_values || !header.cells.iter().any(|cell| is_long(cell)));
        could_be_names && records[..index].iter().all(is_preamble)
    };
    (1..records.len().min(PREAMBLE_RECORDS)).find(|&index| is_header(index)).unwrap_or(0)
}

#[derive(Clone, Debug, Default)]
pub(super) struct Header {
    /// No two are alike.
    pub names: Vec<String>,
    /// The names that the header left blank, and we made up.
    pub unnamed: Vec<String>,
    /// The judgments that the user should hear of.
    pub doubts: Vec<String>,
    written: Vec<String>,
}

impl Header {
    /// The header that a record of the file is.
    pub fn read<S: AsRef<str>>(cells: &[S]) -> Result<Self, String> {
        if let Some(data) = cells.first().map(S::as_ref).filter(|cell| is_value(cell)) {
            let data = excerpt(data);
            return Err(format!(
                "expected the columns' names, found {data}: add a header, or name them with --columns"
            ));
        }
        let mut header = Self::given(cells)?;
        if let Some(long) = cells.iter().map(S::as_ref).find(|cell| is_long(cell)) {
            let (start, length) = (excerpt(long), long.chars().count());
            header.doubts.push(format!(
                "{start} is taken as a column's name, though it has {length} characters: \
                 if the file has no header, pass --columns"
            ));
        }
        Ok(header)
    }

    pub fn given<S: AsRef<str>>(cells: &[S]) -> Result<Self, String> {
        // Spreadsheets pad rows with empty cells, to their full 16,384 columns at worst.
        let filled = cells.iter().rposition(|cell| !cell.as_ref().is_empty()).map_or(0, |last| last + 1);
        if filled > MOST_COLUMNS {
            return Err(format!("too many columns: the limit is {MOST_COLUMNS}"));
        }
        let written: Vec<String> = cells.iter().take(MOST_COLUMNS).map(|cell| cell.as_ref().to_owned()).collect();
        let plain: Vec<String> = written.iter().map(|cell| plain_name(cell)).collect();
        let (mut taken, mut seen): (HashSet<_>, _) = (plain.iter().cloned().collect(), HashSet::new());
        let (mut header, mut renamed) = (Self { written, ..Self::default() }, Vec::new());
        for (index, mut name) in plain.into_iter().enumerate() {
            if name.is_empty() {
                name = unique_name(&format!("column_{}", index + 1), &mut taken);
                header.unnamed.push(name.clone());
            } else if !seen.insert(name.clone()) {
                let new = unique_name(&name, &mut taken);
                renamed.push((std::mem::replace(&mut name, new.clone()), new));
            }
            header.names.push(name);
        }
        header.doubts.extend(renamed.first().map(|(old, new)| {
            let more =
                if renamed.len() > 1 { format!(", and {} more alike", renamed.len() - 1) } else { String::new() };
            format!("the header names two columns {}, so the second is called {}{more}", excerpt(old), excerpt(new))
        }));
        Ok(header)
    }

    /// Files joined end to end repeat their header.
    pub fn is_repeated_by<S: AsRef<str>>(&self, cells: &[S]) -> bool {
        let same = |(name, cell): (&String, &S)| {
            name.trim().eq_ignore_ascii_case(cell.as_ref().trim_start_matches('\u{feff}').trim())
        };
        cells.len() > 1 && cells.len() == self.written.len() && self.written.iter().zip(cells).all(same)
    }
}
