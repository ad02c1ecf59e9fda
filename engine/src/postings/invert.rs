//! Indexing new rows: number each token, then sort the occurrences by term with a counting sort.

use arrow_array::{ArrayRef, RecordBatch};

use super::index::{FieldSummary, SUMMARY};
use super::vocabulary::{SortedTerms, Tokens, Vocabulary};
use super::write::{FieldWriter, Finish, Records, Target};
use crate::Result;
use crate::columns::text_items;
use crate::limits::LIST_GAP;
use crate::schema::TextColumn;
use crate::schema::{Field, TableOptions, WHOLE_TEXT};
use crate::sharding::ShardRange;
use crate::storage::FileWriter;

/// Stands between two items of a list.
const GAP: u32 = u32::MAX;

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
    let values = |column: &TextColumn| batches.iter().map(|batch| column.values(batch)).collect::<Result<Vec<_>>>();
    let texts = options.text.iter().map(values).collect::<Result<Vec<_>>>()?;
    let mut vocabulary = Vocabulary::new(&options.analyzer);
    let columns: Vec<_> = texts.iter().map(|text| Words::read(text, options, &mut vocabulary)).collect();
    let (tokens, terms) = vocabulary.into_sorted();
    let rows = batches.iter().map(RecordBatch::num_rows).sum();
    let write = |field: Field| {
        let sources: Vec<_> = match field {
            WHOLE_TEXT => columns.iter().zip(options.text.iter().map(|column| column.weight)).collect(),
            _ => vec![(&columns[field - 1], 1)],
        };
        let target = Target { options, shards, finish };
        let inverted = Inverted::new(&sources, &tokens, rows, terms.count(), target.layout(field).positions);
        inverted.write(out, target, field, &terms)
    };
    let summaries = (0..options.field_count()).map(write).collect::<Result<Vec<_>>>()?;
    out.put_json(SUMMARY, &summaries)
}

/// A text column as the numbers of its tokens.
struct Words {
    words: Vec<u32>,
    /// Where each row's words start, and where the last row's end.
    starts: Vec<usize>,
}

impl Words {
    fn read<'t>(batches: &'t [ArrayRef], options: &TableOptions, vocabulary: &mut Vocabulary<'t>) -> Self {
        let (mut words, mut starts) = (Vec::new(), vec![0]);
        for column in batches {
            for row in 0..column.len() {
                let row_start = words.len();
                text_items(column.as_ref(), row, |text| {
                    if words.len() > row_start && words.last() != Some(&GAP) {
                        words.push(GAP);
                    }
                    options.analyzer.tokens(text, |token| words.push(vocabulary.number(token)));
                });
                starts.push(words.len());
            }
        }
        Self { words, starts }
    }

    /// Calls `each` with every term of `row` and its position, and gives the row's length.
    #[inline]
    fn for_each_in(&self, row: usize, tokens: &Tokens, mut each: impl FnMut(usize, u32)) -> u32 {
        let (mut position, mut length) = (0u32, 0);
        for &token in &self.words[self.starts[row]..self.starts[row + 1]] {
            if token == GAP {
                position = position.saturating_add(LIST_GAP);
                continue;
            }
            let (terms, extent) = tokens.get(token);
            terms.iter().for_each(|&(term, offset)| each(term as usize, position.saturating_add(offset)));
            position = position.saturating_add(extent.positions);
            length += extent.length;
        }
        length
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
    fn new(sources: &[(&Words, u32)], tokens: &Tokens, rows: usize, terms: usize, has_positions: bool) -> Self {
        let (mut uses, mut next) = (vec![0u32; tokens.count()], vec![0; terms]);
        for &token in sources.iter().flat_map(|(column, _)| &column.words).filter(|&&token| token != GAP) {
            uses[token as usize] += 1;
        }
        for (token, uses) in (0..).zip(uses) {
            tokens.get(token).0.iter().for_each(|&(term, _)| next[term as usize] += uses as usize);
        }
        let total = next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        let (mut occurrences, mut lengths) = (vec![(0, 0); total], vec![0; rows]);
        for (row, length) in lengths.iter_mut().enumerate() {
            for &(column, weight) in sources {
                let own_length = column.for_each_in(row, tokens, |term, position| {
                    occurrences[next[term]] = (row as u32, if has_positions { position } else { weight });
                    next[term] += 1;
                });
                *length += weight * own_length;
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
