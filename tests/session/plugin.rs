use std::sync::Arc;

use broadhead::datafusion::dataframe::DataFrameWriteOptions;
use broadhead::datafusion::prelude::SessionContext;
use tempfile::TempDir;

use crate::lines;

async fn run(context: &SessionContext, sql: &str) -> Vec<String> {
    lines(&context.sql(sql).await.unwrap().collect().await.unwrap())
}

#[tokio::test]
async fn works_in_a_context_of_anybodys() {
    let (folder, context) = (TempDir::new().unwrap(), SessionContext::new());
    run(&context, "CREATE TABLE theirs (id BIGINT, body TEXT) AS VALUES (1, 'owl'), (2, 'owl elm'), (3, 'elm')").await;
    let planner = Arc::clone(context.state().query_planner());
    broadhead::register(&context).unwrap();
    let rules = context.state().optimizers().len();
    broadhead::register(&context).unwrap();
    assert_eq!(context.state().optimizers().len(), rules);
    assert!(Arc::ptr_eq(&planner, context.state().query_planner()));

    run(&context, "CREATE SCHEMA library").await;
    let place = folder.path().join("docs").display().to_string();
    let create = "CREATE EXTERNAL TABLE library.docs (id BIGINT, body TEXT) STORED AS BROADHEAD";
    run(&context, &format!("{create} LOCATION '{place}' OPTIONS (key 'id')")).await;
    let theirs = context.table("theirs").await.unwrap();
    theirs.write_table("library.docs", DataFrameWriteOptions::new()).await.unwrap();
    let best = "SELECT id FROM search('library.docs', 'owl') ORDER BY _score DESC LIMIT 1";
    assert_eq!(run(&context, best).await, ["1"]);
    assert!(run(&context, &format!("EXPLAIN {best}")).await.concat().contains("RankedSearchExec"));
    let prepare =
        "PREPARE top(TEXT, BIGINT) AS SELECT id FROM search('library.docs', $1) ORDER BY _score DESC LIMIT $2";
    run(&context, prepare).await;
    assert_eq!(run(&context, "EXECUTE top('elm', 1)").await, ["3"]);

    assert_eq!(run(&context, "DELETE FROM library.docs WHERE id IN (SELECT min(id) FROM theirs)").await, ["1"]);
    assert_eq!(run(&context, best).await, ["2"]);
    assert_eq!(run(&context, "DELETE FROM theirs WHERE id = 3").await, ["1"]);
}
