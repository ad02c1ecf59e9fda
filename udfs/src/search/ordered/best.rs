//! The first k rows so far, by all keys and then by row number.

use datafusion::arrow::array::ArrayRef;
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};

use super::keys::Keys;
use crate::function::call::Call;

pub(super) struct Best<'a> {
    k: usize,
    first_key: &'a Keys,
    /// Worked out only for the rows that the first key does not rule out.
    other_keys: Option<Keys>,
    /// Once there are k, the worst is the last.
    entries: Vec<Entry>,
    memory: MemoryReservation,
}

struct Entry {
    first_key: Box<[u8]>,
    other_keys: Box<[u8]>,
    row: u32,
    merit: f64,
}

impl Entry {
    fn rank(&self) -> (&[u8], &[u8], u32) {
        (&self.first_key, &self.other_keys, self.row)
    }
}

impl<'a> Best<'a> {
    /// `k` is at least 1.
    pub fn new(call: &Call, k: usize, first_key: &'a Keys) -> Result<Self> {
        let other_keys = (call.order().len() > 1).then(|| Keys::new(call, 1..call.order().len())).transpose()?;
        let memory = MemoryConsumer::new("OrderedSearchExec").register(call.context().memory_pool());
        Ok(Self { k, first_key, other_keys, entries: Vec::new(), memory })
    }

    /// A row of less merit cannot be among the first k.
    pub fn threshold(&self) -> f64 {
        self.entries.get(self.k - 1).map_or(f64::NEG_INFINITY, |worst| worst.merit)
    }

    /// Takes ascending rows that it has not had before, and perhaps their values of the first key's first score.
    pub fn offer(&mut self, mut rows: &[u32], mut scores: Option<&[f64]>) -> Result<()> {
        while !rows.is_empty() {
            let mut count = self.first_key.rows_at_once(rows)?;
            if let Some(keys) = &self.other_keys {
                count = keys.rows_at_once(&rows[..count])?;
            }
            self.offer_at_once(&rows[..count], scores.map(|scores| &scores[..count]))?;
            (rows, scores) = (&rows[count..], scores.map(|scores| &scores[count..]));
        }
        Ok(())
    }

    fn offer_at_once(&mut self, rows: &[u32], scores: Option<&[f64]>) -> Result<()> {
        let (values, first) = self.first_key.evaluate(rows, scores)?;
        let worst = self.entries.get(self.k - 1).map(|worst| &*worst.first_key);
        let mut places: Vec<usize> =
            (0..rows.len()).filter(|&place| worst.is_none_or(|worst| first.row(place).data() <= worst)).collect();
        if places.len() > self.k {
            let kth = *places.clone().select_nth_unstable_by_key(self.k - 1, |&place| first.row(place)).1;
            places.retain(|&place| first.row(place) <= first.row(kth));
        }
        if places.is_empty() {
            return Ok(());
        }
        let left: Vec<u32> = places.iter().map(|&place| rows[place]).collect();
        let others = self.other_keys.as_ref().map(|keys| keys.evaluate(&left, None)).transpose()?;
        let other_keys = |index: usize| others.as_ref().map_or(&[][..], |(_, keys)| keys.row(index).data());
        let mut indexes: Vec<usize> = (0..places.len()).collect();
        if indexes.len() > self.k {
            indexes
                .select_nth_unstable_by_key(self.k - 1, |&index| (first.row(places[index]), other_keys(index), index));
            indexes.truncate(self.k);
        }
        let value = |index: usize| -> ArrayRef { values.slice(places[index], 1) };
        self.entries.extend(indexes.into_iter().map(|index| Entry {
            first_key: first.row(places[index]).data().into(),
            other_keys: other_keys(index).into(),
            row: left[index],
            merit: self.first_key.merit(&value(index)),
        }));
        if self.entries.len() >= self.k {
            self.entries.select_nth_unstable_by(self.k - 1, |a, b| a.rank().cmp(&b.rank()));
            self.entries.truncate(self.k);
        }
        let bytes = |entry: &Entry| size_of::<Entry>() + entry.first_key.len() + entry.other_keys.len();
        self.memory.try_resize(self.entries.iter().map(bytes).sum())
    }

    /// The rows, ascending.
    pub fn finish(self) -> Vec<u32> {
        let mut rows: Vec<u32> = self.entries.iter().map(|entry| entry.row).collect();
        rows.sort_unstable();
        rows
    }
}
