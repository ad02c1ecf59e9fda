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
        format!("SELECT 1, 2{}", " UNION ALL SELECT 1, 2".repeat(depth / 2)),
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
async fn width_is_not_depth() {
    let (_folder, session) = owls().await;
    let keys: Vec<String> = (3..1200).map(|key| key.to_string()).collect();
    assert_eq!(run(&session, &format!("SELECT id FROM t WHERE id IN ({})", keys.join(", "))).await.unwrap(), ["3"]);
    let arms = vec!["SELECT id FROM t WHERE id > 2 AND body IS NOT NULL"; 60].join(" UNION ALL ");
    assert_eq!(run(&session, &arms).await.unwrap(), ["3"; 60]);
    let rows = format!("INSERT INTO t (id, body) VALUES (-{}, NULL)", keys.join(", NULL), (-"));
    assert_eq!(run(&session, &rows).await.unwrap(), ["1197"]);
}
