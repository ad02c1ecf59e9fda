//! The four kinds of workbook, as rows of values.

use std::io::BufReader;
use std::ops::ControlFlow;

use broadhead_engine::Result;
use broadhead_engine::limits::ROW_BYTES;
use calamine::{Data, Ods, Reader, SheetType, SheetVisible, Sheets, Xls, XlsOptions, Xlsb, Xlsx};

use super::NOUN;
use super::limits::{self, Kind, Limits};
use super::value::Value;
use crate::input::decoding::decode;
use crate::input::file::SourceFile;
use crate::input::{Place, file_error};

/// No spreadsheet has more.
const SHEET_COLUMNS: u32 = 16_384;

/// Takes the number of a row, counted from 1, and its values up to the last that is not blank.
type RowSink<'a> = dyn FnMut(u64, &[Value]) -> Result<ControlFlow<()>> + 'a;
/// A cell's row and column, counted from 0, and its value.
type Located = ((u32, u32), Value);

pub(super) struct Book<'a> {
    file: &'a SourceFile,
    sheets: Sheets<BufReader<crate::input::raw::Raw>>,
}

impl<'a> Book<'a> {
    pub fn open(file: &'a SourceFile) -> Result<Self> {
        let kind = limits::check(file)?;
        let raw = BufReader::new(file.open_raw()?);
        let sheets = decode(file, NOUN, || -> Result<_, calamine::Error> {
            Ok(match kind {
                Kind::Xlsx => Sheets::Xlsx(Xlsx::new(raw)?),
                Kind::Xlsb => Sheets::Xlsb(Xlsb::new(raw)?),
                Kind::Ods => Sheets::Ods(Ods::new(raw)?),
                Kind::Xls => {
                    let mut options = XlsOptions::default();
                    options.max_cells = Limits::of(file).cells as usize;
                    Sheets::Xls(Xls::new_with_options(raw, options)?)
                }
            })
        })?;
        Ok(Self { file, sheets })
    }

    /// The names of the sheets of cells, in order.
    pub fn sheets(&self, only_visible: bool) -> Vec<String> {
        let sheets = self.sheets.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets
            .filter(|sheet| !only_visible || sheet.visible == SheetVisible::Visible)
            .map(|sheet| sheet.name.clone())
            .collect()
    }

    /// Hands `each` the rows that are not blank. Excel's two present formats are streamed.
    pub fn rows(&mut self, sheet: &str, each: &mut RowSink) -> Result<()> {
        let file = self.file;
        match &mut self.sheets {
            Sheets::Xlsx(book) => {
                let mut cells = decode(file, NOUN, || book.worksheet_cells_reader(sheet))?;
                gather(file, each, || {
                    let cell = decode(file, NOUN, || cells.next_cell_with_formula_metadata())?;
                    Ok(cell.map(|cell| match Data::from(cell.value) {
                        Data::Empty if cell.formula.is_some() => {
                            (cell.pos, Value::Missing("a formula whose result was not saved".to_owned()))
                        }
                        data => (cell.pos, data.into()),
                    }))
                })
            }
            Sheets::Xlsb(book) => {
                let mut cells = decode(file, NOUN, || book.worksheet_cells_reader(sheet))?;
                gather(file, each, || {
                    let cell = decode(file, NOUN, || cells.next_cell())?;
                    Ok(cell.map(|cell| (cell.get_position(), Data::from(cell.get_value().clone()).into())))
                })
            }
            book => {
                let range = decode(file, NOUN, || book.worksheet_range(sheet))?;
                let (top, left) = range.start().unwrap_or_default();
                let locate = |(row, column, data): (usize, usize, &Data)| {
                    ((top + row as u32, left + column as u32), data.clone().into())
                };
                let mut cells = range.used_cells().map(locate);
                gather(file, each, || Ok(cells.next()))
            }
        }
    }
}

/// Gathers cells into rows. Cells share their strings, so that a small file may stand for any amount of text.
fn gather(file: &SourceFile, each: &mut RowSink, mut next: impl FnMut() -> Result<Option<Located>>) -> Result<()> {
    let (mut row, mut values) = (0, Vec::new());
    let (limit, mut bytes, mut row_start) = (Limits::of(file).unpacked, 0, 0);
    loop {
        let cell = next()?;
        if cell.as_ref().is_none_or(|((own, _), _)| *own != row) && !values.is_empty() {
            if each(u64::from(row) + 1, &values)?.is_break() {
                return Ok(());
            }
            values.clear();
            row_start = bytes;
        }
        let Some(((own, column), value)) = cell else { return Ok(()) };
        let place = Place::Row(u64::from(own) + 1);
        bytes += value.as_ref().len() as u64;
        if own < std::mem::replace(&mut row, own) || column >= SHEET_COLUMNS {
            return Err(place.error(&file.name, "the workbook is damaged: a cell is out of place"));
        } else if bytes - row_start > ROW_BYTES.most as u64 {
            return Err(place.error(&file.name, format!("the row is past the limit of {} MB", ROW_BYTES.most >> 20)));
        } else if bytes > limit {
            return Err(file_error(&file.name, limits::past(limit)));
        } else if !matches!(value, Value::Blank) {
            values.resize(values.len().max(column as usize + 1), Value::Blank);
            values[column as usize] = value;
        }
    }
}
