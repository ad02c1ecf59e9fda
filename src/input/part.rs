//! One file of an input, or one run of documents or logs: how it is read, and the columns that it has.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use broadhead_engine::Result;
use broadhead_engine::schema::RESERVED_COLUMNS;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields, SchemaRef};

use super::build::BatchBuilder;
use super::columnar::Columnar;
use super::columns::{FileColumns, name_for_reserved, plain_name, position, same_name, unique_name};
use super::convert::Target;
use super::documents::{self, DocumentFile};
use super::file::SourceFile;
use super::format::Format;
use super::options::ReadOptions;
use super::partition::{self, Partition};
use super::records::Records;
use super::survey::Findings;
use super::{Reading, Watcher, file_error, logs, uuid};

#[derive(Debug)]
pub(super) struct Part {
    pub content: Content,
    fields: Fields,
    /// The columns that go by another name than the file's: the old name and the new.
    renamed: Vec<(String, String)>,
    partition: Partition,
}

#[derive(Debug)]
pub(super) enum Content {
    Records(SourceFile, Box<Records>),
    Columnar(Columnar),
    Documents(Vec<DocumentFile>),
    Logs(Vec<SourceFile>),
}

impl Part {
    /// Adds a document or a log to the run of such with which `parts` ends, or starts a run.
    pub fn add_text(parts: &mut Vec<Self>, document: DocumentFile, options: &ReadOptions) {
        let (content, fields) = match (parts.last_mut().map(|part| &mut part.content), document.format) {
            (Some(Content::Logs(files)), Format::Log) => return files.push(document.file),
            (_, Format::Log) => (Content::Logs(vec![document.file]), logs::fields()),
            (Some(Content::Documents(files)), _) => return files.push(document),
            _ => (Content::Documents(vec![document]), documents::fields(options.chunk.is_some())),
        };
        parts.push(Self { content, fields: fields.into(), renamed: Vec::new(), partition: Partition::new() });
    }

    /// A file of data, which is at `relative` in its data set.
    pub fn open(
        file: SourceFile,
        format: Format,
        relative: &Path,
        options: &ReadOptions,
        watcher: &Watcher,
        findings: &mut Findings,
    ) -> Result<Self> {
        let name = file.name.clone();
        if options.chunk.is_some() {
            return Err(file_error(&name, "--chunk cuts documents into passages, and this file has rows of its own"));
        }
        let (content, fields): (_, Fields) = match format {
            Format::Parquet | Format::ArrowFile | Format::ArrowStream => {
                let columnar = Columnar::open(file.unpacked(watcher)?, format, &mut findings.notes)?;
                let fields = columnar.fields.iter().map(|field| with_uuid_as_text(field, options)).collect();
                (Content::Columnar(columnar), fields)
            }
            _ => {
                let file = if format == Format::Workbook { file.unpacked(watcher)? } else { file };
                let (records, fields) = Records::open(&file, format, options, watcher, findings)?;
                (Content::Records(file, Box::new(records)), fields.into())
            }
        };
        let mut partition = partition::of_path(relative);
        partition.retain(|(name, _)| !fields.is_empty() && position(&fields, name).is_none());
        let (fields, renamed) = with_usable_names(&fields, options.for_table);
        findings.notes.extend(renamed.iter().map(|(old, new)| {
            let why = if position(&fields, old).is_some() { "an earlier column has" } else { "searches use" };
            format!("{}: the column {old} is called {new}, since {why} its name", name.display())
        }));
        let fields = fields.into_iter().chain(partition::fields(&partition).map(Arc::new)).collect();
        Ok(Self { content, fields, renamed, partition })
    }

    pub fn files(&self) -> Vec<&SourceFile> {
        match &self.content {
            Content::Records(file, _) | Content::Columnar(Columnar { file, .. }) => vec![file],
            Content::Documents(files) => files.iter().map(|document| &document.file).collect(),
            Content::Logs(files) => files.iter().collect(),
        }
    }

    pub fn columns(&self) -> FileColumns<'_> {
        (&self.files()[0].name, &self.fields)
    }

    pub fn read(&self, wanted: &SchemaRef, reading: &mut Reading) -> Result<()> {
        let target = &Target::new(wanted, &self.partition, reading.options);
        match &self.content {
            Content::Documents(files) => documents::read(files, target, reading),
            Content::Logs(files) => logs::read(files, target, reading),
            Content::Columnar(columnar) => columnar.read(&self.fields, target, reading),
            Content::Records(file, records) => {
                let mut builder = BatchBuilder::new(target);
                self.renamed.iter().for_each(|(old, new)| builder.alias(old, new));
                records
                    .read(file, reading.watcher, &mut |place, cells| builder.add(file, place, cells, reading.each))?;
                builder.flush(reading.each)
            }
        }
    }
}

fn with_uuid_as_text(field: &FieldRef, options: &ReadOptions) -> FieldRef {
    match uuid::is_uuid(field, options.key.as_ref().is_some_and(|key| same_name(key, field.name()))) {
        true => Arc::new(Field::new(field.name(), DataType::Utf8, true)),
        false => Arc::clone(field),
    }
}

/// Renames a column whose name an earlier one has, and for a table one whose name searches use.
fn with_usable_names(fields: &Fields, for_table: bool) -> (Vec<FieldRef>, Vec<(String, String)>) {
    let mut taken: HashSet<_> =
        fields.iter().flat_map(|field| [field.name().clone(), plain_name(field.name())]).collect();
    let (mut seen, mut renamed) = (HashSet::new(), Vec::new());
    let usable = |field: &FieldRef| {
        let name = match field.name() {
            name if for_table && RESERVED_COLUMNS.contains(&name.as_str()) => name_for_reserved(name, &mut taken),
            name if !seen.insert(name.clone()) => unique_name(name, &mut taken),
            _ => return Arc::clone(field),
        };
        renamed.push((field.name().clone(), name.clone()));
        Arc::new(field.as_ref().clone().with_name(name))
    };
    (fields.iter().map(usable).collect(), renamed)
}
