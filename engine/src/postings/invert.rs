//! Indexing new rows: number each word, then sort the occurrences by term with a counting sort.

use arrow_array::RecordBatch;

use super::index::{FieldSummary, SUMMARY};
use super::vocabulary::{DROPPED, SortedTerms, Vocabulary};
use super::write::{FieldWriter, Finish, Records, Target};
use crate::columns::text_items;
use crate::limits::LIST_GAP;
use crate::schema::{Field, TableOptions, WHOLE_TEXT};
use crate::sharding::ShardRange;
use crate::storage::FileWriter;
use crate::{Error, Result};

/// Stands between two items of a list.
const GAP: u32 = DROPPED - 1;

/// Terms are encoded and written this many at a time.
const TERMS_AT_ONCE: usize = 4096;

/// Writes the index of `batches`, whose rows are in their final order.
pub fn write_index(
    out: &mut FileWriter,
    options: &TableOptions,
    batches: &[RecordBatch],
    shards: &[ShardRange],
    finish: Finish,
) -> Result<()> {
    let mut vocabulary = Vocabulary::new(options.analyzer);
    let read = |name: &String| Words::read(batches, name, options, &mut vocabulary);
    let mut columns = options.text.iter().map(|column| &column.name).map(read).collect::<Result<Vec<_>>>()?;
    let terms = vocabulary.into_sorted();
    for word in columns.iter_mut().flat_map(|column| &mut column.words).filter(|word| **word < GAP) {
        *word = terms.rank_of[*word as usize];
    }
    let rows = batches.iter().map(RecordBatch::num_rows).sum();
    let write = |field: Field| {
        let sources: Vec<_> = match field {
            WHOLE_TEXT => columns.iter().zip(options.text.iter().map(|column| column.weight)).collect(),
            _ => vec![(&columns[field - 1], 1)],
        };
        let target = Target { options, shards, finish };
        let inverted = Inverted::new(&sources, rows, terms.count(), target.layout(field).positions);
        inverted.write(out, target, field, &terms)
    };
    let summaries = (0..options.field_count()).map(write).collect::<Result<Vec<_>>>()?;
    out.put_json(SUMMARY, &summaries)
}

/// A text column as numbers.
struct Words {
    words: Vec<u32>,
    /// Where each row's words start, and where the last row's end.
    starts: Vec<usize>,
}

impl Words {
    fn read<'t>(
        batches: &'t [RecordBatch],
        name: &str,
        options: &TableOptions,
        vocabulary: &mut Vocabulary<'t>,
    ) -> Result<Self> {
        let (mut words, mut starts) = (Vec::new(), vec![0]);
        for batch in batches {
            let column = batch.column_by_name(name);
            let column = column.ok_or_else(|| Error::Invalid(format!("the rows lack the text column {name:?}")))?;
            for row in 0..column.len() {
                let row_start = words.len();
                text_items(column.as_ref(), row, |text| {
                    if words.len() > row_start && words.last() != Some(&GAP) {
                        words.push(GAP);
                    }
                    options.analyzer.words(text, |word| words.push(vocabulary.number(word)));
                });
                starts.push(words.len());
            }
        }
        Ok(Self { words, starts })
    }

    /// Calls `each` with the term and the position of every word that `row` keeps.
    #[inline]
    fn for_each_in(&self, row: usize, mut each: impl FnMut(usize, u32)) {
        let mut position = 0u32;
        for &word in &self.words[self.starts[row]..self.starts[row + 1]] {
            if word < GAP {
                each(word as usize, position);
            }
            position = position.saturating_add(if word == GAP { LIST_GAP } else { 1 });
        }
    }
}

/// A field's occurrences, by term and then by row.
struct Inverted {
    /// Each occurrence's row, with its position if the field keeps positions, or else its column's weight.
    occurrences: Vec<(u32, u32)>,
    /// Where each term's occurrences end.
    ends: Vec<usize>,
    lengths: Vec<u32>,
    has_positions: bool,
}

impl Inverted {
    fn new(sources: &[(&Words, u32)], rows: usize, terms: usize, has_positions: bool) -> Self {
        let mut next = vec![0; terms];
        for &word in sources.iter().flat_map(|(column, _)| &column.words).filter(|&&word| word < GAP) {
            next[word as usize] += 1;
        }
        let total = next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        let (mut occurrences, mut lengths) = (vec![(0, 0); total], vec![0; rows]);
        for (row, length) in lengths.iter_mut().enumerate() {
            for &(column, weight) in sources {
                column.for_each_in(row, |term, position| {
                    occurrences[next[term]] = (row as u32, if has_positions { position } else { weight });
                    next[term] += 1;
                    *length += weight;
                });
            }
        }
        Self { occurrences, ends: next, lengths, has_positions }
    }

    fn write(&self, out: &mut FileWriter, target: Target, field: Field, terms: &SortedTerms) -> Result<FieldSummary> {
        let (mut writer, new_encoder) = FieldWriter::begin(out, target, field, self.lengths.iter().copied())?;
        let (mut encoder, mut records, mut positions, mut start) = (new_encoder(), Records::default(), Vec::new(), 0);
        for (rank, &end) in self.ends.iter().enumerate() {
            for in_row in self.occurrences[start..end].chunk_by(|a, b| a.0 == b.0) {
                let (row, values) = (in_row[0].0, in_row.iter().map(|occurrence| occurrence.1));
                let tf = if self.has_positions {
                    positions.clear();
                    positions.extend(values);
                    in_row.len() as u32
                } else {
                    values.sum()
                };
                encoder.push(row, tf, || self.lengths[row as usize], &positions);
            }
            records.add(terms.term(rank), &mut encoder);
            start = end;
            if rank % TERMS_AT_ONCE == 0 {
                writer.write(&std::mem::take(&mut records))?;
            }
        }
        writer.write(&records)?;
        writer.finish()
    }
}
