//! Merging indexes. The dictionaries are read as one stream, and batches of terms are encoded on every core while
//! the calling thread writes the batch before and reads the next.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use fst::Streamer;
use fst::map::{OpBuilder, Union};
use rayon::prelude::*;

use super::Cursor;
use super::index::{FieldIndex, FieldSummary, SUMMARY, SegmentIndex};
use super::list::Header;
use super::record::RecordEncoder;
use super::write::{FieldWriter, Finish, Records, Target};
use crate::schema::{Field, TableOptions};
use crate::sharding::ShardRange;
use crate::simd::Lengths;
use crate::storage::FileWriter;
use crate::{Result, RowSet};

/// The work in one job, counted in postings, and what each list adds to that.
const JOB_POSTINGS: usize = 1 << 16;
const LIST_OVERHEAD: usize = 32;
const JOBS_AT_ONCE: usize = 32;
/// A job with one long list can be of any size, so the work that is held in memory at once has a limit of its own.
const POSTINGS_AT_ONCE: usize = 1 << 23;

/// A segment to merge.
pub struct MergeInput<'a> {
    /// Its index.
    pub index: &'a SegmentIndex,
    /// Its rows to leave out.
    pub deleted: &'a RowSet,
}

/// Consecutive rows of one input.
#[derive(Clone, Debug)]
pub struct MergeRun {
    /// The input's place in the list of inputs.
    pub input: usize,
    /// Its rows, deleted ones included.
    pub rows: Range<u32>,
}

/// Writes the index of the live rows of `runs`, in that order. An input's runs ascend and cover its live rows.
pub fn merge_indexes(
    out: &mut FileWriter,
    options: &TableOptions,
    inputs: &[MergeInput],
    runs: &[MergeRun],
    shards: &[ShardRange],
) -> Result<()> {
    let (maps, target) = (RowMap::for_inputs(inputs, runs), Target { options, shards, finish: Finish::Final });
    let merge = |field| {
        let sources = inputs.iter().zip(&maps).map(|(input, map)| Source::new(input.index.field(field), map));
        let sources = sources.collect::<Result<Vec<_>>>()?;
        merge_field(out, target, field, &sources, runs)
    };
    let summaries = (0..options.field_count()).map(merge).collect::<Result<Vec<_>>>()?;
    out.put_json(SUMMARY, &summaries)
}

/// Where one input's rows go.
pub(crate) struct RowMap<'a> {
    runs: Vec<PlacedRun>,
    deleted: &'a RowSet,
    /// For each word of `deleted` and for its end, the deleted rows before it.
    deleted_before: Vec<u32>,
}

struct PlacedRun {
    end: u32,
    /// Its place among all runs.
    order: usize,
    /// Added, wrapping, to a row's rank among the input's live rows.
    shift: u32,
}

impl<'a> RowMap<'a> {
    pub fn for_inputs(inputs: &[MergeInput<'a>], runs: &[MergeRun]) -> Vec<Self> {
        let new = |input: &MergeInput<'a>| {
            let mut deleted_before = vec![0];
            for word in input.deleted.words() {
                deleted_before.push(deleted_before[deleted_before.len() - 1] + word.count_ones());
            }
            Self { runs: Vec::new(), deleted: input.deleted, deleted_before }
        };
        let (mut maps, mut next): (Vec<_>, u32) = (inputs.iter().map(new).collect(), 0);
        for (order, run) in runs.iter().enumerate() {
            let map = &mut maps[run.input];
            let (start, end) = (map.live_before(run.rows.start), map.live_before(run.rows.end));
            map.runs.push(PlacedRun { end: run.rows.end, order, shift: next.wrapping_sub(start) });
            next += end - start;
        }
        maps
    }

    /// A row's number in the output, unless it is deleted.
    pub fn new_row(&self, row: u32) -> Option<u32> {
        let run = self.run_reaching(row).filter(|_| self.is_live(row))?;
        Some(self.live_before(row).wrapping_add(run.shift))
    }

    #[inline]
    fn is_live(&self, row: u32) -> bool {
        !self.deleted.contains(row)
    }

    #[inline]
    fn live_before(&self, row: u32) -> u32 {
        if self.deleted.is_empty() {
            return row;
        }
        let word = (row as usize / 64).min(self.deleted.words().len());
        let in_word = self.deleted.words().get(word).map_or(0, |bits| (bits & ((1 << (row % 64)) - 1)).count_ones());
        row - self.deleted_before[word] - in_word
    }

    /// The first run that ends after `row`.
    fn run_reaching(&self, row: u32) -> Option<&PlacedRun> {
        self.runs.get(self.runs.partition_point(|run| run.end <= row))
    }
}

/// One field of one input.
struct Source<'a> {
    field: &'a FieldIndex,
    lengths: Lengths<'a>,
    map: &'a RowMap<'a>,
}

impl<'a> Source<'a> {
    fn new(field: &'a FieldIndex, map: &'a RowMap<'a>) -> Result<Self> {
        Ok(Self { field, lengths: field.lengths()?, map })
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
                let cursor =
                    if source.field.layout().positions { list.cursor_with_positions()? } else { list.cursor() };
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
