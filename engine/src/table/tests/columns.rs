//! Every type of column comes back as it went in, however it is fetched and merged.

use std::sync::Arc;

use arrow_array::builder::{Int32Builder, ListBuilder, MapBuilder, StringBuilder};
use arrow_array::types::{Int8Type, Int32Type};
use arrow_array::*;
use arrow_cast::cast;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Field, IntervalUnit, TimeUnit, UnionFields};
use arrow_select::take::take;
use rand::prelude::*;

use super::{assert_sound, parts_of};
use crate::table::Snapshot;
use crate::table::testing::{TestTable, ids};

fn dictionary(keys: DataType, values: DataType) -> DataType {
    DataType::Dictionary(Box::new(keys), Box::new(values))
}

fn flat_columns(numbers: &ArrayRef, strings: &ArrayRef) -> Vec<ArrayRef> {
    use DataType::*;
    let of_numbers = [
        Boolean,
        Int8,
        UInt16,
        Float32,
        Float64,
        Date32,
        Decimal128(20, 2),
        Decimal256(50, 3),
        Timestamp(TimeUnit::Microsecond, Some("+02:00".into())),
        Interval(IntervalUnit::YearMonth),
        dictionary(Int32, Int64),
    ];
    let of_strings = [Utf8, LargeUtf8, Utf8View, Binary, BinaryView, dictionary(Int32, Utf8)];
    let pairs =
        numbers.as_any().downcast_ref::<Int32Array>().unwrap().iter().map(|number| number.map(|n| [n as u8; 3]));
    let others: [ArrayRef; 3] = [
        cast(numbers, &Utf8).unwrap(),
        Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(pairs, 3).unwrap()),
        Arc::new(NullArray::new(numbers.len())),
    ];
    let of_numbers = of_numbers.iter().map(|to| cast(numbers, to).unwrap());
    of_numbers.chain(of_strings.iter().map(|to| cast(strings, to).unwrap())).chain(others).collect()
}

fn nested_columns(numbers: &ArrayRef, strings: &ArrayRef, random: &mut StdRng) -> Vec<ArrayRef> {
    let rows = numbers.len();
    let mut lists = ListBuilder::new(StringBuilder::new());
    let mut maps = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    for row in 0..rows {
        for item in 0..random.random_range(0..4) {
            lists.values().append_option((item != 2).then(|| format!("a rather long tag {row}")));
            maps.keys().append_value(format!("k{item}"));
            maps.values().append_value(row as i32);
        }
        lists.append(row % 7 != 0);
        maps.append(row % 5 != 0).unwrap();
    }
    let lists: ArrayRef = Arc::new(lists.finish());
    let views = cast(strings, &DataType::Utf8View).unwrap();
    let variants =
        UnionFields::from_fields([Field::new("n", DataType::Int32, true), Field::new("s", DataType::Utf8, true)]);
    let (kinds, places) = ((0..rows).map(|row| row as i8 & 1).collect(), (0..rows as i32).collect());
    vec![
        cast(&lists, &DataType::new_large_list(DataType::Utf8View, true)).unwrap(),
        cast(&lists, &DataType::new_list(dictionary(DataType::Int32, DataType::Utf8), true)).unwrap(),
        lists,
        Arc::new(maps.finish()),
        Arc::new(StructArray::try_from(vec![("n", numbers.clone()), ("s", views)]).unwrap()),
        Arc::new(FixedSizeListArray::from_iter_primitive::<Int32Type, _, _>(
            (0..rows as i32).map(|n| Some([Some(n), None])),
            2,
        )),
        Arc::new(UnionArray::try_new(variants, kinds, Some(places), vec![numbers.clone(), strings.clone()]).unwrap()),
    ]
}

/// Rows whose id is their place.
fn with_ids(columns: Vec<ArrayRef>) -> RecordBatch {
    let id: ArrayRef = Arc::new(Int64Array::from_iter_values(0..columns[0].len() as i64));
    let named = (0..).zip(columns).map(|(number, column)| (format!("c{number}"), column, true));
    RecordBatch::try_from_iter_with_nullable([("id".to_owned(), id, false)].into_iter().chain(named)).unwrap()
}

fn shown(array: &dyn Array) -> Vec<String> {
    let options = FormatOptions::new().with_null("NULL");
    let formatter = ArrayFormatter::try_new(array, &options).unwrap();
    (0..array.len()).map(|row| formatter.value(row).to_string()).collect()
}

#[track_caller]
fn assert_rows_of(source: &RecordBatch, snapshot: &Snapshot, fetched: &RecordBatch, rows: &[u32]) {
    let places = Int64Array::from(ids(snapshot, rows));
    for (column, (got, all)) in fetched.columns().iter().zip(source.columns()).enumerate() {
        assert!(got.data_type() == all.data_type() || all.data_type().is_null(), "column {column}");
        assert_eq!(shown(got), shown(&take(all, &places, None).unwrap()), "{}", all.data_type());
    }
}

fn assert_round_trip(source: &RecordBatch, snapshot: &Snapshot, random: &mut StdRng) {
    let columns: Vec<usize> = (0..source.num_columns()).collect();
    let rows: Vec<u32> = (0..60).map(|_| random.random_range(0..snapshot.row_span())).collect();
    assert_rows_of(source, snapshot, &snapshot.take(&rows, &columns).unwrap(), &rows);
    for start in rows.into_iter().take(3).chain([0, snapshot.row_span()]) {
        let (batch, rows) = snapshot.read(start..start + 70, &columns).unwrap();
        assert_rows_of(source, snapshot, &batch, &rows);
    }
}

#[test]
fn every_type_survives_parts_deletes_and_merges() {
    let random = &mut StdRng::seed_from_u64(1);
    let numbers: ArrayRef = Arc::new((0..1200).map(|row| (row % 11 != 3).then_some(row % 100)).collect::<Int32Array>());
    let word =
        |row: i32| (row % 13 != 5).then(|| "crème brûlée ".repeat(row as usize % 5) + &"x".repeat(row as usize % 97));
    let strings: ArrayRef = Arc::new((0..1200).map(word).collect::<StringArray>());
    let source = with_ids([flat_columns(&numbers, &strings), nested_columns(&numbers, &strings, random)].concat());
    let table = TestTable::with_schema(source.schema(), &[("text", "c11")]);

    table.append(source.slice(3, 697));
    let mut writer = table.table.writer(parts_of(100_000)).unwrap();
    writer.append(source.slice(600, 600)).unwrap();
    writer.append(source.slice(0, 3)).unwrap();
    writer.commit().unwrap();
    assert_eq!(table.snapshot().live_rows(), 1200);
    assert_round_trip(&source, &table.snapshot(), random);

    table.delete(&[5, 64, 65, 900]);
    assert_round_trip(&source, &table.snapshot(), random);
    table.compact();
    assert_round_trip(&source, &table.snapshot(), random);
    assert_sound(table.path());
}

#[test]
fn long_columns_span_pages_that_merges_copy_or_cut() {
    let random = &mut StdRng::seed_from_u64(2);
    let wide = (0..3000u32).map(|row| (row % 9 != 0).then(|| row.to_le_bytes().repeat(128)));
    let noise = (0..3000).map(|_| random.random::<[u8; 32]>());
    let source = with_ids(vec![
        Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(wide, 512).unwrap()),
        Arc::new(BinaryArray::from_iter_values((0..3000).map(|row| format!("row {row} again, ").repeat(150)))),
        Arc::new(BinaryArray::from_iter_values(noise)),
    ]);
    let table = TestTable::with_schema(source.schema(), &[]);
    table.append(source.slice(0, 2500));
    table.append(source.slice(2500, 500));
    table.delete(&[2400]);
    table.compact();

    let snapshot = table.snapshot();
    let (all, rows) = snapshot.read(0..3000, &[0, 1, 2, 3]).unwrap();
    assert_eq!(all.slice(0, 2400).columns(), source.slice(0, 2400).columns());
    assert_eq!(all.slice(2400, 599).columns(), source.slice(2401, 599).columns());
    assert_eq!(rows.len(), 2999);
    assert_eq!(snapshot.read(1101..1150, &[0, 1, 2, 3]).unwrap().0.columns(), source.slice(1101, 49).columns());
    let sizes = snapshot.sizes().unwrap();
    assert!(sizes[2].1 < source.column(2).get_buffer_memory_size() as u64 / 3, "text is compressed: {sizes:?}");
    assert!(sizes[3].1 < 3000 * 37, "noise is stored as it is: {sizes:?}");
}

#[test]
fn a_dictionary_column_outgrows_its_narrow_keys() {
    let part = |first: i64| {
        let names: Vec<String> = (first..first + 100).map(|id| format!("name{id}")).collect();
        let names: ArrayRef = Arc::new(names.iter().map(String::as_str).collect::<DictionaryArray<Int8Type>>());
        let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(first..first + 100));
        RecordBatch::try_from_iter([("id", ids), ("name", names)]).unwrap()
    };
    let table = TestTable::with_schema(part(0).schema(), &[]);
    table.append(part(0));
    table.append(part(100));
    let names = shown(table.snapshot().read(0..200, &[1]).unwrap().0.column(0));
    assert_eq!(names, (0..200).map(|id| format!("name{id}")).collect::<Vec<_>>());
}
