//! How the operator runs: on which thread, on which snapshot, and for how long.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, mpsc};

use broadhead::datafusion::arrow::array::BooleanArray;
use broadhead::datafusion::arrow::datatypes::DataType;
use broadhead::datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use broadhead::datafusion::physical_plan::{collect, execute_stream};
use futures::StreamExt;

use crate::support::{Fixture, as_text, rows};

/// On this runtime's only thread, a search that did not leave it would wait at the gate for ever.
#[tokio::test(flavor = "current_thread")]
async fn a_search_leaves_the_runtime_free_and_stops_when_its_stream_is_dropped() {
    const ROWS: usize = 40_000;
    let table = format!("CREATE TABLE t WITH (key = 'id') AS SELECT value AS id, 'owl' AS body FROM range({ROWS})");
    let fixture = Fixture::new(&[table]).await;
    let (entered, mut has_entered) = tokio::sync::mpsc::unbounded_channel();
    let (open, gate) = mpsc::channel::<()>();
    let (gate, tested) = (Mutex::new(gate), Arc::new(AtomicUsize::new(0)));
    let counter = Arc::clone(&tested);
    let rejects_all = move |arguments: &[ColumnarValue]| {
        let rows = ColumnarValue::values_to_arrays(arguments)?[0].len();
        counter.fetch_add(rows, Ordering::SeqCst);
        entered.send(()).ok();
        gate.lock().unwrap().recv().ok();
        Ok(ColumnarValue::Array(Arc::new(BooleanArray::from(vec![false; rows]))))
    };
    let context = fixture.on.context();
    context.register_udf(create_udf(
        "gate",
        vec![DataType::Utf8],
        DataType::Boolean,
        Volatility::Immutable,
        Arc::new(rejects_all),
    ));

    let sql = "SELECT id FROM search('t', 'owl', threads => 1) WHERE gate(body) ORDER BY _score DESC LIMIT 1";
    let mut stream = fixture.on.sql(sql).await.unwrap().execute_stream().await.unwrap();
    tokio::select! {
        _ = stream.next() => panic!("the search ended with its gate shut"),
        _ = has_entered.recv() => {}
    }
    drop(stream);
    drop(open);
    // The channel closes once the search has let go of the function.
    context.deregister_udf("gate");
    drop(fixture);
    while has_entered.recv().await.is_some() {}
    assert!(tested.load(Ordering::SeqCst) < ROWS, "the search ran to its end");
}

#[tokio::test]
async fn every_use_of_a_table_in_a_query_reads_one_snapshot() {
    let fixture = Fixture::owls().await;
    let sql = "SELECT count(*) FROM search('t', 'owl') UNION ALL SELECT count(*) FROM postings('t') WHERE term = 'owl' \
               UNION ALL SELECT count(*) FROM t WHERE bm25(body, 'owl') BETWEEN 0.13 AND 0.21";
    let plan = fixture.on.sql(sql).await.unwrap().create_physical_plan().await.unwrap();
    rows(&fixture.on, "INSERT INTO t VALUES (4, 'owl'), (5, 'fir'), (6, 'fir')").await.unwrap();
    let counts = collect(plan, fixture.on.context().task_ctx()).await.unwrap();
    assert_eq!(as_text(&counts), [["3"], ["3"], ["3"]]);
}

#[tokio::test]
async fn results_come_in_batches_of_the_sessions_size() {
    let table = "CREATE TABLE t WITH (key = 'id') AS SELECT value AS id, 'owl w' || value AS body FROM range(50)";
    let fixture = Fixture::new(&[table, "SET datafusion.execution.batch_size = 8"]).await;
    for (sql, expected) in [
        ("SELECT * FROM search('t', 'owl')", 50),
        ("SELECT * FROM search('t', 'owl') ORDER BY _score DESC LIMIT 30", 30),
        ("SELECT * FROM postings('t')", 100),
        ("SELECT * FROM terms('t')", 51),
    ] {
        let plan = fixture.on.sql(sql).await.unwrap().create_physical_plan().await.unwrap();
        let batches = execute_stream(plan, fixture.on.context().task_ctx()).unwrap();
        let sizes: Vec<usize> = batches.map(|batch| batch.unwrap().num_rows()).collect().await;
        assert_eq!((sizes.iter().sum::<usize>(), sizes.iter().max()), (expected, Some(&8)), "{sql}");
    }
}

#[tokio::test]
async fn explain_analyze_counts_the_work_and_fetches_only_the_winners() {
    let table = "CREATE TABLE t WITH (key = 'id') AS SELECT value AS id, 'owl' AS body FROM range(500)";
    let fixture = Fixture::new(&[table]).await;
    let plan = async |sql: &str| rows(&fixture.on, &format!("EXPLAIN ANALYZE {sql}")).await.unwrap()[0][1].clone();
    let top = plan("SELECT * FROM search('t', 'owl') WHERE id % 100 = 0 ORDER BY _score DESC LIMIT 3").await;
    for fact in ["RankedSearchExec", "postings_decoded=", "blocks_skipped=", "rows_fetched=3", "filter_first=5"] {
        assert!(top.contains(fact), "no {fact} in {top}");
    }
    let count = plan("SELECT count(*) FROM t WHERE matches(body, 'owl')").await;
    assert!(count.contains("count_only=true") && !count.contains("rows_scored"), "{count}");
}

#[tokio::test]
async fn a_filter_that_keeps_only_the_first_rows_is_known_to_be_selective() {
    let table = "CREATE TABLE t WITH (key = 'id') AS SELECT value AS id, 'owl' AS body FROM range(150000)";
    let fixture = Fixture::new(&["SET datafusion.execution.target_partitions = 1", table]).await;
    let sql = "EXPLAIN ANALYZE SELECT id FROM search('t', 'owl') WHERE id < 3 ORDER BY _score DESC LIMIT 1";
    let plan = &rows(&fixture.on, sql).await.unwrap()[0][1];
    assert!(plan.contains("filter_first=3"), "{plan}");
}

#[tokio::test]
async fn pages_of_tied_rows_never_overlap() {
    let insert = |from: usize| format!("INSERT INTO t SELECT value, 'owl' FROM range({from}, {from} + 20)");
    let create = "CREATE TABLE t (id BIGINT, body TEXT) WITH (key = 'id')".to_owned();
    let fixture =
        Fixture::new(&[create, insert(0), insert(20), "SET datafusion.execution.batch_size = 8".into()]).await;
    for (columns, keys) in [("id", ""), ("id, upper(body), round(_score, 2), _score", ""), ("id", ", body")] {
        let mut ids = Vec::new();
        for offset in (0..40).step_by(7) {
            let sql =
                format!("SELECT {columns} FROM search('t', 'owl') ORDER BY _score DESC{keys} LIMIT 7 OFFSET {offset}");
            ids.extend(rows(&fixture.on, &sql).await.unwrap().iter().map(|row| row[0].parse::<usize>().unwrap()));
        }
        assert_eq!(ids, (0..40).collect::<Vec<_>>(), "{columns}");
    }
}
