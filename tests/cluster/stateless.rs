//! Nodes that share nothing but a bucket.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use broadhead::Database;

use crate::nodes::{Node, SECRET, cluster_of};
use crate::s3::Site;
use crate::{alone, fill_library};

/// Three nodes, each on a machine of its own.
async fn three_nodes(site: &Site, flags: &[&str]) -> (Vec<Site>, Vec<Node>) {
    let machines: Vec<Site> = (0..3).map(|_| site.elsewhere()).collect();
    let serve = |machine: &Site| {
        let mut command = machine.command();
        command.args(["serve", &site.url("db")]).args(flags);
        command
    };
    let nodes = cluster_of(machines.iter().map(serve).collect()).await;
    (machines, nodes)
}

#[tokio::test(flavor = "multi_thread")]
async fn no_query_fails_when_one_of_three_nodes_is_killed() {
    let Some(site) = Site::new() else { return };
    site.enter(&[]);
    let session = Database::open(site.url("db")).unwrap().session();
    fill_library(&session).await;
    let (_machines, mut nodes) = three_nodes(&site, &[]).await;
    for sql in [
        format!("SELECT * FROM '{}'", site.url("other/t")),
        format!("SELECT * FROM search('{}', 'w0')", site.url("db/docs")),
        r#"CREATE TABLE "../t" (body TEXT)"#.to_owned(),
    ] {
        let error = nodes[0].sql(&sql).await.unwrap_err().to_string();
        assert!(
            ["not allowed here", "not found", "bad table name"].iter().any(|words| error.contains(words)),
            "{error}"
        );
    }
    let mut queries = Vec::new();
    for word in 0..8 {
        let sql = format!("SELECT * FROM search('docs', 'w{word} w9') ORDER BY _score DESC LIMIT 10");
        queries.push((alone(&session, &sql).await, sql));
    }
    let victim = nodes.remove(crate::failures::workers(&nodes).await[0]);
    let answered = AtomicUsize::new(0);
    let ask = async |node: &Node| {
        for (expected, sql) in queries.iter().cycle().take(40) {
            assert_eq!(node.sql(sql).await.unwrap(), *expected);
            answered.fetch_add(1, Ordering::Relaxed);
        }
    };
    let kill = async {
        while answered.load(Ordering::Relaxed) < 40 {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        assert!(victim.tasks().await > 0);
        drop(victim);
    };
    tokio::join!(ask(&nodes[0]), ask(&nodes[0]), ask(&nodes[1]), ask(&nodes[1]), kill);
}

#[tokio::test(flavor = "multi_thread")]
async fn all_nodes_index_a_large_write_and_each_reads_its_own_shards() {
    let Some(site) = Site::new() else { return };
    let (machines, nodes) = three_nodes(&site, &["--memory", "256MB"]).await;
    // Few distinct words, and a wide column that is not searched.
    let rows = |first: u32| {
        format!(
            "SELECT value AS id, value % 12 AS part, concat('w', value % 9) AS body, repeat(md5(value::TEXT), 120) AS more FROM range({first}, {first} + 9000)"
        )
    };
    let create = format!("CREATE TABLE docs WITH (key = 'id', text = 'body', shard_by = 'part') AS {}", rows(0));
    for sql in [create, format!("INSERT INTO docs {}", rows(6000))] {
        assert_eq!(nodes[0].sql(&sql).await.unwrap(), ["9000"]);
        let logs: Vec<_> = machines.iter().map(|machine| machine.proxy.take_log()).collect();
        let puts = |ending: &str| {
            let is_put =
                |request: &str| !request.starts_with("GET") && request.split('?').next().unwrap().ends_with(ending);
            logs.iter().map(|log| log.iter().filter(|exchange| is_put(&exchange.request)).count()).collect::<Vec<_>>()
        };
        assert!(puts(".bhidx").iter().all(|&count| count > 0), "{:?}", puts(".bhidx"));
        assert_eq!(puts(".manifest"), [1, 0, 0]);
        machines[1].proxy.fail(0.05);
    }
    let report = crate::buckets::run(site.command(), &["check", &site.url("db/docs")]).unwrap();
    assert!(report.contains("15,000 rows in 6 segments"), "{report}");
    let fetched_by_all: usize = site.proxy.take_log().iter().map(|exchange| exchange.bytes).sum();

    drop(nodes);
    let (machines, nodes) = three_nodes(&site, &[]).await;
    let scan = "SELECT count(*), sum(length(more)) FROM docs";
    assert_eq!(nodes[0].sql(scan).await.unwrap(), ["15000|57600000"]);
    let plan = nodes[0].sql(&format!("EXPLAIN {scan}")).await.unwrap().concat();
    for (machine, node) in machines.iter().zip(&nodes) {
        let listed =
            plan.split_once(&format!("{}: ", node.url)).map(|(_, rest)| rest.split([',', ']']).next().unwrap());
        let shards: usize = listed.map_or(0, |count| count.parse().unwrap());
        let fetched: usize = machine.proxy.take_log().iter().map(|exchange| exchange.bytes).sum();
        assert!(
            fetched <= fetched_by_all * (shards + 1) / 12,
            "{fetched} of {fetched_by_all} bytes for {shards} shards"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_command_starts_a_cluster_whose_nodes_end_with_it() {
    let (folder, session) = crate::library().await;
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_broadhead"));
    command
        .arg("cluster")
        .arg(folder.path())
        .args(["--port", "0", "--", "--read-only"])
        .env("BROADHEAD_SECRET", SECRET);
    let mut parent = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let lines = BufReader::new(parent.stdout.take().unwrap()).lines().take(3);
    let urls: Vec<String> = lines.map(|line| line.unwrap().rsplit(' ').next().unwrap().to_owned()).collect();
    let last = Node::at(&urls[2], parent);
    last.await_live(3).await;
    let sql = "SELECT id FROM search('docs', 'w1 w4') ORDER BY _score DESC LIMIT 10";
    assert_eq!(last.sql(sql).await.unwrap(), alone(&session, sql).await);
    assert!(last.sql("DELETE FROM docs").await.unwrap_err().to_string().contains("read-only"));
    drop(last);
    let listens = |url: &String| std::net::TcpStream::connect(url.trim_start_matches("grpc://")).is_ok();
    for _ in 0..6000 {
        if !urls.iter().any(listens) {
            return;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("a node has outlived the command");
}
