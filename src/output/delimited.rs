//! CSV and TSV.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::error::Result;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};

use super::json::json_values;

/// Each row's values as text. A list, a struct or a map is JSON, which the reader takes back.
pub(crate) fn cells(batch: &RecordBatch, null: &str) -> Result<Vec<Vec<String>>> {
    let options = FormatOptions::new().with_null(null);
    let mut rows = vec![Vec::with_capacity(batch.num_columns()); batch.num_rows()];
    for column in batch.columns() {
        let json = column.data_type().is_nested().then(|| json_values(column)).transpose()?;
        let formatter = ArrayFormatter::try_new(json.as_ref().unwrap_or(column), &options)?;
        for (row, cells) in rows.iter_mut().enumerate() {
            cells.push(formatter.value(row).try_to_string()?);
        }
    }
    Ok(rows)
}

/// Quotes as RFC 4180 asks, and also a cell with spaces around it, which readers would drop.
pub(crate) fn write_record(out: &mut Vec<u8>, cells: &[String], delimiter: u8) {
    for (index, cell) in cells.iter().enumerate() {
        if index > 0 {
            out.push(delimiter);
        }
        // A single column shows no delimiter, so a reader would take any of the usual ones for it.
        let could_delimit = |byte: u8| byte == delimiter || cells.len() == 1 && b",;|\t".contains(&byte);
        let is_special = |byte: u8| matches!(byte, b'"' | b'\n' | b'\r') || could_delimit(byte);
        if cell.bytes().any(is_special) || cell.trim().len() < cell.len() || cell.is_empty() && cells.len() == 1 {
            out.extend(format!("\"{}\"", cell.replace('"', "\"\"")).bytes());
        } else {
            out.extend(cell.bytes());
        }
    }
    out.push(b'\n');
}
