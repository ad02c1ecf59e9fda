//! `SHOW CREATE TABLE`: the statements that make an empty table like this one.

use broadhead_engine::analysis::REVISION;
use broadhead_engine::table::Snapshot;
use broadhead_udfs::OrSql;
use datafusion::arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use datafusion::common::{Result, TableReference};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use crate::table::BroadheadTable;

/// Words that start something other than a column or a name, where these statements have one.
const CLAUSE_WORDS: [&str; 14] = [
    "check",
    "concurrently",
    "constraint",
    "foreign",
    "from",
    "fulltext",
    "if",
    "index",
    "key",
    "like",
    "on",
    "primary",
    "spatial",
    "unique",
];

/// One row, with the columns that DataFusion gives for a view.
pub(super) fn plan(state: &SessionState, name: TableReference, table: &BroadheadTable) -> Result<LogicalPlan> {
    let defaults = &state.config_options().catalog;
    let name = name.resolve(&defaults.default_catalog, &defaults.default_schema);
    let definition = statements(&name.table, &*table.table().table().snapshot().or_sql()?);
    let row = [
        ("table_catalog", &*name.catalog),
        ("table_schema", &*name.schema),
        ("table_name", &*name.table),
        ("definition", &definition),
    ];
    LogicalPlanBuilder::empty(true).project(row.map(|(column, value)| lit(value).alias(column)))?.build()
}

fn statements(name: &str, table: &Snapshot) -> String {
    let (name, options) = (identifier(name), table.options());
    let is_generated = |column: &str| options.generated_key && column == options.key;
    let fields = table.schema().fields().iter().map(AsRef::as_ref);
    let columns: Vec<&Field> = fields.filter(|field| !is_generated(field.name())).collect();
    let mut pairs = options.pairs();
    pairs.retain(|(option, value)| !(*option == "key" && is_generated(value)));
    let with = with_clause(&pairs);
    let mut sql = match columns.iter().map(|field| declaration(field)).collect::<Option<Vec<_>>>() {
        Some(declarations) => format!("CREATE TABLE {name} (\n  {}\n){with};", declarations.join(",\n  ")),
        None => {
            let empty = |field: &&Field| {
                format!("arrow_cast(NULL, {}) AS {}", literal(&field.data_type().to_string()), quoted(field.name()))
            };
            let columns: Vec<String> = columns.iter().map(empty).collect();
            format!("CREATE TABLE {name}{with} AS SELECT\n  {}\nLIMIT 0;", columns.join(",\n  "))
        }
    };
    for index in table.indexes() {
        let places = index.columns.iter().filter_map(|&id| table.column_of(id));
        let columns: Vec<String> = places.map(|place| identifier(table.schema().field(place).name())).collect();
        let (own, method, with) = (identifier(&index.name), index.kind.method(), with_clause(&index.kind.pairs()));
        sql += &format!("\nCREATE INDEX {own} ON {name} USING {method} ({}){with};", columns.join(", "));
    }
    match options.analyzer.revision() {
        REVISION => sql,
        old => format!("-- The table has revision {old} of its analyzer. A new one gets revision {REVISION}.\n{sql}"),
    }
}

fn with_clause(pairs: &[(&str, String)]) -> String {
    let pairs: Vec<String> = pairs.iter().map(|(name, value)| format!("{name} = {}", literal(value))).collect();
    if pairs.is_empty() { String::new() } else { format!(" WITH ({})", pairs.join(", ")) }
}

fn declaration(field: &Field) -> Option<String> {
    let required = if field.is_nullable() { "" } else { " NOT NULL" };
    Some(format!("{} {}{required}", identifier(field.name()), sql_type(field.data_type())?))
}

/// The SQL type that holds the same values, if there is one. Arrow's layouts of strings and lists count as one.
fn sql_type(data_type: &DataType) -> Option<String> {
    let name = match data_type {
        DataType::Boolean => "BOOLEAN",
        DataType::Int8 => "TINYINT",
        DataType::Int16 => "SMALLINT",
        DataType::Int32 => "INT",
        DataType::Int64 => "BIGINT",
        DataType::UInt8 => "TINYINT UNSIGNED",
        DataType::UInt16 => "SMALLINT UNSIGNED",
        DataType::UInt32 => "INT UNSIGNED",
        DataType::UInt64 => "BIGINT UNSIGNED",
        DataType::Float32 => "REAL",
        DataType::Float64 => "DOUBLE",
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => "TEXT",
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView => "BYTEA",
        DataType::Date32 => "DATE",
        DataType::Time64(TimeUnit::Nanosecond) => "TIME",
        DataType::Timestamp(TimeUnit::Second, None) => "TIMESTAMP(0)",
        DataType::Timestamp(TimeUnit::Millisecond, None) => "TIMESTAMP(3)",
        DataType::Timestamp(TimeUnit::Microsecond, None) => "TIMESTAMP(6)",
        DataType::Timestamp(TimeUnit::Nanosecond, None) => "TIMESTAMP",
        DataType::Interval(IntervalUnit::MonthDayNano) => "INTERVAL",
        DataType::Decimal128(precision, scale @ 0..) | DataType::Decimal256(precision, scale @ 0..) => {
            return Some(format!("DECIMAL({precision}, {scale})"));
        }
        DataType::Dictionary(_, values) => return sql_type(values),
        DataType::List(item) | DataType::LargeList(item) => return Some(format!("{}[]", sql_type(item.data_type())?)),
        DataType::FixedSizeList(item, size) => return Some(format!("{}[{size}]", sql_type(item.data_type())?)),
        _ => return None,
    };
    Some(name.to_owned())
}

/// A name, in quotes only if it needs them.
fn identifier(name: &str) -> String {
    let is_simple = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
    let as_expression = || Parser::new(&GenericDialect).try_with_sql(name)?.parse_expr();
    let reads_back = || matches!(as_expression(), Ok(ast::Expr::Identifier(word)) if word.value == name);
    if is_simple && !CLAUSE_WORDS.contains(&name) && reads_back() { name.to_owned() } else { quoted(name) }
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
