//! Searching some shards of a table in a bucket that is large enough to fetch only their blocks and lengths.

use std::sync::{Arc, LazyLock};

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use rand::prelude::*;

use super::bucket_commits::open;
use super::bucket_reads::copied_to_bucket;
use crate::postings::SegmentIndex;
use crate::search::{Hit, Scope, Search, ShardVisit};
use crate::select::{ShardChoice, route};
use crate::storage::{CheckedFile, FileWriter};
use crate::table::Snapshot;
use crate::table::testing::TestTable;
use crate::topk::{Algorithm, TopK};
use crate::{Error, Result};

const SHARDS: u32 = 12;
const ROWS: i64 = 150_000;

/// A large segment, and a small one with a deleted row. `a` and `b` are in bitmaps. So is `c` in the even shards, but
/// it is sparse in the odd ones, and missing from 5. The other words are rare.
static TABLE: LazyLock<TestTable> = LazyLock::new(|| {
    let random = &mut StdRng::seed_from_u64(1);
    let mut rows = |ids: std::ops::Range<i64>| {
        let part = |id: i64| id % i64::from(SHARDS);
        let text = |id| {
            let c = if part(id) % 2 == 0 { 0.5 } else { 0.04 * f64::from(part(id) != 5) };
            let mut text = format!("w{} ", random.random_range(0..300));
            for (word, share) in [("a ", 0.6), ("b ", 0.3), ("c ", c)] {
                let count = if random.random_bool(0.002) { 20 } else { random.random_range(1..3) };
                text += &word.repeat(count * usize::from(random.random_bool(share)));
            }
            text
        };
        let body: ArrayRef = Arc::new(StringArray::from_iter_values(ids.clone().map(text)));
        let parts: ArrayRef = Arc::new(Int64Array::from_iter_values(ids.clone().map(part)));
        let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(ids));
        RecordBatch::try_from_iter([("id", ids), ("part", parts), ("body", body)]).unwrap()
    };
    let table = TestTable::with_schema(rows(0..0).schema(), &[("shard_by", "part")]);
    table.append(rows(0..ROWS));
    table.append(rows(ROWS..ROWS + 500));
    table.delete(&[ROWS + 7]);
    table
});

fn within(shards: &[u32], k: usize) -> TopK {
    let shards = Some(shards.iter().map(|&shard| ShardVisit { shard, bound: f64::INFINITY }).collect());
    TopK { scope: Scope { shards, ..Scope::default() }, ..TopK::new(k) }
}

/// As a node does it, which first works out the route.
fn best(snapshot: &Arc<Snapshot>, query: &str, request: &TopK) -> Result<Vec<Hit>> {
    let search = Search::new(Arc::clone(snapshot), TABLE.search(query).query())?;
    let routes = [&search, &TABLE.search(query)].map(|search| route(search, ShardChoice::Best(3)));
    let [own, expected] = routes.map(|route| route.map(|route| route.visits));
    assert_eq!(own?, expected?);
    Ok(search.top_k(request)?.hits)
}

#[test]
fn a_search_of_some_shards_fetches_their_share_in_one_more_round_trip() {
    let store = copied_to_bucket(TABLE.path());
    let cost = |snapshot: &Arc<Snapshot>, request: &TopK| {
        let search = || Search::new(Arc::clone(snapshot), TABLE.search("a b").query())?.top_k(request);
        let (found, round_trips, bytes) = store.cost(search);
        assert_eq!(found.unwrap().hits, TABLE.search("a b").top_k(request).unwrap().hits);
        (round_trips, bytes)
    };
    let (node, alone) = (open(store.bucket()).snapshot().unwrap(), open(store.bucket()).snapshot().unwrap());
    let (share, whole) = (cost(&node, &within(&[6], 10)), cost(&alone, &TopK::new(10)));
    assert!(share.0 <= 3 && whole.0 <= 3 && 4 * share.1 < whole.1, "{share:?} beside {whole:?}");
    assert_eq!(cost(&node, &within(&[6], 10)), (0, 0));
    assert_eq!(cost(&node, &within(&[10, 1], 10)).0, 1);

    // Of a list's blocks too, only the share has come.
    let whole_list = || node.segments()[0].index().field(0).list("a").unwrap().unwrap().len();
    assert!(store.cost(whole_list).2 > 0);
}

#[test]
fn a_search_of_some_shards_finds_what_scoring_every_posting_in_a_folder_does() {
    let (store, random) = (copied_to_bucket(TABLE.path()), &mut StdRng::seed_from_u64(2));
    let queries = ["a b c", "c", "+c +b a", "c w7 w9", "a w5", "+a -c", "\"a b\" c", "w1* c"];
    for query in queries {
        // The later searches meet the excerpts of the earlier.
        let cold = open(store.bucket()).snapshot().unwrap();
        for count in [1, 1, 3, 2, 11] {
            let mut shards = (0..SHARDS).choose_multiple(random, count);
            shards.shuffle(random);
            let threads = Some(random.random_range(1..3));
            let request = TopK { threads, ..within(&shards, *[3, 300].choose(random).unwrap()) };
            let expected = TABLE.search(query).top_k(&TopK { algorithm: Algorithm::Exhaustive, ..request.clone() });
            assert_eq!(best(&cold, query, &request).unwrap(), expected.unwrap().hits, "{query} in {shards:?}");
        }
    }
    for shard in 0..SHARDS {
        let (cold, request) = (open(store.bucket()).snapshot().unwrap(), within(&[shard], 20));
        assert_eq!(best(&cold, "+c a", &request).unwrap(), TABLE.search("+c a").top_k(&request).unwrap().hits);
    }
    let search = Search::new(open(store.bucket()).snapshot().unwrap(), TABLE.search("b c").query()).unwrap();
    let scope = within(&[2, 3], 1).scope;
    assert_eq!(search.count(&scope).unwrap(), TABLE.search("b c").count(&scope).unwrap());
}

#[test]
fn damage_to_the_lengths_or_the_blocks_of_a_share_is_an_error() {
    let name = TABLE.snapshot().manifest.segments[0].indexes[0].file.name.clone();
    let lengths_len = 2 * ROWS as usize;
    // The file starts with the lengths, and then the list of `a`. Both places are those of later shards.
    for place in [lengths_len - 10_000, lengths_len + 40_000] {
        let store = copied_to_bucket(TABLE.path());
        store.contents().objects.get_mut(&name).unwrap().0[place] ^= 1;
        let cold = open(store.bucket()).snapshot().unwrap();
        best(&cold, "a b", &within(&[0], 10)).unwrap();
        let error = best(&cold, "a b", &within(&Vec::from_iter(4..SHARDS), 10)).unwrap_err();
        assert!(matches!(error, Error::Damaged { .. }), "{error}");
    }
}

/// The tables of `engine/tests/fuzz` are too small for excerpts.
#[test]
fn an_excerpt_of_a_forged_list_is_sound_or_an_error() {
    let (snapshot, random) = (TABLE.snapshot(), &mut StdRng::seed_from_u64(3));
    let sound = CheckedFile::open(&TABLE.path().join(&snapshot.manifest.segments[0].indexes[0].file.name)).unwrap();
    let (folder, address) = (tempfile::tempdir().unwrap(), snapshot.segments()[0].index().field(0).locate("c"));
    let (address, mut refused) = (address.unwrap().unwrap().0, 0);
    for round in 0..200 {
        let path = folder.path().join(round.to_string());
        let mut out = FileWriter::create(&path).unwrap();
        for name in ["index", "index.0.lengths", "index.0.lists", "index.0.terms"] {
            let mut bytes = sound.section(name).unwrap().all().unwrap().to_vec();
            if name == "index.0.lists" {
                // In the header, the skips or the blocks.
                let reach = *[30, 1500, 1500, 16_000].choose(random).unwrap();
                bytes[address as usize + random.random_range(0..reach)] =
                    *[0, 255, random.random()].choose(random).unwrap();
            }
            out.put(name, &bytes).unwrap();
        }
        out.finish().unwrap();
        let index = SegmentIndex::open(&CheckedFile::open(&path).unwrap()).unwrap();
        let read = || -> Result<()> {
            let Some(outline) = index.field(0).outline(address)? else { return Ok(()) };
            let (excerpt, mut last) = (outline.excerpt(&[0..20_000, 20_010..30_000, 70_000..90_000])?, None);
            if let Some(list) = outline.list(&excerpt) {
                list.blocks().for_each_block(|rows, _| {
                    assert!(rows.iter().all(|&row| last.replace(row) < Some(row) && i64::from(row) < ROWS));
                });
            }
            Ok(())
        };
        refused += usize::from(read().is_err());
        std::fs::remove_file(path).unwrap();
    }
    assert!((20..180).contains(&refused), "{refused}");
}
