//! The table at a path, which is a folder or a URL.

use std::path::Path;
use std::sync::Arc;

use broadhead_engine::schema::TableOptions;
use broadhead_engine::storage::{Bucket, Freshness};
use broadhead_engine::table::{Table, WriteOptions, Writer};
use broadhead_engine::{Error, Pool, Result};
use datafusion::arrow::datatypes::SchemaRef;

use super::registry::{bucket, folders_in};
use super::url::is_url;

/// Prefixes are asked whether they hold a table this many at a time.
const ASKED_AT_ONCE: usize = 32;

/// The home at a URL; none for a folder.
pub(crate) fn bucket_at(path: &Path) -> Result<Option<Bucket>> {
    is_url(path).then(|| bucket(path)).transpose()
}

/// Whether there is a table, sound or not. Only a bucket can fail to say.
pub(crate) fn find(path: &Path) -> Result<bool> {
    bucket_at(path)?.map_or_else(|| Ok(Table::exists(path)), |bucket| bucket.has_table())
}

/// The same where the path may be that of a file. If a bucket does not say, opening what the name suggests will tell why.
pub(crate) fn exists(path: &Path) -> bool {
    find(path).unwrap_or_else(|_| path.extension().is_none())
}

pub(crate) fn open(path: &Path) -> Result<Arc<Table>> {
    open_with(path, Arc::default())
}

pub(crate) fn open_with(path: &Path, pool: Arc<Pool>) -> Result<Arc<Table>> {
    match bucket_at(path)? {
        Some(bucket) => Table::open_in(Box::new(bucket), pool),
        None => Table::open_with(path, pool),
    }
}

pub(crate) fn create(
    path: &Path,
    columns: SchemaRef,
    options: TableOptions,
    replace: bool,
    write: WriteOptions,
) -> Result<Writer> {
    match bucket_at(path)? {
        Some(bucket) => Table::create_in(&bucket, columns, options, replace, write),
        None => Table::create(path, columns, options, replace, write),
    }
}

pub(crate) fn remove(path: &Path) -> Result<()> {
    bucket_at(path)?.map_or_else(|| Table::remove(path), |bucket| Table::remove_in(&bucket))
}

pub(crate) fn rename(from: &Path, to: &Path, write: &WriteOptions) -> Result<()> {
    if is_url(from) {
        let remedy = "copy it with CREATE TABLE ... AS SELECT, and drop the old one";
        return Err(Error::Invalid(format!("a bucket cannot rename a table atomically: {remedy}")));
    }
    Table::rename(from, to, write)
}

#[cfg(feature = "cli")]
pub(crate) fn check(path: &Path) -> Result<broadhead_engine::table::CheckReport> {
    bucket_at(path)?.map_or_else(|| Table::check(path), |bucket| Table::check_in(&bucket))
}

/// The names of the tables directly under a URL.
pub(crate) fn names_in(database: &Path) -> Result<Vec<String>> {
    let (folders, freshness, mut names) = (folders_in(database)?.1, Freshness::current(), Vec::new());
    for folders in folders.chunks(ASKED_AT_ONCE) {
        std::thread::scope(|scope| {
            let ask = |name| scope.spawn(move || freshness.during(|| find(&database.join(name)).unwrap_or(true)));
            let answers = folders.iter().map(ask).collect::<Vec<_>>().into_iter().map(|answer| answer.join());
            names.extend(
                folders
                    .iter()
                    .zip(answers)
                    .filter(|(_, is_table)| matches!(is_table, Ok(true)))
                    .map(|(name, _)| name.clone()),
            );
        });
    }
    Ok(names)
}
