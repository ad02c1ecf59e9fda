//! The trigram index: which rows can hold a substring, or match a regular expression.
//!
//! A row is listed under every three neighbouring characters of its text, with ASCII letters in lower case. A pattern
//! gives a [`Requirement`] on those, which every match meets. Other rows may meet it too, so the caller still puts the
//! pattern to each. The lists are those of a text index whose terms are the trigrams.

mod requirement;
#[cfg(test)]
mod tests;

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow_array::RecordBatch;
use foldhash::HashMap;

use crate::columns::text_items;
use crate::postings::{FieldIndex, Finish, SegmentIndex, merge_indexes, write_rows_by_term};
use crate::row_map::MergePlan;
use crate::schema::TableOptions;
use crate::storage::{CheckedFile, FileWriter};
use crate::{Result, RowSet};
pub use requirement::Requirement;

/// The rarest few trigrams leave hardly a row that the others would rule out.
const MOST_INTERSECTED: usize = 24;

/// Three characters of 21 bits each. Their order as numbers is their order as text.
type Trigram = u64;

/// The trigram index of one segment.
#[derive(Debug)]
pub struct TrigramIndex {
    lists: SegmentIndex,
    file: Arc<CheckedFile>,
}

/// Calls `each` with the trigrams of one row of a column, repeats included.
#[inline]
fn trigrams(batch: &RecordBatch, row: usize, mut each: impl FnMut(Trigram)) {
    text_items(batch.column(0), row, |text| {
        let mut trigram = 0;
        for (place, character) in text.chars().enumerate() {
            trigram = push(trigram, character.to_ascii_lowercase());
            if place >= 2 {
                each(trigram);
            }
        }
    });
}

#[inline]
fn push(trigram: Trigram, character: char) -> Trigram {
    (trigram << 21 | u64::from(character)) & (u64::MAX >> 1)
}

fn spell(trigram: Trigram) -> String {
    [42, 21, 0].into_iter().filter_map(|shift| char::from_u32((trigram >> shift) as u32 & 0x1f_ffff)).collect()
}

impl TrigramIndex {
    /// Indexes the one column of `batches`. `options` are those of a table with no more than rows in its lists.
    pub(crate) fn write(
        out: &mut FileWriter,
        options: &TableOptions,
        batches: &[RecordBatch],
        finish: Finish,
    ) -> Result<()> {
        let (mut lists, mut lengths) = (HashMap::<Trigram, Vec<u32>>::default(), Vec::new());
        for batch in batches {
            for place in 0..batch.num_rows() {
                let (row, mut length) = (lengths.len() as u32, 0);
                trigrams(batch, place, |trigram| {
                    let rows = lists.entry(trigram).or_default();
                    if rows.last() != Some(&row) {
                        rows.push(row);
                        length += 1;
                    }
                });
                lengths.push(length);
            }
        }
        let mut lists: Vec<_> = lists.into_iter().collect();
        lists.sort_unstable_by_key(|(trigram, _)| *trigram);
        write_rows_by_term(
            out,
            options,
            finish,
            &lengths,
            lists.into_iter().map(|(trigram, rows)| (spell(trigram), rows)),
        )
    }

    pub(crate) fn open(file: &Arc<CheckedFile>, rows: u32) -> Result<Self> {
        let lists = SegmentIndex::open(file)?;
        if lists.field_count() != 1 || lists.field(0).rows() != rows {
            return Err(file.damaged("its trigram index is of other rows than its segment has"));
        }
        Ok(Self { lists, file: Arc::clone(file) })
    }

    pub(crate) fn merge(
        out: &mut FileWriter,
        options: &TableOptions,
        inputs: &[&Self],
        plan: &MergePlan,
    ) -> Result<()> {
        merge_indexes(out, options, &inputs.iter().map(|input| &input.lists).collect::<Vec<_>>(), plan, &[])
    }

    /// Fails unless each row is listed under the trigrams of its value, judging by the sum of their hashes.
    pub(crate) fn check(&self, values: impl Iterator<Item = Result<RecordBatch>>) -> Result<()> {
        let (field, hasher) = (self.lists.field(0), foldhash::quality::FixedState::default());
        let (mut sums, mut is_sound) = (vec![0u64; field.rows() as usize], true);
        field.terms("", |term, list| {
            let hash = hasher.hash_one(term.chars().fold(0, push));
            list.blocks().for_each_block(|rows, _| {
                for &row in rows {
                    is_sound &= sums.get_mut(row as usize).map(|sum| *sum = sum.wrapping_add(hash)).is_some();
                }
            });
            Ok(())
        })?;
        let (mut sums, mut own) = (sums.into_iter(), Vec::new());
        for batch in values {
            let batch = batch?;
            for row in 0..batch.num_rows() {
                trigrams(&batch, row, |trigram| own.push(trigram));
                own.sort_unstable();
                own.dedup();
                is_sound &= sums.next() == Some(own.drain(..).fold(0, |sum, it| hasher.hash_one(it).wrapping_add(sum)));
            }
        }
        if is_sound { Ok(()) } else { Err(self.file.damaged("its trigrams are not those of its rows")) }
    }

    /// No more rows meet `requirement`. It reads no list.
    pub fn most_rows(&self, requirement: &Requirement) -> Result<u64> {
        most_rows(self.lists.field(0), requirement)
    }

    /// Adds to `found` the rows that may meet `requirement`, deleted ones included, counted from `base`.
    pub fn candidates(&self, requirement: &Requirement, base: u32, found: &mut RowSet) -> Result<()> {
        found.extend(rows(self.lists.field(0), requirement, None)?.into_iter().map(|row| base + row));
        Ok(())
    }
}

fn most_rows(field: &FieldIndex, requirement: &Requirement) -> Result<u64> {
    let all = u64::from(field.rows());
    match requirement {
        Requirement::Trigram(term) => Ok(field.locate(term)?.map_or(0, |(_, rows)| rows.into())),
        Requirement::All(parts) => parts.iter().try_fold(all, |most, part| Ok(most_rows(field, part)?.min(most))),
        Requirement::Any(parts) => parts.iter().try_fold(0, |sum, part| Ok((most_rows(field, part)? + sum).min(all))),
    }
}

/// The ascending rows that may meet `requirement`, of those `among` if they are given.
fn rows(field: &FieldIndex, requirement: &Requirement, among: Option<&[u32]>) -> Result<Vec<u32>> {
    let mut found = Vec::new();
    match requirement {
        Requirement::Trigram(term) => match (field.list(term)?, among) {
            (None, _) => {}
            (Some(list), None) => list.blocks().for_each_block(|rows, _| found.extend_from_slice(rows)),
            (Some(list), Some(among)) => {
                let mut cursor = list.cursor();
                found.extend(among.iter().filter(|&&row| cursor.seek(row) == row));
            }
        },
        Requirement::All(parts) => {
            let mut parts = parts.iter().map(|part| Ok((most_rows(field, part)?, part))).collect::<Result<Vec<_>>>()?;
            parts.sort_by_key(|(most, _)| *most);
            let Some(((_, rarest), others)) = parts.split_first() else {
                return Ok(among.map_or_else(|| (0..field.rows()).collect(), <[u32]>::to_vec));
            };
            found = rows(field, rarest, among)?;
            for (_, part) in others.iter().take(MOST_INTERSECTED) {
                if !found.is_empty() {
                    found = rows(field, part, Some(&found))?;
                }
            }
        }
        Requirement::Any(parts) => {
            let mut any = RowSet::default();
            for part in parts {
                any.extend(rows(field, part, among)?);
            }
            found.extend(any.iter());
        }
    }
    Ok(found)
}
