//! A segment's scalar index: its rows in the order of their values, and a transducer from each value to its rows.
//!
//! A range of values is therefore one run of rows, whose length is known before any row is read.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef};
use fst::Streamer;
use fst::raw::{Builder, OpBuilder};

use super::value::for_each_item;
use super::{Value, ValueSet};
use crate::Result;
use crate::limits::Limit;
use crate::row_map::MergePlan;
use crate::storage::{CheckedFile, FileWriter, Section, Spill, Transducer, transducer_error};

const VALUES_SECTION: &str = "scalar.values";
const ROWS_SECTION: &str = "scalar.rows";

/// Longer values are indexed by their first so many bytes.
const LONGEST_VALUE: usize = 256;
const NULL_KEY: &[u8] = &[0];
/// The transducer's output is a run's start, above this many bits for its length.
const LENGTH_BITS: u32 = 31;
/// In one segment, counting each item of a list.
const VALUES: Limit = Limit { what: "values in an index", most: u32::MAX as usize };

/// The scalar index of one segment. It holds deleted rows too.
#[derive(Debug)]
pub(crate) struct ScalarIndex {
    /// The segment's rows.
    span: u32,
    values: Transducer,
    rows: Section,
}

impl ScalarIndex {
    pub fn open(file: &Arc<CheckedFile>, span: u32) -> Result<Self> {
        let rows = file.section(ROWS_SECTION)?;
        Ok(Self { span, values: Transducer::new(file.section(VALUES_SECTION)?, rows.len() as u64), rows })
    }

    /// Indexes the consecutive pieces of a column of a plain type.
    pub fn write<'a>(out: &mut FileWriter, pieces: impl Iterator<Item = &'a ArrayRef>) -> Result<()> {
        let (mut entries, mut base) = (Entries::default(), 0);
        for piece in pieces {
            entries.add(piece, base);
            base += piece.len() as u32;
        }
        entries.sort();
        let mut writer = Writer::new(out)?;
        for run in entries.list.chunk_by(|a, b| entries.key(a) == entries.key(b)) {
            writer.add(entries.key(&run[0]), &run.iter().map(|entry| entry.row).collect::<Vec<_>>())?;
        }
        writer.finish()
    }

    /// Writes the index of the rows that `plan` takes from `inputs`.
    pub fn merge(out: &mut FileWriter, inputs: &[&Self], plan: &MergePlan) -> Result<()> {
        let transducers =
            inputs.iter().map(|input| Ok(input.values.whole()?.into_fst())).collect::<Result<Vec<_>>>()?;
        let (mut union, mut writer) = (transducers.iter().collect::<OpBuilder>().union(), Writer::new(out)?);
        let mut rows = Vec::new();
        while let Some((key, holders)) = union.next() {
            rows.clear();
            for holder in holders {
                let old_rows = inputs[holder.index].rows.items::<u32>(run_of(holder.value))?;
                if old_rows.iter().any(|&row| row >= inputs[holder.index].span) {
                    return Err(inputs[holder.index].rows.damaged("a value leads past the last row"));
                }
                rows.extend(old_rows.iter().filter_map(|&row| plan.maps[holder.index].new_row(row)));
            }
            rows.sort();
            writer.add(key, &rows)?;
        }
        writer.finish()
    }

    /// Fails unless it is the index of exactly these pieces.
    pub fn check(&self, pieces: impl Iterator<Item = Result<ArrayRef>>) -> Result<()> {
        let (mut base, mut count) = (0, 0);
        for piece in pieces {
            let (piece, mut entries) = (piece?, Entries::default());
            entries.add(&piece, base);
            entries.sort();
            for entry in &entries.list {
                let run = self.values.get(entries.key(entry))?.map_or(0..0, run_of);
                if self.rows.items::<u32>(run)?.binary_search(&entry.row).is_err() {
                    return Err(self.rows.damaged(format!("row {} is missing under its value", entry.row)));
                }
            }
            (base, count) = (base + piece.len() as u32, count + entries.list.len());
        }
        match count * size_of::<u32>() == self.rows.len() {
            true => Ok(()),
            false => Err(self.rows.damaged("it has rows under values that they do not hold")),
        }
    }

    /// Whether [`runs`](Self::runs) gives no other rows than those of `values`.
    pub fn is_exact_for(values: &ValueSet) -> bool {
        !values.ranges().iter().any(|range| is_too_long(&range.start) || is_too_long(&range.end))
    }

    /// The rows that hold one of `values`, in no order.
    pub fn runs(&self, values: &ValueSet) -> Result<Vec<&[u32]>> {
        let mut key = Vec::new();
        let mut place = |value: &Value, is_end: bool| {
            key.clear();
            encode(value.borrowed(), &mut key);
            key.extend((is_end && is_too_long(value)).then_some(0));
            let first = self.values.first_from(&key);
            first.map(|first| first.map_or(self.rows.len() / size_of::<u32>(), |output| run_of(output).start))
        };
        values
            .ranges()
            .iter()
            .map(|range| self.rows.items(place(&range.start, false)?..place(&range.end, true)?))
            .collect()
    }

    /// The rows that are NULL, ascending.
    pub fn nulls(&self) -> Result<&[u32]> {
        self.rows.items(self.values.get(NULL_KEY)?.map_or(0..0, run_of))
    }
}

fn run_of(output: u64) -> Range<usize> {
    let start = (output >> LENGTH_BITS) as usize;
    start..start + (output & ((1 << LENGTH_BITS) - 1)) as usize
}

fn is_too_long(value: &Value) -> bool {
    matches!(value, Value::Bytes(bytes) if bytes.len() > LONGEST_VALUE)
}

/// Appends bytes that sort as the values do. A number's first byte tells its sign and how many follow.
fn encode(value: Value<&[u8]>, out: &mut Vec<u8>) {
    match value {
        Value::Number(number) => {
            let magnitude = if number < 0 { !number } else { number };
            let length = (i128::BITS - magnitude.leading_zeros()).div_ceil(8) as u8;
            out.push(if number < 0 { 0x7f - length } else { 0x80 + length });
            out.extend_from_slice(&number.to_be_bytes()[size_of::<i128>() - usize::from(length)..]);
        }
        Value::Bytes(bytes) => {
            out.push(0xf0);
            out.extend_from_slice(&bytes[..bytes.len().min(LONGEST_VALUE)]);
        }
        Value::End => out.push(0xff),
    }
}

/// Each value of each row, in memory.
#[derive(Default)]
struct Entries {
    keys: Vec<u8>,
    list: Vec<Entry>,
}

struct Entry {
    start: usize,
    length: u32,
    row: u32,
}

impl Entries {
    fn add(&mut self, piece: &ArrayRef, base: u32) {
        let mut push = |place: usize, value: Option<Value<&[u8]>>| {
            let start = self.keys.len();
            match value {
                Some(value) => encode(value, &mut self.keys),
                None => self.keys.extend_from_slice(NULL_KEY),
            }
            self.list.push(Entry { start, length: (self.keys.len() - start) as u32, row: base + place as u32 });
        };
        for_each_item(piece, |place, value| push(place, Some(value)));
        (0..piece.len()).filter(|&place| piece.is_null(place)).for_each(|place| push(place, None));
    }

    fn key(&self, entry: &Entry) -> &[u8] {
        &self.keys[entry.start..][..entry.length as usize]
    }

    /// A list that holds a value twice keeps one entry for it.
    fn sort(&mut self) {
        let mut list = std::mem::take(&mut self.list);
        list.sort_unstable_by(|a, b| self.key(a).cmp(self.key(b)).then(a.row.cmp(&b.row)));
        list.dedup_by(|a, b| a.row == b.row && self.key(a) == self.key(b));
        self.list = list;
    }
}

/// Takes the values in ascending order.
struct Writer<'a> {
    out: &'a mut FileWriter,
    values: Builder<Spill>,
    written: usize,
}

impl<'a> Writer<'a> {
    fn new(out: &'a mut FileWriter) -> Result<Self> {
        let values = Builder::new(out.spill()).map_err(|cause| transducer_error(out.path(), cause))?;
        out.begin(ROWS_SECTION);
        Ok(Self { out, values, written: 0 })
    }

    fn add(&mut self, key: &[u8], rows: &[u32]) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let output = (self.written as u64) << LENGTH_BITS | rows.len() as u64;
        self.written += rows.len();
        VALUES.check(self.written)?;
        self.values.insert(key, output).map_err(|cause| transducer_error(self.out.path(), cause))?;
        self.out.write(bytemuck::cast_slice(rows))
    }

    fn finish(self) -> Result<()> {
        let values = self.values.into_inner().map_err(|cause| transducer_error(self.out.path(), cause))?;
        self.out.put_spill(VALUES_SECTION, values)
    }
}
