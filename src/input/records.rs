//! Files without a schema, which hold records of named cells: delimited text, JSON and sheets.

use broadhead_engine::Result;
use datafusion::arrow::datatypes::{DataType, Field};
use encoding_rs::Encoding;

use super::cell::RecordSink;
use super::delimited::Dialect;
use super::file::{SourceFile, unwatched};
use super::format::Format;
use super::header::Header;
use super::layout::Layout;
use super::options::ReadOptions;
use super::survey::{Findings, Survey};
use super::text::Text;
use super::workbook::Sheet;
use super::{Watcher, delimited, encoding, file_error, json};

/// How to read a file's records.
#[derive(Debug)]
pub(super) enum Records {
    Delimited(Option<&'static Encoding>, Layout),
    Json(Option<&'static Encoding>),
    Sheet(Sheet),
}

impl Records {
    /// Reads the whole file, to find its columns.
    pub fn open(
        file: &SourceFile,
        format: Format,
        options: &ReadOptions,
        watcher: &Watcher,
        findings: &mut Findings,
    ) -> Result<(Self, Vec<Field>)> {
        file.check_ratio()?;
        let notes = &mut findings.notes;
        let (records, survey, remarks) = match format {
            Format::Workbook => Self::Sheet(Sheet::find(file, options, notes)?).survey(file, watcher)?,
            _ => encoding::with_fallback(file, options.encoding, notes, |encoding| match format {
                Format::Delimited(suggested) => survey_delimited(file, encoding, suggested, options, watcher),
                _ => Self::Json(encoding).survey(file, watcher),
            })?,
        };
        notes.extend(remarks);
        let mut fields = survey.finish(&file.name, options, findings);
        if let Some(header) = records.header() {
            fields.retain(|field| *field.data_type() != DataType::Null || !header.unnamed.contains(field.name()));
        }
        // A data set may have parts without rows.
        if fields.is_empty() && records.header().is_some() {
            return Err(file_error(&file.name, "the file is empty"));
        }
        Ok((records, fields))
    }

    fn header(&self) -> Option<&Header> {
        match self {
            Self::Delimited(_, layout) => Some(&layout.header),
            Self::Json(_) => None,
            Self::Sheet(sheet) => Some(&sheet.header),
        }
    }

    /// Gives the judgments that the user should hear of.
    pub fn read(&self, file: &SourceFile, watcher: &Watcher, each: &mut RecordSink) -> Result<Vec<String>> {
        match self {
            Self::Delimited(encoding, layout) => {
                delimited::read(Text::open(file, *encoding, watcher)?, layout, each).map(|()| layout.notes.clone())
            }
            Self::Json(encoding) => json::read(Text::open(file, *encoding, watcher)?, each).map(|()| Vec::new()),
            Self::Sheet(sheet) => sheet.read(file, watcher, each),
        }
    }

    fn survey(self, file: &SourceFile, watcher: &Watcher) -> Result<(Self, Survey, Vec<String>)> {
        let mut survey = Survey::with_columns(self.header().map_or(&[], |header| &header.names));
        let notes = self.read(file, watcher, &mut |place, cells| {
            survey.add(place, cells).map_err(|cause| place.error(&file.name, cause))
        })?;
        Ok((self, survey, notes))
    }
}

/// Spreadsheets quote the cells of tab-separated text, and most programs leave quotes as they come. So a file with
/// tabs whose quotes make no sense as quoting is read again with quotes as ordinary characters.
fn survey_delimited(
    file: &SourceFile,
    encoding: Option<&'static Encoding>,
    suggested: u8,
    options: &ReadOptions,
    watcher: &Watcher,
) -> Result<(Records, Survey, Vec<String>)> {
    let head = Text::open(file, encoding, &unwatched())?;
    let detect = |quoting| Layout::detect(&file.name, &head, Dialect { delimiter: suggested, quoting }, options);
    let survey = |layout| Records::Delimited(encoding, layout).survey(file, watcher);
    detect(true).and_then(survey).or_else(|error| match detect(false) {
        Ok(layout) if layout.dialect.delimiter == b'\t' && error.is_users_mistake() => survey(layout).or(Err(error)),
        _ => Err(error),
    })
}

/// Whether the whole file is JSON records.
pub(super) fn is_json(file: &SourceFile, options: &ReadOptions, watcher: &Watcher) -> bool {
    Records::Json(options.encoding).read(file, watcher, &mut |_, _| Ok(())).is_ok()
}
