//! Three real servers as a cluster, beside one machine, and tables in a real S3 server.

mod answers;
mod buckets;
mod delays;
mod failures;
mod limits;
mod nodes;
mod s3;
mod stateless;

use broadhead::{Database, Session};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tempfile::TempDir;

async fn library() -> (TempDir, Session) {
    let folder = TempDir::new().unwrap();
    let session = Database::open(&folder).unwrap().session();
    fill_library(&session).await;
    (folder, session)
}

/// `docs`, in 16 shards by `topic`, with two segments, deletes and many tied scores. Word `wN` is rarer as N grows, and
/// `tN` occurs only in topic N.
async fn fill_library(session: &Session) {
    let mut random = StdRng::seed_from_u64(9);
    let mut rows = |ids: std::ops::Range<i32>| {
        let row = |id| {
            let topic = random.random_range(0..16);
            let words: String = (0..random.random_range(1..7))
                .map(|_| format!(" w{}", (30.0 * random.random::<f64>().powi(3)) as u32))
                .collect();
            format!("({id}, {topic}, 'tag{}', 't{topic}{words}')", id % 5)
        };
        ids.map(row).collect::<Vec<_>>().join(", ")
    };
    let columns = "(id INT PRIMARY KEY, topic INT, tag TEXT, body TEXT)";
    for sql in [
        format!("CREATE TABLE docs {columns} WITH (text = 'body', shard_by = 'topic') AS VALUES {}", rows(0..900)),
        format!("INSERT INTO docs VALUES {}", rows(850..1000)),
        "DELETE FROM docs WHERE id % 11 = 0".to_owned(),
    ] {
        alone(session, &sql).await;
    }
}

/// The answer of one machine.
async fn alone(session: &Session, sql: &str) -> Vec<String> {
    nodes::lines(&session.sql(sql).await.unwrap().collect().await.unwrap())
}
