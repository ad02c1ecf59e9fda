//! Open files, mappings and memory stay bounded. Each test measures a process of its own.
#![cfg(target_os = "linux")]

use std::path::Path;
use std::time::Duration;

use super::{CHILD_FOLDER, assert_sound, file_names, scale, scores, this_test_as_child};
use crate::table::testing::{TestTable, rows};
use crate::table::{Table, WriteOptions};

/// Has a new process do `work` on an empty table, and returns the table. In that process, it returns nothing.
fn in_own_process(work: fn(&Table)) -> Option<TestTable> {
    if let Some(folder) = std::env::var_os(CHILD_FOLDER) {
        work(&Table::open(Path::new(&folder)).unwrap());
        return None;
    }
    let table = TestTable::new(&[]);
    let output = this_test_as_child(table.path()).output().unwrap();
    print!("{}", String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success());
    Some(table)
}

fn insert_often(table: &Table) {
    for first in (0..6000).step_by(3) {
        let mut writer = table.writer(WriteOptions::default()).unwrap();
        writer.append(rows((first..).zip(["owl owl owl", "owl owl elm", "owl elm elm"]))).unwrap();
        assert_eq!(writer.commit().unwrap().merge_failure, None);
        if first % 111 == 0 {
            let mappings = std::fs::read_to_string("/proc/self/maps").unwrap().matches(".bh").count();
            let open_files = file_names(Path::new("/proc/self/fd")).len();
            let files = file_names(table.path()).len();
            assert!(mappings <= 60 && open_files <= 20 && files <= 130, "{mappings}, {open_files}, {files}");
        }
    }
}

#[test]
fn two_thousand_commits_keep_few_files_and_mappings() {
    let Some(table) = in_own_process(insert_often) else { return };
    assert_eq!(scores(&table.snapshot(), "owl").unwrap().len(), 6000);
    assert_sound(table.path());
}

fn anonymous_bytes() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<usize>().unwrap() << 10
}

const SENTENCE: &str = "an owl sat in the elm and looked at the fir, and then at the ash, and after that at the yew";

/// The text's size in megabytes. The budget is an eighth of it.
fn megabytes() -> usize {
    scale("BROADHEAD_TEXT_MB", 32)
}

fn row_count() -> i64 {
    ((megabytes() << 20) / (SENTENCE.len() + 17)) as i64
}

fn new_word(id: i64) -> String {
    format!("{:016x}", (id as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

fn index_new_words(table: &Table) {
    let (memory, before) = ((megabytes() << 20) / 8, anonymous_bytes());
    let mut peak = before;
    std::thread::scope(|scope| {
        let indexer = scope.spawn(|| {
            let mut writer = table.writer(WriteOptions { memory, ..WriteOptions::default() }).unwrap();
            for first in (0..row_count()).step_by(4096) {
                let ids = first..row_count().min(first + 4096);
                writer.append(rows(ids.map(|id| (id, format!("{SENTENCE} {}", new_word(id)))))).unwrap();
            }
            writer.commit().unwrap();
        });
        while !indexer.is_finished() {
            peak = peak.max(anonymous_bytes());
            std::thread::sleep(Duration::from_millis(2));
        }
    });
    eprintln!("{} MB of text, a budget of {} MB, a peak of {} MB", megabytes(), memory >> 20, (peak - before) >> 20);
    // Every row holds the sentence's words, and a merge has their lists in memory, whatever the budget.
    let beyond_budget = (64 << 20).max(16 * row_count() as usize);
    assert!(peak - before <= memory + beyond_budget);
}

#[test]
fn a_new_word_in_every_row_is_indexed_near_the_budget() {
    let Some(table) = in_own_process(index_new_words) else { return };
    let (snapshot, last) = (table.snapshot(), row_count() - 1);
    assert_eq!((snapshot.live_rows(), snapshot.segments().len()), (row_count() as u64, 1));
    assert!(scores(&snapshot, &new_word(last)).unwrap().keys().eq(&[last]));
}
