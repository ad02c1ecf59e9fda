//! Nodes that are busy or held up still give the answer.

use std::time::Duration;

use broadhead::Database;
use futures::future::{Either, join, select};

use crate::alone;
use crate::nodes::cluster;

const DOCS: &str = "CREATE TABLE docs WITH (key = 'id', shard_by = 'part') AS \
                    SELECT value AS id, value % 32 AS part, 'owl' AS body FROM range(3200)";

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_is_paused_while_rows_are_inserted_is_stood_in_for() {
    let folder = tempfile::tempdir().unwrap();
    let session = Database::open(&folder).unwrap().session();
    alone(&session, DOCS).await;
    let nodes = cluster(&[folder.path(); 2]).await;
    for (round, sql) in [
        "SELECT count(*) FROM docs WHERE body = 'owl'",
        "SELECT count(*) FROM (SELECT id FROM search('docs', 'owl') ORDER BY _score DESC LIMIT 5000)",
    ]
    .iter()
    .enumerate()
    {
        let before = nodes[0].tasks().await;
        nodes[1].freeze();
        let outrun = async {
            // The query has its commit once the coordinator has its own share.
            nodes[0].await_standing(|standing| standing["tasks"].as_u64() > Some(before)).await;
            for id in 0..12 {
                alone(&session, &format!("INSERT INTO docs VALUES ({}, {id}, 'elm')", 5000 + 20 * round + id)).await;
            }
            nodes[1].thaw();
        };
        assert_eq!(join(nodes[0].sql(sql), outrun).await.0.unwrap(), ["3200"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn busy_nodes_do_not_take_each_other_for_dead() {
    let folder = tempfile::tempdir().unwrap();
    alone(&Database::open(&folder).unwrap().session(), DOCS).await;
    let nodes = cluster(&[folder.path(); 3]).await;
    nodes[0].sql("SET datafusion.execution.target_partitions = 8").await.unwrap();
    // Each node spends minutes on one batch, in a call that never yields.
    let slow = "SELECT sum(levenshtein(repeat(body, 5000), repeat('elm', 5000 + part))) FROM docs";
    let past_their_patience = tokio::time::sleep(Duration::from_secs(8));
    let Either::Right(((), _running)) = select(Box::pin(nodes[0].sql(slow)), Box::pin(past_their_patience)).await
    else {
        panic!("the query ended");
    };
    for node in &nodes {
        node.await_live(3).await;
    }
}
