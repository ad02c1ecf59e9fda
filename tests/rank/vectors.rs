//! A vector index with lists, through SQL. Its answers are approximate, and yet the same in every way of running them.

use crate::support::{first_column, rows};
use crate::ways::{Way, Ways};

/// 4,000 rows about 30 centres, in 4 shards.
fn table() -> Vec<String> {
    let number = |at: u32| format!("3 * sin((value % 30 + 1) * {at}.7) + sin(value * value * 0.{at}3)");
    let vector = (1..=12).map(number).collect::<Vec<_>>().join(", ");
    let columns = "value AS id, value % 4 AS part, value * 7919 % 1000 AS n, 'w' || (value % 7) AS body";
    vec![
        format!(
            "CREATE TABLE docs WITH (key = 'id', shard_by = 'part') AS \
             SELECT {columns}, CAST([{vector}] AS FLOAT[12]) AS v FROM range(4000)"
        ),
        "CREATE INDEX near ON docs USING vector (v) WITH (metric = 'l2')".to_owned(),
        "INSERT INTO docs SELECT id + 4000, part, n, body, v FROM docs WHERE id < 40".to_owned(),
        "DELETE FROM docs WHERE id % 19 = 0".to_owned(),
    ]
}

#[tokio::test]
async fn the_index_answers_alike_in_every_way_and_says_that_it_was_used() {
    let mut ways = Ways::new(&table(), &[], true, None).await;
    let (mut found, mut wanted) = (0, 0);
    for (id, condition, is_exact) in [
        (7, "true", false),
        (1500, "n < ‹300›", false),
        (77, "part = 2 OR n > 900", false),
        (900, "_shard <> 1 AND _distance < ‹50›", false),
        (8, "n < ‹20›", true),
        (2999, "id IN (5, 6, ‹7›)", true),
    ] {
        let vector =
            rows(&ways.fixture.on, &format!("SELECT v FROM docs WHERE id = {id}")).await.unwrap().concat().concat();
        let select = |tuning: &str| {
            let search = format!("vector_search('docs', 'v', ‹{vector}›{tuning})");
            format!("SELECT id, _distance, _exact FROM {search} WHERE {condition} ORDER BY _distance LIMIT ‹10›")
        };
        let truth = ways.run(Way::RuleOff, &select(""), None).await.unwrap().rows;
        let answer = ways.run(Way::RuleOn, &select(""), None).await.unwrap().rows;
        assert!(answer.len() == truth.len() && answer.iter().all(|row| row[2] == is_exact.to_string()), "{condition}");
        found += answer.iter().filter(|row| truth.iter().any(|own| own[..2] == row[..2])).count();
        wanted += truth.len();
        for way in [Way::RuleOn, Way::Prepared, Way::TwoNodes] {
            assert_eq!(ways.run(way, &select(""), None).await.unwrap().rows, answer, "{way:?}: {condition}");
            let before = ways.nodes[1].tasks().await;
            assert_eq!(
                ways.run(way, &select(", exact => true"), None).await.unwrap().rows,
                truth,
                "{way:?}: {condition}"
            );
            // Under a condition the second node may have no shard to search.
            let is_spread = ways.nodes[1].tasks().await > before;
            assert!(condition != "true" || is_spread == matches!(way, Way::TwoNodes), "{way:?}");
        }
        let plain = format!("SELECT id FROM docs WHERE n < 2000 ORDER BY array_distance(v, {vector}), id LIMIT 10");
        if condition == "true" {
            assert_eq!(first_column(&rows(&ways.fixture.on, &plain).await.unwrap()), first_column(&truth));
            let plan = rows(&ways.fixture.on, &format!("EXPLAIN {plain}")).await.unwrap().concat().concat();
            assert!(plan.contains("SortExec") && !plan.contains("NearestSearchExec"), "{plan}");
        }
    }
    assert!(found * 100 >= wanted * 95, "{found} of {wanted}");

    let each = "SELECT count(*), bool_or(_exact), max(_distance) FROM docs p, LATERAL (SELECT _distance, _exact \
                FROM vector_search('docs', 'v', p.v) ORDER BY _distance LIMIT 1) WHERE p.id < ‹60›";
    let hybrid = "SELECT count(*), bool_or(h._exact), max(_distance) FROM docs p, \
                  LATERAL hybrid_search('docs', p.body, 'v', p.v, 1, recall => 0.9) h WHERE p.id < ‹60›";
    for way in [Way::RuleOn, Way::Prepared, Way::TwoNodes] {
        assert_eq!(ways.run(way, each, None).await.unwrap().rows, [["56", "false", "0.0"]], "{way:?}");
        assert_eq!(ways.run(way, hybrid, None).await.unwrap().rows, [["56", "false", "0.0"]], "{way:?}");
    }
}
