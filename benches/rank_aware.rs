//! What the rank-aware rule gains, and what a filter costs.
//!
//! `cargo bench --bench rank_aware -- TABLE QUERIES [sums] [filters]`
//!
//! TABLE is a table's folder, with an integer key `id` and the `whitespace` analyzer. QUERIES holds `id<TAB>words`
//! lines. Each figure is the mean over the queries of each one's best time in a few passes.

use std::error::Error;
use std::path::Path;
use std::time::{Duration, Instant};

use broadhead::datafusion::arrow::array::RecordBatch;
use broadhead::datafusion::physical_plan::common::collect;
use broadhead::datafusion::scalar::ScalarValue;
use broadhead::{Database, Session};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PASSES: usize = 3;
/// Without the rule a query takes so long that only every n-th is run, by both contestants.
const SUMS_STRIDE: usize = 5;

struct Bench {
    on: Session,
    off: Session,
    name: String,
    queries: Vec<String>,
}

#[tokio::main]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let [table, queries, parts @ ..] = arguments.as_slice() else {
        return Err("usage: rank_aware TABLE QUERIES [sums] [filters]".into());
    };
    let bench = Bench::open(Path::new(table), Path::new(queries)).await?;
    let is_wanted = |part: &str| parts.is_empty() || parts.iter().any(|wanted| wanted == part);
    if is_wanted("sums") {
        bench.sums().await?;
    }
    if is_wanted("filters") {
        bench.filters().await?;
    }
    Ok(())
}

impl Bench {
    async fn open(table: &Path, queries: &Path) -> Result<Self> {
        let (folder, name) = table.parent().zip(table.file_name()).ok_or("TABLE must be a folder in a database")?;
        let database = Database::open(folder)?;
        let (on, off) = (database.session(), database.session());
        off.sql("SET broadhead.rank_aware = false").await?;
        let lines = std::fs::read_to_string(queries)?;
        let queries = lines.lines().filter_map(|line| Some(line.split_once('\t')?.1.to_owned())).collect();
        Ok(Self { on, off, name: quoted(&name.to_string_lossy()), queries })
    }

    async fn sums(&self) -> Result<()> {
        let queries: Vec<String> = self.queries.iter().step_by(SUMS_STRIDE).cloned().collect();
        let sql = |query: &str| {
            let terms: Vec<String> = query.split(' ').map(quoted).collect();
            let (table, terms) = (&self.name, terms.join(", "));
            format!(
                "SELECT id, sum(score) AS s FROM postings({table}) WHERE term IN ({terms}) GROUP BY id ORDER BY s DESC LIMIT 10"
            )
        };
        for query in &queries {
            let (with, without) = (run(&self.on, &sql(query)).await?, run(&self.off, &sql(query)).await?);
            if with.first().map(|batch| batch.column(1)) != without.first().map(|batch| batch.column(1)) {
                return Err(format!("the rule changes the scores of {query:?}").into());
            }
        }
        let with = time(&queries, async |query| run(&self.on, &sql(query)).await).await?;
        let without = time(&queries, async |query| run(&self.off, &sql(query)).await).await?;
        println!("| GROUP BY over postings, {} queries | µs | times as long |\n|---|--:|--:|", queries.len());
        println!("| with the rule | {with:.0} | 1.0 |\n| without | {without:.0} | {:.1} |\n", without / with);
        Ok(())
    }

    /// The rows that pass are spread evenly, so no part of the table can be skipped.
    async fn filters(&self) -> Result<()> {
        println!("| Filter | Keeps | SQL text, µs | ratio | Prepared, µs | ratio |\n|---|--:|--:|--:|--:|--:|");
        let mut unfiltered = None;
        for (condition, share) in
            [("true", "all"), ("(id & 1023) < 922", "90%"), ("(id & 1023) < 102", "10%"), ("(id & 1023) < 1", "0.1%")]
        {
            let sql = |query: &str| {
                format!(
                    "SELECT id, _score FROM search({}, {query}, threads => 1) WHERE {condition} ORDER BY _score DESC LIMIT 10",
                    self.name
                )
            };
            let text = time(&self.queries, async |query| run(&self.on, &sql(&quoted(query))).await).await?;
            let prepared = self.time_prepared(&sql("$1")).await?;
            let (all_text, all_prepared) = *unfiltered.get_or_insert((text, prepared));
            let ratios = (text / all_text, prepared / all_prepared);
            println!("| `{condition}` | {share} | {text:.0} | {:.2} | {prepared:.0} | {:.2} |", ratios.0, ratios.1);
        }
        println!();
        Ok(())
    }

    async fn time_prepared(&self, sql: &str) -> Result<f64> {
        let statement = self.on.prepare(sql).await?;
        time(&self.queries, async |query| Ok(collect(statement.execute(vec![ScalarValue::from(query)]).await?).await?))
            .await
    }
}

async fn run(session: &Session, sql: &str) -> Result<Vec<RecordBatch>> {
    Ok(session.sql(sql).await?.collect().await?)
}

/// In microseconds.
async fn time<T>(queries: &[String], work: impl AsyncFn(&str) -> Result<T>) -> Result<f64> {
    let mut best = vec![Duration::MAX; queries.len()];
    for _ in 0..PASSES {
        for (query, best) in queries.iter().zip(&mut best) {
            let start = Instant::now();
            std::hint::black_box(work(query).await?);
            *best = start.elapsed().min(*best);
        }
    }
    Ok(best.iter().sum::<Duration>().as_secs_f64() * 1e6 / queries.len() as f64)
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
