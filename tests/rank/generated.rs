//! Generated statements give the same rows and types in every [`Way`] of running them.
//!
//! `BROADHEAD_GENERATED_QUERIES` sets how many run in all, and `BROADHEAD_GENERATED_SEED` which.

use crate::generator::shapes::ASKS;
use crate::generator::vectors::points;
use crate::generator::{Generated, Generator, Order};
use crate::s3::Site;
use crate::support::{Rows, first_column, rows};
use crate::ways::{Answer, Way, Ways, literal};

const LAYOUTS: u64 = 3;
const OTHER_WAYS: [Way; 3] = [Way::RuleOn, Way::Prepared, Way::TwoNodes];
/// With these a small table is planned as a large one is: in several partitions and batches.
const AS_IF_LARGE: &[&str] =
    &["SET datafusion.execution.batch_size = 48", "SET datafusion.execution.target_partitions = 2"];
const RESET: &str = "INSERT OVERWRITE scratch SELECT value, 7 FROM range(300)";

#[tokio::test]
async fn on_a_plain_table() {
    compare(0, "text = 'title^2,body'", &[], None).await;
}

#[tokio::test]
async fn on_a_table_sharded_by_a_column() {
    compare(1, "text = 'title,body', shard_by = 'tag'", AS_IF_LARGE, None).await;
}

#[tokio::test]
async fn on_topical_shards() {
    compare(2, "text = 'title,body', shards = 3", &[], None).await;
}

/// Far fewer statements, through caches that keep evicting, while one request in a hundred fails.
#[tokio::test]
async fn in_a_bucket() {
    let Some(site) = Site::new() else { return };
    let machines = [site.elsewhere(), site.elsewhere(), site];
    machines[0].enter(&[("cache_size", "128KB")]);
    machines.iter().for_each(|machine| machine.proxy.fail(0.01));
    let settings = [AS_IF_LARGE, &["SET broadhead.spread_lateral_rows = 0"]].concat();
    compare(1, "text = 'title,body', shard_by = 'tag'", &settings, Some(&machines)).await;
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

async fn compare(layout: u64, options: &str, settings: &[&str], machines: Option<&[Site; 3]>) {
    let (count, sharded) = (setting("BROADHEAD_GENERATED_QUERIES", 2100).div_ceil(LAYOUTS), layout > 0);
    let count = if machines.is_some() { count / 14 } else { count };
    let mut generator = Generator::new(setting("BROADHEAD_GENERATED_SEED", 0) * LAYOUTS + layout, sharded);
    let tables = [generator.tables(options), vec![ASKS.to_owned()], points(options).to_vec()].concat();
    let mut ways = Ways::new(&tables, settings, sharded, machines).await;
    // Each column is indexed in some layouts and not in others.
    for (table, column) in
        [&[][..], &[("docs", "year"), ("docs", "n")], &[("docs", "tag"), ("notes", "doc")]][layout as usize]
    {
        rows(&ways.fixture.on, &format!("CREATE INDEX by_{column} ON {table} ({column})")).await.unwrap();
    }
    let (mut compared, mut failed_anyway, mut faults) = (0, 0, Vec::new());
    while compared < count && faults.len() < 8 {
        let found = match generator.chance(0.02) {
            true => compare_write(&mut ways, &generator.write()).await,
            false => compare_query(&mut ways, &generator.query_of_any_shape()).await,
        };
        compared += u64::from(found.is_some());
        failed_anyway += u64::from(found.is_none());
        faults.extend(found.into_iter().flatten());
        assert!(failed_anyway <= 20 + compared / 10, "{failed_anyway} statements fail without the rule");
    }
    assert!(faults.is_empty(), "among the first {compared} statements:\n\n{}", faults.join("\n\n"));
    assert!(ways.cut > count / 12, "the rule cut only {} of {count} queries", ways.cut);
    let spread = ways.nodes[1].tasks().await;
    assert!(!sharded || spread > count / 4, "the second node had only {spread} tasks in {count} statements");
}

/// The answer with the rule off. None if it divides by zero, which SQL lets another plan avoid.
async fn plain_answer(ways: &mut Ways, sql: &str, reset: Option<&str>) -> Option<Answer> {
    match ways.run(Way::RuleOff, sql, reset).await {
        Err(error) if error.to_string().contains("Divide by zero") => None,
        outcome => Some(outcome.unwrap_or_else(|error| panic!("{}\n{error}", literal(sql)))),
    }
}

/// Describes each way that disagrees.
async fn compare_query(ways: &mut Ways, query: &Generated) -> Option<Vec<String>> {
    let limit = query.limit.map_or(String::new(), |(limit, offset)| match query.late_limit {
        true => format!(" LIMIT ‹{limit}› OFFSET ‹{offset}›"),
        false => format!(" LIMIT {limit} OFFSET {offset}"),
    });
    let sql = format!("{}{limit}", query.select);
    // Unless SQL decides which rows the limit keeps, the plain answer is all that it may choose from.
    let all = plain_answer(ways, if query.order == Order::Total { &sql } else { &query.select }, None).await?;
    let mut faults = Vec::new();
    for way in OTHER_WAYS {
        let fault = match ways.run(way, &sql, None).await {
            Ok(found) if found.types != all.types => Some(format!("types {:?}, not {:?}", found.types, all.types)),
            Ok(found) => difference(query, found.rows, all.rows.clone()),
            Err(error) => Some(error.to_string()),
        };
        faults.extend(fault.map(|fault| format!("{way:?}: {sql}\n{fault:.600}")));
    }
    Some(faults)
}

async fn compare_write(ways: &mut Ways, sql: &str) -> Option<Vec<String>> {
    const TABLE: &str = "SELECT * FROM scratch ORDER BY id";
    let expected = (plain_answer(ways, sql, Some(RESET)).await?, plain_answer(ways, TABLE, None).await?);
    let mut faults = Vec::new();
    for way in OTHER_WAYS {
        let fault = match (ways.run(way, sql, Some(RESET)).await, plain_answer(ways, TABLE, None).await?) {
            (Ok(count), table) => (count != expected.0 || table != expected.1).then(|| "other rows changed".to_owned()),
            (Err(error), _) => Some(error.to_string()),
        };
        faults.extend(fault.map(|fault| format!("{way:?}: {sql}\n{fault}")));
    }
    Some(faults)
}

fn difference(query: &Generated, found: Rows, mut all: Rows) -> Option<String> {
    if query.order == Order::Total {
        return (found != all).then(|| format!("{found:?}\nand not {all:?}"));
    }
    let (limit, offset) = query.limit.unwrap_or((usize::MAX, 0));
    let page: Rows = all.iter().skip(offset).take(limit).cloned().collect();
    if found.len() != page.len() {
        return Some(format!("{} rows, and not {}", found.len(), page.len()));
    }
    if query.order == Order::ByScore && first_column(&found) != first_column(&page) {
        return Some(format!("{found:?}\nand not {page:?}"));
    }
    let is_known = |row: &Vec<String>| all.iter().position(|known| known == row).map(|place| all.swap_remove(place));
    found.iter().map(is_known).position(|known| known.is_none()).map(|place| format!("{:?} too often", found[place]))
}
