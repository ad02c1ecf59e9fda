//! Shards by a column: each value, NULL included, has a shard, numbered in order of first appearance.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_schema::DataType;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::reader::column;
use crate::schema::convert;
use crate::{Error, Result, limits};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Values {
    /// Each shard's value as text, which every type allowed for the column can be read back from.
    pub values: Vec<Option<String>>,
}

impl Values {
    /// The shard of each row, by its value in the column `name`.
    pub fn assign(&mut self, batch: &RecordBatch, name: &str) -> Result<Vec<u32>> {
        let texts = convert(column(batch, name)?, &DataType::LargeUtf8)?;
        let mut shards: HashMap<Option<&str>, u32> = self.values.iter().map(Option::as_deref).zip(0..).collect();
        let mut added = Vec::new();
        let mut assigned = Vec::with_capacity(batch.num_rows());
        for value in texts.as_string::<i64>() {
            let next = shards.len();
            assigned.push(*shards.entry(value).or_insert_with(|| {
                added.push(value.map(str::to_owned));
                next as u32
            }));
            if shards.len() > limits::SHARDS.most {
                let what = "shards, one for each value of the shard_by column";
                return Err(Error::Limit { what, limit: limits::SHARDS.most as u64 });
            }
        }
        self.values.extend(added);
        Ok(assigned)
    }

    pub fn array(&self, data_type: &DataType) -> Result<ArrayRef> {
        let texts: ArrayRef = Arc::new(StringArray::from(self.values.clone()));
        Ok(convert(&texts, data_type)?)
    }
}
