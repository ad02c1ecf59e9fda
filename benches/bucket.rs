//! A top 10 with its rows from a table in a bucket: cold, and warm beside the same table in a folder.
//!
//! `cargo bench --bench bucket -- DATABASE/TABLE QUERIES.tsv`
//!
//! The table is copied to SeaweedFS on loopback, whose `weed` must be on the path or named by `BROADHEAD_WEED`, and a
//! proxy adds 30 ms to each request, or `BROADHEAD_DELAY_MS`. Round trips are counted by which requests overlap, so on a
//! busy machine only a longer delay counts them rightly.
//!
//! Cold is a new process with an empty cache. Warm is a prepared statement on one
//! search thread: the ways take turns, and a query's time is its best of the passes.

#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../tests/cluster/s3/mod.rs"]
mod s3;

use std::error::Error;
use std::io::Read;
use std::path::Path;
use std::time::{Duration, Instant};

use broadhead::datafusion::physical_plan::common::collect;
use broadhead::{Database, Prepared};
use broadhead_engine::table::Table;
use object_store::{ObjectStoreExt, WriteMultipart};
use s3::{Fate, Site, round_trips};

const COLD_QUERIES: usize = 30;
const PASSES: usize = 7;

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

fn delayed(_request: &str) -> Fate {
    let milliseconds = std::env::var("BROADHEAD_DELAY_MS").ok().and_then(|text| text.parse().ok());
    Fate::Delayed(Duration::from_millis(milliseconds.unwrap_or(30)))
}

fn top_ten(table: &str, query: &str) -> String {
    format!("SELECT * FROM search('{table}', {query}, threads => 1) ORDER BY _score DESC LIMIT 10")
}

async fn upload(site: &Site, table: &Path, name: &str) -> Outcome {
    for entry in std::fs::read_dir(table)? {
        let (file, mut piece) = (entry?, vec![0; 8 << 20]);
        let key = site.key(&format!("db/{name}/{}", file.file_name().display()));
        let mut file = std::fs::File::open(file.path())?;
        if file.metadata()?.len() == 0 {
            continue;
        }
        let mut upload = WriteMultipart::new(site.store().put_multipart(&key).await?);
        while let count @ 1.. = file.read(&mut piece)? {
            upload.wait_for_capacity(4).await?;
            upload.write(&piece[..count]);
        }
        upload.finish().await?;
    }
    Ok(())
}

fn cold(site: &Site, name: &str, queries: &[&str], table_bytes: u64) -> Outcome {
    let mut figures = [const { Vec::new() }; 5];
    for query in queries.iter().step_by(queries.len().div_ceil(COLD_QUERIES)) {
        let (machine, sql) = (site.elsewhere(), top_ten(name, &format!("'{}'", query.replace('\'', "''"))));
        machine.proxy.decide(delayed);
        let started = Instant::now();
        let output = machine.command().args(["sql", &site.url("db"), "-c", &sql]).output()?;
        let (time, log) = (started.elapsed(), machine.proxy.take_log());
        if !output.status.success() {
            return Err(String::from_utf8_lossy(&output.stderr).into());
        }
        let bytes = log.iter().map(|exchange| exchange.bytes as f64).sum::<f64>();
        let own = [
            round_trips(&log) as f64,
            log.len() as f64,
            bytes / 1e6,
            100.0 * bytes / table_bytes as f64,
            time.as_secs_f64() * 1e3,
        ];
        figures.iter_mut().zip(own).for_each(|(all, figure)| all.push(figure));
    }
    println!("| Cold, {} queries | Median | Most |\n|---|--:|--:|", figures[0].len());
    for (title, mut all) in
        ["Round trips", "Requests", "MB", "% of the table", "ms, the whole process"].into_iter().zip(figures)
    {
        all.sort_by(f64::total_cmp);
        println!("| {title} | {:.2} | {:.2} |", all[all.len() / 2], all[all.len() - 1]);
    }
    Ok(())
}

async fn time(statement: &Prepared, query: &str) -> Outcome<f64> {
    let started = Instant::now();
    collect(statement.execute(vec![query.into()]).await?).await?;
    Ok(started.elapsed().as_secs_f64() * 1e6)
}

async fn warm(site: &Site, folder: &Path, name: &str, queries: &[&str]) -> Outcome {
    let prepare = async |database: &Path| Database::open(database)?.session().prepare(&top_ten(name, "$1")).await;
    site.enter(&[("max_staleness", "1h")]);
    let ways = [prepare(folder).await?, prepare(Path::new(&site.url("db"))).await?];
    for query in queries {
        let rows = async |way: &Prepared| collect(way.execute(vec![(*query).into()]).await?).await;
        if rows(&ways[0]).await? != rows(&ways[1]).await? {
            return Err(format!("the bucket has other rows for {query}").into());
        }
    }
    site.proxy.decide(delayed);
    site.proxy.take_log();
    let mut best = [vec![f64::MAX; queries.len()], vec![f64::MAX; queries.len()]];
    for way in (0..2).cycle().take(2 * PASSES) {
        for (query, best) in queries.iter().zip(&mut best[way]) {
            *best = best.min(time(&ways[way], query).await?);
        }
    }
    let [local, remote] = best.map(|times| times.iter().sum::<f64>() / times.len() as f64);
    println!(
        "\n| Warm, {} queries | Mean µs | Requests a query |\n|---|--:|--:|\n| Folder | {local:.0} | |",
        queries.len()
    );
    println!(
        "| Bucket, without the check | {remote:.0} ({:.2} times) | {} |",
        remote / local,
        site.proxy.take_log().len()
    );

    site.enter(&[]);
    let (checking, some, mut total) =
        (prepare(Path::new(&site.url("db"))).await?, &queries[..queries.len().min(50)], 0.0);
    site.proxy.take_log();
    for query in some {
        total += time(&checking, query).await?;
    }
    let (count, requests) = (some.len() as f64, site.proxy.take_log().len() as f64);
    println!("| Bucket, with it | {:.0} | {:.2} |", total / count, requests / count);
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let [table, queries] = &arguments[..] else { return Err("give DATABASE/TABLE and QUERIES.tsv".into()) };
    let (table, queries) = (std::path::absolute(table)?, std::fs::read_to_string(queries)?);
    let queries: Vec<&str> = queries.lines().filter_map(|line| Some(line.split_once('\t')?.1)).collect();
    let (folder, name) = table.parent().zip(table.file_name().and_then(|name| name.to_str())).ok_or("not a table")?;
    let (site, snapshot) = (Site::new().ok_or("no S3 server")?, Table::open(&table)?.snapshot()?);
    println!("{} rows in {:.0} MB\n", snapshot.live_rows(), snapshot.bytes() as f64 / 1e6);
    upload(&site, &table, name).await?;
    cold(&site, name, &queries, snapshot.bytes())?;
    warm(&site, folder, name, &queries).await
}
