//! One file of an input, or one run of documents: how it is read, and the columns that it has.

use std::path::Path;
use std::sync::Arc;

use broadhead_engine::Result;
use datafusion::arrow::datatypes::{DataType, Field, Fields, SchemaRef};
use encoding_rs::Encoding;

use super::build::BatchBuilder;
use super::cell::RecordSink;
use super::columns::position;
use super::convert::Target;
use super::delimited::Dialect;
use super::file::{SourceFile, unwatched};
use super::format::Format;
use super::layout::Layout;
use super::listing::Source;
use super::partition::{self, Partition};
use super::survey::Survey;
use super::text::Text;
use super::{Place, ReadOptions, Sink, Watcher, columnar, delimited, documents, encoding, file_error, json};

#[derive(Debug)]
pub(super) struct Part {
    /// Several only for documents.
    files: Vec<SourceFile>,
    kind: Kind,
    fields: Fields,
    partition: Partition,
}

#[derive(Debug)]
enum Kind {
    Records(Records),
    Columnar(Format),
    Documents,
}

/// How to read a file of text records.
#[derive(Debug)]
struct Records {
    encoding: Option<&'static Encoding>,
    /// Nothing for JSON.
    layout: Option<Layout>,
}

impl Part {
    pub fn open(source: Source, options: &ReadOptions, watcher: &Watcher, notes: &mut Vec<String>) -> Result<Self> {
        let (files, kind, fields, mut partition): (_, _, Fields, _) = match source {
            Source::Documents(files) => (files, Kind::Documents, documents::fields().into(), Partition::new()),
            Source::Rows(file, format @ (Format::Delimited(_) | Format::Json), partition) => {
                let (records, fields) = survey_file(&file, format, options, watcher, notes)?;
                (vec![file], Kind::Records(records), fields.into(), partition)
            }
            Source::Rows(file, format, partition) => {
                let file = file.unpacked(watcher)?;
                let fields = columnar::schema(&file, format)?.fields().clone();
                (vec![file], Kind::Columnar(format), fields, partition)
            }
        };
        partition.retain(|(name, _)| position(&fields, name).is_none());
        let fields = fields.iter().cloned().chain(partition::fields(&partition).map(Arc::new)).collect();
        Ok(Self { files, kind, fields, partition })
    }

    pub fn name(&self) -> &Path {
        &self.files[0].name
    }

    pub fn fields(&self) -> &[Arc<Field>] {
        &self.fields
    }

    pub fn read(&self, wanted: &SchemaRef, options: &ReadOptions, watcher: &Watcher, each: &mut Sink) -> Result<()> {
        let (file, target) = (&self.files[0], &Target::new(wanted, &self.partition, options));
        match &self.kind {
            Kind::Documents => documents::read(&self.files, target, options, watcher, each),
            Kind::Columnar(format) => columnar::read(file, *format, target, watcher, each),
            Kind::Records(records) => {
                let mut builder = BatchBuilder::new(target);
                records.read(file, watcher, &mut |line, cells| builder.add(&file.name, line, cells, each))?;
                builder.flush(each)
            }
        }
    }
}

#[cfg(feature = "cli")]
impl Part {
    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.bytes).sum()
    }

    pub fn is_documents(&self) -> bool {
        matches!(self.kind, Kind::Documents)
    }
}

impl Records {
    fn read(&self, file: &SourceFile, watcher: &Watcher, each: &mut RecordSink) -> Result<()> {
        let text = Text::open(file, self.encoding, watcher)?;
        match &self.layout {
            Some(layout) => delimited::read(text, layout, each),
            None => json::read(text, each),
        }
    }

    fn survey(self, file: &SourceFile, watcher: &Watcher) -> Result<(Self, Survey)> {
        let mut survey = Survey::with_columns(self.layout.as_ref().map_or(&[], |layout| &layout.names));
        self.read(file, watcher, &mut |line, cells| {
            survey.add(line, cells).map_err(|cause| Place::Line(line).error(&file.name, cause))
        })?;
        Ok((self, survey))
    }
}

fn survey_file(
    file: &SourceFile,
    format: Format,
    options: &ReadOptions,
    watcher: &Watcher,
    notes: &mut Vec<String>,
) -> Result<(Records, Vec<Field>)> {
    let (records, survey) = encoding::with_fallback(file, options.encoding, notes, |encoding| match format {
        Format::Delimited(suggested) => survey_delimited(file, encoding, suggested, options, watcher),
        _ => Records { encoding, layout: None }.survey(file, watcher),
    })?;
    notes.extend(records.layout.as_ref().and_then(|layout| layout.note.clone()));
    let mut fields = survey.finish(&file.name, options, notes);
    if let Some(layout) = &records.layout {
        fields.retain(|field| *field.data_type() != DataType::Null || !layout.unnamed.contains(field.name()));
    }
    if fields.is_empty() && options.table.is_none() {
        return Err(file_error(&file.name, "the file is empty"));
    }
    Ok((records, fields))
}

/// Spreadsheets quote the cells of tab-separated text, and most programs leave quotes as they come. So a file with
/// tabs whose quotes make no sense as quoting is read again with quotes as ordinary characters.
fn survey_delimited(
    file: &SourceFile,
    encoding: Option<&'static Encoding>,
    suggested: u8,
    options: &ReadOptions,
    watcher: &Watcher,
) -> Result<(Records, Survey)> {
    let head = Text::open(file, encoding, &unwatched())?;
    let detect = |quoting| Layout::detect(&file.name, &head, Dialect { delimiter: suggested, quoting }, options);
    let survey = |layout| Records { encoding, layout: Some(layout) }.survey(file, watcher);
    detect(true).and_then(survey).or_else(|error| match detect(false) {
        Ok(layout) if layout.dialect.delimiter == b'\t' && error.is_users_mistake() => survey(layout).or(Err(error)),
        _ => Err(error),
    })
}
