//! What everyday SQL around a search costs, beside the search alone.
//!
//! `cargo bench --bench sql_shapes -- DATABASE/TABLE QUERIES.tsv [shapes] [lateral] [keys] [filters]`
//!
//! TABLE has the columns `id`, `source`, `words` and `bucket`, which is `id * 7919 % 10000`. It is not changed: the
//! statements run on a copy. The statements of one table take turns, pass by pass, on one thread unless stated, and a
//! figure is the mean over the queries of each one's best time.

use std::error::Error;
use std::path::Path;
use std::time::Instant;

use broadhead::datafusion::physical_plan::common::collect;
use broadhead::datafusion::scalar::ScalarValue;
use broadhead::{Database, Prepared, Session};
use broadhead_engine::query::{ParseOptions, Query};
use broadhead_engine::search::Search;
use broadhead_engine::table::Table;
use broadhead_engine::topk::TopK;

type Outcome<T> = Result<T, Box<dyn Error>>;

const PASSES: usize = 3;
const SEARCH: &str = "search('t', $1, threads => 1)";
const LATERAL_SEARCHES: usize = 1000;

#[tokio::main]
async fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let [table, queries, parts @ ..] = arguments.as_slice() else {
        return Err("usage: sql_shapes DATABASE/TABLE QUERIES.tsv [shapes] [lateral] [keys] [filters]".into());
    };
    let folder = tempfile::tempdir_in(Path::new(table).parent().ok_or("TABLE must be a folder in a database")?)?;
    let copy = folder.path().join("t");
    std::fs::create_dir(&copy)?;
    // A table's files never change, so links make a copy.
    for file in std::fs::read_dir(table)? {
        let file = file?;
        std::fs::hard_link(file.path(), copy.join(file.file_name()))?;
    }
    let session = Database::open(folder.path())?.session();
    run(&session, "SET datafusion.execution.target_partitions = 1").await?;
    let lines = std::fs::read_to_string(queries)?;
    let queries: Vec<ScalarValue> = lines.lines().filter_map(|line| Some(line.split_once('\t')?.1.into())).collect();
    let is_wanted = |part: &str| parts.is_empty() || parts.iter().any(|wanted| wanted == part);
    if is_wanted("shapes") {
        shapes(&session, &queries).await?;
    }
    if is_wanted("lateral") {
        lateral(&session, &copy, &queries).await?;
    }
    if is_wanted("filters") {
        filters(&session, &queries).await?;
    }
    if is_wanted("keys") {
        keys(&session, &copy).await?;
    }
    Ok(())
}

async fn shapes(session: &Session, queries: &[ScalarValue]) -> Outcome<()> {
    for (name, kept) in [("quarter", "value % 4 = 0"), ("most", "value % 10 > 0")] {
        let rows = format!("SELECT value AS bucket FROM range(10000) WHERE {kept}");
        run(session, &format!("CREATE TABLE {name} WITH (key = 'bucket') AS {rows}")).await?;
    }
    let top = |rest: &str| format!("SELECT id, _score FROM {SEARCH} {rest} LIMIT 10");
    let statements = [
        ("Plain top 10", top("ORDER BY _score DESC")),
        ("`ORDER BY _score * (1 + bucket / 10000.0)`", top("ORDER BY _score * (1 + bucket / 10000.0) DESC")),
        (
            "The best score of each `source`, top 5",
            format!("SELECT source, max(_score) AS best FROM {SEARCH} GROUP BY source ORDER BY best DESC LIMIT 5"),
        ),
        (
            "`IN (SELECT ...)`, keeping a quarter",
            top("WHERE bucket IN (SELECT bucket FROM quarter) ORDER BY _score DESC"),
        ),
        ("`JOIN`, keeping 90%", top("JOIN most USING (bucket) ORDER BY _score DESC")),
        ("`ORDER BY id DESC`", top("ORDER BY id DESC")),
        ("With `count(*) OVER ()`", format!("SELECT id, count(*) OVER () FROM {SEARCH} ORDER BY _score DESC LIMIT 10")),
        ("With `highlight`", format!("SELECT id, highlight(words, $1) FROM {SEARCH} ORDER BY _score DESC LIMIT 10")),
    ];
    let mut ways = Vec::new();
    for (_, sql) in &statements {
        ways.extend([Way::Text(session, sql.clone()), Way::Prepared(Box::new(session.prepare(sql).await?))]);
    }
    let times = measure(&ways, queries).await?;
    println!("| Statement | SQL text, µs | Ratio | Prepared, µs | Ratio |\n|---|--:|--:|--:|--:|");
    for ((name, _), own) in statements.iter().zip(times.chunks(2)) {
        println!("| {name} | {:.0} | {:.1} | {:.0} | {:.1} |", own[0], own[0] / times[0], own[1], own[1] / times[1]);
    }
    println!();
    Ok(())
}

async fn lateral(session: &Session, table: &Path, queries: &[ScalarValue]) -> Outcome<()> {
    let queries: Vec<_> = queries.iter().cycle().take(LATERAL_SEARCHES).collect();
    let rows: Vec<String> = queries.iter().enumerate().map(|(n, query)| format!("({n}, {})", literal(query))).collect();
    run(session, &format!("CREATE TABLE q WITH (key = 'n') AS SELECT * FROM (VALUES {}) v(n, text)", rows.join(", ")))
        .await?;
    let sql = "SELECT n, id, _score FROM q CROSS JOIN LATERAL \
               (SELECT id, _score FROM search('t', q.text, threads => 1) ORDER BY _score DESC LIMIT 10)";
    let (snapshot, mut best) = (Table::open(table)?.snapshot()?, [f64::INFINITY; 3]);
    for _ in 0..2 * PASSES {
        let (start, mut hits) = (Instant::now(), 0);
        for query in &queries {
            let query = Query::parse(&query.to_string(), &ParseOptions::default(), snapshot.options())?;
            hits +=
                Search::new(snapshot.clone(), &query)?.top_k(&TopK { threads: Some(1), ..TopK::new(10) })?.hits.len();
        }
        best[0] = best[0].min(start.elapsed().as_secs_f64() * 1e3);
        for cores in [2, 1] {
            run(session, &format!("SET datafusion.execution.target_partitions = {cores}")).await?;
            let start = Instant::now();
            assert_eq!(run(session, sql).await?, hits, "LATERAL and the engine disagree");
            best[cores] = best[cores].min(start.elapsed().as_secs_f64() * 1e3);
        }
    }
    let [engine, one, two] = best;
    println!("| {LATERAL_SEARCHES} searches | ms | Ratio |\n|---|--:|--:|\n| The engine | {engine:.0} | 1.00 |");
    println!(
        "| `LATERAL` | {one:.0} | {:.2} |\n| `LATERAL`, two cores | {two:.0} | {:.2} |\n",
        one / engine,
        two / engine
    );
    Ok(())
}

/// `filters.py` reads this table.
async fn filters(session: &Session, queries: &[ScalarValue]) -> Outcome<()> {
    const BUCKETS: [usize; 5] = [1, 10, 100, 1000, 9000];
    run(session, "CREATE INDEX by_bucket ON t (bucket)").await?;
    let mut ways = Vec::new();
    for buckets in BUCKETS {
        let sql = format!("SELECT id, _score FROM {SEARCH} WHERE bucket < {buckets} ORDER BY _score DESC LIMIT 10");
        ways.push(Way::Prepared(Box::new(session.prepare(&sql).await?)));
    }
    println!("| Indexed filter | Prepared, µs |\n|---|--:|");
    for (buckets, time) in BUCKETS.iter().zip(measure(&ways, queries).await?) {
        println!("| `bucket < {buckets}` | {time:.0} |");
    }
    println!();
    run(session, "DROP INDEX by_bucket").await.map(drop)
}

async fn keys(session: &Session, table: &Path) -> Outcome<()> {
    let rows = Table::open(table)?.snapshot()?.live_rows() as i64;
    let keys = |range: std::ops::Range<i64>| range.map(|place| (place * 104_729 % rows).into()).collect::<Vec<_>>();
    let look_up = Way::Prepared(Box::new(session.prepare("SELECT words FROM t WHERE id = $1").await?));
    println!(
        "| By key, {rows} rows | Prepared, µs |\n|---|--:|\n| `SELECT` | {:.0} |",
        measure(&[look_up], &keys(0..2000)).await?[0]
    );
    // A write is done once, as it changes what the next would find. The three take turns, and so meet the same merges.
    let writes = [
        ("INSERT", "INSERT INTO t (id, source, words, bucket) VALUES (-1 - $1, 'new', 'a barn owl', 0)"),
        ("UPDATE", "UPDATE t SET bucket = bucket + 1 WHERE id = $1"),
        ("DELETE", "DELETE FROM t WHERE id = $1 + 1"),
    ];
    let mut times = writes.map(|_| Vec::new());
    for key in keys(0..100) {
        for ((_, sql), times) in writes.iter().zip(&mut times) {
            times.push(Way::Prepared(Box::new(session.prepare(sql).await?)).time(&key).await?);
        }
    }
    for ((name, _), mut times) in writes.into_iter().zip(times) {
        times.sort_by(f64::total_cmp);
        println!("| `{name}`, median | {:.0} |", times[times.len() / 2]);
    }
    Ok(())
}

enum Way<'a> {
    Text(&'a Session, String),
    Prepared(Box<Prepared>),
}

impl Way<'_> {
    /// In microseconds.
    async fn time(&self, value: &ScalarValue) -> Outcome<f64> {
        let start = Instant::now();
        match self {
            Self::Text(session, sql) => drop(run(session, &sql.replace("$1", &literal(value))).await?),
            Self::Prepared(statement) => drop(collect(statement.execute(vec![value.clone()]).await?).await?),
        }
        Ok(start.elapsed().as_secs_f64() * 1e6)
    }
}

async fn measure(ways: &[Way<'_>], values: &[ScalarValue]) -> Outcome<Vec<f64>> {
    let mut best = vec![vec![f64::INFINITY; values.len()]; ways.len()];
    for _ in 0..PASSES {
        for (way, best) in ways.iter().zip(&mut best) {
            for (value, best) in values.iter().zip(best) {
                *best = best.min(way.time(value).await?);
            }
        }
    }
    Ok(best.iter().map(|times| times.iter().sum::<f64>() / times.len() as f64).collect())
}

/// The number of rows.
async fn run(session: &Session, sql: &str) -> Outcome<usize> {
    Ok(session.sql(sql).await?.collect().await?.iter().map(|batch| batch.num_rows()).sum())
}

fn literal(text: &ScalarValue) -> String {
    format!("'{}'", text.to_string().replace('\'', "''"))
}
