//! A program that was written for release b3f21b0. It uses each public item, with the signature that it had then.

use std::fmt::Debug;
use std::path::{Path, PathBuf};

use broadhead::datafusion::arrow::datatypes::{DataType, SchemaRef};
use broadhead::datafusion::common::ScalarValue;
use broadhead::datafusion::error::{DataFusionError, Result};
use broadhead::datafusion::execution::SendableRecordBatchStream;
use broadhead::datafusion::prelude::{DataFrame, SessionContext};
use broadhead::{Database, Prepared, Session, datafusion, register};
use futures::TryStreamExt;
use tempfile::TempDir;

use crate::lines;

// The compiler checks these.
const _: () = {
    const fn shared<T: Debug + Send + Sync + Unpin + 'static>() {}
    const fn cloned<T: Clone>() {}
    shared::<(Database, Session, Prepared)>();
    cloned::<(Database, Session)>();

    let _: fn(PathBuf) -> Result<Database, DataFusionError> = Database::open;
    let _: fn(&'static str) -> Result<Database> = Database::open;
    let _: fn(&Database) -> Session = Database::session;
    let _: fn(&Session) -> &SessionContext = Session::context;
    let _: fn(&Prepared) -> SchemaRef = Prepared::schema;
    let _: fn(&Prepared) -> &[Option<DataType>] = Prepared::parameter_types;
    let _: fn(&SessionContext) -> Result<()> = register;
    #[cfg(feature = "cli")]
    let _: fn() -> std::process::ExitCode = broadhead::cli::main;
};

// The asynchronous methods, whose futures a program may spawn.

fn sql(session: &Session, text: &str) -> impl Future<Output = Result<DataFrame>> + Send {
    session.sql(text)
}

fn prepare(session: &Session, text: &str) -> impl Future<Output = Result<Prepared>> + Send {
    session.prepare(text)
}

fn execute(
    prepared: &Prepared,
    values: Vec<ScalarValue>,
) -> impl Future<Output = Result<SendableRecordBatchStream>> + Send {
    prepared.execute(values)
}

async fn rows(frame: Result<DataFrame>) -> Vec<String> {
    lines(&frame.unwrap().collect().await.unwrap())
}

/// A database whose table `t` the release wrote.
fn released_table() -> TempDir {
    let (folder, fixture) = (TempDir::new().unwrap(), "engine/tests/fixtures/format-1/by-column");
    std::fs::create_dir(folder.path().join("t")).unwrap();
    for file in std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(fixture)).unwrap() {
        let file = file.unwrap();
        std::fs::copy(file.path(), folder.path().join("t").join(file.file_name())).unwrap();
    }
    folder
}

/// A program's own DataFusion and Arrow must be of the same major versions as the crate's.
#[test]
fn the_exported_datafusion_and_arrow_are_the_releases() {
    let major = |version: &'static str| version.split('.').next().unwrap();
    assert_eq!([datafusion::DATAFUSION_VERSION, datafusion::arrow::ARROW_VERSION].map(major), ["55", "59"]);
}

#[tokio::test]
async fn a_database_searches_and_writes() {
    let folder = released_table();
    let database = Database::open(&folder).unwrap();
    let session = database.session();
    let best = "SELECT id, _score FROM search('t', $1) WHERE size > $2 ORDER BY _score DESC, id LIMIT $3";
    let best = prepare(&session, best).await.unwrap();
    assert_eq!(best.parameter_types()[..2], [Some(DataType::Utf8), Some(DataType::Float64)]);
    let schema = best.schema();
    let columns: Vec<_> = schema.fields().iter().map(|field| (field.name().as_str(), field.data_type())).collect();
    assert_eq!(columns, [("id", &DataType::Int64), ("_score", &DataType::Float64)]);
    let search = async |query: &str| {
        let stream = execute(&best, vec![query.into(), 100.into(), 2.into()]).await.unwrap();
        lines(&stream.try_collect::<Vec<_>>().await.unwrap())
    };
    for _ in 0..3 {
        assert_eq!(search("rare").await, ["3507 8.500503540039062", "501 7.771731376647949"]);
    }

    // A write runs when its frame is read, and every session then sees it.
    let (other, insert) = (database.session(), "INSERT INTO t (id, body, size) VALUES (9000, 'owl', 200)");
    let unread = sql(&other, insert).await;
    assert!(search("owl").await.is_empty());
    assert_eq!(rows(unread).await, ["1"]);
    assert_eq!(search("owl").await, ["9000 12.180675506591797"]);

    // A table that is added to the context belongs to that session and its clones.
    let rare = sql(&session, "SELECT id FROM search('t', 'rare')").await.unwrap();
    session.context().register_table("rare", rare.into_view()).unwrap();
    assert_eq!(rows(sql(&session.clone(), "SELECT count(*) FROM rare").await).await, ["9"]);
    assert!(sql(&other, "SELECT count(*) FROM rare").await.unwrap_err().to_string().contains("rare"));
}

#[tokio::test]
async fn a_context_of_ones_own_searches_and_writes() {
    let (folder, context) = (released_table(), SessionContext::new());
    register(&context).unwrap();
    let run = async |text: &str| rows(context.sql(text).await).await;
    let place = folder.path().join("t");
    run(&format!("CREATE EXTERNAL TABLE t STORED AS BROADHEAD LOCATION '{}'", place.display())).await;

    let best = context.sql("SELECT id FROM search('t', $1) ORDER BY _score DESC LIMIT 1").await.unwrap();
    assert_eq!(rows(best.with_param_values(vec![ScalarValue::from("rare")])).await, ["3507"]);
    // Here a named argument cannot skip an earlier one, so each must keep its place.
    let marked = "highlight(body, 'w6', before => '[', after => ']', words => 0, syntax => 'query', escaping => 'none', \
                  analyzer => 'whitespace')";
    let row = format!("SELECT {marked} FROM t WHERE id = 6 AND matches(body, 'w6 -w1', syntax => 'query')");
    assert_eq!(run(&row).await, ["w40 w0 [w6] w88 w5"]);
    assert_eq!(run("DELETE FROM t WHERE matches(body, 'rare')").await, ["9"]);
    assert_eq!(run("SELECT count(*) FROM t").await, ["4590"]);
}
