//! Altering a table among readers, writers and prepared statements, and `SHOW CREATE TABLE`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use broadhead::datafusion::scalar::ScalarValue;
use broadhead::{Database, Prepared, Session};
use futures::TryStreamExt;

use crate::{lines, owls, run};

async fn execute(prepared: &Prepared, values: Vec<ScalarValue>) -> Vec<String> {
    lines(&prepared.execute(values).await.unwrap().try_collect::<Vec<_>>().await.unwrap())
}

async fn definition(session: &Session, table: &str) -> String {
    let frame = session.sql(&format!("SHOW CREATE TABLE {table}")).await.unwrap();
    lines(&frame.select_columns(&["definition"]).unwrap().collect().await.unwrap()).remove(0)
}

#[tokio::test]
async fn a_query_planned_before_an_alteration_reads_the_version_before_but_never_misses_a_later_write() {
    let (_folder, session) = owls().await;
    let frame = session.sql("SELECT id, tag FROM search('t', 'elm') ORDER BY id").await.unwrap();
    for sql in ["INSERT INTO t VALUES (4, 'c', 'elm')", "ALTER TABLE t DROP COLUMN tag", "ALTER TABLE t SET (k1 = 2)"] {
        run(&session, sql).await.unwrap();
    }
    assert_eq!(lines(&frame.clone().collect().await.unwrap()), ["2 a", "3 b", "4 c"]);
    run(&session, "INSERT INTO t VALUES (5, 'elm')").await.unwrap();
    assert!(frame.collect().await.unwrap_err().to_string().contains("was altered"));
}

#[tokio::test]
async fn a_write_planned_before_an_alteration_goes_ahead_only_if_it_reads_no_table() {
    let (_folder, session) = owls().await;
    let insert = session.sql("INSERT INTO t VALUES (4, 'c', 'elm')").await.unwrap();
    let update = session.sql("UPDATE t SET tag = 'z'").await.unwrap();
    run(&session, "ALTER TABLE t ADD COLUMN n INT").await.unwrap();
    run(&session, "UPDATE t SET n = id").await.unwrap();
    assert!(update.collect().await.unwrap_err().to_string().contains("run it again"));
    insert.collect().await.unwrap();
    assert_eq!(run(&session, "SELECT tag, n FROM t ORDER BY id").await.unwrap(), ["a 1", "a 2", "b 3", "c "]);
}

#[tokio::test(flavor = "multi_thread")]
async fn readers_go_on_while_a_table_is_altered() {
    let (folder, session) = owls().await;
    let (reader, done) = (Database::open(&folder).unwrap().session(), Arc::new(AtomicBool::new(false)));
    let stop = Arc::clone(&done);
    let reading = tokio::spawn(async move {
        let prepared = reader.prepare("SELECT id FROM search('t', $1) ORDER BY _score DESC LIMIT 2").await.unwrap();
        run(&reader, "CREATE VIEW elms AS SELECT id FROM t WHERE matches(body, 'elm')").await.unwrap();
        while !stop.load(Ordering::Relaxed) {
            assert_eq!(execute(&prepared, vec!["owl".into()]).await, ["1", "2"]);
            assert_eq!(run(&reader, "SELECT id FROM elms ORDER BY id").await.unwrap(), ["2", "3"]);
        }
    });
    let changes = [
        "ALTER TABLE t ADD COLUMN n INT",
        "CREATE INDEX bodies ON t USING fts (body) WITH (analyzer = 'standard')",
        "ALTER TABLE t RENAME COLUMN n TO m",
        "DROP INDEX bodies",
        "ALTER TABLE t DROP COLUMN m",
    ];
    for sql in changes.repeat(6) {
        run(&session, sql).await.unwrap();
        tokio::time::sleep(std::time::Duration::from_millis(40)).await;
    }
    done.store(true, Ordering::Relaxed);
    reading.await.unwrap();
}

#[tokio::test]
async fn preparing_alters_nothing_and_prepared_statements_see_each_alteration() {
    let (_folder, session) = owls().await;
    let add = session.prepare("ALTER TABLE t ADD COLUMN year INT").await.unwrap();
    let show = session.prepare("SHOW CREATE TABLE t").await.unwrap();
    let search = session.prepare("SELECT id FROM search('t', $1) ORDER BY _score DESC LIMIT 1").await.unwrap();
    for _ in 0..3 {
        assert!(!execute(&show, vec![]).await[0].contains("year"));
        assert!(execute(&search, vec!["b".into()]).await.is_empty());
    }
    execute(&add, vec![]).await;
    run(&session, "ALTER TABLE t SET (text = 'tag')").await.unwrap();
    assert!(execute(&show, vec![]).await[0].contains("year INT"));
    assert_eq!(execute(&search, vec!["b".into()]).await, ["3"]);
}

#[tokio::test]
async fn an_external_table_is_altered_in_its_folder_and_a_column_is_filled_from_a_file() {
    let (folder, session) = owls().await;
    let (table, file) = (folder.path().join("t"), folder.path().join("years.csv"));
    std::fs::write(&file, "id,year\n3,1999\n1,2001\n").unwrap();
    for sql in [
        format!("CREATE EXTERNAL TABLE e STORED AS BROADHEAD LOCATION '{}'", table.display()),
        "ALTER TABLE e ADD COLUMN year INT".to_owned(),
        format!("UPDATE e SET year = y.year FROM '{}' y WHERE e.id = y.id", file.display()),
    ] {
        run(&session, &sql).await.unwrap();
    }
    assert_eq!(run(&session, "SELECT id, year FROM t ORDER BY id").await.unwrap(), ["1 2001", "2 ", "3 1999"]);
}

#[tokio::test]
async fn show_create_table_gives_statements_that_make_the_same_table() {
    let ((_folder, session), (_other_folder, other)) = (owls().await, owls().await);
    run(&session, "CREATE INDEX ON t USING fts (tag) WITH (analyzer = 'standard')").await.unwrap();
    let shown = definition(&session, "t").await;
    assert!(shown.starts_with(
        "CREATE TABLE t (\n  id INT NOT NULL,\n  tag TEXT,\n  body TEXT\n) WITH (text = 'body', key = 'id',"
    ));
    assert!(shown.contains(";\nCREATE INDEX t_tag_fts ON t USING fts (tag) WITH (analyzer = 'standard'"), "{shown}");

    let odd = r#"("It's ""x"", y" TEXT NOT NULL, "key" INT UNSIGNED, "null" TEXT[], v REAL[3], "select" DECIMAL(9, 2), "1a" TIMESTAMP(3))"#;
    let nested = "AS SELECT 'a' AS k, {'x': 1, 'Y': ['b']} AS s, arrow_cast(0, 'Timestamp(µs, \"UTC\")') AS at, MAP {'a': 1} AS m";
    let tables = [
        ("\"Odd name\"", format!("{odd} WITH (shard_by = 'key', k1 = 0.9)"), "\"null\""),
        ("nested", format!("WITH (key = 'k', text = '') {nested}"), "k"),
    ];
    for (name, rest, column) in tables {
        run(&session, &format!("CREATE TABLE {name} {rest}")).await.unwrap();
        run(&session, &format!("CREATE INDEX \"on\" ON {name} USING fts ({column})")).await.unwrap();
        let shown = definition(&session, name).await;
        for statement in shown.split(";\n") {
            run(&other, statement).await.unwrap_or_else(|error| panic!("{statement}: {error}"));
        }
        assert_eq!(definition(&other, name).await, shown);
        let describe = format!("DESCRIBE {name}");
        assert_eq!(run(&other, &describe).await.unwrap(), run(&session, &describe).await.unwrap());
    }
}
