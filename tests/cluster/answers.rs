use std::collections::HashSet;

use arrow_flight::sql::client::FlightSqlServiceClient;
use broadhead::Session;
use futures::TryStreamExt;

use crate::nodes::{Node, SECRET, cluster, lines};
use crate::{alone, library};

/// Each must be spread over the nodes, and give one machine's rows in one machine's order.
const QUERIES: &[&str] = &[
    "SELECT id, _score, _shard FROM search('docs', 'w1 w7 w20') ORDER BY _score DESC LIMIT 10",
    "SELECT id FROM search('docs', 'w0') ORDER BY _score DESC LIMIT 25 OFFSET 40",
    "SELECT * FROM search('docs', 'w0 w3') WHERE tag = 'tag2' AND id > 99 ORDER BY _score DESC LIMIT 7",
    "SELECT id, _score FROM search('docs', 'w0') ORDER BY _score DESC, id DESC LIMIT 30",
    "SELECT id, _score, _exact FROM search('docs', 'w2 w9', shards => 9) ORDER BY _score DESC LIMIT 10",
    "SELECT id, _score FROM search('docs', '+w0 -w1 \"w2 w0\"', syntax => 'query') ORDER BY id",
    "SELECT id, highlight(body, 'w5') FROM search('docs', 'w5') ORDER BY _score DESC LIMIT 3",
    "SELECT id, bm25(body, 'w4') AS s FROM docs WHERE matches(body, 'w4') AND NOT matches(body, 'w0') ORDER BY s DESC LIMIT 9",
    "SELECT id, bm25(body, 'w4') FROM docs WHERE id < 50 ORDER BY id",
    "SELECT count(*) FROM search('docs', 'w1 w2')",
    "SELECT count(*) FROM (SELECT 1 FROM search('docs', 'w1 w2') LIMIT 17)",
    "SELECT tag, count(*), sum(_score) FROM search('docs', 'w1 w2') GROUP BY tag ORDER BY tag",
    "SELECT id, _score FROM sparta_topk('docs', 'w0 w1 w2 w3 w4 w11', 20)",
    "SELECT id FROM sparta_topk('docs', 'w0 w8', 5, filter => 'id % 2 = 0')",
    "SELECT id, _weight, _matches FROM wand_sample('docs', 'w25', 500) ORDER BY id",
    "SELECT * FROM docs ORDER BY id",
    "SELECT id FROM docs WHERE topic > 3 AND body LIKE '%w2 %' ORDER BY id DESC LIMIT 12",
    "SELECT count(*) FROM (SELECT id FROM docs LIMIT 33)",
    "SELECT min(id), avg(id), median(id), count(DISTINCT tag) FROM docs",
    "SELECT arrow_cast(tag, 'Dictionary(Int32, Utf8)') AS t, array_agg(id ORDER BY id) FROM docs GROUP BY t ORDER BY t",
    "SELECT id, rank() OVER (ORDER BY _score DESC) FROM sparta_topk('docs', 'w3', 8) ORDER BY id",
    "SELECT a.id, b.tag FROM search('docs', 'w20') a JOIN docs b ON a.id = b.id + 1 ORDER BY 1",
    "SELECT id FROM search('docs', 'w28') UNION ALL SELECT id FROM docs WHERE id > (SELECT max(id) - 5 FROM docs) ORDER BY 1",
    "SELECT sum(id + (SELECT max(id) FROM docs)), count(*) FILTER (WHERE id > (SELECT avg(id) FROM docs)) FROM docs",
    "SELECT id, (SELECT min(id) FROM docs) FROM docs ORDER BY abs(id - (SELECT max(id) / 2 FROM docs)), id LIMIT 3",
    "SELECT id FROM search('docs', 'w0') WHERE id > (SELECT avg(id) FROM docs) ORDER BY _score DESC, id LIMIT 5",
];

/// One cluster serves all these checks, since starting it costs more than they do.
#[tokio::test]
async fn a_cluster_answers_as_one_machine() {
    let (folder, session) = library().await;
    let nodes = cluster(&[folder.path(); 3]).await;
    for (sql, node) in QUERIES.iter().zip(nodes.iter().cycle()) {
        let (expected, before) = (alone(&session, sql).await, others_tasks(&nodes, node).await);
        assert!(!expected.is_empty(), "{sql}");
        assert_eq!(node.sql(sql).await.unwrap_or_else(|error| panic!("{sql}: {error}")), expected, "{sql}");
        assert!(others_tasks(&nodes, node).await > before, "no other node worked on {sql}");
    }
    let deep = format!("id{}", " + topic - id".repeat(30));
    for source in ["docs", "search('docs', 'w9')"] {
        let sql = format!("SELECT sum({deep}) FROM {source} WHERE {deep} < 0");
        assert_eq!(nodes[0].sql(&sql).await.unwrap(), alone(&session, &sql).await);
    }
    selection_leaves_nodes_untouched(&nodes, &session).await;
    samples_come_from_all_nodes(&nodes[0], &session).await;
    tput_runs_across_the_nodes(&nodes, &session).await;
    joins_run_where_the_shards_are(&nodes[0], &session).await;
    searches_for_each_row_and_with_deadlines_are_spread(&nodes, &session).await;
    plans_and_errors_are_shown(&nodes[0]).await;
    sorted_partitions_are_merged_on_their_node(&nodes[2], &session).await;
    writes_are_seen_by_all(&nodes).await;
}

async fn others_tasks(nodes: &[Node], coordinator: &Node) -> u64 {
    let others = nodes.iter().filter(|node| node.url != coordinator.url);
    futures::future::join_all(others.map(Node::tasks)).await.iter().sum()
}

async fn selection_leaves_nodes_untouched(nodes: &[Node], session: &Session) {
    let mut remote = 0;
    for topic in 0..16 {
        let sql = format!(
            "SELECT id, _score FROM search('docs', 't{topic}', shards => 'taily') ORDER BY _score DESC LIMIT 5"
        );
        let before = others_tasks(nodes, &nodes[0]).await;
        assert_eq!(nodes[0].sql(&sql).await.unwrap(), alone(session, &sql).await);
        let touched = others_tasks(nodes, &nodes[0]).await - before;
        assert!(touched <= 1, "one shard holds t{topic}, and {touched} other nodes were asked");
        remote += touched;
    }
    assert!(remote > 0);
}

async fn samples_come_from_all_nodes(node: &Node, session: &Session) {
    let matches: HashSet<String> = alone(session, "SELECT id FROM search('docs', 'w0')").await.into_iter().collect();
    let sample = "FROM wand_sample('docs', 'w0', 200, seed => 1)";
    let ids = node.sql(&format!("SELECT id {sample}")).await.unwrap();
    assert_eq!(node.sql(&format!("SELECT id {sample}")).await.unwrap(), ids);
    assert_eq!(ids.iter().filter(|id| matches.contains(*id)).collect::<HashSet<_>>().len(), 200);
    let summary = format!(
        "SELECT count(DISTINCT topic) > 13, count(DISTINCT _matches), abs(sum(_weight) / {} - 1) < 0.3 {sample}",
        matches.len()
    );
    assert_eq!(node.sql(&summary).await.unwrap(), ["true|1|true"]);
}

async fn tput_runs_across_the_nodes(nodes: &[Node], session: &Session) {
    for plan in ["tput", "simple", "optimal"] {
        for arguments in ["'w0 w1 w2 w3 w4 w5 w6 w7 w8 w9 w10 w11', 10", "k => 3, item => 'tag', score => 'id'"] {
            let sql = format!("SELECT * FROM tput_topk('docs', {arguments}, plan => '{plan}')");
            let before = others_tasks(nodes, &nodes[1]).await;
            assert_eq!(nodes[1].sql(&sql).await.unwrap(), alone(session, &sql).await, "{sql}");
            assert!(others_tasks(nodes, &nodes[1]).await > before, "{sql}");
        }
    }
}

async fn joins_run_where_the_shards_are(node: &Node, session: &Session) {
    alone(
        session,
        "CREATE TABLE tags (tag TEXT PRIMARY KEY, price INT) AS VALUES ('tag1', 5), ('tag3', 7), ('none', 9)",
    )
    .await;
    for (from, is_spread) in [
        ("docs d JOIN tags t USING (tag)", true),
        ("docs d LEFT JOIN tags t ON d.tag = t.tag AND t.price > d.topic", true),
        ("search('docs', 'w0 w1') d JOIN (VALUES (3), (4)) t(price) ON topic = price", true),
        (
            "docs d JOIN (SELECT topic AS price FROM search('docs', 'w7') ORDER BY _score DESC LIMIT 3) t ON topic = price",
            true,
        ),
        // Each node would take a tag for unmatched that only the others have, or would draw other rows.
        ("docs d RIGHT JOIN tags t ON d.tag = t.tag AND d.topic = 1", false),
        ("docs d JOIN (SELECT * FROM tags WHERE random() < 2) t USING (tag)", false),
    ] {
        let sql = format!("SELECT price, count(*), sum(d.id) FROM {from} GROUP BY 1 ORDER BY 1");
        assert_eq!(node.sql(&sql).await.unwrap(), alone(session, &sql).await, "{sql}");
        let plan = node.sql(&format!("EXPLAIN {sql}")).await.unwrap().concat();
        let on_nodes = plan.find("OnNodesExec").is_some_and(|at| Some(at) < plan.find("HashJoinExec"));
        assert_eq!(on_nodes, is_spread, "{plan}");
    }
}

async fn searches_for_each_row_and_with_deadlines_are_spread(nodes: &[Node], session: &Session) {
    let each = "SELECT q, id FROM (VALUES ('w1'), ('w2 w3')) v(q) \
                CROSS JOIN LATERAL (SELECT id FROM search('docs', q) ORDER BY _score DESC LIMIT 4) best ORDER BY 1, 2";
    let timed = "SELECT id, _score, _exact AS sure FROM search('docs', 'w1 w7', deadline_ms => 600000) ORDER BY _score DESC LIMIT 9";
    for (rows, sql, is_spread) in [(100_000, each, false), (100, each, true), (100, timed, true)] {
        nodes[0].sql(&format!("SET broadhead.spread_lateral_rows = {rows}")).await.unwrap();
        let before = others_tasks(nodes, &nodes[0]).await;
        assert_eq!(nodes[0].sql(sql).await.unwrap(), alone(session, sql).await, "{sql}");
        assert_eq!(others_tasks(nodes, &nodes[0]).await > before, is_spread, "{sql}");
    }
}

async fn plans_and_errors_are_shown(node: &Node) {
    for explain in ["EXPLAIN", "EXPLAIN ANALYZE"] {
        let plan = node.sql(&format!("{explain} {}", QUERIES[0])).await.unwrap().concat();
        assert!(plan.contains("OnNodesExec") && plan.contains("RankedSearchExec"), "{plan}");
    }
    let plan = node.sql("EXPLAIN SELECT tag, count(*) FROM docs GROUP BY tag").await.unwrap().concat();
    assert!(plan.split_once("OnNodesExec").is_some_and(|(_, below)| below.contains("mode=Partial")), "{plan}");
    let error = node.sql("SELECT sum(CAST(tag AS INT)) FROM docs").await.unwrap_err().to_string();
    assert!(error.contains("Cannot cast"), "{error}");
    for topic in 0..16 {
        let long = format!("SELECT sum(CAST(repeat(tag, 9000) AS INT)) FROM docs WHERE topic = {topic}");
        let error = node.sql(&long).await.unwrap_err().to_string();
        assert!(error.contains("Cannot cast") && !error.contains("the node"), "{error}");
    }
    let mistaken = "SELECT id FROM search('docs', 'w0', algorithm => 'x') ORDER BY _score DESC LIMIT 1";
    let error = node.sql(mistaken).await.unwrap_err().to_string();
    assert!(error.contains("unknown algorithm") && !error.contains("the node"), "{error}");
}

async fn sorted_partitions_are_merged_on_their_node(node: &Node, session: &Session) {
    node.sql("SET datafusion.execution.target_partitions = 4").await.unwrap();
    node.sql("SET datafusion.execution.batch_size = 64").await.unwrap();
    let sql = "SELECT id, upper(tag) AS t FROM docs ORDER BY t, id LIMIT 300 OFFSET 5";
    let plan = node.sql(&format!("EXPLAIN {sql}")).await.unwrap().concat();
    assert!(plan.split_once("OnNodesExec").is_some_and(|(_, below)| below.contains("SortPreservingMerge")), "{plan}");
    assert_eq!(node.sql(sql).await.unwrap(), alone(session, sql).await);
}

async fn writes_are_seen_by_all(nodes: &[Node]) {
    let count = "SELECT count(*) FROM search('docs', 'fresh w0')";
    let mut client = FlightSqlServiceClient::new(nodes[0].channel.clone());
    client.set_token(SECRET.to_owned());
    let mut prepared = client.prepare(count.to_owned(), None).await.unwrap();
    for (turn, writer) in nodes.iter().enumerate() {
        let copy = format!(
            "INSERT INTO docs SELECT 5000 + 100 * {turn} + topic, topic, 'new', 'fresh' FROM docs GROUP BY topic"
        );
        assert_eq!(writer.sql(&copy).await.unwrap(), ["16"]);
        let fresh = nodes[(turn + 1) % 3].sql("SELECT count(*) FROM search('docs', 'fresh')").await.unwrap();
        assert_eq!(fresh, [(16 * (turn + 1)).to_string()]);
        let ticket = prepared.execute().await.unwrap().endpoint[0].ticket.clone().unwrap();
        let rows: Vec<_> = client.do_get(ticket).await.unwrap().try_collect().await.unwrap();
        assert_eq!(lines(&rows), nodes[0].sql(count).await.unwrap());
    }
}
