//! The key index, scalar indexes and zone maps find the rows that reading every value does.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, Float64Array, Int64Array, ListArray, RecordBatch, StringArray};
use rand::prelude::*;

use crate::scalar::{Value, ValueSet};
use crate::table::testing::{TestTable, create_index};
use crate::table::{Snapshot, Table};

const COLUMNS: [&str; 5] = ["id", "whole", "float", "name", "items"];

fn batch(random: &mut StdRng, ids: std::ops::Range<i64>) -> RecordBatch {
    fn column<T>(random: &mut StdRng, rows: usize, value: impl Fn(&mut StdRng) -> T) -> Vec<Option<T>> {
        (0..rows).map(|_| random.random_bool(0.9).then(|| value(random))).collect()
    }
    let whole = |random: &mut StdRng| random.random::<i64>() >> random.random_range(0..64);
    let float =
        |random: &mut StdRng| *[f64::NAN, -0.0, 0.0, f64::NEG_INFINITY, -1.5, 2.5, 1e300].choose(random).unwrap();
    let name = |random: &mut StdRng| {
        "é".repeat(*[0, 1, 12, 128, 140].choose(random).unwrap()) + ["", "a", "b"].choose(random).unwrap()
    };
    let items = |random: &mut StdRng| {
        let count = random.random_range(0..4);
        column(random, count, |random| random.random_range(0..6i64))
    };
    let rows = ids.clone().count();
    let columns: [ArrayRef; 5] = [
        Arc::new(Int64Array::from_iter_values(ids)),
        Arc::new(Int64Array::from(column(random, rows, whole))),
        Arc::new(Float64Array::from(column(random, rows, float))),
        Arc::new(StringArray::from(column(random, rows, name))),
        Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(column(random, rows, items))),
    ];
    RecordBatch::try_from_iter_with_nullable(
        COLUMNS.into_iter().zip(columns).map(|(name, own)| (name, own, name != "id")),
    )
    .unwrap()
}

/// Each row's value, or the items of its list; none if it is NULL.
fn values(snapshot: &Snapshot, column: usize) -> Vec<Option<Vec<Value>>> {
    let all = snapshot.take(&(0..snapshot.row_span()).collect::<Vec<_>>(), &[column]).unwrap();
    let of_row = |row: usize| {
        let own =
            all.column(0).as_list_opt::<i32>().map_or_else(|| all.column(0).slice(row, 1), |lists| lists.value(row));
        all.column(0).is_valid(row).then(|| Value::all_of(&own).unwrap().into_iter().flatten().collect())
    };
    (0..all.num_rows()).map(of_row).collect()
}

fn compare(snapshot: &Snapshot, random: &mut StdRng) {
    for (column, name) in COLUMNS.into_iter().enumerate() {
        let values = values(snapshot, column);
        let rows_where = |test: &dyn Fn(&Option<Vec<Value>>) -> bool| -> Vec<u32> {
            (0..snapshot.row_span()).filter(|&row| test(&values[row as usize])).collect()
        };
        assert_eq!(snapshot.null_rows(column).unwrap().iter().collect::<Vec<_>>(), rows_where(&Option::is_none));
        assert_eq!(snapshot.null_count(column).unwrap(), rows_where(&Option::is_none).len() as u64);
        for zone in snapshot.zones(column).unwrap() {
            let own = &values[zone.rows.start as usize..zone.rows.end as usize];
            assert!(own.iter().flatten().flatten().all(|value| zone.map.values.contains(value)));
        }
        let known: Vec<Value> = values.iter().flatten().flatten().cloned().chain([Value::START, Value::End]).collect();
        for _ in 0..60 {
            let [a, b, c] = [(); 3].map(|()| known.choose(random).unwrap().clone());
            let set = ValueSet::new([a..b.successor()]).union(&ValueSet::of([c]));
            let set = if random.random() { set.complement() } else { set };
            let holds = |value: &Value| set.ranges().iter().any(|range| range.contains(value));
            let mut expected = rows_where(&|own| own.iter().flatten().any(holds));
            if column == 0 {
                expected.retain(|&row| snapshot.is_live(row));
                let mut found = snapshot.rows_with_keys(&set, usize::MAX).unwrap().unwrap();
                found.sort_unstable();
                assert_eq!(found, expected);
                assert!(expected.is_empty() || snapshot.rows_with_keys(&set, expected.len() - 1).unwrap().is_none());
            } else if let Some(lookup) = snapshot.look_up(column, &set).unwrap() {
                let mut found = lookup.selection().rows_in(0..snapshot.row_span());
                found.retain(|row| lookup.is_exact || expected.contains(row));
                assert_eq!(found, expected, "{name} in {set:?}");
            }
        }
    }
}

#[test]
fn lookups_agree_with_the_values_through_writes_and_merges() {
    let random = &mut StdRng::seed_from_u64(5);
    let first = batch(random, -200..300);
    let table = TestTable::with_schema(first.schema(), &[]);
    table.append(first);
    compare(&table.snapshot(), random);
    assert!(!table.snapshot().can_look_up(1));
    table.alter(&COLUMNS[1..].iter().map(|name| create_index(name, "scalar", name, &[])).collect::<Vec<_>>());
    table.append(batch(random, 250..400));
    table.delete(&[-200, 7, 260, 399]);
    for _ in 0..2 {
        assert!((0..COLUMNS.len()).all(|column| table.snapshot().can_look_up(column)));
        compare(&table.snapshot(), random);
        assert!(Table::check(table.path()).unwrap().problems.is_empty());
        table.compact();
    }
}

#[test]
fn pages_that_a_merge_copies_keep_their_zone_maps() {
    let batch =
        |ids| RecordBatch::try_from_iter([("id", Arc::new(Int64Array::from_iter_values(ids)) as ArrayRef)]).unwrap();
    let table = TestTable::with_schema(batch(0..0).schema(), &[]);
    table.append(batch(0..70_000));
    table.append(batch(70_000..140_000));
    table.compact();
    let zones = table.snapshot().zones(0).unwrap();
    assert!(zones.len() > 2);
    for zone in zones {
        assert_eq!(zone.map.values, Value::Number(zone.rows.start.into())..Value::Number(zone.rows.end.into()));
    }
}
