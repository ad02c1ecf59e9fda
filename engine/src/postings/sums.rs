//! Adding and subtracting lists, to make a [`Union`].

use std::sync::Arc;

use super::list::{List, Lists, Store};
use super::record::{LONGEST_HEADER, RecordEncoder, RecordOptions};
use super::union::{Source, Union};
use super::{Decoder, END, FieldIndex, dead_counts, window_of};
use crate::schema::TableOptions;
use crate::scoring::Norm;
use crate::sharding::ShardRange;
use crate::simd::{self, GROUP, SLACK, WINDOW};
use crate::{Result, RowSet};

/// Postings are summed in an array of all rows, and not sorted, if there is one for this many rows.
const ROWS_OVER_DENSE: usize = 64;

/// The addresses of the lists that make a union.
#[derive(Debug, Default)]
pub(crate) struct Summands {
    pub added: Vec<u64>,
    /// Each is within one that is added.
    pub subtracted: Vec<u64>,
    /// Stop words that were left out of it.
    pub stop_words: Vec<String>,
}

impl FieldIndex {
    /// The union called `name`, of the lists that `find` gives unless it is cached. It has positions if they are
    /// asked for and the field has them. One that is `often_wanted` is not displaced from the cache by the others.
    pub(crate) fn union(
        &self,
        name: &str,
        (positions, often_wanted): (bool, bool),
        (options, shards): (&TableOptions, &[ShardRange]),
        find: impl FnOnce() -> Result<Summands>,
    ) -> Result<Arc<Union>> {
        self.unions[usize::from(often_wanted)].get(name, self.lists.section.len(), || {
            let summands = find()?;
            let source = match (&summands.added[..], &summands.subtracted[..]) {
                ([], _) => Source::Empty,
                ([only], []) => Source::Stored(*only),
                _ => {
                    let stored = self.layout();
                    let layout =
                        RecordOptions { positions: positions && stored.positions, score_order: false, ..stored };
                    let norm = Norm::new(options.k1, options.b, self.mean_length());
                    self.merge(&summands, layout, RecordEncoder::new(layout, Some(norm), shards))?
                }
            };
            Ok(Union { source, stop_words: summands.stop_words })
        })
    }

    /// The postings of one of its unions, if there are any.
    pub(crate) fn list_of<'a>(&'a self, union: &'a Union) -> Result<Option<List<'a>>> {
        match &union.source {
            Source::Empty => Ok(None),
            Source::Stored(address) => self.list_at(*address).map(Some),
            Source::Merged(lists) => List::read(lists, 0).map(Some),
        }
    }

    /// How many rows of one of its unions are not `deleted`.
    pub(crate) fn live_rows_of(&self, union: &Union, deleted: Option<&RowSet>) -> Result<u32> {
        let live = |list: List| list.len() - deleted.map_or(0, |deleted| dead_counts::count(list.blocks(), deleted));
        Ok(self.list_of(union)?.map_or(0, live))
    }

    fn merge(&self, summands: &Summands, layout: RecordOptions, mut encoder: RecordEncoder) -> Result<Source> {
        let lengths = self.lengths()?;
        if layout.positions {
            let mut positions = Vec::new();
            for in_row in self.sum_positions(summands)?.chunk_by(|a, b| a.0 == b.0) {
                positions.clear();
                positions.extend(in_row.iter().map(|&(_, position)| position));
                encoder.push(in_row[0].0, positions.len() as u32, || lengths.get(in_row[0].0), &positions);
            }
        } else {
            self.sum_frequencies(summands, |rows, tfs| encoder.push_window(rows, tfs, lengths))?;
        }
        let mut record = Vec::new();
        Ok(encoder.finish(&mut record, false).map_or(Source::Empty, |_| {
            record.extend([0; LONGEST_HEADER + SLACK]);
            Source::Merged(Lists { section: Store::Memory(record), options: layout, validator: None })
        }))
    }

    /// Calls `each` with the ascending rows of a union and their frequencies, a window at a time.
    pub(crate) fn sum_frequencies(&self, summands: &Summands, mut each: impl FnMut(&[u32], &[u32])) -> Result<()> {
        let rows = self.summary.lengths.rows as usize;
        let (mut sparse, mut dense, mut decoder) = (Vec::new(), Vec::new(), Decoder::default());
        // Multiplying by the largest number negates, as the sums wrap.
        for (addresses, sign) in [(&summands.added, 1), (&summands.subtracted, u32::MAX)] {
            for &address in addresses {
                let blocks = self.list_at(address)?.blocks();
                if dense.is_empty() && sparse.len() + blocks.len() as usize > rows / ROWS_OVER_DENSE {
                    dense = vec![0u32; rows.next_multiple_of(WINDOW)];
                }
                for index in 0..blocks.skips().len() {
                    let (rows, tfs) = decoder.decode(blocks.block(index));
                    let signed = rows.iter().zip(tfs).map(|(&row, tf)| (row, tf.wrapping_mul(sign)));
                    match dense.is_empty() {
                        true => sparse.extend(signed),
                        false => signed.for_each(|posting| add(&mut dense, posting)),
                    }
                }
            }
        }
        let (mut rows, mut tfs) = ([0; WINDOW + GROUP], [0; WINDOW]);
        if dense.is_empty() {
            sparse.sort_unstable_by_key(|&(row, _)| row);
            for window in sparse.chunk_by(|a, b| window_of(a.0) == window_of(b.0)) {
                let mut count = 0;
                for in_row in window.chunk_by(|a, b| a.0 == b.0) {
                    (rows[count], tfs[count]) =
                        (in_row[0].0, in_row.iter().fold(0u32, |sum, &(_, tf)| sum.wrapping_add(tf)));
                    count += usize::from(tfs[count] != 0);
                }
                each(&rows[..count], &tfs[..count]);
            }
            return Ok(());
        }
        sparse.into_iter().for_each(|posting| add(&mut dense, posting));
        for (first, sums) in (0..).step_by(WINDOW).zip(dense.as_chunks::<WINDOW>().0) {
            let mut held = [!0; _];
            simd::keep_at_least(sums, 1, &mut held);
            let count = simd::list_rows(&held, first, &mut rows);
            tfs.iter_mut().zip(&rows[..count]).for_each(|(tf, &row)| *tf = sums[row as usize % WINDOW]);
            each(&rows[..count], &tfs[..count]);
        }
        Ok(())
    }

    /// The rows and positions of a union, in order.
    fn sum_positions(&self, summands: &Summands) -> Result<Vec<(u32, u32)>> {
        let read = |addresses: &[u64]| -> Result<Vec<_>> {
            let mut all = Vec::new();
            for &address in addresses {
                self.list_at(address)?.cursor_with_positions()?.drain_until(END, |row, _, positions| {
                    all.extend(positions.iter().map(|&position| (row, position)));
                });
            }
            // This sort merges the runs that it finds.
            all.sort();
            Ok(all)
        };
        let (mut added, mut subtracted) = (read(&summands.added)?, read(&summands.subtracted)?.into_iter().peekable());
        added.retain(|occurrence| subtracted.next_if_eq(occurrence).is_none());
        Ok(added)
    }
}

#[inline]
fn add(sums: &mut [u32], (row, tf): (u32, u32)) {
    sums[row as usize] = sums[row as usize].wrapping_add(tf);
}
