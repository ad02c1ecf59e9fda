use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_cast::cast;
use arrow_schema::{DataType, TimeUnit};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::STRATEGIES;
use crate::query::{ParseOptions, Query};
use crate::search::Search;
use crate::table::testing::TestTable;
use crate::table::{Snapshot, Table};
use crate::topk::TopK;
use crate::tput::{Job, Loopback, Node, Options};
use crate::{Cancel, Result};

fn with_job<T>(snapshot: &Arc<Snapshot>, node: Option<&Node>, k: usize, run: impl FnOnce(Job) -> T) -> T {
    run(Job { table: "t", snapshot, k, options: Options::default(), node, cancel: &Cancel::default() })
}

/// Three nodes that each open the one folder.
fn sharing(table: &TestTable) -> Arc<Loopback> {
    Loopback::new((0..3).map(|_| Table::open(table.path()).unwrap()).collect())
}

fn words(count: usize, random: &mut StdRng) -> String {
    (0..count).map(|_| format!("w{} ", random.random_range(0..200) / random.random_range(1..30))).collect()
}

fn searched(snapshot: &Arc<Snapshot>, text: &str, k: usize) -> (Vec<u32>, Vec<f64>) {
    let query = Query::parse(text, &ParseOptions::default(), snapshot.options()).unwrap();
    let ranking = Search::new(Arc::clone(snapshot), &query).unwrap().top_k(&TopK::new(k)).unwrap();
    ranking.hits.iter().map(|hit| (hit.row, hit.score)).unzip()
}

#[test]
fn rows_rank_as_in_search_bit_for_bit() {
    let mut random = StdRng::seed_from_u64(1);
    let mut table = TestTable::new(&[]);
    for _ in 0..3 {
        table.insert(&(0..200).map(|_| words(random.random_range(0..12), &mut random)).collect::<Vec<_>>());
    }
    table.delete(&(0..80).map(|_| random.random_range(1..600)).collect::<Vec<_>>());
    let (snapshot, cluster) = (table.snapshot(), sharing(&table));
    // The nodes must go back to the coordinator's version.
    table.insert(&["w0 w1 w2 w3"]);
    let longest: String = (0..100).map(|word| format!("w{word} ")).collect();
    let texts = (0..20).map(|count| words(count, &mut random) + "absent").chain([longest]);
    for (number, text) in texts.enumerate() {
        let (k, strategy) = ([1, 10, 1000][number % 3], STRATEGIES[(number + 4) % 5]);
        let options = Options { strategy, ..Options::default() };
        for node in [None, Some(cluster.node(number % 3))] {
            let before = cluster.bytes();
            let top = with_job(&snapshot, node, k, |job| Job { options, ..job }.top_rows(&text)).unwrap();
            assert!(node.is_none() || top.report.bytes() == cluster.bytes() - before);
            assert_eq!((top.rows, top.scores), searched(&snapshot, &text, k), "{text}");
        }
    }
}

const QUERY: &str = "owl elm fir ash yew oak";

#[test]
fn the_lists_of_a_dead_node_go_to_the_others() {
    let table = TestTable::of(&[QUERY, "owl elm", "yew"]);
    let (snapshot, cluster) = (table.snapshot(), sharing(&table));
    let rank = || with_job(&snapshot, Some(cluster.node(0)), 2, |job| job.top_rows(QUERY)).unwrap();
    assert!(rank().report.to_string().contains("at node1"));
    cluster.stop(1);
    assert!(!rank().report.to_string().contains("at node1"));
    assert_eq!(rank().rows, [0, 1]);
}

#[test]
fn a_query_over_terms_refuses_nodes_with_other_tables() {
    let tables = [(); 2].map(|()| TestTable::of(&[QUERY]));
    let cluster = Loopback::new(tables.iter().map(|table| Arc::clone(&table.table)).collect());
    let error = with_job(&tables[0].snapshot(), Some(cluster.node(0)), 2, |job| job.top_rows(QUERY)).unwrap_err();
    assert!(error.to_string().starts_with("node node1: its table is not the one being queried"), "{error}");
}

fn hits_batch(first_id: i64, items: ArrayRef, scores: ArrayRef) -> RecordBatch {
    let ids = first_id..first_id + items.len() as i64;
    let notes = Arc::new(StringArray::from_iter_values(ids.clone().map(|id| format!("n{}", id % 7))));
    let ids = Arc::new(Int64Array::from_iter_values(ids));
    let columns: [(_, ArrayRef, _); 4] =
        [("id", ids, false), ("note", notes, true), ("url", items, true), ("bytes", scores, true)];
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}

/// A table `hits(id, note, url, bytes)` in seven shards.
fn hits(items: ArrayRef, scores: ArrayRef) -> TestTable {
    let batch = hits_batch(0, items, scores);
    let table = TestTable::with_schema(batch.schema(), &[("text", "note"), ("shard_by", "note")]);
    table.append(batch);
    table
}

fn hits_of(rows: &[(Option<String>, Option<f64>)]) -> TestTable {
    let items: StringArray = rows.iter().map(|(item, _)| item.as_deref()).collect();
    hits(Arc::new(items), Arc::new(rows.iter().map(|(_, score)| *score).collect::<Float64Array>()))
}

fn scored(scores: &[f64]) -> TestTable {
    hits_of(&scores.iter().enumerate().map(|(row, &score)| (Some(format!("/{row}")), Some(score))).collect::<Vec<_>>())
}

fn top_urls(table: &TestTable, node: Option<&Node>, k: usize) -> Result<Vec<(Option<String>, f64)>> {
    let top = with_job(&table.snapshot(), node, k, |job| job.top_items("url", "bytes"))?;
    Ok(top.items.as_string::<i32>().iter().map(|item| item.map(str::to_owned)).zip(top.scores).collect())
}

fn apart(tables: &[&TestTable]) -> Arc<Loopback> {
    Loopback::new(tables.iter().map(|table| Table::open(table.path()).unwrap()).collect())
}

#[test]
fn items_rank_by_their_sums_however_the_rows_are_spread() {
    let mut random = StdRng::seed_from_u64(2);
    let mut row = |_| {
        let item = format!("/page/{}", random.random_range(0..300) / random.random_range(1..9));
        // Quarters add up exactly in the oracle too.
        let score = f64::from(random.random_range(0..12)) / 4.0;
        (random.random_bool(0.98).then_some(item), random.random_bool(0.9).then_some(score))
    };
    let rows: Vec<_> = (0..900).map(&mut row).collect();
    let mut sums = BTreeMap::new();
    for (item, score) in rows.iter().filter_map(|(item, score)| Some((item, (*score)?))) {
        *sums.entry((item.is_none(), item.clone())).or_insert(0.0) += score;
    }
    let mut expected: Vec<_> = sums.into_iter().map(|((_, item), sum)| (item, sum)).collect();
    expected.sort_by(|left, right| f64::total_cmp(&right.1, &left.1));
    let (whole, first, second) = (hits_of(&rows), hits_of(&rows[..600]), hits_of(&rows[600..]));
    let empty = hits_of(&[]);
    let (shared, mixed) = (sharing(&whole), apart(&[&first, &second, &second, &empty]));
    for k in [0, 1, 10, 60, usize::MAX] {
        let expected = &expected[..k.min(expected.len())];
        assert_eq!(top_urls(&whole, None, k).unwrap(), expected);
        assert_eq!(top_urls(&whole, Some(shared.node(2)), k).unwrap(), expected);
        assert_eq!(top_urls(&first, Some(mixed.node(0)), k).unwrap(), expected);
        assert_eq!(top_urls(&second, Some(mixed.node(2)), k).unwrap(), expected);
    }
}

#[test]
fn a_node_sees_its_new_rows_at_once() {
    let tables = [scored(&[1.0]), scored(&[2.0])];
    let cluster = apart(&[&tables[0], &tables[1]]);
    let top = || top_urls(&tables[0], Some(cluster.node(0)), 1).unwrap()[0].1;
    assert_eq!(top(), 3.0);
    tables[1].append(hits_batch(9, Arc::new(StringArray::from(vec!["/0"])), Arc::new(Float64Array::from(vec![4.0]))));
    assert_eq!(top(), 7.0);
}

#[test]
fn items_and_scores_of_every_type_come_back_as_they_were() {
    use DataType::*;
    let numbers = |values: &[i64], to: &DataType| cast(&Int64Array::from(values.to_vec()), to).unwrap();
    let dictionary = Dictionary(Box::new(Int8), Box::new(Utf8));
    let zoned = Timestamp(TimeUnit::Millisecond, Some("+02:00".into()));
    let item_types = [Int8, Int64, Date32, Date64, zoned, LargeUtf8, Utf8View, Binary, dictionary];
    let score_types =
        [UInt8, Int32, UInt64, Float32, Float64, Decimal128(9, 2), Decimal256(50, 3), Decimal32(5, 1), Int64];
    for (item_type, score_type) in item_types.iter().zip(&score_types) {
        let table = hits(numbers(&[5, -3, 5, 7], item_type), numbers(&[1, 9, 2, 0], score_type));
        let top = with_job(&table.snapshot(), None, 5, |job| job.top_items("url", "bytes")).unwrap();
        assert_eq!(&cast(&top.items, item_type).unwrap(), &numbers(&[-3, 5, 7], item_type), "{item_type}");
        assert_eq!(top.scores, [9.0, 3.0, 0.0], "{score_type}");
    }
}

#[test]
fn scores_that_cannot_be_ranked_exactly_are_refused() {
    let refusal = |scores: &[f64]| top_urls(&scored(scores), None, 2).unwrap_err().to_string();
    for (bad, shown) in [(-0.5, "-0.5"), (f64::NAN, "NaN"), (f64::INFINITY, "inf")] {
        assert!(refusal(&[1.0, 2.0, bad]).contains(&format!("holds the score {shown}: scores must be finite")));
    }
    assert!(refusal(&[1e300, 1.0, 2.0]).contains("too wide a range"));
    assert_eq!(top_urls(&scored(&[1e300, 1.0, 2.0]), None, 1).unwrap()[0].1, 1e300);
    let twice = hits_of(&vec![(None, Some(f64::MAX)); 2]);
    assert!(top_urls(&twice, None, 1).unwrap_err().to_string().contains("too large to add up"));
}

#[test]
fn trouble_on_one_node_fails_the_query_and_names_the_node() {
    let own = scored(&[1.0]);
    let refusal = |cluster: &Loopback| top_urls(&own, Some(cluster.node(0)), 1).unwrap_err().to_string();
    assert!(
        refusal(&apart(&[&own, &scored(&[-1.0])])).starts_with("node node1: the column \"bytes\" holds the score -1")
    );
    let integers = hits(Arc::new(StringArray::from(vec!["/0"])), Arc::new(Int64Array::from(vec![1])));
    assert!(refusal(&apart(&[&own, &integers])).contains("string items and integer scores there"));
    let cluster = sharing(&own);
    cluster.stop(2);
    assert_eq!(refusal(&cluster), "node node2: it has stopped");
}

#[test]
fn a_copy_of_a_table_that_has_moved_on_is_refused() {
    let (own, folder) = (scored(&[1.0]), tempfile::tempdir().unwrap());
    for file in std::fs::read_dir(own.path()).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    let copy = Table::open(folder.path()).unwrap();
    own.delete(&[0]);
    let cluster = Loopback::new(vec![Arc::clone(&copy), Arc::clone(&own.table)]);
    for (node, snapshot) in [copy.snapshot().unwrap(), own.snapshot()].iter().enumerate() {
        let error = with_job(snapshot, Some(cluster.node(node)), 1, |job| job.top_items("url", "bytes")).unwrap_err();
        assert!(error.to_string().contains("is a copy of the table here"), "{error}");
    }
}

#[test]
fn a_node_refuses_what_is_no_request() {
    let cluster = sharing(&TestTable::of(&["owl"]));
    for request in [&b""[..], b"\x00", b"\x01\x09", b"\x03\x01\x00\x00", b"GET / HTTP/1.1", &[0xff; 40]] {
        assert!(cluster.node(0).answer(request, &Cancel::default()).unwrap_err().is_users_mistake());
    }
}
