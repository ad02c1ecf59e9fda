//! How little each rewrite does, by the counters of `EXPLAIN ANALYZE`, and how it stops.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use broadhead::datafusion::arrow::array::BooleanArray;
use broadhead::datafusion::arrow::datatypes::DataType;
use broadhead::datafusion::common::Result;
use broadhead::datafusion::common::tree_node::Transformed;
use broadhead::datafusion::logical_expr::{ColumnarValue, LogicalPlan, Volatility, create_udf};
use broadhead::datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use broadhead::datafusion::scalar::ScalarValue;
use futures::StreamExt;

use crate::support::{Fixture, execute, rows};

/// The first 970 rows have the best scores, which repeat every 97 rows. The pages of `id` end at 65,536.
const DOCS: &str = "CREATE TABLE t WITH (key = 'id', text = 'body') AS SELECT value AS id, value * 7919 % 1000 AS bucket, \
                    CASE WHEN value < 970 THEN repeat('owl ', 1 + value % 97) WHEN value % 3 > 0 THEN 'owl elm elm' \
                    ELSE 'elm' END AS body FROM range(66000)";

/// The value of a counter, as in `rows_fetched=1.2 K`.
async fn counter(fixture: &Fixture, sql: &str, name: &str) -> f64 {
    let plan = rows(&fixture.on, &format!("EXPLAIN ANALYZE {sql}")).await.unwrap()[0][1].clone();
    let value = plan.split(&format!("{name}=")).nth(1).unwrap_or_else(|| panic!("no {name} in {plan}"));
    let value = value.split([',', ']']).next().unwrap();
    value.strip_suffix(" K").map_or_else(|| value.parse().unwrap(), |thousands| 1e3 * thousands.parse::<f64>().unwrap())
}

#[tokio::test]
async fn each_rewrite_reads_few_of_the_rows() {
    let other = "CREATE TABLE picks WITH (key = 'id') AS SELECT value * 4 AS id FROM range(1000)";
    let fixture = Fixture::new(&["SET datafusion.execution.target_partitions = 1", DOCS, other]).await;
    let top = |rest: &str| format!("SELECT id FROM search('t', 'owl') {rest} LIMIT 5");
    for (sql, name, most) in [
        (top("ORDER BY _score * (1 + bucket / 5000.0) DESC"), "rows_ordered", 970.0),
        (top("ORDER BY id DESC"), "rows_ordered", 1000.0),
        (top("JOIN picks USING (id) ORDER BY _score DESC"), "rows_tried", 200.0),
        (top("WHERE id IN (SELECT id FROM picks WHERE id > 3000) ORDER BY _score DESC"), "rounds", 2.0),
        ("SELECT body FROM t WHERE bucket = 7".to_owned(), "rows_fetched", 66.0),
    ] {
        assert_eq!(
            rows(&fixture.on, &sql).await.unwrap().len(),
            rows(&fixture.off, &sql).await.unwrap().len(),
            "{sql}"
        );
        let count = counter(&fixture, &sql, name).await;
        assert!(count <= most, "{name}={count} in {sql}");
    }
    // The partitions of a scan share out its rows.
    rows(&fixture.on, "SET datafusion.execution.target_partitions = 2").await.unwrap();
    for condition in ["bucket < 500", "id > 300", "NOT matches(body, 'elm') OR id = 65999"] {
        let sql = format!("SELECT count(*), sum(id) FROM t WHERE {condition}");
        assert_eq!(rows(&fixture.on, &sql).await.unwrap(), rows(&fixture.off, &sql).await.unwrap(), "{sql}");
    }
}

#[derive(Debug)]
struct CountsPlans(Arc<AtomicUsize>);

impl OptimizerRule for CountsPlans {
    fn name(&self) -> &str {
        "counts_plans"
    }

    fn rewrite(&self, plan: LogicalPlan, _config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        self.0.fetch_add(1, Ordering::SeqCst);
        Ok(Transformed::no(plan))
    }
}

#[tokio::test]
async fn prepared_statements_are_optimised_once_and_still_see_writes() {
    let (owl, elm) = (ScalarValue::from("owl"), ScalarValue::from("elm"));
    for (sql, values) in [
        ("SELECT body FROM t WHERE id = $1", [2i64.into(), 4i64.into()]),
        ("SELECT highlight(body, $1) FROM search('t', $1) ORDER BY _score DESC LIMIT 1", [owl.clone(), elm.clone()]),
        ("SELECT bm25(body, $1) FROM t WHERE id = 2 OR matches(body, $1) ORDER BY id", [owl.clone(), elm.clone()]),
        ("SELECT id FROM search('t', $1) ORDER BY _score * id DESC LIMIT 1", [owl.clone(), elm.clone()]),
        ("SELECT id FROM search('t', $1) JOIN t USING (id) ORDER BY _score DESC LIMIT 1", [owl, elm]),
    ] {
        let (fixture, plans) = (Fixture::owls().await, Arc::new(AtomicUsize::new(0)));
        fixture.on.context().add_optimizer_rule(Arc::new(CountsPlans(Arc::clone(&plans))));
        let statement = fixture.on.prepare(sql).await.unwrap();
        for turn in 0..6 {
            if turn == 4 {
                rows(&fixture.off, "INSERT INTO t VALUES (4, 'elm elm elm elm')").await.unwrap();
            }
            let (value, before) = (&values[turn % 2], plans.load(Ordering::SeqCst));
            let literal = if value.data_type().is_string() { format!("'{value}'") } else { value.to_string() };
            let expected = rows(&fixture.off, &sql.replace("$1", &literal)).await.unwrap();
            assert_eq!(execute(&statement, [value.clone()]).await.unwrap(), expected, "{sql}");
            assert_eq!(plans.load(Ordering::SeqCst) > before, turn < 2, "run {turn} of {sql}");
        }
    }
}

/// On this runtime's only thread, searches that did not leave it would wait at the gate for ever.
#[tokio::test(flavor = "current_thread")]
async fn a_search_for_each_row_leaves_the_runtime_free_and_stops_when_its_stream_is_dropped() {
    let fixture = Fixture::owls().await;
    let (entered, mut has_entered) = tokio::sync::mpsc::unbounded_channel();
    let (open, gate) = std::sync::mpsc::channel::<()>();
    let gate = std::sync::Mutex::new(gate);
    let rejects_all = move |arguments: &[ColumnarValue]| {
        entered.send(()).ok();
        gate.lock().unwrap().recv().ok();
        let rows = ColumnarValue::values_to_arrays(arguments)?[0].len();
        Ok(ColumnarValue::Array(Arc::new(BooleanArray::from(vec![false; rows]))))
    };
    let function =
        create_udf("gate", vec![DataType::Utf8], DataType::Boolean, Volatility::Immutable, Arc::new(rejects_all));
    fixture.on.context().register_udf(function);
    rows(&fixture.on, "SET datafusion.execution.target_partitions = 1").await.unwrap();
    let sql = "SELECT id FROM range(100000) q, LATERAL search('t', 'owl w' || q.value) WHERE gate(body)";
    let mut stream = fixture.on.sql(sql).await.unwrap().execute_stream().await.unwrap();
    tokio::select! {
        _ = stream.next() => panic!("the searches ended with their gate shut"),
        _ = has_entered.recv() => {}
    }
    drop((stream, open));
    // The channel closes once the operator has let go of the function.
    fixture.on.context().deregister_udf("gate");
    drop(fixture);
    let mut later = 0;
    while has_entered.recv().await.is_some() {
        later += 1;
    }
    assert_eq!(later, 0, "searches began after the stream was dropped");
}
