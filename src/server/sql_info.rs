//! What the server tells drivers about itself and its SQL types.

use arrow_flight::sql::metadata::{SqlInfoDataBuilder, XdbcTypeInfo, XdbcTypeInfoDataBuilder};
use arrow_flight::sql::{
    CommandGetSqlInfo, CommandGetXdbcTypeInfo, Nullable, Searchable, SqlInfo, SqlNullOrdering,
    SqlSupportedCaseSensitivity, SqlSupportedTransaction, XdbcDataType,
};
use datafusion::arrow::ARROW_VERSION;
use datafusion::arrow::array::RecordBatch;
use tonic::Status;

pub(super) fn server(command: CommandGetSqlInfo, read_only: bool) -> Result<RecordBatch, Status> {
    let mut info = SqlInfoDataBuilder::new();
    for (name, text) in [
        (SqlInfo::FlightSqlServerName, "Broadhead"),
        (SqlInfo::FlightSqlServerVersion, env!("CARGO_PKG_VERSION")),
        (SqlInfo::FlightSqlServerArrowVersion, ARROW_VERSION),
        (SqlInfo::SqlIdentifierQuoteChar, "\""),
        (SqlInfo::SqlSearchStringEscape, "\\"),
        (SqlInfo::SqlExtraNameCharacters, ""),
        (SqlInfo::SqlCatalogTerm, "catalog"),
        (SqlInfo::SqlSchemaTerm, "schema"),
    ] {
        info.append(name, text);
    }
    for (name, flag) in [
        (SqlInfo::FlightSqlServerReadOnly, read_only),
        (SqlInfo::FlightSqlServerSql, true),
        (SqlInfo::FlightSqlServerSubstrait, false),
        (SqlInfo::FlightSqlServerCancel, true),
        (SqlInfo::FlightSqlServerBulkIngestion, !read_only),
        (SqlInfo::FlightSqlServerIngestTransactionsSupported, false),
        (SqlInfo::SqlDdlCatalog, false),
        (SqlInfo::SqlDdlSchema, false),
        (SqlInfo::SqlDdlTable, !read_only),
        (SqlInfo::SqlAllTablesAreSelectable, true),
        (SqlInfo::SqlCatalogAtStart, true),
        (SqlInfo::SqlSupportsColumnAliasing, true),
        (SqlInfo::SqlNullPlusNullIsNull, true),
        (SqlInfo::SqlTransactionsSupported, false),
        (SqlInfo::SqlSavepointsSupported, false),
        (SqlInfo::SqlStoredProceduresSupported, false),
    ] {
        info.append(name, flag);
    }
    for (name, choice) in [
        (SqlInfo::FlightSqlServerTransaction, SqlSupportedTransaction::None as i32),
        (SqlInfo::SqlIdentifierCase, SqlSupportedCaseSensitivity::SqlCaseSensitivityLowercase as i32),
        (SqlInfo::SqlNullOrdering, SqlNullOrdering::SqlNullsSortedHigh as i32),
    ] {
        info.append(name, choice);
    }
    Ok(command.into_builder(&info.build()?).build()?)
}

pub(super) fn types(command: CommandGetXdbcTypeInfo) -> Result<RecordBatch, Status> {
    let mut types = XdbcTypeInfoDataBuilder::new();
    for (name, data_type) in [
        ("BOOLEAN", XdbcDataType::XdbcBit),
        ("TINYINT", XdbcDataType::XdbcTinyint),
        ("SMALLINT", XdbcDataType::XdbcSmallint),
        ("INTEGER", XdbcDataType::XdbcInteger),
        ("BIGINT", XdbcDataType::XdbcBigint),
        ("REAL", XdbcDataType::XdbcReal),
        ("DOUBLE", XdbcDataType::XdbcDouble),
        ("DECIMAL", XdbcDataType::XdbcDecimal),
        ("VARCHAR", XdbcDataType::XdbcVarchar),
        ("BYTEA", XdbcDataType::XdbcVarbinary),
        ("DATE", XdbcDataType::XdbcDate),
        ("TIME", XdbcDataType::XdbcTime),
        ("TIMESTAMP", XdbcDataType::XdbcTimestamp),
    ] {
        let is_text = data_type == XdbcDataType::XdbcVarchar;
        types.append(XdbcTypeInfo {
            type_name: name.into(),
            data_type,
            sql_data_type: data_type,
            literal_prefix: is_text.then(|| "'".into()),
            literal_suffix: is_text.then(|| "'".into()),
            nullable: Nullable::NullabilityNullable,
            case_sensitive: is_text,
            searchable: if is_text { Searchable::Full } else { Searchable::Basic },
            ..XdbcTypeInfo::default()
        });
    }
    Ok(command.into_builder(&types.build()?).build()?)
}
