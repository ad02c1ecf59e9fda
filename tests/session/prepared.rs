use broadhead::Prepared;
use broadhead::datafusion::arrow::datatypes::DataType;
use broadhead::datafusion::common::ScalarValue;
use broadhead::datafusion::error::Result;
use broadhead::datafusion::physical_plan::common::collect;

use crate::{lines, owls, run};

const BEST: &str = "SELECT id FROM search('t', $1) ORDER BY _score DESC LIMIT 1";

async fn execute(prepared: &Prepared, values: &[ScalarValue]) -> Result<Vec<String>> {
    Ok(lines(&collect(prepared.execute(values.to_vec()).await?).await?))
}

/// Runs it often enough that both the fresh and the kept plan answer.
async fn always(prepared: &Prepared, values: &[ScalarValue], expected: &[&str]) {
    for _ in 0..3 {
        assert_eq!(execute(prepared, values).await.unwrap(), expected);
    }
}

#[tokio::test]
async fn a_parameter_among_values_keeps_its_value_unless_it_is_cast() {
    let (_folder, session) = owls().await;
    let rows = async |cell: &str| session.prepare(&format!("SELECT * FROM (VALUES ({cell}), (3))")).await.unwrap();
    always(&rows("$1").await, &[7.5.into()], &["7.5", "3.0"]).await;
    always(&rows("$1").await, &[7.into()], &["7", "3"]).await;
    always(&rows("CAST($1 AS BIGINT)").await, &[7.5.into()], &["7", "3"]).await;
}

#[tokio::test]
async fn min_match_takes_a_number_or_a_word() {
    let (_folder, session) = owls().await;
    let count = |least: &str| format!("SELECT count(*) FROM search('t', 'owl elm', min_match => {least})");
    let prepared = session.prepare(&count("$1")).await.unwrap();
    assert_eq!(prepared.parameter_types(), [Some(DataType::Int64)]);
    for (value, literal) in [(ScalarValue::from(1i64), "1"), ("all".into(), "2"), ("50%".into(), "1")] {
        always(&prepared, &[value], &[&run(&session, &count(literal)).await.unwrap()[0]]).await;
    }
}

#[tokio::test]
async fn each_run_equals_the_literal_statement() {
    let (_folder, session) = owls().await;
    let shapes = [
        "SELECT id, _score FROM search('t', $1) WHERE tag >= $2 ORDER BY _score DESC LIMIT $3",
        "SELECT id, bm25(body, $1) AS s FROM t WHERE matches(body, $1) AND tag >= $2 ORDER BY s DESC LIMIT $3",
        "SELECT tag, count(*) FROM search('t', $1) WHERE tag >= $2 GROUP BY tag ORDER BY tag LIMIT $3",
    ];
    for sql in shapes {
        let prepared = session.prepare(sql).await.unwrap();
        for turn in 0..10 {
            let (query, tag, k) = (["owl", "elm"][turn % 2], ["a", "a", "b"][turn % 3], 1 + turn as i64 / 5);
            let literal = sql.replace("$1", &format!("'{query}'")).replace("$2", &format!("'{tag}'"));
            let expected = run(&session, &literal.replace("$3", &k.to_string())).await.unwrap();
            assert!(!expected.is_empty());
            assert_eq!(execute(&prepared, &[query.into(), tag.into(), k.into()]).await.unwrap(), expected, "{sql}");
        }
    }
}

#[tokio::test]
async fn sees_writes_replacements_and_drops() {
    let (_folder, session) = owls().await;
    let (best, owl) = (session.prepare(BEST).await.unwrap(), ["owl".into()]);
    always(&best, &owl, &["1"]).await;
    run(&session, "DELETE FROM t WHERE id = 1").await.unwrap();
    always(&best, &owl, &["2"]).await;
    run(&session, "CREATE OR REPLACE TABLE t (body TEXT, id INT PRIMARY KEY) AS VALUES ('owl', 7)").await.unwrap();
    always(&best, &owl, &["7"]).await;
    run(&session, "DROP TABLE t").await.unwrap();
    assert!(execute(&best, &owl).await.unwrap_err().to_string().contains("not found"));
    run(&session, "CREATE TABLE t (id INT PRIMARY KEY, body TEXT) AS VALUES (8, 'owl')").await.unwrap();
    always(&best, &owl, &["8"]).await;
    run(&session, "CREATE OR REPLACE TABLE t (id TEXT PRIMARY KEY, body TEXT) AS VALUES ('x', 'owl')").await.unwrap();
    assert!(execute(&best, &owl).await.unwrap_err().to_string().contains("prepare it again"));
}

#[tokio::test]
async fn a_kept_join_does_not_read_a_dropped_column() {
    let (_folder, session) = owls().await;
    run(&session, "CREATE TABLE z WITH (key = 'id') AS SELECT id, 10 AS a, 1 AS b FROM t").await.unwrap();
    let sql = "SELECT z.a FROM search('t', $1) s JOIN z ON z.id = s.id ORDER BY _score DESC LIMIT 1";
    let prepared = session.prepare(sql).await.unwrap();
    always(&prepared, &["owl".into()], &["10"]).await;
    run(&session, "ALTER TABLE z DROP COLUMN a").await.unwrap();
    assert!(execute(&prepared, &["owl".into()]).await.is_err());
    run(&session, "ALTER TABLE z ADD COLUMN a BIGINT").await.unwrap();
    let expected = run(&session, "SELECT CAST(NULL AS BIGINT)").await.unwrap();
    always(&prepared, &["owl".into()], &[&expected[0]]).await;
}

#[tokio::test]
async fn sees_views_settings_and_the_clock() {
    let (_folder, session) = owls().await;
    run(&session, "CREATE VIEW v AS SELECT * FROM search('t', 'owl')").await.unwrap();
    let best = session.prepare("SELECT id FROM v ORDER BY _score DESC LIMIT 1").await.unwrap();
    always(&best, &[], &["1"]).await;
    run(&session, "CREATE OR REPLACE VIEW v AS SELECT * FROM search('t', 'elm')").await.unwrap();
    always(&best, &[], &["3"]).await;

    let hour =
        "SELECT to_unixtime(to_timestamp('1970-01-01 00:00:00')) FROM search('t', $1) ORDER BY _score DESC LIMIT 1";
    let hour = session.prepare(hour).await.unwrap();
    always(&hour, &["owl".into()], &["0"]).await;
    run(&session, "SET datafusion.execution.time_zone = '-01:00'").await.unwrap();
    always(&hour, &["owl".into()], &["3600"]).await;

    let clock = session.prepare("SELECT now() FROM search('t', 'owl') ORDER BY _score DESC LIMIT 1").await.unwrap();
    let mut times = Vec::new();
    for _ in 0..4 {
        times.push(execute(&clock, &[]).await.unwrap());
    }
    assert!(times.windows(2).all(|pair| pair[0] != pair[1]), "{times:?}");
}

#[tokio::test]
async fn preparing_changes_nothing() {
    let (_folder, session) = owls().await;
    let drop = session.prepare("DROP TABLE t").await.unwrap();
    let insert = session.prepare("INSERT INTO t VALUES (?, ?, ?)").await.unwrap();
    assert_eq!(insert.parameter_types()[0], Some(DataType::Int32));
    let hostile = "'); DROP TABLE t; --";
    assert_eq!(execute(&insert, &[4_i64.into(), ScalarValue::Null, hostile.into()]).await.unwrap(), ["1"]);
    assert_eq!(run(&session, "SELECT body FROM t WHERE id = 4").await.unwrap(), [hostile]);
    let copy = session.prepare("CREATE TABLE u AS SELECT id, body FROM search('t', $1)").await.unwrap();
    assert_eq!(execute(&copy, &["elm".into()]).await.unwrap(), ["2"]);
    execute(&drop, &[]).await.unwrap();
    assert!(run(&session, "SELECT * FROM t").await.is_err());
}

#[tokio::test]
async fn values_keep_their_meaning() {
    let (_folder, session) = owls().await;
    let below =
        session.prepare("SELECT id FROM search('t', 'owl') WHERE id < $1 ORDER BY _score DESC LIMIT 5").await.unwrap();
    always(&below, &[2.5.into()], &["1", "2"]).await;
    always(&below, &[(1_i64 << 40).into()], &["1", "2", "3"]).await;
    always(&below, &["2".into()], &["1"]).await;
    always(&below, &[ScalarValue::Null], &[]).await;
    assert!(execute(&below, &["two".into()]).await.unwrap_err().to_string().contains("$1 must be Int32"));
    assert!(execute(&below, &[]).await.unwrap_err().to_string().contains("has 1 parameters"));
    assert!(session.prepare("SELECT $1, ?").await.is_err());
}
