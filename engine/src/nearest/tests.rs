//! Every way of finding near rows, against distances worked out plainly from the rows that were written.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, Int64Array, ListArray, RecordBatch, StringArray};
use arrow_schema::{DataType, Field};
use rand::prelude::*;

use super::*;
use crate::schema::{Metric, convert};
use crate::search::{RowFilter, Scope};
use crate::table::testing::{TestTable, create_index, ids};
use crate::table::{Snapshot, Table, WriteOptions};
use crate::{Result, RowSet};

const METRICS: [Metric; 3] = [Metric::Cosine, Metric::L2, Metric::Dot];

type Rows = BTreeMap<i64, Option<Vec<f64>>>;

fn fixed(item: DataType, length: usize) -> DataType {
    DataType::FixedSizeList(Arc::new(Field::new_list_field(item, true)), length as i32)
}

fn floats() -> DataType {
    DataType::new_list(DataType::Float32, true)
}

fn batch(rows: &Rows, data_type: &DataType) -> RecordBatch {
    let lists = rows.values().map(|row| row.as_ref().map(|row| row.iter().copied().map(Some)));
    let lists: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(lists));
    let body = StringArray::from_iter_values(rows.keys().map(|id| format!("w{} w{} x{}", id % 7, id % 5, id % 101)));
    let keys: ArrayRef = Arc::new(Int64Array::from_iter_values(rows.keys().copied()));
    let columns =
        [("id", keys, false), ("body", Arc::new(body), true), ("v", convert(&lists, data_type).unwrap(), true)];
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}

fn table_of(rows: &Rows, data_type: &DataType, options: &[(&str, &str)]) -> TestTable {
    let table = TestTable::with_schema(batch(&Rows::new(), data_type).schema(), options);
    table.append(batch(rows, data_type));
    table
}

fn add_index(table: &TestTable, metric: Metric) {
    table.alter(&[create_index("near", "vector", "v", &[("metric", &metric.to_string())])]);
}

/// Vectors about some centres. Their numbers are multiples of 1/64, which every kind of float holds.
struct Cloud {
    centres: Vec<Vec<f64>>,
    random: StdRng,
}

impl Cloud {
    fn new(dimensions: usize, centres: usize, spread: f64) -> Self {
        let mut random = StdRng::seed_from_u64(dimensions as u64);
        let mut centre = |_| (0..dimensions).map(|_| 1.0 + spread * random.random_range(-1.0..1.0)).collect();
        Self { centres: (0..centres).map(&mut centre).collect(), random }
    }

    fn vector(&mut self) -> Vec<f64> {
        let centre = self.centres.choose(&mut self.random).unwrap();
        centre.iter().map(|own| ((own + self.random.random_range(-1.0..1.0)) * 64.0).round() / 64.0).collect()
    }

    /// Some are NULL, some all zeros, and some the same as others.
    fn rows(&mut self, ids: std::ops::Range<i64>) -> Rows {
        let (twin, zeros) = (self.vector(), vec![0.0; self.centres[0].len()]);
        let row = |id: i64| match id % 97 {
            3 | 4 => None,
            5 => Some(twin.clone()),
            6 => Some(zeros.clone()),
            _ => Some(self.vector()),
        };
        ids.clone().zip(ids.map(row)).collect()
    }
}

fn distance(metric: Metric, left: &[f64], right: &[f64]) -> f64 {
    let dot = |left: &[f64], right: &[f64]| left.iter().zip(right).map(|(a, b)| a * b).sum::<f64>();
    match (metric, (dot(left, left) * dot(right, right)).sqrt()) {
        (Metric::L2, _) => left.iter().zip(right).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt(),
        (Metric::Dot, _) => -dot(left, right),
        (Metric::Cosine, 0.0) => 1.0,
        (Metric::Cosine, norms) => 1.0 - dot(left, right) / norms,
    }
}

fn is_close(left: f64, right: f64) -> bool {
    (left - right).abs() <= 1e-6 * (1.0 + right.abs())
}

struct KeepIds(Arc<Snapshot>, i64);

impl RowFilter for KeepIds {
    fn keep(&self, rows: &[u32]) -> Result<Vec<bool>> {
        assert!(rows.is_sorted());
        Ok(ids(&self.0, rows).iter().map(|id| id % self.1 == 0).collect())
    }
}

/// The ids that are multiples of `every`, as a set or as a filter.
fn among(snapshot: &Arc<Snapshot>, every: i64, as_set: bool) -> Among {
    let (filter, all) = (KeepIds(Arc::clone(snapshot), every), Vec::from_iter(0..snapshot.row_span()));
    let set: RowSet = all.iter().zip(filter.keep(&all).unwrap()).filter(|pair| pair.1).map(|pair| *pair.0).collect();
    if as_set {
        Among { rows: Some(Arc::new(set)), filter: None }
    } else {
        Among { rows: None, filter: Some(Arc::new(filter)) }
    }
}

/// Checks the rows' order and distances, and returns the share of them that are among the true nearest.
fn recall_of(found: &Neighbours, search: &VectorSearch, query: &[f64], rows: &Rows, (k, every): (usize, i64)) -> f64 {
    let counted = rows.iter().filter(|(id, _)| *id % every == 0);
    let truth: BTreeMap<i64, f64> =
        counted.filter_map(|(id, row)| Some((*id, distance(search.metric(), query, row.as_ref()?)))).collect();
    let mut sorted: Vec<f64> = truth.values().copied().collect();
    sorted.sort_by(f64::total_cmp);
    assert_eq!(found.rows.len(), k.min(sorted.len()));
    assert!(found.rows.is_sorted_by(|a, b| a < b));
    let found_ids = ids(&search.snapshot, &found.rows.iter().map(|own| own.row).collect::<Vec<_>>());
    assert!(found.rows.iter().zip(&found_ids).all(|(own, id)| is_close(own.distance, truth[id])));
    let last = sorted[found.rows.len() - 1];
    found_ids.iter().filter(|id| truth[id] <= last || is_close(truth[id], last)).count() as f64 / found_ids.len() as f64
}

#[test]
fn a_scan_finds_the_nearest_rows_in_every_kind_of_list() {
    use DataType::{Float16, Float32, Float64};
    let lists = |item: DataType| {
        [fixed(item.clone(), 70), DataType::new_list(item.clone(), true), DataType::new_large_list(item, true)]
    };
    for (round, data_type) in [Float16, Float32, Float64].into_iter().flat_map(lists).enumerate() {
        let mut cloud = Cloud::new(70, 5, 1.0);
        let (mut rows, mut more) = (cloud.rows(0..2100), cloud.rows(2000..2400));
        // So few vectors among NULLs go in nested pages.
        more.iter_mut().filter(|(id, _)| *id % 20 != 0).for_each(|(_, row)| *row = None);
        let table = table_of(&rows, &data_type, if round % 2 == 0 { &[] } else { &[("shards", "3")] });
        table.append(batch(&more, &data_type));
        rows.extend(more);
        table.delete(&[0, 7, 2020]);
        rows.retain(|id, _| ![0, 7, 2020].contains(id));
        for metric in METRICS {
            let (snapshot, query) = (table.snapshot(), cloud.vector());
            let search = VectorSearch::new(Arc::clone(&snapshot), "v", &query, Some(metric)).unwrap();
            for (k, every, as_set) in [(1, 1, false), (10, 3, true), (40, 4, false), (5000, 1, true)] {
                let found =
                    search.nearest(&Nearest { among: among(&snapshot, every, as_set), ..Nearest::new(k) }).unwrap();
                assert!(found.exact && recall_of(&found, &search, &query, &rows, (k, every)) == 1.0, "{data_type}");
            }
            let (stored, numbers) = snapshot.read(0..snapshot.row_span(), &[2]).unwrap();
            let expected = batch(&rows, &data_type);
            for (place, id) in ids(&snapshot, &numbers).into_iter().enumerate().step_by(13) {
                assert_eq!(&stored.column(0).slice(place, 1), &expected.column(2).slice(rows.range(..id).count(), 1));
            }
            table.compact();
        }
    }
}

#[test]
fn ties_go_by_row_or_are_all_kept_on_any_number_of_threads() {
    let rows: Rows = (0..40_000).map(|id| (id, Some(vec![(id % 1000) as f64, 1.0]))).collect();
    let table = table_of(&rows, &floats(), &[]);
    for indexed in [false, true] {
        let search = VectorSearch::new(table.snapshot(), "v", &[7.0, 1.0], Some(Metric::L2)).unwrap();
        for threads in [1, 4] {
            let rows = |k, keep_ties| {
                let found = search.nearest(&Nearest { keep_ties, threads: Some(threads), ..Nearest::new(k) }).unwrap();
                assert_eq!(found.exact, !indexed || k == 0);
                found.rows.iter().map(|own| own.row).collect::<Vec<_>>()
            };
            assert_eq!(rows(3, false), [7, 1007, 2007]);
            assert_eq!([rows(3, true).len(), rows(41, true).len(), rows(0, true).len()], [40, 120, 0]);
        }
        if !indexed {
            add_index(&table, Metric::L2);
        }
    }
}

/// The mean recall of some queries, and the share of the rows whose codes they scan.
fn try_index(table: &TestTable, cloud: &mut Cloud, rows: &Rows, (every, as_set): (i64, bool)) -> (f64, f64) {
    const QUERIES: usize = 20;
    let (snapshot, mut sums) = (table.snapshot(), (0.0, 0.0));
    let request = Nearest { among: among(&snapshot, every, as_set), ..Nearest::new(10) };
    for _ in 0..QUERIES {
        let query = cloud.vector();
        let search = VectorSearch::new(Arc::clone(&snapshot), "v", &query, None).unwrap();
        let found = search.nearest(&request).unwrap();
        assert_eq!(found.exact, found.work.lists_read == 0);
        sums.0 += recall_of(&found, &search, &query, rows, (10, every));
        sums.1 += found.work.codes_scanned as f64 / rows.len() as f64;
    }
    (sums.0 / QUERIES as f64, sums.1 / QUERIES as f64)
}

#[test]
fn the_index_keeps_its_recall_under_filters_writes_and_merges() {
    for (metric, data_type, dimensions) in [
        (Metric::Cosine, floats(), 48),
        (Metric::L2, fixed(DataType::Float16, 130), 130),
        (Metric::Dot, fixed(DataType::Float64, 64), 64),
    ] {
        let mut cloud = Cloud::new(dimensions, 60, 1.5);
        let mut rows = cloud.rows(0..5000);
        let table = table_of(&rows, &data_type, &[]);
        add_index(&table, metric);
        for more in [cloud.rows(4900..7400), cloud.rows(7400..7410)] {
            table.append(batch(&more, &data_type));
            rows.extend(more);
        }
        table.delete(&Vec::from_iter((0..7000).step_by(11)));
        rows.retain(|id, _| id % 11 != 0 || *id >= 7000);
        for _ in ["three segments", "one"] {
            assert!(Table::check(table.path()).unwrap().problems.is_empty());
            let (recall, share) = try_index(&table, &mut cloud, &rows, (1, false));
            assert!(recall >= 0.95 && share > 0.0 && share < 0.4, "{metric}: {recall} from {share}");
            for filter in [(3, true), (10, false), (200, false)] {
                let (recall, share) = try_index(&table, &mut cloud, &rows, filter);
                assert!(recall >= 0.95 && share > 0.0, "{metric}, {filter:?}: {recall}");
            }
            assert_eq!(try_index(&table, &mut cloud, &rows, (200, true)), (1.0, 0.0));
            table.compact();
        }
        let query = cloud.vector();
        let other = METRICS.into_iter().find(|other| *other != metric);
        for (metric, recall) in [(None, 1.0), (other, DEFAULT_RECALL)] {
            let search = VectorSearch::new(table.snapshot(), "v", &query, metric).unwrap();
            assert!(search.nearest(&Nearest { recall, ..Nearest::new(10) }).unwrap().exact);
        }
    }
}

#[test]
fn data_without_clusters_is_read_further_and_not_less_well() {
    let mut cloud = Cloud::new(64, 1, 0.0);
    let rows = cloud.rows(0..6000);
    let table = table_of(&rows, &floats(), &[]);
    add_index(&table, Metric::L2);
    let (recall, share) = try_index(&table, &mut cloud, &rows, (1, false));
    assert!(recall >= 0.95 && share > 0.4, "{recall} from {share}");
}

#[test]
fn an_index_is_built_from_many_parts_in_little_memory() {
    let mut cloud = Cloud::new(64, 40, 1.5);
    let rows = cloud.rows(0..6000);
    let options = WriteOptions { memory: 200_000, part_bytes: Some(300_000), ..WriteOptions::default() };
    for index_first in [true, false] {
        let table = table_of(&Rows::new(), &floats(), &[]);
        for is_index in [index_first, !index_first] {
            let mut writer = table.table.writer(options.clone()).unwrap();
            match is_index {
                true => writer.alter(&[create_index("near", "vector", "v", &[])]).unwrap(),
                false => writer.append(batch(&rows, &floats())).unwrap(),
            }
            writer.commit().unwrap();
        }
        assert!(Table::check(table.path()).unwrap().problems.is_empty());
        let (recall, share) = try_index(&table, &mut cloud, &rows, (1, false));
        assert!(recall >= 0.95 && share > 0.0, "{recall} from {share}");
    }
}

#[test]
fn numbers_of_any_size_are_indexed_or_else_scanned() {
    let doubles = DataType::new_list(DataType::Float64, true);
    for (scale, shift, is_indexed) in
        [(1e-6, 0.0, true), (1.0, 1e6, true), (1e9, 0.0, true), (1e-30, 0.0, false), (1e100, 0.0, false)]
    {
        let mut cloud = Cloud::new(8, 30, 2.0);
        let mut vector = || cloud.vector().iter().map(|value| value * scale + shift).collect::<Vec<_>>();
        let rows: Rows = (0..2500).map(|id| (id, Some(vector()))).collect();
        let table = table_of(&rows, &doubles, &[]);
        add_index(&table, Metric::L2);
        for id in [0, 1000, 2499] {
            let search = VectorSearch::new(table.snapshot(), "v", rows[&id].as_ref().unwrap(), None).unwrap();
            let found = search.nearest(&Nearest::new(1)).unwrap();
            assert_eq!(
                (found.exact, found.rows[0].row, found.rows[0].distance),
                (!is_indexed, id as u32, 0.0),
                "{scale}"
            );
        }
    }
}

#[test]
fn a_flawed_vector_is_named_and_nothing_is_committed() {
    let flaws = [
        (vec![1.0], "has the length 1, where 2 is expected"),
        (vec![], "is empty"),
        (vec![f64::NAN, 1.0], "holds NaN or an infinity"),
        (vec![1.0, 1e300], "holds NaN or an infinity"),
    ];
    let doubles = DataType::new_list(DataType::Float64, true);
    for (flawed, problem) in flaws {
        let new = Rows::from([(7, None), (8, Some(flawed)), (9, Some(vec![3.0, 4.0]))]);
        for data_type in [floats(), fixed(DataType::Float32, 2)] {
            // The index is made before there is a vector to tell its length.
            let table = table_of(&Rows::new(), &data_type, &[]);
            add_index(&table, Metric::Cosine);
            table.append(batch(&Rows::from([(1, None), (2, Some(vec![1.0, 2.0]))]), &data_type));
            let (mut writer, version) = (table.writer(), table.snapshot().version());
            writer.append(batch(&Rows::from([(3, None)]), &data_type)).unwrap();
            let error = writer.append(batch(&new, &doubles)).unwrap_err().to_string();
            assert_eq!(error, format!("the vector in the column 'v' of row 3 of the new rows (id = 8) {problem}"));
            assert!(writer.commit().is_err() && table.snapshot().version() == version);
        }

        let table = table_of(&Rows::from([(1, Some(vec![1.0, 2.0]))]), &floats(), &[]);
        table.append(batch(&new, &floats()));
        let expected = format!("the vector in the column 'v' of the row with id = 8 {problem}");
        let search =
            |table: &TestTable| VectorSearch::new(table.snapshot(), "v", &[1.0, 1.0], None)?.nearest(&Nearest::new(5));
        assert_eq!(search(&table).unwrap_err().to_string(), expected);
        assert_eq!(
            table.writer().alter(&[create_index("near", "vector", "v", &[])]).unwrap_err().to_string(),
            expected
        );
        table.delete(&[8]);
        add_index(&table, Metric::Cosine);
        assert_eq!(search(&table).unwrap().rows.len(), 2);
    }
}

#[test]
fn a_deleted_row_of_another_length_does_not_spoil_the_index() {
    let mut cloud = Cloud::new(16, 30, 2.0);
    let mut rows = cloud.rows(0..3000);
    rows.insert(0, Some(vec![1.0]));
    let table = table_of(&rows, &floats(), &[]);
    table.delete(&[0]);
    rows.remove(&0);
    add_index(&table, Metric::Cosine);
    assert!(Table::check(table.path()).unwrap().problems.is_empty());
    let (recall, share) = try_index(&table, &mut cloud, &rows, (1, false));
    assert!(recall >= 0.95 && share > 0.0);
}

#[test]
fn a_fusion_ranks_the_best_of_both_by_their_true_scores() {
    let mut cloud = Cloud::new(8, 5, 1.0);
    let (rows, query) = (cloud.rows(0..1500), cloud.vector());
    let table = table_of(&rows, &floats(), &[]);
    let (text, vectors) = (table.search("w1 x3 x8"), VectorSearch::new(table.snapshot(), "v", &query, None).unwrap());
    let text_scores = text.score_rows(&Vec::from_iter(0..1500)).unwrap();
    let both = |(id, row): (&i64, &Option<Vec<f64>>)| {
        Some((*id as u32, text_scores[*id as usize].unwrap_or(0.0), distance(Metric::Cosine, &query, row.as_ref()?)))
    };
    let (mut by_text, mut by_vector): (Vec<_>, Vec<_>) =
        (rows.iter().filter_map(both).collect(), rows.iter().filter_map(both).collect());
    by_text.sort_by(|a, b| b.1.total_cmp(&a.1));
    by_vector.sort_by(|a, b| a.2.total_cmp(&b.2));
    let (by_text, by_vector) = (&by_text[..100], &by_vector[..100]);
    let furthest = by_text.iter().chain(by_vector).map(|row| row.2).fold(0.0, f64::max);
    for (fusion, weight) in [(Fusion::Weighted, 0.3), (Fusion::ReciprocalRank, 0.5), (Fusion::ReciprocalRank, 0.9)] {
        let score = |row: &(u32, f64, f64)| {
            let reciprocal =
                |list: &[_]| list.iter().position(|own| own == row).map_or(0.0, |at| 2.0 / (61.0 + at as f64));
            let (words, nearness) = match fusion {
                Fusion::Weighted => (row.1 / by_text[0].1, (furthest - row.2) / (furthest - by_vector[0].2)),
                Fusion::ReciprocalRank => (reciprocal(by_text), reciprocal(by_vector)),
            };
            (1.0 - weight) * words + weight * nearness
        };
        let hybrid = Hybrid { k: 60, fusion, weight };
        let (fused, _) =
            hybrid.run((&text, Scope::default()), Some((&vectors, &Nearest::new(hybrid.depth())))).unwrap();
        assert!(fused.len() == 60 && fused.is_sorted_by(|a, b| a.score >= b.score));
        let returned: BTreeSet<u32> = fused.iter().map(|own| own.row).collect();
        for own in &fused {
            let row = by_text.iter().chain(by_vector).find(|row| row.0 == own.row).unwrap();
            assert!(
                own.text_score == row.1 && is_close(own.distance.unwrap(), row.2) && is_close(own.score, score(row))
            );
        }
        let left_out = by_text.iter().chain(by_vector).filter(|row| !returned.contains(&row.0));
        assert!(left_out.map(score).all(|score| score <= fused[59].score + 1e-6));
    }
}
