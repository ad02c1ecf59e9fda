//! Quick ways for tests to make tables. Everything here panics on failure.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow_schema::SchemaRef;
use tempfile::TempDir;

use super::{Commit, Snapshot, Table, WriteOptions, Writer};
use crate::analysis::REVISION;
use crate::query::{ParseOptions, Query, Syntax};
use crate::schema::{Alteration, TableOptions};
use crate::search::Search;

/// A table in a temporary folder, keyed by a BIGINT `id`. Each insert makes a segment, and none is merged unasked.
#[derive(Debug)]
pub struct TestTable {
    /// The table.
    pub table: Arc<Table>,
    next_id: i64,
    _folder: TempDir,
}

/// Rows of `t(id, body)`.
pub fn rows<S: AsRef<str>>(rows: impl IntoIterator<Item = (i64, S)>) -> RecordBatch {
    let (ids, texts): (Vec<i64>, Vec<S>) = rows.into_iter().unzip();
    let (ids, texts): (ArrayRef, ArrayRef) =
        (Arc::new(Int64Array::from(ids)), Arc::new(StringArray::from_iter_values(texts)));
    RecordBatch::try_from_iter_with_nullable([("id", ids, false), ("body", texts, true)]).unwrap()
}

/// Options as [`TableOptions::resolve`] takes them.
pub fn pairs(options: &[(&str, &str)]) -> Vec<(String, String)> {
    options.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect()
}

/// `CREATE INDEX name USING method (column) WITH (options)`.
pub fn create_index(name: &str, method: &str, column: &str, options: &[(&str, &str)]) -> Alteration {
    let (name, method, columns) = (name.to_owned(), Some(method.to_owned()), vec![column.to_owned()]);
    Alteration::CreateIndex { name, method, columns, options: pairs(options) }
}

impl TestTable {
    /// An empty `t(id, body)`. Unless `options` say otherwise, the analyzer is `whitespace`.
    pub fn new(options: &[(&str, &str)]) -> Self {
        Self::with_schema(rows::<&str>([]).schema(), options)
    }

    /// A `t(id, body)` of one segment, with the ids 1, 2, ...
    pub fn of<S: AsRef<str>>(texts: &[S]) -> Self {
        let mut table = Self::new(&[]);
        table.insert(texts);
        table
    }

    /// An empty table of any columns. Unless `options` say otherwise, the key is `id` if there is such a column.
    pub fn with_schema(schema: SchemaRef, options: &[(&str, &str)]) -> Self {
        Self::at_revision(REVISION, schema, options)
    }

    /// The same, under one revision of the analyzers.
    pub fn at_revision(revision: u32, schema: SchemaRef, options: &[(&str, &str)]) -> Self {
        let mut options = options.to_vec();
        let key = schema.index_of("id").is_ok().then_some(("key", "id"));
        for default in key.into_iter().chain([("analyzer", "whitespace")]) {
            if options.iter().all(|(name, _)| *name != default.0) {
                options.push(default);
            }
        }
        let mut options = TableOptions::resolve(&pairs(&options), &schema).unwrap();
        options.analyzer = options.analyzer.at_revision(revision).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let path: PathBuf = folder.path().join("t");
        Table::create(&path, schema, options, false, WriteOptions::default()).unwrap().commit().unwrap();
        Self { table: Table::open(path).unwrap(), next_id: 1, _folder: folder }
    }

    /// The table's folder.
    pub fn path(&self) -> &Path {
        self.table.path()
    }

    /// The latest version.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.table.snapshot().unwrap()
    }

    /// A search of the latest version, in the query language.
    pub fn search(&self, text: &str) -> Search {
        let (snapshot, options) = (self.snapshot(), ParseOptions { syntax: Syntax::Query, ..ParseOptions::default() });
        let query = Query::parse(text, &options, snapshot.options()).unwrap();
        Search::new(snapshot, &query).unwrap()
    }

    /// A writer that merges nothing.
    pub fn writer(&self) -> Writer {
        self.table.writer(WriteOptions { auto_merge: false, ..WriteOptions::default() }).unwrap()
    }

    /// Adds a segment of `t(id, body)`, with the ids that follow those of the last call.
    pub fn insert<S: AsRef<str>>(&mut self, texts: &[S]) -> Commit {
        let batch = rows((self.next_id..).zip(texts));
        self.next_id += texts.len() as i64;
        self.append(batch)
    }

    /// Adds a segment of any rows, which replace those with their keys.
    pub fn append(&self, batch: RecordBatch) -> Commit {
        let mut writer = self.writer();
        writer.append(batch).unwrap();
        writer.commit().unwrap()
    }

    /// Deletes the rows with these keys, where there are any.
    pub fn delete(&self, ids: &[i64]) -> Commit {
        let (mut writer, ids) = (self.writer(), Int64Array::from(ids.to_vec()));
        let base = writer.snapshot();
        let found: Vec<u32> = (0..ids.len()).filter_map(|index| base.find_key(&ids, index).unwrap()).collect();
        writer.delete(&found).unwrap();
        writer.commit().unwrap()
    }

    /// Changes the table's columns, options or indexes, in one commit.
    pub fn alter(&self, alterations: &[Alteration]) -> Commit {
        let mut writer = self.writer();
        writer.alter(alterations).unwrap();
        writer.commit().unwrap()
    }

    /// Merges all segments.
    pub fn compact(&self) {
        self.table.compact(WriteOptions::default()).unwrap();
    }
}

/// The BIGINT keys of some rows.
pub fn ids(snapshot: &Snapshot, rows: &[u32]) -> Vec<i64> {
    snapshot.take(rows, &[snapshot.key_column()]).unwrap().column(0).as_primitive::<Int64Type>().values().to_vec()
}
