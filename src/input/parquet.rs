//! Parquet as its writers meant it, where Arrow's reader by itself would give other values or fewer rows.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef, Fields, Schema, SchemaRef, TimeUnit};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use datafusion::parquet::basic::{LogicalType, Type};
use datafusion::parquet::column::reader::ColumnReader;
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataReader};
use datafusion::parquet::file::reader::{FileReader, SerializedFileReader};
use datafusion::parquet::schema::types::ColumnDescriptor;

use super::raw::Raw;
use super::uuid;
use super::{BATCH_BYTES, BATCH_ROWS};

/// Spark sets this in files whose dates before October 1582 are in the Julian calendar.
const JULIAN_KEY: &str = "org.apache.spark.legacyDateTime";

/// What the reader must be told of a file.
#[derive(Debug, Default)]
pub(super) struct Hints {
    /// The columns, if they are not those that the reader would choose.
    schema: Option<SchemaRef>,
}

impl Hints {
    pub fn survey(raw: Raw, name: &Path, notes: &mut Vec<String>) -> Result<Self> {
        let (metadata, name) =
            (ArrowReaderMetadata::try_new(footer(&raw)?, ArrowReaderOptions::new())?, name.display());
        if metadata
            .metadata()
            .file_metadata()
            .key_value_metadata()
            .into_iter()
            .flatten()
            .any(|own| own.key == JULIAN_KEY)
        {
            notes.push(format!("{name} has Spark's legacy calendar: dates before 1582-10-15 may be some days off"));
        }
        let leaves = metadata.parquet_schema().columns();
        let mut units = vec![None; leaves.len()];
        for (index, leaf) in leaves.iter().enumerate().filter(|(_, leaf)| leaf.physical_type() == Type::INT96) {
            let (has_nanoseconds, is_far) = survey_int96(raw.try_clone()?, index)?;
            units[index] = Some(if has_nanoseconds && !is_far { TimeUnit::Nanosecond } else { TimeUnit::Microsecond });
            if has_nanoseconds && is_far {
                let column = leaf.path().string();
                notes.push(format!("{name}: the column {column} is cut to microseconds, to hold its distant dates"));
            }
        }
        let mut hints = leaves.iter().map(Arc::as_ref).zip(units);
        let fields: Fields = metadata.schema().fields().iter().map(|field| hinted(field, &mut hints)).collect();
        Ok(Self { schema: (fields != *metadata.schema().fields()).then(|| Arc::new(Schema::new(fields))) })
    }

    /// A reader of some columns or all, and the rows that it should give.
    pub fn reader(&self, raw: Raw, columns: Option<Vec<usize>>) -> Result<(ParquetRecordBatchReader, u64)> {
        let options = self.schema.iter().cloned().fold(ArrowReaderOptions::new(), ArrowReaderOptions::with_schema);
        let metadata = ArrowReaderMetadata::try_new(footer(&raw)?, options)?;
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(raw, metadata);
        let mask =
            columns.map_or(ProjectionMask::all(), |roots| ProjectionMask::roots(builder.parquet_schema(), roots));
        let groups = builder.metadata().row_groups().iter();
        let row_bytes = groups.map(|group| group.total_byte_size() / group.num_rows().max(1)).max().unwrap_or(1).max(1);
        let batch_rows = (BATCH_BYTES / row_bytes as usize).clamp(1, BATCH_ROWS);
        let rows = builder.metadata().file_metadata().num_rows() as u64;
        Ok((builder.with_projection(mask).with_batch_size(batch_rows).build()?, rows))
    }
}

/// The file's footer, with the count of rows that its row groups add up to. Some writers leave the total at 0.
fn footer(raw: &Raw) -> Result<Arc<ParquetMetaData>> {
    let footer = ParquetMetaDataReader::new().parse_and_finish(raw)?;
    let mut counts = footer.row_groups().iter().map(|group| group.num_rows());
    let rows = counts.try_fold(0, |all: i64, rows| all.checked_add(rows).filter(|_| rows >= 0));
    let stated = footer.file_metadata();
    match rows.filter(|&rows| rows >= stated.num_rows()) {
        None => Err(ParquetError::General(format!("its row groups lack some of its {} rows", stated.num_rows()))),
        Some(rows) if rows == stated.num_rows() => Ok(Arc::new(footer)),
        Some(rows) => {
            let (writer, pairs) = (stated.created_by().map(str::to_owned), stated.key_value_metadata().cloned());
            let (schema, orders) = (stated.schema_descr_ptr(), stated.column_orders().cloned());
            let mended = FileMetaData::new(stated.version(), rows, writer, pairs, schema, orders);
            Ok(Arc::new(ParquetMetaData::new(mended, footer.row_groups().to_vec())))
        }
    }
}

/// Whether a column of INT96 times has digits below a microsecond, and whether it leaves the years 1677 to 2262,
/// outside which 64 bits of nanoseconds wrap around.
fn survey_int96(raw: Raw, leaf: usize) -> Result<(bool, bool)> {
    let file = SerializedFileReader::new(raw)?;
    let (mut has_nanoseconds, mut is_far) = (false, false);
    for group in 0..file.num_row_groups() {
        let ColumnReader::Int96ColumnReader(mut column) = file.get_row_group(group)?.get_column_reader(leaf)? else {
            continue;
        };
        loop {
            let (mut definitions, mut repetitions, mut times) = (Vec::new(), Vec::new(), Vec::new());
            if column.read_records(BATCH_ROWS, Some(&mut definitions), Some(&mut repetitions), &mut times)?.2 == 0 {
                break;
            }
            for time in times {
                has_nanoseconds |= time.to_nanos() != time.to_micros().wrapping_mul(1000);
                is_far |= time.to_seconds().unsigned_abs() >= i64::MAX as u64 / 1_000_000_000;
            }
        }
    }
    Ok((has_nanoseconds, is_far))
}

/// `field` with the unit that each of its leaves of INT96 needs, and with its UUIDs marked.
fn hinted(field: &FieldRef, leaves: &mut dyn Iterator<Item = (&ColumnDescriptor, Option<TimeUnit>)>) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Struct(members) => DataType::Struct(members.iter().map(|member| hinted(member, leaves)).collect()),
        DataType::List(item) => DataType::List(hinted(item, leaves)),
        DataType::LargeList(item) => DataType::LargeList(hinted(item, leaves)),
        DataType::ListView(item) => DataType::ListView(hinted(item, leaves)),
        DataType::LargeListView(item) => DataType::LargeListView(hinted(item, leaves)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(hinted(item, leaves), *size),
        DataType::Map(entries, sorted) => DataType::Map(hinted(entries, leaves), *sorted),
        own => match (own, leaves.next()) {
            (DataType::Timestamp(TimeUnit::Nanosecond, zone), Some((_, Some(unit)))) => {
                DataType::Timestamp(unit, zone.clone())
            }
            (_, Some((leaf, _)))
                if leaf.logical_type_ref() == Some(&LogicalType::Uuid) && leaf.path().parts().len() == 1 =>
            {
                return uuid::marked(field);
            }
            _ => own.clone(),
        },
    };
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}
