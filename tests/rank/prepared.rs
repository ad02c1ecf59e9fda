//! Parameters, wherever they stand and however they are bound.

use broadhead::datafusion::arrow::datatypes::DataType;
use broadhead::datafusion::scalar::ScalarValue;

use crate::support::{Fixture, as_text, execute, first_column, rows};

const FORMS: &[&str] = &[
    "SELECT id, _score FROM search('t', $1) ORDER BY _score DESC LIMIT 1",
    "SELECT id, _score FROM search('t', 'gnu ' || $1) WHERE id > 0 ORDER BY _score DESC, id LIMIT 1",
    "SELECT id, _score FROM sparta_topk('t', $1, 1)",
    "SELECT id, bm25(body, $1) AS s FROM t WHERE matches(body, $1) ORDER BY s DESC LIMIT 1",
    "SELECT id, sum(score) AS s FROM postings('t') WHERE term IN ($1, 'gnu') GROUP BY id ORDER BY s DESC LIMIT 1",
];

#[tokio::test]
async fn each_execution_has_its_own_query() {
    let fixture = Fixture::owls().await;
    for form in FORMS {
        let statement = fixture.on.prepare(form).await.unwrap();
        rows(&fixture.on, &format!("PREPARE p AS {form}")).await.unwrap();
        for (word, id) in [("owl", "1"), ("elm", "3")].repeat(5) {
            let literal = rows(&fixture.off, &form.replace("$1", &format!("'{word}'"))).await.unwrap();
            assert_eq!(first_column(&literal), [id], "{form}");
            assert_eq!(execute(&statement, [word.into()]).await.unwrap(), literal, "{form}");
            assert_eq!(rows(&fixture.on, &format!("EXECUTE p('{word}')")).await.unwrap(), literal, "{form}");
        }
        rows(&fixture.on, "DEALLOCATE p").await.unwrap();
    }
}

#[tokio::test]
async fn a_data_frame_takes_parameter_values() {
    let fixture = Fixture::owls().await;
    let frame = fixture.on.sql("SELECT id FROM search('t', $1) ORDER BY _score DESC LIMIT $2").await.unwrap();
    let frame = frame.with_param_values(vec![ScalarValue::from("elm"), ScalarValue::from(1i64)]).unwrap();
    assert_eq!(as_text(&frame.collect().await.unwrap()), [["3"]]);
}

#[tokio::test]
async fn conditions_and_limits_bind_late() {
    let fixture = Fixture::owls().await;
    let sql = "SELECT id FROM search('t', $1, min_match => $2) WHERE id > $3 ORDER BY _score DESC LIMIT $4 OFFSET $5";
    let statement = fixture.on.prepare(sql).await.unwrap();
    assert_eq!(statement.parameter_types()[..2], [Some(DataType::Utf8), Some(DataType::Int64)]);
    let ids = async |query: &str, numbers: [Option<i64>; 4]| {
        let found = execute(&statement, std::iter::once(query.into()).chain(numbers.map(ScalarValue::Int64))).await?;
        Ok::<_, broadhead::datafusion::error::DataFusionError>(first_column(&found).join(" "))
    };
    assert_eq!(ids("owl", [None, Some(1), Some(1), Some(0)]).await.unwrap(), "2");
    assert_eq!(ids("owl", [None, Some(0), Some(2), Some(1)]).await.unwrap(), "2 3");
    assert_eq!(ids("owl elm", [Some(2), Some(0), None, None]).await.unwrap(), "3 2");
    assert_eq!(ids("owl", [None, None, Some(9), Some(0)]).await.unwrap(), "");
    assert_eq!(ids("owl", [None, Some(0), Some(i64::MAX), Some(2)]).await.unwrap(), "3");
    let error = ids("owl", [None, Some(0), Some(-1), Some(0)]).await.unwrap_err();
    assert!(error.to_string().contains("LIMIT must be"), "{error}");
}

#[tokio::test]
async fn a_filter_argument_takes_parameters() {
    let fixture = Fixture::owls().await;
    let inside = fixture.on.prepare("SELECT id FROM sparta_topk('t', 'owl', $1, filter => id > $2)").await.unwrap();
    let whole = fixture.on.prepare("SELECT id FROM sparta_topk('t', 'owl', 1, filter => $1)").await.unwrap();
    for (least, id) in [(0i64, "1"), (2, "3")] {
        assert_eq!(execute(&inside, [1i64.into(), least.into()]).await.unwrap(), [[id]]);
        assert_eq!(execute(&whole, [format!("id > {least}").into()]).await.unwrap(), [[id]]);
    }
}

/// From its second run on, a statement may use a plan that was optimised without the values.
#[tokio::test]
async fn a_kept_plan_answers_as_the_first_did() {
    let fixture = Fixture::owls().await;
    let cases = [
        ("sparta_topk('t', 'owl', 3, filter => id > $1)", ScalarValue::Int64(None), ""),
        ("sparta_topk('t', 'owl', 3, filter => 'id > ' || $1)", "2".into(), "3"),
        ("search('t', 'owl') WHERE id IN (1, 2, 8, 9) AND id NOT IN ($1, 5, 6, 7)", 1i64.into(), "2"),
        ("search('t', 'owl') WHERE (id = $1 OR id = 9) AND (id = 1 OR id = 9)", 1i64.into(), "1"),
        ("search('t', 'owl') WHERE id = ANY([1, 2, 3, 4]) AND id NOT IN ($1, 2)", 1i64.into(), "3"),
        ("search('t', 'owl') WHERE array_has([$1, 2], id) AND id IN (1, 7, 8, 9)", 1i64.into(), "1"),
        ("search('t', 'owl') WHERE id IN (1, 2, 8, 9) AND id NOT IN ($1, 5, 6, 7)", ScalarValue::Null, ""),
        ("search('t', 'owl') WHERE id IN (1, 2, 8, 9) AND id NOT IN (id + $1, 5, 6, 7)", 0i64.into(), ""),
        ("search('t', 'owl') WHERE id / $1 = 1.5", 2.0.into(), "3"),
        ("search('t', $1) ORDER BY body = $1 DESC, id", "owl elm elm".into(), "3 1 2"),
    ];
    for (from, value, ids) in cases {
        let statement = fixture.on.prepare(&format!("SELECT id FROM {from}")).await.unwrap();
        for _ in 0..3 {
            assert_eq!(first_column(&execute(&statement, [value.clone()]).await.unwrap()).join(" "), ids, "{from}");
        }
    }
}

#[tokio::test]
async fn pages_of_equal_scores_never_overlap() {
    let table = "CREATE TABLE t WITH (key = 'id') AS SELECT value AS id, 'owl' AS body FROM range(2)";
    let fixture = Fixture::new(&[table, "INSERT INTO t SELECT value, 'owl' FROM range(2, 9)"]).await;
    let selects = [
        "SELECT id FROM search('t', 'owl') ORDER BY _score DESC",
        "SELECT id FROM search('t', 'owl') JOIN range(99) ON id = value ORDER BY _score DESC",
        "SELECT id FROM search('t', 'owl') WHERE id IN (SELECT value FROM range(99)) ORDER BY _score DESC, body",
        "SELECT id, count(*) OVER () FROM search('t', 'owl') ORDER BY _score DESC",
        "SELECT id FROM (SELECT * FROM search('t', 'owl') ORDER BY _score DESC LIMIT 20) JOIN range(99) ON id = value \
         ORDER BY _score DESC",
    ];
    let all: Vec<String> = (0..9).map(|id| id.to_string()).collect();
    for (session, select) in [&fixture.on, &fixture.off].into_iter().flat_map(|on| selects.map(|select| (on, select))) {
        let statement = session.prepare(&format!("{select} LIMIT 3 OFFSET $1")).await.unwrap();
        for (offset, page) in [0i64, 3, 6].into_iter().zip(all.chunks(3)) {
            let literal = rows(session, &format!("{select} LIMIT 3 OFFSET {offset}")).await.unwrap();
            assert_eq!(first_column(&literal), page, "{select}");
            assert_eq!(execute(&statement, [offset.into()]).await.unwrap(), literal, "{select}");
        }
    }
}

#[tokio::test]
async fn a_statement_sees_later_writes() {
    for form in FORMS {
        let fixture = Fixture::owls().await;
        let statement = fixture.on.prepare(form).await.unwrap();
        execute(&statement, ["owl".into()]).await.unwrap();
        rows(&fixture.on, "INSERT INTO t VALUES (4, 'owl owl owl owl owl')").await.unwrap();
        let literal = rows(&fixture.off, &form.replace("$1", "'owl'")).await.unwrap();
        assert_eq!(first_column(&literal), ["4"], "{form}");
        assert_eq!(execute(&statement, ["owl".into()]).await.unwrap(), literal, "{form}");
    }
}

#[tokio::test]
async fn a_number_in_arithmetic_keeps_its_type() {
    let fixture = Fixture::new(&["CREATE TABLE t (id INT PRIMARY KEY, body TEXT) AS VALUES (7, 'owl')"]).await;
    let shown = fixture.on.prepare("SELECT id / $1 FROM t").await.unwrap();
    let tested = fixture.on.prepare("SELECT id FROM search('t', 'owl') WHERE id / $1 > 3").await.unwrap();
    let (whole, fraction) = ((ScalarValue::from(2i64), "3", 0), (ScalarValue::from(2.0), "3.5", 1));
    for (divisor, quotient, count) in [&whole, &whole, &whole, &fraction, &fraction, &fraction, &whole] {
        assert_eq!(execute(&shown, [divisor.clone()]).await.unwrap(), [[*quotient]]);
        assert_eq!(execute(&tested, [divisor.clone()]).await.unwrap().len(), *count);
    }
}
