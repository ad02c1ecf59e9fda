//! Generated queries give the same results with the rank-aware rule on and off.
//!
//! `BROADHEAD_GENERATED_QUERIES` sets how many run in all, and `BROADHEAD_GENERATED_SEED` which.

use broadhead::Session;
use broadhead::datafusion::common::tree_node::TreeNode;
use broadhead::datafusion::error::Result;
use broadhead::datafusion::physical_plan::collect;
use broadhead::datafusion::scalar::ScalarValue;

use crate::generator::{Generated, Generator, Order};
use crate::support::{Fixture, Rows, as_text, execute, first_column, rows};

const LAYOUTS: u64 = 3;

#[tokio::test]
async fn on_a_plain_table() {
    compare(0, "text = 'title^2,body'").await;
}

#[tokio::test]
async fn on_a_table_sharded_by_a_column() {
    compare(1, "text = 'title,body', shard_by = 'tag'").await;
}

#[tokio::test]
async fn on_topical_shards() {
    compare(2, "text = 'title,body', shards = 3").await;
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

async fn compare(layout: u64, options: &str) {
    let queries = setting("BROADHEAD_GENERATED_QUERIES", 2100) / LAYOUTS;
    let mut generator = Generator::new(setting("BROADHEAD_GENERATED_SEED", 0) * LAYOUTS + layout, layout > 0);
    let fixture = Fixture::new(&generator.tables(options)).await;
    let (mut cut, mut failed_anyway) = (0, 0);
    for _ in 0..queries {
        let query = generator.query();
        let Some(all) = without_the_rule(&fixture.off, &query).await else {
            failed_anyway += 1;
            continue;
        };
        let found = match query.limit.filter(|_| generator.chance(0.2)) {
            Some(limit) => with_a_late_limit(&fixture.on, &query.select, limit).await,
            None => with_the_rule(&fixture.on, &query, &mut cut).await,
        };
        assert_same(&query, found.unwrap_or_else(|error| panic!("{}\n{error}", sql(&query))), all);
    }
    assert!(cut > queries / 8, "the rule cut only {cut} of {queries} queries");
    assert!(failed_anyway <= queries / 10, "{failed_anyway} of {queries} queries fail without the rule");
}

fn sql(query: &Generated) -> String {
    let limit = query.limit.map_or(String::new(), |(limit, offset)| format!(" LIMIT {limit} OFFSET {offset}"));
    format!("{}{limit}", query.select)
}

/// The query's rows if SQL decides which they are, or else all that it may choose from. None if it divides by zero.
async fn without_the_rule(session: &Session, query: &Generated) -> Option<Rows> {
    let sql = if query.order == Order::Total { sql(query) } else { query.select.clone() };
    match rows(session, &sql).await {
        Err(error) if error.to_string().contains("Divide by zero") => None,
        result => Some(result.unwrap_or_else(|error| panic!("{sql}\n{error}"))),
    }
}

async fn with_the_rule(session: &Session, query: &Generated, cut: &mut u64) -> Result<Rows> {
    let plan = session.sql(&sql(query)).await?.create_physical_plan().await?;
    *cut += u64::from(plan.exists(|operator| Ok(operator.name() == "RankedSearchExec"))?);
    Ok(as_text(&collect(plan, session.context().task_ctx()).await?))
}

async fn with_a_late_limit(session: &Session, select: &str, (limit, offset): (usize, usize)) -> Result<Rows> {
    let statement = session.prepare(&format!("{select} LIMIT $1 OFFSET $2")).await?;
    execute(&statement, [limit, offset].map(|count| ScalarValue::from(count as i64))).await
}

fn assert_same(query: &Generated, found: Rows, mut all: Rows) {
    let sql = sql(query);
    if query.order == Order::Total {
        return assert_eq!(found, all, "{sql}");
    }
    let (limit, offset) = query.limit.unwrap_or((usize::MAX, 0));
    let page: Rows = all.iter().skip(offset).take(limit).cloned().collect();
    assert_eq!(found.len(), page.len(), "{sql}");
    if query.order == Order::ByScore {
        assert_eq!(first_column(&found), first_column(&page), "{sql}");
    }
    for row in found {
        let place = all.iter().position(|known| *known == row);
        all.swap_remove(place.unwrap_or_else(|| panic!("{sql}\nreturns {row:?} too often")));
    }
}
