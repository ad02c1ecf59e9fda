//! A segment's key index: a finite state transducer from each key's bytes to its row.
//!
//! The bytes sort as the keys do, so segments' keys are merged, and their duplicates found, in one streaming pass.

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use fst::Streamer;

use fst::raw::{Builder, Fst, IndexedValue, OpBuilder};

use crate::Result;
use crate::scalar::Value;
use crate::schema::convert;
use crate::storage::{CheckedFile, FileWriter, Spill, Transducer, transducer_error};

const SECTION: &str = "keys";

/// Keys as bytes: a string's own, or an integer's eight, most significant first and with the sign flipped.
#[derive(Debug, Default)]
pub(super) struct KeyBytes {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl KeyBytes {
    /// Adds the keys of a column of a plain type, which has no NULL.
    pub fn extend(&mut self, keys: &ArrayRef) -> Result<()> {
        match keys.data_type() {
            DataType::LargeUtf8 => keys.as_string::<i64>().iter().flatten().for_each(|key| self.push(key.as_bytes())),
            DataType::UInt64 => {
                keys.as_primitive::<UInt64Type>().values().iter().for_each(|key| self.push(&key.to_be_bytes()));
            }
            _ => {
                let keys = convert(keys, &DataType::Int64)?;
                keys.as_primitive::<Int64Type>()
                    .values()
                    .iter()
                    .for_each(|key| self.push(&(key ^ i64::MIN).to_be_bytes()));
            }
        }
        Ok(())
    }

    fn push(&mut self, key: &[u8]) {
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len());
    }

    pub fn len(&self) -> u32 {
        self.ends.len() as u32
    }

    pub fn get(&self, row: u32) -> &[u8] {
        let start = row.checked_sub(1).map_or(0, |previous| self.ends[previous as usize]);
        &self.bytes[start..self.ends[row as usize]]
    }

    /// The last row that has each key, in order of key.
    pub fn last_rows(&self) -> Vec<u32> {
        let mut rows: Vec<u32> = (0..self.len()).collect();
        rows.sort_unstable_by(|&a, &b| self.get(a).cmp(self.get(b)).then(b.cmp(&a)));
        rows.dedup_by_key(|row| self.get(*row));
        rows
    }
}

/// The bytes of the least key of a plain type that is not before `value`, if there can be one.
pub(super) fn key_bound(value: &Value, plain: &DataType) -> Option<Vec<u8>> {
    match value {
        Value::End => None,
        Value::Bytes(bytes) => Some(bytes.clone()),
        Value::Number(_) if !plain.is_integer() => Some(Vec::new()),
        Value::Number(number) => {
            let least = if *plain == DataType::UInt64 { 0 } else { i128::from(i64::MIN) };
            Some(u64::try_from(number.max(&least).abs_diff(least)).ok()?.to_be_bytes().to_vec())
        }
    }
}

/// Builds a key index from keys in ascending order.
pub(super) struct KeysWriter {
    builder: Builder<Spill>,
    path: PathBuf,
}

impl KeysWriter {
    pub fn new(out: &FileWriter) -> Result<Self> {
        let builder = Builder::new(out.spill()).map_err(|cause| transducer_error(out.path(), cause))?;
        Ok(Self { builder, path: out.path().to_owned() })
    }

    pub fn insert(&mut self, key: &[u8], row: u32) -> Result<()> {
        self.builder.insert(key, u64::from(row)).map_err(|cause| transducer_error(&self.path, cause))
    }

    pub fn finish(self, out: &mut FileWriter) -> Result<()> {
        out.put_spill(SECTION, self.builder.into_inner().map_err(|cause| transducer_error(&self.path, cause))?)
    }
}

/// The rows that `find` gives for any of the keys.
pub(super) fn rows_replaced_by(keys: &Keys, find: impl Fn(&[u8]) -> Result<Option<u32>>) -> Result<Vec<u32>> {
    let mut rows = Vec::new();
    Keys::union([keys].into_iter(), |key, _| find(key).map(|row| rows.extend(row)))?;
    Ok(rows)
}

/// The least and the greatest of the keys.
pub(super) fn key_range(keys: &Keys) -> Result<(Vec<u8>, Vec<u8>)> {
    let (mut least, mut greatest) = (None, Vec::new());
    Keys::union([keys].into_iter(), |key, _| {
        least.get_or_insert_with(|| key.to_vec());
        key.clone_into(&mut greatest);
        Ok(())
    })?;
    Ok((least.unwrap_or_default(), greatest))
}

/// The key index of one segment. It holds the keys of deleted rows too.
#[derive(Debug)]
pub(super) struct Keys {
    map: Transducer,
    rows: u32,
}

impl Keys {
    pub fn open(file: &Arc<CheckedFile>, rows: u32) -> Result<Self> {
        Ok(Self { map: Transducer::new(file.section(SECTION)?, rows.into()), rows })
    }

    pub fn want<'a>(&'a self, wanted: &mut crate::storage::Prefetch<'a>) {
        wanted.add_section(self.map.section());
    }

    pub fn bytes(&self) -> u64 {
        self.map.section().len() as u64
    }

    pub fn len(&self) -> Result<usize> {
        self.map.len()
    }

    pub fn row_of(&self, key: &[u8]) -> Result<Option<u32>> {
        self.map.get(key)?.map(|value| self.row(value)).transpose()
    }

    fn row(&self, value: u64) -> Result<u32> {
        let row = u32::try_from(value).ok().filter(|&row| row < self.rows);
        row.ok_or_else(|| self.map.section().damaged("a key leads past the last row"))
    }

    /// The rows of the keys from `start` up to any `end`, unless there are more than `most`.
    pub fn rows_in(&self, start: &[u8], end: Option<&[u8]>, most: usize) -> Result<Option<Vec<u32>>> {
        let mut rows = Vec::new();
        self.map.walk_from(start, |key, value| {
            let is_inside = end.is_none_or(|end| key < end);
            if is_inside {
                rows.push(self.row(value)?);
            }
            Ok(is_inside && rows.len() <= most)
        })?;
        Ok((rows.len() <= most).then_some(rows))
    }

    fn transducer(&self) -> Result<Fst<&[u8]>> {
        self.map.whole().map(fst::Map::into_fst)
    }

    /// Visits each key of any of `inputs` in order, with the inputs that have it and their rows, in no order.
    pub fn union<'a>(
        inputs: impl Iterator<Item = &'a Keys>,
        mut each: impl FnMut(&[u8], &[IndexedValue]) -> Result<()>,
    ) -> Result<()> {
        let inputs: Vec<&Keys> = inputs.collect();
        let transducers = inputs.iter().map(|keys| keys.transducer()).collect::<Result<Vec<_>>>()?;
        let mut union = transducers.iter().collect::<OpBuilder>().union();
        while let Some((key, holders)) = union.next() {
            holders.iter().try_for_each(|holder| inputs[holder.index].row(holder.value).map(drop))?;
            each(key, holders)?;
        }
        Ok(())
    }
}
