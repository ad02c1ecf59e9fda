//! The library as an embedder uses it.

mod alter;
mod limits;
mod plugin;
mod prepared;
mod released;
mod sync;
mod writes;

use broadhead::datafusion::arrow::array::RecordBatch;
use broadhead::datafusion::arrow::util::display::array_value_to_string;
use broadhead::datafusion::error::Result;
use broadhead::{Database, Session};
use tempfile::TempDir;

/// A database with the table `t`, whose rows rank 1, 2, 3 for `owl` and 3, 2 for `elm`.
async fn owls() -> (TempDir, Session) {
    let folder = TempDir::new().unwrap();
    let session = Database::open(&folder).unwrap().session();
    let rows = "(1, 'a', 'owl owl owl'), (2, 'a', 'owl owl elm'), (3, 'b', 'owl elm elm')";
    let create =
        format!("CREATE TABLE t (id INT PRIMARY KEY, tag TEXT, body TEXT) WITH (text = 'body') AS VALUES {rows}");
    run(&session, &create).await.unwrap();
    (folder, session)
}

async fn run(session: &Session, sql: &str) -> Result<Vec<String>> {
    Ok(lines(&session.sql(sql).await?.collect().await?))
}

/// Each row's values, with spaces between.
fn lines(batches: &[RecordBatch]) -> Vec<String> {
    let line = |batch: &RecordBatch, row| {
        batch.columns().iter().map(|column| array_value_to_string(column, row).unwrap()).collect::<Vec<_>>().join(" ")
    };
    batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |row| line(batch, row))).collect()
}
