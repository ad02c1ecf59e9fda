//! The checker: verifies every checksum of a table, then recomputes what each structure claims.

use std::path::Path;

use super::LiveSegment;
use super::keys::{KeyBytes, Keys};
use super::manifest::{FileEntry, Manifest, RetiredFile, SegmentEntry};
use super::segment::open_segment;
use super::snapshot::ROUTER_SECTION;
use crate::schema::TableSchema;
use crate::sharding::Router;
use crate::storage::CheckedFile;
use crate::storage::folder::{FileKind, MANIFEST};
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

pub(super) fn check(folder: &Path) -> Result<CheckReport> {
    loop {
        let (manifest, head) = match Manifest::read(folder, MANIFEST) {
            Err(damage @ Error::Damaged { .. }) => {
                return Ok(CheckReport { files: 1, problems: vec![damage], ..CheckReport::default() });
            }
            other => other?,
        };
        // All files are opened first, so that a writer has only a moment in which to remove one.
        let segments: Vec<_> = manifest.segments.iter().map(|entry| open_segment(folder, entry, &[])).collect();
        let router = manifest.router.as_ref().map_or(Ok(()), |entry| check_router(folder, entry, &manifest));
        let all_opened = router.is_ok() && segments.iter().all(Result::is_ok);
        if all_opened || Manifest::read_head(folder) == Some(head) {
            let mut report = check_version(folder, &manifest, segments)?;
            report.problems.extend(router.err());
            return Ok(report);
        }
    }
}

fn check_version(folder: &Path, manifest: &Manifest, segments: Vec<Result<LiveSegment>>) -> Result<CheckReport> {
    let shape = TableSchema::new(manifest.schema.clone(), manifest.options.clone())?;
    let mut report =
        CheckReport { files: 1 + manifest.files().count(), bytes: manifest.bytes(), ..CheckReport::default() };
    let mut sound = Vec::new();
    for (segment, entry) in segments.into_iter().zip(&manifest.segments) {
        let checked = segment.and_then(|segment| {
            check_segment(&segment, &shape, manifest.shard_count)?;
            check_deleted_lengths(folder, &segment, entry, &shape)?;
            Ok(segment)
        });
        match checked {
            Ok(segment) => sound.push(segment),
            Err(problem) => report.problems.push(problem),
        }
    }
    report.rows = sound.iter().map(|segment| u64::from(segment.live_rows())).sum();
    report.problems.extend(check_keys_are_unique(&sound).err());
    report.problems.extend(manifest.retired.iter().filter_map(|file| check_retired(folder, file).err()));
    Ok(report)
}

fn check_segment(segment: &LiveSegment, shape: &TableSchema, shard_count: u32) -> Result<()> {
    segment.stored.file.verify_all()?;
    check_shards(segment, shard_count)?;
    (0..shape.plain.fields().len()).try_for_each(|column| check_column(segment, shape, column))?;
    segment.index().check(&shape.options, segment.shards())
}

fn check_shards(segment: &LiveSegment, shard_count: u32) -> Result<()> {
    let ranges = segment.shards();
    let adjoin = ranges.windows(2).all(|pair| pair[0].shard < pair[1].shard && pair[0].rows.end == pair[1].rows.start);
    if adjoin && ranges[0].rows.start == 0 && ranges.iter().all(|range| range.shard < shard_count) {
        return Ok(());
    }
    Err(segment.stored.file.damaged("its shards do not divide up its rows"))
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
    Ok(())
}

fn check_deleted_lengths(
    folder: &Path,
    segment: &LiveSegment,
    entry: &SegmentEntry,
    shape: &TableSchema,
) -> Result<()> {
    for field in 0..shape.options.field_count() {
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

fn check_router(folder: &Path, entry: &FileEntry, manifest: &Manifest) -> Result<()> {
    let file = entry.open(folder)?;
    file.verify_all()?;
    if file.json::<Router>(ROUTER_SECTION)?.shard_count() != manifest.shard_count {
        return Err(file.damaged("it and the manifest disagree on the number of shards"));
    }
    Ok(())
}

/// A file of an earlier version may be gone at any time, but while it is there it must be whole.
fn check_retired(folder: &Path, file: &RetiredFile) -> Result<()> {
    let verdict = if file.name == FileKind::Manifest.file_name(file.last_version) {
        Manifest::read(folder, &file.name).map(drop)
    } else {
        CheckedFile::open(&folder.join(&file.name)).and_then(|file| file.verify_all())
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
