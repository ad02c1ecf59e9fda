//! A table's indexes, of every kind, behind one trait.
//!
//! A new kind is a variant of `schema::IndexKind`, a file here that implements `IndexFormat`, and an arm in
//! [`Index::defined_by`].

mod format;
mod scalar;
mod text;
mod trigram;
mod vector;

use std::sync::Arc;

use super::manifest::{FileEntry, IndexEntry};
use crate::Result;
use crate::postings::SegmentIndex;
use crate::schema::{IndexDefinition, IndexId, IndexKind, TableOptions, TableSchema};
use crate::storage::{CheckedFile, Files};
pub(super) use format::Merged;
use format::{AnyFormat, AnyReader};
use text::TextFormat;

/// One index of a table, ready to be written and read.
pub(super) struct Index {
    pub id: IndexId,
    /// The places of its columns in the table.
    pub columns: Vec<usize>,
    pub format: Box<dyn AnyFormat>,
    /// Whether its fields are among those that queries search.
    is_text: bool,
}

impl Index {
    /// The table's own text index, then the others from the oldest. Text fields are numbered in this order.
    pub fn all(table: &TableSchema) -> Vec<Self> {
        let others = table.indexes.iter().map(|definition| Self::defined_by(definition, table));
        std::iter::once(Self::text(table.text_index, &table.options, table)).chain(others).collect()
    }

    fn defined_by(definition: &IndexDefinition, table: &TableSchema) -> Self {
        let columns: Vec<usize> = definition.columns.iter().filter_map(|&id| table.place_of(id)).collect();
        let format: Box<dyn AnyFormat> = match &definition.kind {
            IndexKind::Scalar => Box::new(scalar::ScalarFormat),
            IndexKind::Fts(_) => {
                Box::new(TextFormat(table.fts_options(definition.id).expect("an fts index has options").clone()))
            }
            IndexKind::Trigram => Box::new(trigram::TrigramFormat::new(&table.options)),
            &IndexKind::Vector(options) => Box::new(vector::VectorFormat {
                options,
                column: columns[0],
                plain: table.plain_type(columns[0]).clone(),
            }),
        };
        Self { id: definition.id, columns, format, is_text: definition.kind.fts().is_some() }
    }

    fn text(id: IndexId, options: &TableOptions, table: &TableSchema) -> Self {
        let places = options.text.iter().filter_map(|column| table.schema.index_of(&column.name).ok());
        // Several members of one column may be text.
        let mut columns: Vec<usize> = places.collect();
        columns.sort_unstable();
        columns.dedup();
        Self { id, columns, format: Box::new(TextFormat(options.clone())), is_text: true }
    }

    /// Opens its file of a segment of `rows` rows.
    pub fn open(&self, files: &dyn Files, entry: FileEntry, rows: u32) -> Result<IndexFile> {
        self.open_in(entry.open(files)?, entry, rows)
    }

    /// The same, given the file.
    pub fn open_in(&self, file: Arc<CheckedFile>, entry: FileEntry, rows: u32) -> Result<IndexFile> {
        let (reader, entry) = (self.format.open(&file, rows)?, IndexEntry { id: self.id, file: entry });
        Ok(IndexFile { entry, file, reader, is_text: self.is_text })
    }
}

/// One index of one segment.
#[derive(Clone)]
pub(super) struct IndexFile {
    pub entry: IndexEntry,
    pub file: Arc<CheckedFile>,
    pub reader: Arc<AnyReader>,
    is_text: bool,
}

impl IndexFile {
    /// Its reader, if it is a text index.
    pub fn text(&self) -> Option<&SegmentIndex> {
        self.reader.downcast_ref().filter(|_| self.is_text)
    }
}
