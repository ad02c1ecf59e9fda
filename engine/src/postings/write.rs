//! Laying a field's sections out in a segment file, for both new rows and merges.

use fst::MapBuilder;

use super::index::{FieldSummary, SUMMARY, section_name};
use super::lengths::write_lengths;
use super::record::{LONGEST_HEADER, PartSizes, RecordEncoder, RecordOptions};
use crate::Result;
use crate::analysis::term::is_ordinary;
use crate::bits::take_varint;
use crate::schema::{Field, Sharding, TableOptions, WHOLE_TEXT};
use crate::scoring::Norm;
use crate::sharding::ShardRange;
use crate::simd::SLACK;
use crate::storage::{FileWriter, Spill, transducer_error};

/// From this size on, a search of a file in a bucket fetches only the parts of a record that it needs.
const LONG_RECORD: usize = 32 << 10;

/// What a segment is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finish {
    /// It will only be merged, so it has no score bounds, score order or shard statistics.
    Draft,
    /// It will be searched.
    Final,
}

/// What the fields of a segment being written have in common.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub options: &'a TableOptions,
    pub shards: &'a [ShardRange],
    pub finish: Finish,
}

impl Target<'_> {
    pub fn layout(&self, field: Field) -> RecordOptions {
        let (options, searched) = (self.options, self.finish == Finish::Final);
        RecordOptions {
            positions: options.positions && (field != WHOLE_TEXT || options.field_count() == 1),
            score_order: searched && options.score_order && field == WHOLE_TEXT,
            shard_stats: searched && options.sharding != Sharding::None,
        }
    }
}

/// Writes an index of one field from its terms in order, each with the ascending rows that hold it once.
pub(crate) fn write_rows_by_term(
    out: &mut FileWriter,
    options: &TableOptions,
    finish: Finish,
    lengths: &[u32],
    terms: impl Iterator<Item = (String, Vec<u32>)>,
) -> Result<()> {
    let target = Target { options, shards: &[], finish };
    let (mut writer, new_encoder) = FieldWriter::begin(out, target, WHOLE_TEXT, lengths.iter().copied())?;
    let mut encoder = new_encoder();
    for (term, rows) in terms {
        let mut records = Records::default();
        rows.into_iter().for_each(|row| encoder.push(row, 1, || lengths[row as usize], &[]));
        records.add(term.as_bytes(), &mut encoder);
        writer.write(&records)?;
    }
    let summary = writer.finish()?;
    out.put_json(SUMMARY, &[summary])
}

/// The records of consecutive terms.
#[derive(Default)]
pub(super) struct Records {
    bytes: Vec<u8>,
    terms: Vec<u8>,
    /// Where each term and its record end.
    ends: Vec<(usize, usize)>,
    sizes: PartSizes,
}

impl Records {
    /// Adds the postings that `encoder` holds as the list of `term`. A term with none is left out.
    pub fn add(&mut self, term: &[u8], encoder: &mut RecordEncoder) {
        if let Some(sizes) = encoder.finish(&mut self.bytes, is_ordinary(term)) {
            self.terms.extend_from_slice(term);
            self.ends.push((self.terms.len(), self.bytes.len()));
            self.sizes += sizes;
        }
    }
}

/// Writes one field: its lengths, then its records in the order of their terms, then its dictionary.
pub(super) struct FieldWriter<'a> {
    out: &'a mut FileWriter,
    field: Field,
    dictionary: MapBuilder<Spill>,
    long_records: Vec<[u64; 2]>,
    summary: FieldSummary,
}

impl<'a> FieldWriter<'a> {
    /// Also gives a way to make encoders for the field's records.
    pub fn begin<'t, L: Iterator<Item = u32> + Clone>(
        out: &'a mut FileWriter,
        target: Target<'t>,
        field: Field,
        lengths: L,
    ) -> Result<(Self, impl Fn() -> RecordEncoder<'t> + Sync + use<'t, L>)> {
        out.begin(&section_name(field, "lengths"));
        let (lengths, layout) = (write_lengths(out, lengths)?, target.layout(field));
        out.begin(&section_name(field, "lists"));
        let dictionary = MapBuilder::new(out.spill()).map_err(|error| transducer_error(out.path(), error))?;
        let norm = Norm::new(target.options.k1, target.options.b, lengths.mean());
        let norm = (target.finish == Finish::Final).then_some(norm);
        let summary = FieldSummary { lengths, layout, sizes: PartSizes::default() };
        Ok((Self { out, field, dictionary, long_records: Vec::new(), summary }, move || {
            RecordEncoder::new(layout, norm, target.shards)
        }))
    }

    pub fn write(&mut self, records: &Records) -> Result<()> {
        let (base, mut start) = (self.out.section_len(), (0, 0));
        for &end in &records.ends {
            let inserted = self.dictionary.insert(&records.terms[start.0..end.0], base + start.1 as u64);
            inserted.map_err(|error| transducer_error(self.out.path(), error))?;
            if end.1 - start.1 >= LONG_RECORD {
                // Its header starts with the count of its postings, and their bytes.
                let (mut header, address) = (&records.bytes[start.1..], base + start.1 as u64);
                let postings = take_varint(&mut header).and(take_varint(&mut header)).expect("it was just encoded");
                self.long_records.push([address, address + LONGEST_HEADER as u64 + postings]);
            }
            start = end;
        }
        self.summary.sizes += records.sizes;
        self.out.write(&records.bytes)
    }

    pub fn finish(self) -> Result<FieldSummary> {
        self.out.write(&[0; LONGEST_HEADER + SLACK])?;
        if !self.long_records.is_empty() {
            self.out.put(&section_name(self.field, "long"), bytemuck::cast_slice(&self.long_records))?;
        }
        let dictionary = self.dictionary.into_inner().map_err(|error| transducer_error(self.out.path(), error))?;
        self.out.put_spill(&section_name(self.field, "terms"), dictionary)?;
        Ok(self.summary)
    }
}
