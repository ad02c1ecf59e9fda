//! Tables and files in a real S3 server, from one machine.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use broadhead::{Database, Session};
use futures::TryStreamExt;
use object_store::ObjectStoreExt;
use rand::prelude::*;

use crate::alone;
use crate::s3::{ACCESS_KEY, Fate, Proxy, SECRET_KEY, Site, round_trips};

/// What a command prints: its results, or else its error.
pub fn run(mut command: Command, arguments: &[&str]) -> Result<String, String> {
    let output = command.args(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap().trim_end().to_owned();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

/// Without the line of names.
fn sql(site: &Site, sql: &str) -> Result<String, String> {
    let text = run(site.command(), &["sql", &site.url("db"), "--format", "csv", "-c", sql])?;
    Ok(text.split_once('\n').map(|(_, rows)| rows.to_owned()).unwrap_or_default())
}

fn session(site: &Site, options: &[(&'static str, &str)]) -> Session {
    site.enter(options);
    Database::open(site.url("db")).unwrap().session()
}

fn scale(variable: &str, default: usize) -> usize {
    std::env::var(variable).map_or(default, |value| value.parse().unwrap())
}

fn random_statement(random: &mut StdRng, step: usize) -> String {
    let (first, count, n) =
        (random.random_range(0..300), [1, 3, 40].choose(random).unwrap(), random.random_range(2..9));
    let rows = format!(
        "SELECT value, value % 4, concat('w', value % {n}, ' w', value % 5) FROM range({first}, {first} + {count})"
    );
    match random.random_range(0..20) {
        0 => format!(
            "CREATE OR REPLACE TABLE t (id BIGINT PRIMARY KEY, part INT, body TEXT) WITH (shard_by = 'part') AS {rows}"
        ),
        1 => "TRUNCATE t".to_owned(),
        2 => format!("CREATE INDEX by_{step} ON t (part)"),
        3 => format!("ALTER TABLE t SET (k1 = 1.{n})"),
        4..7 => format!("DELETE FROM t WHERE id % {n} = 1"),
        7..10 => format!("UPDATE t SET body = body || ' w1' WHERE matches(body, 'w{n}')"),
        10 => "INSERT INTO t SELECT id + 1, part, body FROM t WHERE id % 7 = 0".to_owned(),
        _ => format!("INSERT INTO t {rows}"),
    }
}

/// The model is a folder. Every commit is a sweep, the cache is smaller than the table, and one request in 20 fails.
#[tokio::test(flavor = "multi_thread")]
async fn random_statements_do_in_a_bucket_what_they_do_in_a_folder() {
    let (Some(site), folder) = (Site::new(), tempfile::tempdir().unwrap()) else { return };
    let bucket = session(&site, &[("retention", "0"), ("cache_size", "48KB")]);
    let (model, random) = (Database::open(&folder).unwrap().session(), &mut StdRng::seed_from_u64(1));
    site.proxy.fail(0.05);
    let create = "CREATE TABLE t (id BIGINT PRIMARY KEY, part INT, body TEXT)".to_owned();
    let steps = (0..scale("BROADHEAD_MODEL_STEPS", 40)).map(|step| random_statement(random, step));
    for statement in [create].into_iter().chain(steps) {
        for sql in [
            &statement,
            "SELECT * FROM t ORDER BY id",
            "SELECT id, _score FROM search('t', 'w1 w3') ORDER BY _score DESC, id LIMIT 9",
        ] {
            assert_eq!(alone(&bucket, sql).await, alone(&model, sql).await, "{sql} after {statement}");
        }
    }
    assert!(run(site.command(), &["check", &site.url("db/t")]).unwrap().contains("is sound"));
    assert!(site.proxy.take_log().iter().filter(|exchange| exchange.fate != Fate::Served).count() > 10);
}

/// Each statement adds two rows with one number, under generated keys, so one that is applied twice shows.
#[test]
fn killed_and_racing_writers_and_failing_requests_lose_no_acknowledged_row() {
    let Some(site) = Site::new() else { return };
    sql(&site, "CREATE TABLE t (n BIGINT, body TEXT)").unwrap();
    site.proxy.fail(0.05);
    let (numbers, acknowledged) = (AtomicU64::new(0), Mutex::new(BTreeSet::new()));
    let write_until_killed = || {
        let mut command = site.command();
        command.args(["sql", &site.url("db"), "--format", "jsonl", "--retention", "5s"]);
        let mut writer = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let first = numbers.fetch_add(100, Ordering::Relaxed);
        let script: String =
            (first..first + 100).map(|n| format!("INSERT INTO t VALUES ({n}, 'owl'), ({n}, 'elm');\n")).collect();
        writer.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
        let mut answers = BufReader::new(writer.stdout.take().unwrap()).lines();
        let early = answers.by_ref().take(rand::random_range(0..4)).count();
        std::thread::sleep(Duration::from_millis(rand::random_range(0..200)));
        writer.kill().and_then(|()| writer.wait()).unwrap();
        acknowledged.lock().unwrap().extend((first..).take(early + answers.count()));
    };
    let kills = scale("BROADHEAD_KILLS", 12);
    std::thread::scope(|scope| {
        (0..4).for_each(|_| _ = scope.spawn(|| (0..kills / 4).for_each(|_| write_until_killed())))
    });

    let (reader, acknowledged) = (site.elsewhere(), acknowledged.into_inner().unwrap());
    let counts = sql(&reader, "SELECT n, count(*) FROM t GROUP BY n").unwrap();
    let counts: BTreeMap<u64, &str> = counts
        .lines()
        .map(|line| line.split_once(',').map(|(n, count)| (n.parse().unwrap(), count)).unwrap())
        .collect();
    assert!(counts.values().all(|&count| count == "2"), "{counts:?}");
    assert!(!acknowledged.is_empty() && acknowledged.iter().all(|n| counts.contains_key(n)));
    assert!(counts.len() <= acknowledged.len() + kills);
    // The writers' cache has been through all the kills.
    assert_eq!(sql(&site, "SELECT count(*) FROM search('t', 'owl')").unwrap(), counts.len().to_string());
    run(reader.command(), &["check", &site.url("db/t")]).unwrap();
    let log = site.proxy.take_log();
    let failed = log.iter().filter(|exchange| exchange.fate != Fate::Served).count();
    println!(
        "{kills} kills, {} statements acknowledged of {} kept, {failed} of {} requests failed",
        acknowledged.len(),
        counts.len(),
        log.len()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_commit_whose_answer_is_lost_is_applied_once() {
    let Some(site) = Site::new() else { return };
    let session = session(&site, &[]);
    alone(&session, "CREATE TABLE t (body TEXT)").await;
    for (before, fate) in [Fate::Unanswered, Fate::AnsweredWithError, Fate::CutShort, Fate::Dropped, Fate::Throttled]
        .into_iter()
        .enumerate()
    {
        let spoilt = AtomicU64::new(0);
        site.proxy.decide(move |request| match request.starts_with("PUT") && request.ends_with("manifest") {
            true if spoilt.fetch_add(1, Ordering::Relaxed) == 0 => fate,
            _ => Fate::Served,
        });
        assert_eq!(alone(&session, "INSERT INTO t VALUES ('owl')").await, ["1"]);
        assert_eq!(alone(&session, "SELECT count(*) FROM t").await, [(before + 1).to_string()], "{fate:?}");
        assert!(site.proxy.take_log().iter().any(|exchange| exchange.fate == fate));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn racing_statements_that_read_their_table_lose_no_update() {
    let Some(site) = Site::new() else { return };
    let session = session(&site, &[]);
    alone(&session, "CREATE TABLE t (id INT PRIMARY KEY, n INT) AS VALUES (1, 0)").await;
    let count_up = |sql: &'static str| {
        let session = session.clone();
        tokio::spawn(async move {
            let mut done = 0;
            for _ in 0..5 {
                match session.sql(sql).await.unwrap().collect().await {
                    Ok(_) => done += 1,
                    Err(error) => assert!(error.to_string().contains("try again"), "{error}"),
                }
            }
            done
        })
    };
    let racers =
        ["UPDATE t SET n = n + 1", "INSERT INTO t SELECT id, n + 1 FROM t"].repeat(2).into_iter().map(count_up);
    let done: u32 = futures::future::try_join_all(racers).await.unwrap().iter().sum();
    assert_eq!(alone(&session, "SELECT n FROM t").await, [done.to_string()]);
    assert!(done >= 10);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_statement_asks_once_for_the_latest_version_or_by_leave_not_at_all() {
    let Some(site) = Site::new() else { return };
    let rows = "SELECT value AS id, concat('w', value % 50, ' w', value % 997) AS body, repeat(md5(value::TEXT), 4) AS more FROM range(20000)";
    sql(&site.elsewhere(), &format!("CREATE TABLE t WITH (key = 'id', text = 'body') AS {rows}")).unwrap();
    let top = "SELECT * FROM search('t', 'w7 w500') ORDER BY _score DESC LIMIT 10";
    site.proxy.decide(|_| Fate::Delayed(Duration::from_millis(250)));
    let (answer, cold) = (sql(&site, top).unwrap(), site.proxy.take_log());
    assert!((4..=6).contains(&round_trips(&cold)), "{cold:#?}");
    site.proxy.decide(|_| Fate::Served);
    assert_eq!((sql(&site, top).unwrap(), site.proxy.take_log().len()), (answer, 1));
    run(site.command(), &["search", &site.url("db/t"), "w7", "w500"]).unwrap();
    assert_eq!(site.proxy.take_log().iter().filter(|exchange| exchange.request.ends_with("manifest")).count(), 1);

    for (staleness, checks) in [("0", 1), ("1h", 0)] {
        let count = session(&site, &[("max_staleness", staleness)])
            .prepare("SELECT id FROM search('t', $1) ORDER BY _score DESC LIMIT 9")
            .await
            .unwrap();
        let found = async || {
            count
                .execute(vec!["fresh".into()])
                .await
                .unwrap()
                .try_collect::<Vec<_>>()
                .await
                .unwrap()
                .iter()
                .map(|batch| batch.num_rows())
                .sum::<usize>()
        };
        let before = found().await;
        site.proxy.take_log();
        assert_eq!([found().await, found().await, found().await], [before; 3]);
        assert_eq!(site.proxy.take_log().len(), 3 * checks);
        sql(&site.elsewhere(), &format!("INSERT INTO t VALUES (-1 - {checks}, 'fresh', '')")).unwrap();
        assert_eq!(found().await, before + checks);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_vector_index_answers_as_in_a_folder() {
    let (Some(site), folder) = (Site::new(), tempfile::tempdir().unwrap()) else { return };
    let (bucket, local) = (session(&site, &[("cache_size", "64KB")]), Database::open(&folder).unwrap().session());
    let rows = "SELECT value AS id, CAST([value % 61, value % 67, value % 71] AS FLOAT[]) AS v FROM range(12000)";
    for sql in [
        &format!("CREATE TABLE t WITH (key = 'id') AS {rows}"),
        "CREATE INDEX near ON t USING vector (v) WITH (metric = 'l2')",
        "SELECT id, v, _distance FROM vector_search('t', 'v', [3.1, 4.2, 5.3]) ORDER BY _distance LIMIT 3",
    ] {
        assert_eq!(alone(&bucket, sql).await, alone(&local, sql).await, "{sql}");
    }
}

#[test]
fn tables_are_listed_dropped_and_vacuumed() {
    let Some(site) = Site::new() else { return };
    let vacuum = |retention| {
        let said = site.command().args(["vacuum", &site.url("db"), "--retention", retention]).output().unwrap().stderr;
        String::from_utf8(said).unwrap()
    };
    let tables = || {
        sql(&site, "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public' ORDER BY 1").unwrap()
    };
    sql(&site, r#"CREATE TABLE search AS SELECT 'owl' AS body; CREATE TABLE "a b%20#?é" AS SELECT 'elm' AS body"#)
        .unwrap();
    assert_eq!(tables(), "a b%20#?é\nsearch");
    assert_eq!(
        sql(
            &site.elsewhere(),
            r#"SELECT body FROM search('search', 'owl') UNION ALL SELECT body FROM "a b%20#?é" ORDER BY 1"#
        )
        .unwrap(),
        "elm\nowl"
    );
    let external = format!(
        "CREATE EXTERNAL TABLE e STORED AS BROADHEAD LOCATION '{0}'; SELECT count(*) FROM search('e', 'owl'), '{0}'",
        site.url("db/search")
    );
    assert_eq!(run(site.command(), &["sql", "--format", "csv", "-c", &external]).unwrap().lines().last(), Some("1"));
    assert!(sql(&site, "ALTER TABLE search RENAME TO other").unwrap_err().contains("cannot rename"));
    sql(&site, "DROP TABLE search").unwrap();
    assert_eq!(tables(), "a b%20#?é");
    assert!(vacuum("1h").starts_with("Removed 0 files"));
    assert!(vacuum("0").starts_with("Removed 2 files"));
    assert_eq!(sql(&site, "CREATE TABLE search AS SELECT 'fir' AS body").unwrap(), "1");
}

#[tokio::test(flavor = "multi_thread")]
async fn files_in_a_bucket_are_read_as_in_a_folder() {
    let (Some(site), folder) = (Site::new(), tempfile::tempdir().unwrap()) else { return };
    let (session, local) = (session(&site, &[]), folder.path().to_str().unwrap());
    let rows = "SELECT value AS id, md5(value::TEXT) AS body FROM range(10)";
    for (name, count) in [("big.parquet", 70_000), ("big.csv", 40_000), ("small.jsonl.gz", 10), ("small.arrow", 10)] {
        alone(&session, &format!("COPY ({}) TO '{local}/{name}'", rows.replace("10", &count.to_string()))).await;
        site.put(&format!("data/{name}"), std::fs::read(folder.path().join(name)).unwrap()).await;
    }
    site.put("data/book.xlsx", std::fs::read("tests/fixtures/files/openpyxl.xlsx").unwrap()).await;
    std::fs::copy("tests/fixtures/files/openpyxl.xlsx", folder.path().join("book.xlsx")).unwrap();
    site.proxy.fail(0.05);
    for name in ["big.parquet", "big.csv", "small.jsonl.gz", "small.arrow", "sm*.gz", "book.xlsx"] {
        let columns = if name == "book.xlsx" { "*" } else { "count(*), sum(id), max(body)" };
        let read = async |place: &str| alone(&session, &format!("SELECT {columns} FROM '{place}/{name}'")).await;
        assert_eq!(read(&site.url("data")).await, read(local).await, "{name}");
    }

    for (name, text) in [("a.md", "# Owls\nbarn owls"), ("more/b.md", "elms"), (".hidden/c.md", "firs")] {
        site.put(&format!("notes/{name}"), text).await;
    }
    let sync = format!(
        "SELECT files_added, files_changed, files_removed, files_unchanged FROM sync_files('notes', '{}')",
        site.url("notes/")
    );
    assert_eq!(alone(&session, &sync).await, ["2|0|0|0"]);
    assert_eq!(alone(&session, "SELECT path FROM search('notes', 'elm')").await, [site.url("notes/more/b.md")]);
    site.put("notes/a.md", "# Owls\nbarn OWLS").await;
    site.put("notes/d.md", "yews").await;
    assert_eq!(alone(&session, &sync).await, ["1|1|0|1"]);
    site.store().delete(&site.key("notes/d.md")).await.unwrap();
    assert_eq!(alone(&session, &sync).await, ["0|0|1|2"]);

    let (table, source) = (site.url("db/small"), site.url("data/small.arrow"));
    (0..2).for_each(|_| _ = run(site.command(), &["index", &table, &source]).unwrap());
    run(site.command(), &["compact", &table]).unwrap();
    assert_eq!(alone(&session, "SELECT count(*) FROM small").await, ["20"]);
    for (arguments, words) in [
        ([&source, &table], "is a file"),
        ([&site.url("db"), &source], "a prefix of its own"),
        ([&table, &site.url("none.csv")], "no such object"),
    ] {
        let error = run(site.command(), &["index", arguments[0], arguments[1]]).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn errors_name_the_object_and_the_cause_and_no_credential() {
    const TOKEN: &str = "token-of-the-session";
    let Some(site) = Site::new() else { return };
    sql(&site, "CREATE TABLE t AS SELECT 'owl' AS body").unwrap();
    let refused = |variables: &[(&str, &str)], arguments: &[&str], words: &[&str]| {
        let mut command = site.command();
        command.envs(variables.iter().copied());
        let error = run(command, arguments).unwrap_err();
        assert!(words.iter().all(|word| error.contains(word)), "{error}");
        assert!([ACCESS_KEY, SECRET_KEY, TOKEN, "panicked"].iter().all(|secret| !error.contains(secret)), "{error}");
    };
    let (database, manifest) = (site.url("db"), site.url("db/t/broadhead.manifest"));
    for statement in
        ["SELECT * FROM t", "SELECT * FROM search('t', 'owl')", "CREATE TABLE t (body TEXT)", "DROP TABLE IF EXISTS t"]
    {
        refused(
            &[("AWS_SECRET_ACCESS_KEY", TOKEN)],
            &["sql", &database, "-c", statement],
            &[&manifest, "403", "SignatureDoesNotMatch"],
        );
    }
    let search = ["search", &site.url("db/t"), "owl"];
    refused(&[("AWS_ALLOW_HTTP", "false")], &search, &[&manifest, "AWS_ALLOW_HTTP"]);
    refused(&[("BROADHEAD_CACHE_SIZE", "lots")], &search, &["BROADHEAD_CACHE_SIZE must be a size"]);
    refused(&[], &["search", "s3://absent/t", "owl"], &["s3://absent/t", "NoSuchBucket"]);
    refused(&[], &["search", &format!("s3://{ACCESS_KEY}:{SECRET_KEY}@library/t"), "owl"], &["the name of a bucket"]);
    refused(&[], &["search", &site.url("db/../t"), "owl"], &["a part of dots"]);
    let insert = ["sql", &database, "-c", "INSERT INTO t VALUES ('elm')"];
    refused(&[("AWS_CONDITIONAL_PUT", "disabled")], &insert, &["conditional puts"]);
    site.proxy.decide(|_| Fate::ConditionIgnored);
    refused(&[], &insert, &["ignores the conditions"]);
    assert_eq!(sql(&site, "SELECT count(*) FROM t").unwrap(), "1");
    site.proxy.decide(|_| Fate::Quoted);
    refused(&[("AWS_SESSION_TOKEN", TOKEN)], &search, &[&manifest, "SignatureDoesNotMatch"]);
}

#[test]
fn the_proxy_passes_an_answer_on_while_the_server_keeps_its_connection() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut client = TcpStream::connect(("127.0.0.1", Proxy::start(server.local_addr().unwrap().port()).port)).unwrap();
    client.set_read_timeout(Some(Duration::from_secs(300))).unwrap();
    for (method, answer) in [
        ("GET", "403 Forbidden\r\nContent-Length: 4\r\n\r\nno\r\n"),
        ("GET", "200 OK\r\nTransfer-Encoding: chunked\r\n\r\na\r\nowls\r\nelms\r\n1\r\n0\r\n0\r\n\r\n"),
        ("HEAD", "200 OK\r\nContent-Length: 4\r\n\r\n"),
        ("GET", "304 Not Modified\r\n\r\n"),
        ("DELETE", "204 No Content\r\n\r\n"),
    ] {
        write!(client, "{method} /library/t HTTP/1.1\r\n\r\n").unwrap();
        let (mut kept, answer) = (server.accept().unwrap().0, format!("HTTP/1.1 {answer}"));
        kept.write_all(answer.as_bytes()).unwrap();
        let mut passed_on = vec![0; answer.len()];
        client.read_exact(&mut passed_on).unwrap();
        assert_eq!(String::from_utf8(passed_on).unwrap(), answer);
    }
}
