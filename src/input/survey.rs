//! The type of each column of a file that has no schema, from all of its values.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use broadhead_engine::Result;
use datafusion::arrow::datatypes::{DataType, Field};

use super::cell::Cell;
use super::columns::{ColumnIndex, MOST_COLUMNS, position, same_name, widen};
use super::convert::without_zero_fraction;
use super::options::ReadOptions;
use super::spelling::{Decimals, Places, is_rounded, spelt_type};
use super::{Place, excerpt};

/// JSON nested deeper stays text.
const MOST_DEPTH: usize = 8;
/// Words in a column's name which say that its decimals are labels, and which say that they are not.
const LABEL_WORDS: [&str; 4] = ["versions", "ver", "release", "section"];
const AMOUNT_WORDS: [&str; 12] =
    ["price", "cost", "amount", "total", "fee", "tax", "rate", "rating", "score", "weight", "balance", "salary"];

/// What the surveys of an input's files have found so far.
#[derive(Default)]
pub(super) struct Findings {
    pub notes: Vec<String>,
    /// By column.
    decimals: HashMap<String, Decimals>,
    /// Of the columns that are read as decimals.
    pub places: BTreeMap<String, Places>,
}

#[derive(Default)]
pub(super) struct Survey {
    index: ColumnIndex,
    columns: Vec<Column>,
    records: u64,
    /// Whether a number's spelling may matter, which in JSON it does not.
    has_header: bool,
}

struct Column {
    name: String,
    data_type: DataType,
    last_record: u64,
    values: u64,
    /// How many values are typed, or look as if they were meant to be.
    figures: u64,
    /// The place and the value that made the column text.
    first_text: Option<(Place, String)>,
    /// The first number with more digits than a DOUBLE keeps.
    first_rounded: Option<(Place, String)>,
    has_fraction: bool,
    /// Whether every value is a spreadsheet's cell of text.
    is_marked_text: bool,
    decimals: Decimals,
}

impl Survey {
    /// Starts with the columns of a header, which exist even if no row follows.
    pub fn with_columns(names: &[String]) -> Self {
        let mut survey = Self { has_header: !names.is_empty(), ..Self::default() };
        names.iter().enumerate().for_each(|(position, name)| _ = survey.column(position, name));
        survey
    }

    fn column(&mut self, position: usize, name: &str) -> &mut Column {
        let index = self.index.find(position, name).unwrap_or_else(|| {
            self.columns.push(Column::new(self.index.add(name)));
            self.columns.len() - 1
        });
        &mut self.columns[index]
    }

    pub fn add(&mut self, place: Place, cells: &[(&str, Cell)]) -> Result<(), String> {
        self.records += 1;
        let (record, has_header) = (self.records, self.has_header);
        for (position, &(name, cell)) in cells.iter().enumerate() {
            let column = self.column(position, name);
            if std::mem::replace(&mut column.last_record, record) == record {
                return Err(format!("the record has two values for {}", excerpt(&column.name)));
            }
            column.add(place, cell, has_header);
            if self.columns.len() > MOST_COLUMNS {
                return Err(format!("too many columns: the limit is {MOST_COLUMNS}"));
            }
        }
        Ok(())
    }

    /// The columns. One with no values has the type `Null`.
    pub fn finish(self, file: &Path, options: &ReadOptions, findings: &mut Findings) -> Vec<Field> {
        let holds_records = |column: &&Column| matches!(&column.data_type, DataType::List(item) if matches!(item.data_type(), DataType::Struct(_)));
        if let Some(Column { name, .. }) = self.columns.iter().find(holds_records).filter(|_| self.records == 1) {
            let remedy = format!("for a row for each item of {name}, select unnest({name}) from the file in SQL");
            findings.notes.push(format!("{} is one object, and so one row: {remedy}", file.display()));
        }
        let field = |column: Column| {
            let is_key = options.key.as_ref().is_some_and(|key| same_name(key, &column.name));
            let (own, table) = (column.final_type(is_key), options.table.as_deref());
            let stored = table.and_then(|table| Some(table.field(position(table.fields(), &column.name)?).data_type()));
            let has_decimals = stored.unwrap_or(&own).is_floating();
            if !is_key && (stored.is_none() || has_decimals && column.data_type == DataType::Float64) {
                let earlier = findings.decimals.entry(column.name.clone()).or_default();
                findings.notes.extend(column.note(file, earlier, has_decimals));
            }
            if has_decimals {
                let places = findings.places.entry(column.name.clone()).or_default();
                *places = places.with(column.decimals.summary);
            }
            Field::new(&column.name, own, true)
        };
        self.columns.into_iter().map(field).collect()
    }
}

impl Column {
    fn new(name: String) -> Self {
        Self {
            name,
            data_type: DataType::Null,
            last_record: 0,
            values: 0,
            figures: 0,
            first_text: None,
            first_rounded: None,
            has_fraction: false,
            is_marked_text: true,
            decimals: Decimals::default(),
        }
    }

    fn add(&mut self, place: Place, cell: Cell, spelling_matters: bool) {
        if matches!(cell, Cell::Null) {
            return;
        }
        let (found, spelling) = (cell_type(cell, 0), cell.spelling());
        self.values += 1;
        self.figures += u64::from(
            found != DataType::Utf8 || matches!(cell, Cell::Bare(text) | Cell::Text(text) if looks_like_figure(text)),
        );
        self.is_marked_text &= matches!(cell, Cell::Text(_));
        if found == DataType::Float64 {
            self.has_fraction |= without_zero_fraction(spelling).parse::<i64>().is_err();
            if self.first_rounded.is_none() && is_rounded(spelling) {
                self.first_rounded = Some((place, spelling.to_owned()));
            }
            if spelling_matters {
                self.decimals.add(place, spelling);
            }
        }
        if found != self.data_type && self.first_text.is_none() {
            // Each row has a place for every member, so objects whose names keep changing stay text.
            let wide = widen(&self.data_type, &found);
            self.data_type = if leaves(&wide) > MOST_COLUMNS { DataType::Utf8 } else { wide };
        }
        if self.data_type == DataType::Utf8 && self.first_text.is_none() {
            self.first_text = Some((place, excerpt(&cell.text().unwrap_or_default())));
        }
    }

    fn final_type(&self, is_key: bool) -> DataType {
        match &self.data_type {
            DataType::Float64 if self.holds_labels() => DataType::Utf8,
            DataType::Float64 if is_key && !self.has_fraction => DataType::Int64,
            DataType::Float64 | DataType::Boolean | DataType::Date32 | DataType::Timestamp(..) if is_key => {
                DataType::Utf8
            }
            // MongoDB's exports have an object as their `_id`.
            DataType::Struct(_) if is_key => DataType::Utf8,
            other => other.clone(),
        }
    }

    /// Whether the decimals are names, which a number would change.
    fn holds_labels(&self) -> bool {
        let is_named = |is_telling: fn(&str) -> bool| {
            self.name.split(|character: char| !character.is_alphabetic()).any(is_telling)
        };
        let names_versions = is_named(|word| word.ends_with("version") || LABEL_WORDS.contains(&word));
        let names_amounts =
            is_named(|word| AMOUNT_WORDS.iter().any(|amount| word.trim_end_matches('s').ends_with(amount)));
        self.decimals.clash.is_some() && !names_amounts
            || self.decimals.padded.is_some() && (self.is_marked_text || names_versions)
    }

    /// Says why a column that is mostly numbers or dates is text, or how its numbers may differ from what was meant.
    fn note(&self, file: &Path, earlier: &mut Decimals, has_decimals: bool) -> Option<String> {
        let name = &self.name;
        let kept =
            |place: &Place, why: String| Some(place.say(file, format!("the column {name} is kept as text, {why}")));
        let read =
            |place: &Place, so: String| Some(place.say(file, format!("the column {name} is read as numbers, {so}")));
        if self.is_marked_text && !matches!(self.final_type(false), DataType::Utf8 | DataType::Null) {
            return Some(format!("{}: the cells of {name} are text, and are read as what they spell", file.display()));
        } else if self.data_type != DataType::Float64 {
            let (place, value) = self.first_text.as_ref().filter(|_| self.figures * 2 >= self.values)?;
            return kept(place, format!("because it holds {value}"));
        }

        match (&self.decimals.clash, &self.decimals.padded, &self.first_rounded) {
            (Some((place, one, other)), ..) if has_decimals || !self.holds_labels() => {
                read(place, format!("so {one} is the {other} above it"))
            }
            (_, Some((place, value)), _)
                if has_decimals && (self.holds_labels() || self.decimals.summary.are_ragged()) =>
            {
                read(place, format!("so {value} is {}", value.trim_end_matches('0')))
            }
            (Some((place, one, other)), ..) => kept(place, format!("because it holds both {other} and {one}")),
            (_, Some((place, value)), _) if self.holds_labels() => kept(place, format!("because it holds {value}")),
            (.., Some((place, value))) => read(place, format!("so {value} is rounded to about 16 digits")),
            _ => earlier.merge(&self.decimals).map(|(own, other)| {
                let file = file.display();
                format!("{file}: the column {name} is read as numbers, so {own} is the {other} of an earlier file")
            }),
        }
    }
}

fn leaves(data_type: &DataType) -> usize {
    match data_type {
        DataType::Struct(members) => members.iter().map(|member| leaves(member.data_type())).sum(),
        DataType::List(item) => leaves(item.data_type()),
        _ => 1,
    }
}

/// Such as `1.234,5`, `31/01/2024` or `12 kg`, whose meaning is not ours to guess.
fn looks_like_figure(text: &str) -> bool {
    text.len() <= 24 && text.trim_start_matches(['-', '+', '$', '€', '£']).starts_with(char::is_numeric)
}

fn cell_type(cell: Cell, depth: usize) -> DataType {
    match cell {
        Cell::Null => DataType::Null,
        Cell::Bare(text) => spelt_type(text),
        Cell::Text(text) => spelt_type(text.trim()),
        Cell::List(_) if depth < MOST_DEPTH => cell.items().map_or(DataType::Utf8, |items| {
            DataType::new_list(items.fold(DataType::Null, |all, item| widen(&all, &cell_type(item, depth + 1))), true)
        }),
        Cell::Object(_) if depth < MOST_DEPTH => cell.members().map_or(DataType::Utf8, |members| {
            let fields = members.into_iter().map(|(name, cell)| Field::new(name, cell_type(cell, depth + 1), true));
            // Widening merges repeated names, and turns an object with too many into text.
            widen(&DataType::Struct(Default::default()), &DataType::Struct(fields.collect()))
        }),
        _ => DataType::Utf8,
    }
}
