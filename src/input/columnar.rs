//! Parquet and Arrow, which state their own columns.

use broadhead_engine::Result;
use datafusion::arrow::array::RecordBatchReader;
use datafusion::arrow::datatypes::Fields;
use datafusion::arrow::ipc::reader::{FileReader, StreamReader};

use super::columns::position;
use super::convert::Target;
use super::decoding::decode;
use super::file::SourceFile;
use super::format::Format;
use super::{BATCH_ROWS, Place, Reading, file_error, parquet};

/// A file with a schema.
#[derive(Debug)]
pub(super) struct Columnar {
    pub file: SourceFile,
    format: Format,
    parquet: parquet::Hints,
    /// As the file has them.
    pub fields: Fields,
}

struct Reader {
    batches: Box<dyn RecordBatchReader>,
    /// Known beforehand only for Parquet.
    rows: Option<u64>,
}

impl Columnar {
    /// `file` is not compressed.
    pub fn open(file: SourceFile, format: Format, notes: &mut Vec<String>) -> Result<Self> {
        let raw = file.open_raw()?;
        let parquet = match format {
            Format::Parquet => decode(&file, "Parquet", || parquet::Hints::survey(raw, &file.name, notes))?,
            _ => parquet::Hints::default(),
        };
        let mut columnar = Self { file, format, parquet, fields: Fields::empty() };
        columnar.fields = columnar.reader(None)?.batches.schema().fields().clone();
        Ok(columnar)
    }

    fn noun(&self) -> &'static str {
        if self.format == Format::Parquet { "Parquet" } else { "Arrow" }
    }

    /// A reader of the ascending `columns`, or of all.
    fn reader(&self, columns: Option<Vec<usize>>) -> Result<Reader> {
        let (file, raw, noun) = (&self.file, self.file.open_raw()?, self.noun());
        let batches: Box<dyn RecordBatchReader> = match self.format {
            Format::Parquet => {
                let (batches, rows) = decode(file, noun, || self.parquet.reader(raw, columns))?;
                return Ok(Reader { batches: Box::new(batches), rows: Some(rows) });
            }
            Format::ArrowStream => Box::new(decode(file, noun, || StreamReader::try_new_buffered(raw, columns))?),
            _ => Box::new(decode(file, noun, || FileReader::try_new_buffered(raw, columns))?),
        };
        Ok(Reader { batches, rows: None })
    }

    /// `known_as` has a field for each of the file's columns, in order, under the name by which `target` asks for it.
    pub fn read(&self, known_as: &Fields, target: &Target, reading: &mut Reading) -> Result<()> {
        let (file, own) = (&self.file, &known_as[..self.fields.len()]);
        let places: Vec<_> = target.schema.fields().iter().map(|field| position(own, field.name())).collect();
        let columns: Vec<_> = (0..own.len()).filter(|&column| places.contains(&Some(column))).collect();
        let mut reader = self.reader(Some(columns.clone()))?;
        let (mut rows_done, mut bytes_done) = (0, 0);
        while let Some(batch) = decode(file, self.noun(), || reader.batches.next().transpose())? {
            for start in (0..batch.num_rows()).step_by(BATCH_ROWS) {
                let rows = BATCH_ROWS.min(batch.num_rows() - start);
                let slice =
                    |place: usize| batch.column(columns.partition_point(|&other| other < place)).slice(start, rows);
                let locate = |row: usize| (file, Place::Row(rows_done + row as u64 + 1));
                (reading.each)(target.batch(places.iter().map(|place| place.map(slice)).collect(), rows, &locate)?)?;
                rows_done += rows as u64;
            }
            let reached = match reader.rows {
                Some(rows) => (file.bytes as f64 * rows_done as f64 / rows.max(1) as f64) as u64,
                None => bytes_done + batch.get_array_memory_size() as u64 / batch.num_columns().max(1) as u64,
            };
            let reached = reached.clamp(bytes_done, file.bytes);
            (reading.watcher)(reached - std::mem::replace(&mut bytes_done, reached))?;
        }
        if let Some(stated) = reader.rows.filter(|&stated| stated != rows_done) {
            let problem = format!("this Parquet file is damaged: it states {stated} rows, and holds {rows_done}");
            return Err(file_error(&file.name, problem));
        }
        (reading.watcher)(file.bytes - bytes_done)
    }
}
