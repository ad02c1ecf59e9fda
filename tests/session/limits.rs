use crate::{owls, run};

/// Statements of each shape that nests, `depth` deep.
fn nested(depth: usize) -> Vec<String> {
    let chain = |part: &dyn Fn(usize) -> String| (1..depth).map(part).collect::<String>();
    vec![
        format!("SELECT id{} FROM t", " + id".repeat(depth)),
        format!(
            "SELECT id FROM search('t', 'owl') WHERE id > 0{} ORDER BY _score DESC LIMIT 1",
            chain(&|n| format!(" OR id % 7 = {n}"))
        ),
        format!("DELETE FROM t WHERE id < 0{}", chain(&|n| format!(" AND id + {n} > 0"))),
        format!("SELECT id{} FROM t", "::TEXT::INT".repeat(depth / 2)),
        format!("SELECT 1, 2{}", " UNION ALL SELECT 1, 2 UNION SELECT 1, 2".repeat(depth / 4)),
        format!(
            "WITH c0 AS (SELECT id FROM t){} SELECT * FROM c{}",
            (1..=depth / 4).map(|n| format!(", c{n} AS (SELECT id FROM c{} LIMIT 9)", n - 1)).collect::<String>(),
            depth / 4
        ),
    ]
}

#[tokio::test]
async fn depth_within_the_limit_fits_an_ordinary_stack() {
    let (_folder, session) = owls().await;
    for sql in nested(120) {
        assert!(!run(&session, &sql).await.unwrap().is_empty(), "{}", &sql[..40]);
    }
}

#[tokio::test]
async fn depth_past_the_limit_is_refused() {
    let (_folder, session) = owls().await;
    for depth in [400, 5000] {
        let mut statements = nested(depth);
        statements.retain(|sql| depth > 4097 || !(sql.contains(" OR ") || sql.contains(" AND ")));
        statements.extend([
            format!("SELECT {}1{}", "(".repeat(depth), ")".repeat(depth)),
            format!("SELECT NULL::INT{}", "[]".repeat(depth)),
            format!("SELECT NULL::{}INT{}", "STRUCT<a INT, b ".repeat(depth), " >".repeat(depth)),
            format!("SELECT 1{} FROM t", format!("{} + t.union", " + 1".repeat(depth / 10)).repeat(30)),
            format!("{}SELECT 1", "EXPLAIN ".repeat(depth)),
            format!("SELECT 1 FROM t{}", (0..depth).map(|n| format!(", t AS t{n}")).collect::<String>()),
        ]);
        for sql in statements {
            let error = run(&session, &sql).await.unwrap_err().to_string();
            assert!(error.contains("the limit is"), "{}: {error}", &sql[..40]);
        }
    }
}

#[tokio::test]
async fn nesting_that_doubles_the_work_of_planning_is_refused() {
    let (_folder, session) = owls().await;
    let around = |depth: usize, before: &str, inner: &str, after: &str| {
        format!("SELECT {}{inner}{} FROM t WHERE id = 2", before.repeat(depth), after.repeat(depth))
    };
    let pasted = |depth: usize| {
        let next = |n: usize| format!(", c{n} AS (SELECT * FROM c{0} UNION ALL SELECT * FROM c{0})", n - 1);
        format!("WITH c0 AS (SELECT 1){} SELECT count(*) FROM c{depth}", (1..=depth).map(next).collect::<String>())
    };
    let doubling = |depth| {
        [
            around(depth, "(", "id > 1", " BETWEEN true AND true)"),
            around(depth, "coalesce(", "tag", ", 'z')"),
            pasted(depth),
        ]
    };
    for (sql, answer) in doubling(4).iter().zip(["true", "a", "16"]) {
        assert_eq!(run(&session, sql).await.unwrap(), [answer]);
    }
    assert_eq!(run(&session, &around(20, "coalesce(NULL, ", "tag", ")")).await.unwrap(), ["a"]);
    for sql in doubling(20) {
        let error = run(&session, &sql).await.unwrap_err().to_string();
        assert!(error.contains("the limit is"), "{sql}: {error}");
    }
    let marks = "SELECT highlight(repeat('owl ', 100000), 'owl', before => repeat('x', 100000), words => 0)";
    assert!(run(&session, marks).await.unwrap_err().to_string().contains("shorten them"));
}

#[tokio::test]
async fn width_is_not_depth() {
    let (_folder, session) = owls().await;
    let keys: Vec<String> = (3..1200).map(|key| key.to_string()).collect();
    assert_eq!(run(&session, &format!("SELECT id FROM t WHERE id IN ({})", keys.join(", "))).await.unwrap(), ["3"]);
    let arms = vec!["SELECT id FROM t WHERE id > 2 AND body IS NOT NULL"; 60].join(" UNION ALL ");
    assert_eq!(run(&session, &arms).await.unwrap(), ["3"; 60]);
    let rows = format!("INSERT INTO t (id, body) VALUES (-{}, NULL)", keys.join(", NULL), (-"));
    assert_eq!(run(&session, &rows).await.unwrap(), ["1197"]);
}

/// `count` links between the terms that `term` makes of 0, 1, 2 and so on.
fn chain(count: usize, link: &str, term: impl Fn(usize) -> String) -> String {
    (0..=count).map(term).collect::<Vec<_>>().join(link)
}

#[tokio::test]
async fn the_chains_that_query_builders_write_are_answered() {
    let (_folder, session) = owls().await;
    let conditions = [
        (chain(4096, " OR ", |n| format!("id = {}", 4098 - n)), "2 3"),
        (chain(4096, " AND ", |n| format!("(t.id <> {})", 4098 - n)), "1"),
        (chain(4096, " OR ", |n| format!("(id = {} AND tag = 'a')", 4098 - n)), "2"),
        (chain(4096, " AND ", |n| format!("id < {}", 4099 - n)), "1 2"),
        // NULL stays NULL through the groups.
        (format!("NOT ({})", chain(300, " OR ", |n| format!("nullif(id, 1) > {}", n + 2))), "2"),
    ];
    for (condition, ids) in conditions {
        let sql = format!("SELECT id FROM search('t', 'owl') t WHERE {condition} ORDER BY _score DESC LIMIT 5");
        assert_eq!(run(&session, &sql).await.unwrap().join(" "), ids, "{}", &condition[..40]);
    }
    let arms = chain(1000, " UNION ALL ", |n| format!("SELECT {n} AS n FROM t WHERE id = 1"));
    assert_eq!(run(&session, &format!("SELECT count(*), sum(n) FROM ({arms})")).await.unwrap(), ["1001 500500"]);
    let arms = chain(200, " UNION ", |n| format!("SELECT {}", n % 7));
    assert_eq!(run(&session, &arms).await.unwrap().len(), 7);
}

#[tokio::test]
async fn longer_chains_are_refused() {
    let (_folder, session) = owls().await;
    for (sql, limit) in [
        (format!("SELECT {}", chain(4097, " OR ", |n| format!("1 = {n}"))), 4096),
        (chain(1001, " UNION ALL ", |n| format!("SELECT {n}")), 1000),
        (format!("SELECT {}", chain(130_000, " + ", |_| "1".into())), 128),
        (chain(60_000, " EXCEPT ", |_| "SELECT 1".into()), 64),
        (format!("SELECT {}", chain(140_000, " OR ", |_| "x".into())), 131_072),
    ] {
        let error = run(&session, &sql).await.unwrap_err().to_string();
        assert!(error.contains(&format!("the limit is {limit}")), "{}: {error}", &sql[..40]);
    }
}
