//! The checker: verifies every checksum of a table, then recomputes what each structure claims.

use std::path::Path;

use super::LiveSegment;
use super::indexes::Index;
use super::keys::{KeyBytes, Keys};
use super::manifest::{FileEntry, Manifest, RetiredFile, SegmentEntry};
use super::segment::open_segment;
use super::snapshot::read_router;
use crate::schema::TableSchema;
use crate::storage::names::FileKind;
use crate::storage::{Home, MANIFEST};
use crate::{Error, Result};

/// What checking a table found.
#[derive(Debug, Default)]
pub struct CheckReport {
    /// The files of the latest version, the manifest included.
    pub files: usize,
    /// Their size, but for the manifest's.
    pub bytes: u64,
    /// The live rows of the sound segments.
    pub rows: u64,
    /// What is wrong, each with the file at fault. A sound table has none.
    pub problems: Vec<Error>,
}

pub(super) fn check(home: &dyn Home) -> Result<CheckReport> {
    loop {
        let (manifest, head) = match Manifest::read(home, MANIFEST) {
            Err(damage @ Error::Damaged { .. }) => {
                return Ok(CheckReport { files: 1, problems: vec![damage], ..CheckReport::default() });
            }
            other => other?,
        };
        // All files are opened first, so that a writer has only a moment in which to remove one.
        home.prepare_to_open(&manifest.files().map(|file| (file.name.as_str(), file.fingerprint)).collect::<Vec<_>>())
            .ok();
        let indexes = Index::all(&manifest.definition);
        let open = |entry| open_segment(home, entry, (&manifest.definition, &indexes), &[]);
        let segments: Vec<_> = manifest.segments.iter().map(open).collect();
        let router = manifest.router.iter().map(|entry| check_router(home, entry, &manifest));
        let attachments = manifest.attachments.values().map(|entry| entry.open(home)?.verify_all());
        let problems: Vec<Error> = router.chain(attachments).filter_map(Result::err).collect();
        if problems.is_empty() && segments.iter().all(Result::is_ok) || home.read_head() == Some(head) {
            let mut report = check_version(home, &manifest, &indexes, segments);
            report.problems.extend(problems);
            return Ok(report);
        }
    }
}

fn check_version(
    home: &dyn Home,
    manifest: &Manifest,
    indexes: &[Index],
    segments: Vec<Result<LiveSegment>>,
) -> CheckReport {
    let mut report =
        CheckReport { files: 1 + manifest.files().count(), bytes: manifest.bytes(), ..CheckReport::default() };
    let mut sound = Vec::new();
    for (segment, entry) in segments.into_iter().zip(&manifest.segments) {
        let checked = segment.and_then(|segment| {
            segment.check_shards(manifest.shard_count)?;
            check_segment(&segment, &manifest.definition, indexes)?;
            check_deleted_lengths(home.location(), &segment, entry)?;
            Ok(segment)
        });
        match checked {
            Ok(segment) => sound.push(segment),
            Err(problem) => report.problems.push(problem),
        }
    }
    report.rows = sound.iter().map(|segment| u64::from(segment.live_rows())).sum();
    report.problems.extend(check_keys_are_unique(&sound).err());
    report.problems.extend(manifest.retired.iter().filter_map(|file| check_retired(home, file).err()));
    report
}

fn check_segment(segment: &LiveSegment, shape: &TableSchema, indexes: &[Index]) -> Result<()> {
    segment.stored.file.verify_all()?;
    (0..shape.plain.fields().len()).try_for_each(|column| check_column(segment, shape, column))?;
    indexes.iter().zip(segment.indexes.iter()).try_for_each(|(index, own)| {
        own.file.verify_all()?;
        index.format.check(&*own.reader, segment.shards(), &mut segment.stored.batches(shape, &index.columns))
    })
}

/// Decodes every value, and for the key sees that the key index leads to it.
fn check_column(segment: &LiveSegment, shape: &TableSchema, column: usize) -> Result<()> {
    let (stored, name) = (&segment.stored, shape.plain.field(column).name());
    let mut start = 0;
    while start < stored.rows {
        let rows: Vec<u32> = stored.chunk_from(start, [column])?.collect();
        let values = stored.values(column, shape.plain_type(column), &rows).map_err(|error| match error {
            Error::Arrow(cause) => stored.file.damaged(format!("column {name}: {cause}")),
            other => other,
        })?;
        if values.null_count() > 0 && !shape.schema.field(column).is_nullable() {
            return Err(stored.file.damaged(format!("column {name} holds a NULL")));
        }
        if column == shape.key {
            let mut keys = KeyBytes::default();
            keys.extend(&values)?;
            for &row in &rows {
                if stored.keys.row_of(keys.get(row - start))? != Some(row) || stored.keys.len()? != stored.rows as usize
                {
                    return Err(stored.file.damaged(format!("its key index and its row {row} disagree")));
                }
            }
        }
        start += rows.len() as u32;
    }
    stored.columns.check_zones(column, shape.plain_type(column))
}

fn check_deleted_lengths(folder: &Path, segment: &LiveSegment, entry: &SegmentEntry) -> Result<()> {
    for field in 0..segment.index().field_count() {
        let (stored, actual) = (segment.deleted_length(field), segment.length_of(field, segment.deletes.rows.iter())?);
        if stored != actual {
            let problem = format!("it has {stored} terms in the deleted rows of {}, not {actual}", entry.file.name);
            return Err(Error::Damaged { file: folder.join(MANIFEST), problem });
        }
    }
    Ok(())
}

fn check_keys_are_unique(segments: &[LiveSegment]) -> Result<()> {
    Keys::union(segments.iter().map(|segment| &segment.stored.keys), |_, holders| {
        let mut live = holders.iter().filter(|holder| segments[holder.index].is_live(holder.value as u32));
        live.nth(1).map_or(Ok(()), |second| {
            Err(segments[second.index].stored.file.damaged(format!("its row {} has another row's key", second.value)))
        })
    })
}

fn check_router(home: &dyn Home, entry: &FileEntry, manifest: &Manifest) -> Result<()> {
    let file = entry.open(home)?;
    file.verify_all()?;
    read_router(&file, manifest.shard_count).map(drop)
}

/// A file of an earlier version may be gone at any time, but while it is there it must be whole.
fn check_retired(home: &dyn Home, file: &RetiredFile) -> Result<()> {
    let verdict = if file.name == FileKind::Manifest.file_name(file.last_version) {
        Manifest::read(home, &file.name).map(drop)
    } else {
        home.open(&file.name).and_then(|file| file.verify_all())
    };
    match verdict {
        Err(Error::Damaged { file, problem }) => {
            let problem = format!("{problem} (only earlier versions use it, and compacting the table removes it)");
            Err(Error::Damaged { file, problem })
        }
        Err(error @ Error::NewerFormat { .. }) => Err(error),
        _ => Ok(()),
    }
}
