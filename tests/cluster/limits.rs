//! A limit holds for the result of its operator, and not for the rows that the nodes send to it.

use broadhead::Database;

use crate::alone;
use crate::nodes::cluster;

#[tokio::test]
async fn a_limit_above_a_join_or_a_sort_sees_every_row() {
    let folder = tempfile::tempdir().unwrap();
    let session = Database::open(&folder).unwrap().session();
    let body = "CASE WHEN value % 1000 = 999 THEN 'barn owl' ELSE 'elm' END";
    let docs = format!("SELECT value AS id, value % 8 AS part, {body} AS body FROM range(100000)");
    alone(&session, &format!("CREATE TABLE docs WITH (key = 'id', shard_by = 'part') AS {docs}")).await;
    alone(&session, "CREATE TABLE picks (id BIGINT PRIMARY KEY) AS VALUES (500), (600), (700)").await;
    let nodes = cluster(&[folder.path(); 2]).await;
    let best = "SELECT id FROM docs ORDER BY bm25(body, 'owl') DESC, id LIMIT 3";
    for node in &nodes {
        node.sql("SET datafusion.execution.target_partitions = 4").await.unwrap();
        let mut picked = node.sql("SELECT id FROM search('docs', 'elm') JOIN picks USING (id) LIMIT 10").await.unwrap();
        picked.sort();
        assert_eq!(picked, ["500", "600", "700"]);
        assert_eq!(node.sql(best).await.unwrap(), ["999", "1999", "2999"]);
    }
    assert_eq!(nodes[0].sql(&format!("DELETE FROM docs WHERE id IN ({best})")).await.unwrap(), ["3"]);
    assert_eq!(alone(&session, best).await, ["3999", "4999", "5999"]);
}
