use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, RecordBatch, StringArray};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::Result;
use crate::schema::TableOptions;

fn texts(rows: &[String]) -> RecordBatch {
    RecordBatch::try_from_iter([("body", Arc::new(StringArray::from_iter_values(rows)) as ArrayRef)]).unwrap()
}

fn router(batch: &RecordBatch, option: &str, value: &str) -> Result<(Router, TableOptions)> {
    let options = TableOptions::resolve(&[(option.to_owned(), value.to_owned())], &batch.schema())?;
    Ok((Router::new(&options), options))
}

/// Trains on all the rows and assigns them, `step` at a time.
fn cluster(rows: &[String], shards: u32, step: usize) -> (Router, TableOptions, Vec<u32>) {
    let (mut router, options) = router(&texts(rows), "shards", &shards.to_string()).unwrap();
    let mut quota = router.train(&options, rows.len() as u64, [Ok(texts(rows))].into_iter()).unwrap();
    let assign = |chunk| router.assign(&options, &texts(chunk), Some(&mut quota)).unwrap();
    let assigned = rows.chunks(step).flat_map(assign).collect();
    (router, options, assigned)
}

/// Six words of one topic among four that all topics share.
fn row_about(topic: usize, random: &mut ChaCha8Rng) -> String {
    let word = |place| {
        if place < 6 {
            format!("t{topic}w{}", random.random_range(0..25))
        } else {
            format!("c{}", random.random_range(0..20))
        }
    };
    (0..10).map(word).collect::<Vec<_>>().join(" ")
}

#[test]
fn each_topic_gets_a_shard_and_later_rows_follow_a_saved_model() {
    for (seed, topics) in [(1, 2), (2, 4), (3, 8), (4, 8)] {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let rows: Vec<String> = (0..40 * topics).map(|row| row_about(row / 40, &mut random)).collect();
        let (router, options, assigned) = cluster(&rows, topics as u32, 1000);
        assert!(assigned.chunks(40).all(|topic| topic.iter().all(|&shard| shard == topic[0])), "{assigned:?}");
        assert_eq!(assigned.iter().collect::<HashSet<_>>().len(), topics);

        let mut saved: Router = serde_json::from_str(&serde_json::to_string(&router).unwrap()).unwrap();
        let later: Vec<String> = (0..topics).map(|topic| row_about(topic, &mut random)).collect();
        let homes: Vec<u32> = assigned.iter().copied().step_by(40).collect();
        assert_eq!(saved.assign(&options, &texts(&later), None).unwrap(), homes);
    }
}

#[test]
fn a_rarer_word_that_cuts_across_topics_does_not_split_them() {
    let topics = ["owl wren hawk", "elm fir oak", "cod eel pike"];
    let rows: Vec<String> = (0..90).map(|row| format!("{} n{}", topics[row % 3], row % 7)).collect();
    let (_, _, assigned) = cluster(&rows, 3, 90);
    assert_eq!(assigned, assigned[..3].repeat(30));
}

#[test]
fn no_shard_passes_twice_the_mean_whatever_the_rows_or_the_batches() {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let skewed: Vec<String> = (0..300).map(|row| row_about(if row < 270 { 0 } else { row % 7 }, &mut random)).collect();
    let unrelated = (0..50).map(|row| format!("w{row}")).collect();
    for rows in [skewed, unrelated, vec!["owl elm".to_owned(); 100], vec![String::new(); 30], vec!["owl".to_owned()]] {
        let (router, _, assigned) = cluster(&rows, 8, 1000);
        let sizes: Vec<u64> =
            (0..8).map(|shard| assigned.iter().filter(|&&home| home == shard).count() as u64).collect();
        assert_eq!(sizes.iter().sum::<u64>(), rows.len() as u64);
        assert!(sizes.iter().all(|&size| size <= (rows.len() as u64 / 4).max(1)), "{sizes:?}");
        assert!(!router.is_lopsided(&sizes));
        assert_eq!(cluster(&rows, 8, 7).2, assigned);
    }
}

#[test]
fn a_small_table_is_trained_again_once_it_has_grown() {
    let rows = vec!["owl".to_owned(); 10];
    let (untrained, _) = router(&texts(&rows), "shards", "4").unwrap();
    assert_eq!([0, 1].map(|rows| untrained.wants_training(rows)), [false, true]);
    let (trained, ..) = cluster(&rows, 4, 10);
    assert_eq!([39, 40].map(|rows| trained.wants_training(rows)), [false, true]);
    assert!(trained.is_lopsided(&[7, 1, 2, 2]));
}

#[test]
fn each_value_has_a_shard_and_reads_back_in_its_type() {
    let columns: [ArrayRef; 4] = [
        Arc::new(StringArray::from(vec![Some(""), None, Some(""), Some("NULL")])),
        Arc::new(Int64Array::from(vec![Some(i64::MIN), None, Some(i64::MIN), Some(0)])),
        Arc::new(BooleanArray::from(vec![Some(true), None, Some(true), Some(false)])),
        Arc::new(Date32Array::from(vec![Some(-400), None, Some(-400), Some(20_000)])),
    ];
    for column in columns {
        let batch = RecordBatch::try_from_iter([("tag", column.clone())]).unwrap();
        let (mut router, options) = router(&batch, "shard_by", "tag").unwrap();
        assert_eq!(router.assign(&options, &batch.slice(0, 2), None).unwrap(), [0, 1]);
        assert_eq!(router.assign(&options, &batch, None).unwrap(), [0, 1, 0, 2]);
        let values = router.values(column.data_type()).unwrap().unwrap();
        assert_eq!((&values.slice(0, 2), &values.slice(2, 1)), (&column.slice(0, 2), &column.slice(3, 1)));
    }
}

#[test]
fn unfit_columns_and_too_many_values_are_refused() {
    let prices = RecordBatch::try_from_iter([("tag", Arc::new(Float64Array::from(vec![1.5])) as ArrayRef)]).unwrap();
    assert!(router(&prices, "shard_by", "tag").unwrap_err().to_string().contains("'tag'"));

    let ids =
        RecordBatch::try_from_iter([("tag", Arc::new(Int64Array::from_iter_values(0..4097)) as ArrayRef)]).unwrap();
    let (mut router, options) = router(&ids, "shard_by", "tag").unwrap();
    assert!(router.assign(&options, &ids, None).unwrap_err().to_string().contains("the limit is 4096"));
    assert!(router.is_empty());
}
