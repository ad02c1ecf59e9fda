use std::collections::BTreeMap;

use broadhead::Database;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::{owls, run};

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn writers_at_the_same_time_lose_no_update() {
    let (folder, session) = owls().await;
    run(&session, "CREATE TABLE counter (id INT PRIMARY KEY, n INT) AS VALUES (1, 0)").await.unwrap();
    let writers = ["UPDATE counter SET n = n + 1", "INSERT INTO counter SELECT id, n + 1 FROM counter"].map(|sql| {
        let session = Database::open(&folder).unwrap().session();
        tokio::spawn(async move {
            for _ in 0..10 {
                run(&session, sql).await.unwrap();
            }
        })
    });
    futures::future::try_join_all(writers).await.unwrap();
    assert_eq!(run(&session, "SELECT n FROM counter").await.unwrap(), ["20"]);
}

#[tokio::test]
async fn a_write_chooses_its_rows_when_it_runs() {
    let (_folder, session) = owls().await;
    let delete = session.sql("DELETE FROM t WHERE matches(body, 'elm')").await.unwrap();
    let (context, plan) = (delete.task_ctx(), delete.create_physical_plan().await.unwrap());
    run(&session, "INSERT INTO t VALUES (2, 'a', 'fir'), (4, 'a', 'elm')").await.unwrap();
    broadhead::datafusion::physical_plan::collect(plan, context.into()).await.unwrap();
    assert_eq!(run(&session, "SELECT id FROM t ORDER BY id").await.unwrap(), ["1", "2"]);
}

#[tokio::test]
async fn random_statements_match_a_map() {
    let (_folder, session) = owls().await;
    run(&session, "CREATE TABLE m (id INT PRIMARY KEY, n INT) WITH (shard_by = 'n')").await.unwrap();
    let mut model: BTreeMap<i32, i32> = BTreeMap::new();
    let mut random = StdRng::seed_from_u64(3);
    for _ in 0..60 {
        let (id, n) = (random.random_range(0..12), random.random_range(0..4));
        let mut next: Vec<(i32, i32)> = model.clone().into_iter().collect();
        let sql = match random.random_range(0..5) {
            0 | 1 => {
                next.retain(|row| row.0 != id && row.0 != id + 1);
                next.extend([(id, n), (id + 1, 3 - n)]);
                format!("INSERT INTO m VALUES ({id}, {n}), ({}, {})", id + 1, 3 - n)
            }
            2 => {
                next.retain(|row| !(row.1 == n && row.0 > id));
                format!("DELETE FROM m WHERE n = {n} AND id IN (SELECT id FROM m WHERE id > {id})")
            }
            3 => {
                next.iter_mut().filter(|row| row.0 < id).for_each(|row| row.1 = (row.1 + n) % 4);
                format!("UPDATE m SET n = (n + {n}) % 4 WHERE id < {id}")
            }
            _ => {
                next.iter_mut().filter(|row| row.1 == n).for_each(|row| row.0 += 1);
                format!("UPDATE m SET id = id + 1 WHERE n = {n}")
            }
        };
        let after: BTreeMap<i32, i32> = next.iter().copied().collect();
        let keys_are_unique = after.len() == next.len();
        assert_eq!(run(&session, &sql).await.is_ok(), keys_are_unique, "{sql}");
        if keys_are_unique {
            model = after;
        }
        let expected: Vec<String> = model.iter().map(|(id, n)| format!("{id} {n}")).collect();
        assert_eq!(run(&session, "SELECT * FROM m ORDER BY id").await.unwrap(), expected, "{sql}");
    }
}
