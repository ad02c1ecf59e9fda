//! The rung that searches only the topical shards most likely to hold the best rows.

use std::collections::HashSet;

use crate::Result;
use crate::schema::Sharding;
use crate::search::Search;
use crate::select::{ShardChoice, route};
use crate::topk::{Ranking, TopK};

/// The part of a table's shards that is searched. At 12 of 64 it finds more than Continue does in the same time.
const SHARE: f64 = 12.0 / 64.0;

/// How many shards the rung searches, or `None` where it has nothing to offer.
pub(super) fn count(search: &Search, request: &TopK) -> Option<usize> {
    let all = search.snapshot().shard_count() as usize;
    let count = (all as f64 * SHARE).ceil() as usize;
    // Shards by a column need not gather a query's best rows, and one term's are at the head of its list.
    let helps = matches!(search.snapshot().options().sharding, Sharding::Topical(_)) && search.terms().len() > 1;
    (helps && count < request.scope.shards.as_ref().map_or(all, Vec::len)).then_some(count)
}

/// The best rows of the `count` most promising shards among those of the request.
pub(super) fn top_k(search: &Search, request: &TopK, count: usize) -> Result<Ranking> {
    let mut visits = route(search, ShardChoice::Best(u32::MAX))?.visits.unwrap_or_default();
    if let Some(asked) = &request.scope.shards {
        let asked: HashSet<u32> = asked.iter().map(|visit| visit.shard).collect();
        visits.retain(|visit| asked.contains(&visit.shard));
    }
    if visits.len() <= count {
        return search.top_k(request);
    }
    visits.truncate(count);
    let mut fewer = request.clone();
    fewer.scope.shards = Some(visits);
    let partial = search.top_k(&fewer)?;
    if partial.hits.len() >= request.k {
        return Ok(Ranking { exact: false, ..partial });
    }
    // A short answer would say that no other row matches.
    let mut whole = search.top_k(request)?;
    whole.work += partial.work;
    Ok(whole)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::search::ShardVisit;
    use crate::table::testing::TestTable;

    /// Eight topics of 50 rows. Every row matches `owl elm`, and the topic 5 matches it best.
    fn table(options: &[(&str, &str)]) -> TestTable {
        let text = |row: usize| {
            let topic = row % 8;
            format!("a{topic} b{topic} c{topic} d{topic} owl {}", if topic == 5 { "elm" } else { "fir" })
        };
        let mut table = TestTable::new(options);
        table.insert(&(0..400).map(text).collect::<Vec<_>>());
        table
    }

    fn within(shards: impl IntoIterator<Item = u32>, k: usize) -> TopK {
        let mut request = TopK::new(k);
        let visits = shards.into_iter().map(|shard| ShardVisit { shard, bound: f64::INFINITY });
        request.scope.shards = Some(visits.collect());
        request
    }

    #[test]
    fn is_a_rung_only_where_it_leaves_out_topical_shards() {
        let (topical, any) = (table(&[("shards", "8")]), TopK::new(10));
        assert_eq!(count(&topical.search("owl elm"), &any), Some(2));
        assert_eq!(count(&topical.search("owl elm"), &within([0, 1], 10)), None);
        assert_eq!(count(&topical.search("owl"), &any), None);
        assert_eq!(count(&table(&[]).search("owl elm"), &any), None);
        assert_eq!(count(&table(&[("shard_by", "body")]).search("owl elm"), &any), None);
    }

    #[test]
    fn finds_the_best_shards_within_the_scope_and_says_that_it_left_some_out() {
        let table = table(&[("shards", "8")]);
        let search = table.search("owl elm");
        let (found, exact) = (top_k(&search, &TopK::new(1), 1).unwrap(), search.top_k(&TopK::new(1)).unwrap());
        assert!(!found.exact && found.hits[0].score == exact.hits[0].score);

        let best = search.snapshot().shard_of(found.hits[0].row);
        let others = top_k(&search, &within((0..8).filter(|&shard| shard != best), 1), 1).unwrap();
        assert!(!others.exact && search.snapshot().shard_of(others.hits[0].row) != best);
        assert!(top_k(&search, &TopK::new(1), 8).unwrap().exact, "no shard is left out");
    }

    #[test]
    fn never_answers_short() {
        let table = table(&[("shards", "8")]);
        let search = table.search("owl elm");
        let mut one_row = TopK::new(1);
        let worst = search.top_k(&TopK::new(400)).unwrap().hits[399].row;
        one_row.scope.rows = Some(Arc::new([worst].into_iter().collect()));
        for request in [TopK::new(400), one_row] {
            let found = top_k(&search, &request, 1).unwrap();
            assert!(found.exact && found.hits == search.top_k(&request).unwrap().hits);
        }
    }
}
