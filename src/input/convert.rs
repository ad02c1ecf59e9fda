//! Giving a file's values the types that are wanted, or naming the one that does not fit.

use std::sync::Arc;

use broadhead_engine::Result;
use broadhead_engine::table::convert_faithfully;
use datafusion::arrow::array::{
    Array, ArrayRef, RecordBatch, RecordBatchOptions, StringArray, UInt32Array, new_null_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options, take};
use datafusion::arrow::datatypes::{Field, SchemaRef};
use datafusion::arrow::util::display::array_value_to_string;

use super::columns::{position, same_name};
use super::file::SourceFile;
use super::options::ReadOptions;
use super::partition::Partition;
use super::{Place, Rows, excerpt};

/// Where a row of a batch came from.
type Locate<'a> = dyn Fn(usize) -> (&'a SourceFile, Place) + 'a;

/// The batches that a reader must make.
pub(super) struct Target<'a> {
    pub schema: &'a SchemaRef,
    key: Option<usize>,
    partition: &'a Partition,
}

impl<'a> Target<'a> {
    pub fn new(schema: &'a SchemaRef, partition: &'a Partition, options: &ReadOptions) -> Self {
        Self { schema, partition, key: options.key.as_ref().and_then(|key| position(schema.fields(), key)) }
    }

    /// A batch from the values of each column, or from none where the file lacks the column.
    pub fn batch(&self, arrays: Vec<Option<ArrayRef>>, rows: usize, locate: &Locate) -> Result<Rows> {
        let blame = |row: usize, cause: String| {
            let (file, place) = locate(row);
            place.error(&file.name, cause)
        };
        let mut columns = Vec::with_capacity(arrays.len());
        for (array, field) in arrays.into_iter().zip(self.schema.fields()) {
            let from_path = self.partition.iter().find(|(name, _)| same_name(name, field.name()));
            let repeated = |(_, value): &(_, Option<String>)| -> ArrayRef {
                Arc::new(std::iter::repeat_n(value.as_deref(), rows).collect::<StringArray>())
            };
            let Some(array) = from_path.map(repeated).or(array) else {
                columns.push(new_null_array(field.data_type(), rows));
                continue;
            };

            columns.push(convert_faithfully(&array, field.data_type()).map_err(|_| {
                let (row, cause) = first_misfit(&array, field);
                blame(row, cause)
            })?);
        }
        if let Some(key) = self.key
            && let Some(row) = columns[key].logical_nulls().and_then(|valid| valid.iter().position(|valid| !valid))
        {
            return Err(blame(row, format!("the key column {} has no value", self.schema.field(key).name())));
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), columns, &options)?;
        Ok(Rows { batch, files: (0..rows).map(|row| locate(row).0.number).collect() })
    }
}

fn first_misfit(array: &ArrayRef, field: &Field) -> (usize, String) {
    let (name, to) = (field.name(), field.data_type());
    // Taken and not sliced, since casting a slice of lists casts the items outside it too.
    let alone = |row: usize| take(array, &UInt32Array::from(vec![row as u32]), None);
    let fits = |row: usize| alone(row).is_ok_and(|one| convert_faithfully(&one, to).is_ok());
    let row = (0..array.len()).find(|&row| !fits(row)).unwrap_or(0);
    let value = excerpt(&array_value_to_string(array, row).unwrap_or_default());
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let changed = alone(row).and_then(|one| array_value_to_string(&cast_with_options(&one, to, &strict)?, 0));
    let change = changed.map(|changed| format!(": it would become {changed}")).unwrap_or_default();
    (row, format!("{value} does not fit the column {name}, whose type is {to}{change}"))
}

/// `12` for `12.0` and `0` for `-0`, as spreadsheets and data frames write integers.
pub(super) fn without_zero_fraction(number: &str) -> &str {
    let whole = match number.split_once('.') {
        Some((whole, fraction)) if !whole.is_empty() && fraction.bytes().all(|digit| digit == b'0') => whole,
        _ => number,
    };
    if whole == "-0" { "0" } else { whole }
}
