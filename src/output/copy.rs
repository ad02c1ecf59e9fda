//! Planning `COPY ... TO`.
//!
//! A plain copy to one local file is written by [`Export`]. One with options or partitions, or to a folder or an
//! object store, is DataFusion's, which is told the format and given nested values as JSON.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{ColumnarValue, Expr, LogicalPlan, LogicalPlanBuilder, Volatility, create_udf};
use datafusion::sql::parser::{CopyToStatement, Statement};
use datafusion::sql::sqlparser::ast::Value;

use super::json::json_values;
use super::sink::Export;
use crate::input::Format;

/// Spells out the format that the name of a copy's file implies. Any other statement is returned as it is.
pub(crate) fn state_format(mut statement: Statement) -> Result<Statement> {
    match &mut statement {
        Statement::CopyTo(copy) => state_copys_format(copy)?,
        Statement::Explain(explain) => *explain.statement = state_format(*explain.statement.clone())?,
        _ => {}
    }
    Ok(statement)
}

fn state_copys_format(copy: &mut CopyToStatement) -> Result<()> {
    let (Some(format), compression) = Format::with_compression(Path::new(&copy.target)) else { return Ok(()) };
    if copy.stored_as.is_some() {
        return Ok(());
    }
    let name = match format {
        Format::Delimited(_) => "CSV",
        Format::Json => "JSON",
        Format::Parquet => "PARQUET",
        Format::ArrowFile | Format::ArrowStream => "ARROW",
        _ => {
            return plan_err!(
                "COPY cannot write {}: end the name in .csv, .tsv, .jsonl, .parquet or .arrow",
                copy.target
            );
        }
    };
    copy.stored_as = Some(name.to_owned());
    let delimiter = (format == Format::Delimited(b'\t')).then_some(("delimiter", "\t"));
    let compression = compression.filter(|_| matches!(name, "CSV" | "JSON")).map(|own| ("compression", own.name()));
    for (option, value) in delimiter.into_iter().chain(compression) {
        if !copy.options.iter().any(|(given, _)| given.to_lowercase().trim_start_matches("format.") == option) {
            copy.options.push((format!("format.{option}"), Value::SingleQuotedString(value.to_owned())));
        }
    }
    Ok(())
}

/// Completes the `plan` of a statement that was `written` as a copy. Any other is returned as it is.
pub(crate) fn plan_copy(plan: LogicalPlan, written: &Statement) -> Result<LogicalPlan> {
    let (LogicalPlan::Copy(copy), Statement::CopyTo(written)) = (&plan, written) else { return Ok(plan) };
    let (path, mut copy) = (Path::new(&written.target), copy.clone());
    let is_plain = written.stored_as.is_none() && written.options.is_empty() && written.partitioned_by.is_empty();
    let is_local_file = !written.target.contains("://") && !written.target.ends_with('/') && !path.is_dir();
    let rows = Arc::unwrap_or_clone(copy.input);
    match Format::with_compression(path) {
        // DataFusion's writer follows the session's settings for Parquet.
        (Some(format), compression)
            if is_plain && is_local_file && (format, compression) != (Format::Parquet, None) =>
        {
            let schema = Arc::clone(rows.schema().inner());
            let export = provider_as_source(Arc::new(Export { path: path.to_owned(), format, compression, schema }));
            return LogicalPlanBuilder::insert_into(rows, "copy", export, InsertOp::Append)?.build();
        }
        _ if copy.file_type.get_ext() == "csv" => copy.input = Arc::new(with_nested_as_json(rows)?),
        _ => copy.input = Arc::new(rows),
    }
    Ok(LogicalPlan::Copy(copy))
}

fn with_nested_as_json(rows: LogicalPlan) -> Result<LogicalPlan> {
    let schema = Arc::clone(rows.schema());
    if !schema.fields().iter().any(|field| field.data_type().is_nested()) {
        return Ok(rows);
    }
    let to_json = |values: &[ColumnarValue]| Ok(json_values(&ColumnarValue::values_to_arrays(values)?[0])?.into());
    let columns = schema.iter().map(|(table, field)| match (Expr::from((table, field)), field.data_type()) {
        (column, nested) if nested.is_nested() => {
            let function =
                create_udf("json_text", vec![nested.clone()], DataType::Utf8, Volatility::Volatile, Arc::new(to_json));
            function.call(vec![column]).alias_qualified(table.cloned(), field.name())
        }
        (column, _) => column,
    });
    LogicalPlanBuilder::from(rows).project(columns)?.build()
}
