//! Merging indexes. The dictionaries are read as one stream, and batches of terms are encoded on every core while
//! the calling thread writes the batch before and reads the next.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fst::Streamer;
use fst::map::{OpBuilder, Union};
use rayon::prelude::*;

use super::Cursor;
use super::index::{FieldIndex, FieldSummary, SUMMARY, SegmentIndex};
use super::list::Header;
use super::record::RecordEncoder;
use super::write::{FieldWriter, Finish, Records, Target};
use crate::Result;
use crate::row_map::{MergePlan, MergeRun, PlacedRun, RowMap};
use crate::schema::{Field, TableOptions};
use crate::sharding::ShardRange;
use crate::simd::Lengths;
use crate::storage::FileWriter;

/// The work in one job, counted in postings, and what each list adds to that.
const JOB_POSTINGS: usize = 1 << 16;
const LIST_OVERHEAD: usize = 32;
const JOBS_AT_ONCE: usize = 32;
/// A job with one long list can be of any size, so the work that is held in memory at once has a limit of its own.
const POSTINGS_AT_ONCE: usize = 1 << 23;

/// Writes the index of the rows that `plan` keeps of `inputs`.
pub(crate) fn merge_indexes(
    out: &mut FileWriter,
    options: &TableOptions,
    inputs: &[&SegmentIndex],
    plan: &MergePlan,
    shards: &[ShardRange],
) -> Result<()> {
    let target = Target { options, shards, finish: Finish::Final };
    let merge = |field| {
        let positions = target.layout(field).positions;
        let sources = inputs.iter().zip(&plan.maps).map(|(input, map)| Source::new(input.field(field), map, positions));
        let sources = sources.collect::<Result<Vec<_>>>()?;
        merge_field(out, target, field, &sources, &plan.runs)
    };
    let summaries = (0..options.field_count()).map(merge).collect::<Result<Vec<_>>>()?;
    out.put_json(SUMMARY, &summaries)
}

/// One field of one input.
struct Source<'a> {
    field: &'a FieldIndex,
    lengths: Lengths<'a>,
    map: &'a RowMap<'a>,
    /// Whether the merged field has them.
    positions: bool,
}

impl<'a> Source<'a> {
    fn new(field: &'a FieldIndex, map: &'a RowMap<'a>, positions: bool) -> Result<Self> {
        Ok(Self { field, lengths: field.lengths()?, map, positions })
    }

    /// Moves the cursor through the run that it is in, and gives the live postings to `encoder`.
    fn copy_run(&self, cursor: &mut Cursor, run: &PlacedRun, encoder: &mut RecordEncoder) {
        cursor.drain_until(run.end, |row, tf, positions| {
            if self.map.is_live(row) {
                let new_row = self.map.live_before(row).wrapping_add(run.shift);
                encoder.push(new_row, tf, || self.lengths.get(row), positions);
            }
        });
    }
}

fn merge_field(
    out: &mut FileWriter,
    target: Target,
    field: Field,
    sources: &[Source],
    runs: &[MergeRun],
) -> Result<FieldSummary> {
    let lengths = runs.iter().flat_map(|run| {
        let source = &sources[run.input];
        run.rows.clone().filter(|&row| source.map.is_live(row)).map(|row| source.lengths.get(row))
    });
    let (mut writer, new_encoder) = FieldWriter::begin(out, target, field, lengths)?;
    let dictionaries = sources.iter().map(|source| source.field.dictionary()).collect::<Result<Vec<_>>>()?;
    let mut terms = dictionaries.iter().collect::<OpBuilder>().union();
    let (mut jobs, mut encoded) = (Job::read_batch(&mut terms, sources)?, Vec::new());
    while !(jobs.is_empty() && encoded.is_empty()) {
        let mut next_encoded = Ok(Vec::new());
        let next_jobs = rayon::in_place_scope(|scope| {
            scope.spawn(|_| {
                let encode = |encoder: &mut _, job: &Job| job.encode(sources, encoder);
                next_encoded = jobs.par_iter().with_max_len(1).map_init(&new_encoder, encode).collect();
            });
            encoded.iter().try_for_each(|records| writer.write(records))?;
            Job::read_batch(&mut terms, sources)
        });
        (jobs, encoded) = (next_jobs?, next_encoded?);
    }
    writer.finish()
}

/// Consecutive terms, with their lists in the inputs.
#[derive(Default)]
struct Job {
    terms: Vec<u8>,
    /// An input and an address.
    lists: Vec<(usize, u64)>,
    /// Where each term and its lists end.
    ends: Vec<(usize, usize)>,
    work: usize,
}

impl Job {
    fn read_batch(terms: &mut Union, sources: &[Source]) -> Result<Vec<Self>> {
        let (mut jobs, mut work) = (Vec::new(), 0);
        while jobs.len() < JOBS_AT_ONCE
            && work < POSTINGS_AT_ONCE
            && let Some(job) = Self::read(terms, sources)?
        {
            work += job.work;
            jobs.push(job);
        }
        Ok(jobs)
    }

    fn read(terms: &mut Union, sources: &[Source]) -> Result<Option<Self>> {
        let mut job = Self::default();
        while job.work < JOB_POSTINGS
            && let Some((term, lists)) = terms.next()
        {
            for list in lists {
                job.work += Header::read(&sources[list.index].field.lists, list.value)?.len as usize + LIST_OVERHEAD;
                job.lists.push((list.index, list.value));
            }
            job.terms.extend_from_slice(term);
            job.ends.push((job.terms.len(), job.lists.len()));
        }
        Ok((job.work > 0).then_some(job))
    }

    fn encode(&self, sources: &[Source], encoder: &mut RecordEncoder) -> Result<Records> {
        let (mut records, mut start) = (Records::default(), (0, 0));
        let (mut cursors, mut waiting) = (Vec::new(), BinaryHeap::new());
        for &end in &self.ends {
            cursors.clear();
            for &(input, address) in &self.lists[start.1..end.1] {
                let (source, list) = (&sources[input], sources[input].field.list_at(address)?);
                let cursor = if source.positions { list.cursor_with_positions()? } else { list.cursor() };
                waiting.extend(source.map.run_reaching(cursor.row()).map(|run| Reverse((run.order, cursors.len()))));
                cursors.push((source, cursor));
            }
            while let Some(Reverse((_, index))) = waiting.pop() {
                let (source, cursor) = &mut cursors[index];
                let Some(run) = source.map.run_reaching(cursor.row()) else { continue };
                source.copy_run(cursor, run, encoder);
                waiting.extend(source.map.run_reaching(cursor.row()).map(|run| Reverse((run.order, index))));
            }
            records.add(&self.terms[start.0..end.0], encoder);
            start = end;
        }
        Ok(records)
    }
}
