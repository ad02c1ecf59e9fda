//! What the server tells drivers about itself and its SQL types.

use std::collections::BTreeMap;

use arrow_flight::sql::metadata::{SqlInfoDataBuilder, XdbcTypeInfo, XdbcTypeInfoDataBuilder};
use arrow_flight::sql::{
    CommandGetSqlInfo, CommandGetXdbcTypeInfo, Nullable, Searchable, SqlInfo, SqlNullOrdering,
    SqlSupportedCaseSensitivity, SqlSupportedTransaction, XdbcDataType,
};
use datafusion::arrow::ARROW_VERSION;
use datafusion::arrow::array::RecordBatch;
use datafusion::logical_expr::ScalarUDF;
use datafusion::sql::sqlparser::keywords::RESERVED_FOR_TABLE_ALIAS;
use tonic::Status;

const TEXTS: [(SqlInfo, &str); 11] = [
    (SqlInfo::FlightSqlServerName, "Broadhead"),
    (SqlInfo::FlightSqlServerVersion, env!("CARGO_PKG_VERSION")),
    (SqlInfo::FlightSqlServerArrowVersion, ARROW_VERSION),
    (SqlInfo::FlightSqlServerSubstraitMinVersion, ""),
    (SqlInfo::FlightSqlServerSubstraitMaxVersion, ""),
    (SqlInfo::SqlIdentifierQuoteChar, "\""),
    (SqlInfo::SqlSearchStringEscape, "\\"),
    (SqlInfo::SqlExtraNameCharacters, ""),
    (SqlInfo::SqlCatalogTerm, "catalog"),
    (SqlInfo::SqlSchemaTerm, "schema"),
    (SqlInfo::SqlProcedureTerm, "procedure"),
];

const SUPPORTED: [SqlInfo; 12] = [
    SqlInfo::FlightSqlServerSql,
    SqlInfo::FlightSqlServerCancel,
    SqlInfo::SqlAllTablesAreSelectable,
    SqlInfo::SqlCatalogAtStart,
    SqlInfo::SqlSupportsColumnAliasing,
    SqlInfo::SqlNullPlusNullIsNull,
    SqlInfo::SqlSupportsTableCorrelationNames,
    SqlInfo::SqlSupportsExpressionsInOrderBy,
    SqlInfo::SqlSupportsOrderByUnrelated,
    SqlInfo::SqlSupportsNonNullableColumns,
    SqlInfo::SqlCorrelatedSubqueriesSupported,
    SqlInfo::SqlMaxRowSizeIncludesBlobs,
];

const UNSUPPORTED: [SqlInfo; 16] = [
    SqlInfo::FlightSqlServerSubstrait,
    SqlInfo::FlightSqlServerIngestTransactionsSupported,
    SqlInfo::SqlDdlCatalog,
    SqlInfo::SqlDdlSchema,
    // True would mean that an alias must differ from its table's name.
    SqlInfo::SqlSupportsDifferentTableCorrelationNames,
    // `LIKE` takes no escape character but the backslash.
    SqlInfo::SqlSupportsLikeEscapeClause,
    SqlInfo::SqlSupportsIntegrityEnhancementFacility,
    SqlInfo::SqlSelectForUpdateSupported,
    SqlInfo::SqlStoredProceduresSupported,
    SqlInfo::SqlTransactionsSupported,
    SqlInfo::SqlDataDefinitionCausesTransactionCommit,
    SqlInfo::SqlDataDefinitionsInTransactionsIgnored,
    SqlInfo::SqlSavepointsSupported,
    SqlInfo::SqlNamedParametersSupported,
    SqlInfo::SqlLocatorsUpdateCopy,
    SqlInfo::SqlStoredFunctionsUsingCallSyntaxSupported,
];

/// Choices, and masks in which bit n stands for value n of the key's enumeration in `FlightSql.proto`.
const NUMBERS: [(SqlInfo, i32); 22] = [
    (SqlInfo::FlightSqlServerTransaction, SqlSupportedTransaction::None as i32),
    (SqlInfo::FlightSqlServerTransactionTimeout, 0),
    // Prepared statements never time out.
    (SqlInfo::FlightSqlServerStatementTimeout, 0),
    (SqlInfo::SqlIdentifierCase, SqlSupportedCaseSensitivity::SqlCaseSensitivityLowercase as i32),
    // The enumeration has no value for names that keep their case.
    (SqlInfo::SqlQuotedIdentifierCase, SqlSupportedCaseSensitivity::SqlCaseSensitivityUnknown as i32),
    (SqlInfo::SqlNullOrdering, SqlNullOrdering::SqlNullsSortedHigh as i32),
    // By columns that are not selected, and by more than are.
    (SqlInfo::SqlSupportedGroupBy, 0b11),
    // ODBC's minimum grammar. Its core has GRANT.
    (SqlInfo::SqlSupportedGrammar, 0b1),
    (SqlInfo::SqlAnsi92SupportedLevel, 0b1),
    // Full and limited ones.
    (SqlInfo::SqlOuterJoinsSupportLevel, 0b110),
    (SqlInfo::SqlSchemasSupportedActions, 0),
    (SqlInfo::SqlCatalogsSupportedActions, 0),
    (SqlInfo::SqlSupportedPositionedCommands, 0),
    // In comparisons, EXISTS, IN, and ANY or ALL.
    (SqlInfo::SqlSupportedSubqueries, 0b1111),
    // UNION and UNION ALL.
    (SqlInfo::SqlSupportedUnions, 0b11),
    (SqlInfo::SqlDefaultTransactionIsolation, 0),
    (SqlInfo::SqlSupportedTransactionsIsolationLevels, 0b1),
    // Forward only, and read only.
    (SqlInfo::SqlSupportedResultSetTypes, 0b10),
    (SqlInfo::SqlSupportedConcurrenciesForResultSetUnspecified, 0),
    (SqlInfo::SqlSupportedConcurrenciesForResultSetForwardOnly, 0b10),
    (SqlInfo::SqlSupportedConcurrenciesForResultSetScrollSensitive, 0),
    (SqlInfo::SqlSupportedConcurrenciesForResultSetScrollInsensitive, 0),
];

/// The keys from `SQL_MAX_BINARY_LITERAL_LENGTH` to `SQL_MAX_USERNAME_LENGTH`. Zero stands for no limit of its own.
const MAXIMA: std::ops::RangeInclusive<i32> =
    SqlInfo::SqlMaxBinaryLiteralLength as i32..=SqlInfo::SqlMaxUsernameLength as i32;

pub(super) fn server(command: CommandGetSqlInfo, read_only: bool) -> Result<RecordBatch, Status> {
    use datafusion::functions::{core, datetime, math, string, unicode};
    let mut info = SqlInfoDataBuilder::new();
    // The builder keeps the last value of a key.
    MAXIMA.filter_map(|key| SqlInfo::try_from(key).ok()).for_each(|key| info.append(key, 0_i64));
    info.append(SqlInfo::SqlMaxStatementLength, crate::session::STATEMENT_BYTES.most as i64);
    info.append(SqlInfo::SqlMaxTablesInSelect, crate::session::TABLES.most as i64);
    TEXTS.into_iter().for_each(|(key, text)| info.append(key, text));
    NUMBERS.into_iter().for_each(|(key, number)| info.append(key, number));
    SUPPORTED.into_iter().for_each(|key| info.append(key, true));
    UNSUPPORTED.into_iter().for_each(|key| info.append(key, false));
    info.append(SqlInfo::FlightSqlServerReadOnly, read_only);
    for key in [SqlInfo::FlightSqlServerBulkIngestion, SqlInfo::SqlDdlTable, SqlInfo::SqlBatchUpdatesSupported] {
        info.append(key, !read_only);
    }

    let names = |functions: &[Vec<std::sync::Arc<ScalarUDF>>]| -> Vec<String> {
        functions.iter().flatten().map(|function| function.name().to_uppercase()).collect()
    };
    let keywords = RESERVED_FOR_TABLE_ALIAS.iter().map(|keyword| format!("{keyword:?}")).collect();
    for (key, names) in [
        (SqlInfo::SqlKeywords, keywords),
        (SqlInfo::SqlNumericFunctions, names(&[math::functions()])),
        (SqlInfo::SqlStringFunctions, names(&[string::functions(), unicode::functions()])),
        (SqlInfo::SqlSystemFunctions, names(&[core::functions()])),
        (SqlInfo::SqlDatetimeFunctions, names(&[datetime::functions()])),
    ] {
        info.append(key, &names.iter().map(String::as_str).collect::<Vec<_>>()[..]);
    }
    // This is about JDBC's `{fn CONVERT(...)}`, which SQL here does not have. `CAST` is not meant.
    info.append(SqlInfo::SqlSupportsConvert, BTreeMap::<i32, Vec<i32>>::new());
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
