use std::sync::Arc;

use arrow_flight::Ticket;
use broadhead::datafusion::execution::SessionStateBuilder;
use broadhead::datafusion::physical_plan::ExecutionPlan;
use broadhead::datafusion::prelude::{CsvReadOptions, SessionContext};
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{MaybeEncoded, SessionStateBuilderExt, SetPlanRequest, TaskKey};
use futures::TryStreamExt;
use tonic::codegen::http::HeaderMap;

use crate::nodes::{Node, SECRET, cluster, free_ports};
use crate::{alone, library};

const TOTALS: &str = "SELECT count(*), sum(_score) FROM search('docs', 'w0 w1')";

/// The nodes but the first that a query over all shards gives work to. Ports, and so shares, differ from run to run.
pub async fn workers(nodes: &[Node]) -> Vec<usize> {
    let plan = nodes[0].sql(&format!("EXPLAIN {TOTALS}")).await.unwrap().concat();
    (1..nodes.len()).filter(|&at| plan.contains(&nodes[at].url)).collect()
}

#[tokio::test]
async fn a_query_whose_node_is_killed_runs_again_on_the_others() {
    let (folder, session) = library().await;
    let mut nodes = cluster(&[folder.path(); 3]).await;
    let ports: Vec<u16> = nodes.iter().map(|node| node.url.rsplit(':').next().unwrap().parse().unwrap()).collect();
    let at = workers(&nodes).await[0];
    let victim = nodes.remove(at);
    let (url, before) = (victim.url.clone(), nodes[0].tasks().await);

    // Frozen, the node holds the query open until it is killed.
    victim.freeze();
    let kill = async {
        nodes[0].await_standing(|standing| standing["tasks"].as_u64() > Some(before)).await;
        drop(victim);
    };
    let (outcome, ()) = tokio::join!(nodes[0].sql(TOTALS), kill);
    assert_eq!(outcome.unwrap(), alone(&session, TOTALS).await);
    let sums = "SELECT * FROM tput_topk('docs', k => 1, item => 'tag', score => 'id')";
    let error = nodes[0].sql(sums).await.unwrap_err().to_string();
    assert!(error.contains(&format!("the node {url} failed")) && error.contains("navailable"), "{error}");

    let back = Node::start(folder.path(), ports[at], &ports, SECRET);
    nodes[0].await_live(3).await;
    assert_eq!(nodes[0].sql(TOTALS).await.unwrap(), alone(&session, TOTALS).await);
    assert_eq!(back.tasks().await, 1);
}

#[tokio::test]
async fn a_node_that_is_killed_after_giving_its_rows_fails_no_query() {
    let (folder, _session) = library().await;
    let mut nodes = cluster(&[folder.path(); 3]).await;
    let victim = nodes.remove(workers(&nodes).await[0]);
    let sql = format!("SELECT * FROM ({TOTALS}) CROSS JOIN range(3000000)");
    let mut batches = nodes[0].client().do_get(Ticket::new(sql)).await.unwrap();
    let mut rows = batches.try_next().await.unwrap().unwrap().num_rows();
    assert_eq!(victim.tasks().await, 1);
    drop(victim);
    while let Some(batch) = batches.try_next().await.unwrap() {
        rows += batch.num_rows();
    }
    assert_eq!(rows, 3_000_000);
}

#[tokio::test]
async fn a_write_whose_node_goes_silent_runs_again_and_is_committed_once() {
    let (folder, session) = library().await;
    let nodes = cluster(&[folder.path(); 3]).await;
    let victim = &nodes[workers(&nodes).await[0]];
    victim.freeze();
    alone(&session, "CREATE TABLE copy (body TEXT)").await;
    let count = nodes[0].sql("INSERT INTO copy SELECT body FROM docs").await.unwrap();
    assert_eq!(count, alone(&session, "SELECT count(*) FROM docs").await);
    assert_eq!(count, alone(&session, "SELECT count(*) FROM copy").await);
    assert_eq!(nodes[0].sql(TOTALS).await.unwrap(), alone(&session, TOTALS).await);
}

#[tokio::test]
async fn another_table_of_the_same_name_is_not_read() {
    let ((ours, _), (theirs, _)) = (library().await, library().await);
    let nodes = cluster(&[ours.path(), theirs.path(), theirs.path()]).await;
    let error = nodes[0].sql(TOTALS).await.unwrap_err().to_string();
    assert!(error.contains("do not share one database"), "{error}");
}

/// Hands `plan` to the node's worker as a peer would, and gives the refusal.
async fn offer(node: &Node, plan: &Arc<dyn ExecutionPlan>, secret: &str, task_number: usize) -> String {
    let request = SetPlanRequest {
        task_key: TaskKey { query_id: Default::default(), stage_id: 1, task_number },
        task_count: 2,
        plan: MaybeEncoded::Decoded(Arc::clone(plan)),
        work_unit_feed_declarations: Vec::new(),
        target_worker_url: node.url.parse().unwrap(),
        query_start_time_ns: 0,
    };
    let mut headers = HeaderMap::new();
    headers.insert("authorization", format!("Bearer {secret}").parse().unwrap());
    let context = SessionStateBuilder::new().with_distributed_planner().build().task_ctx();
    let mut worker = create_worker_client(BoxCloneSyncChannel::new(node.channel.clone()));
    let outcome =
        worker.coordinator_channel(headers, request, Box::pin(futures::stream::empty()), Default::default(), &context);
    outcome.await.err().expect("the plan was accepted").to_string()
}

#[tokio::test]
async fn the_worker_is_guarded_as_sql_is() {
    let folder = tempfile::tempdir().unwrap();
    let (database, outside) = (folder.path().join("database"), folder.path().join("outside.csv"));
    std::fs::create_dir(&database).unwrap();
    std::fs::write(&outside, "word\nowl\n").unwrap();
    let ports = free_ports(1);
    let node = Node::start(&database, ports[0], &ports, SECRET);
    node.await_live(1).await;

    let file = SessionContext::new().read_csv(outside.to_str().unwrap(), CsvReadOptions::new()).await.unwrap();
    let plan = file.create_physical_plan().await.unwrap();
    assert!(offer(&node, &plan, "wrong", 0).await.contains("wrong token"));
    let refusal = offer(&node, &plan, SECRET, 1).await;
    assert!(refusal.contains("does not run DataSourceExec"), "{refusal}");
}
