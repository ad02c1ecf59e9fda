//! The query language: whatever parses can also be run.

use broadhead_engine::query::{ParseOptions, Query};
use broadhead_engine::table::Table;
use rand::prelude::*;

use crate::harness::{fuzz, spoil};
use crate::tables::{latest, parse, search_in_every_way};

const WORDS: [&str; 16] = [
    "w0",
    "w1",
    "w17",
    "t1",
    "w",
    "the",
    "bird",
    "a.b_c",
    "C++",
    "東京の",
    "é\u{301}",
    "İ",
    "🦉",
    "AND",
    "\\\"",
    "\u{0}",
];
const NUMBERS: [&str; 10] = ["", "0", "1", "2", "100", "4294967296", "1e308", "1e-320", "-1", "NaN"];

/// A query that follows the grammar, but for its numbers and names.
fn clause(depth: u32, random: &mut StdRng) -> String {
    let [word, other] = [(); 2].map(|()| *WORDS.choose(random).unwrap());
    let number = NUMBERS.choose(random).unwrap();
    let kind = random.random_range(0..if depth == 0 { 6 } else { 14 });
    let column = ["body", "tags", "kind", "size", ""].choose(random).unwrap();
    let mut inner = || clause(depth - 1, random);
    match kind {
        0 | 1 => word.to_owned(),
        2 => format!("{word}*"),
        3 => format!("{word}*{other} *{other}"),
        4 => format!("{word}~{number}"),
        5 => format!("\"{word} {other}\"~{number}"),
        6 => format!("({})^{number}", inner()),
        7 => format!("{column}:({})", inner()),
        8 => format!("{} -({})", inner(), inner()),
        9 => format!("+({}) {}", inner(), inner()),
        10 => format!("({} AND NOT {})", inner(), inner()),
        11 => format!("{} OR {}", inner(), inner()),
        12 => format!("{} \"{word} {other}*\"", inner()),
        _ => format!("{} ", inner()).repeat(1 + depth as usize),
    }
}

#[test]
fn any_query_is_answered_or_refused_as_the_users_mistake() {
    let folder = latest("topical");
    let snapshot = Table::open(folder.path()).unwrap().snapshot().unwrap();
    fuzz(3000, move |random| {
        let mut text = clause(random.random_range(0..5), random).into_bytes();
        match random.random_range(0..20) {
            0..4 => spoil(&mut text, random),
            4 => text = [b"(".repeat(random.random_range(0..100_000)), text].concat(),
            5 => text = text.repeat(random.random_range(1..200)),
            _ => {}
        }
        let text = String::from_utf8_lossy(&text);
        let queries = [Query::parse(&text, &ParseOptions::default(), snapshot.options()), parse(&snapshot, &text)];
        let [_, answered] = queries.map(|query| match query {
            Ok(query) => search_in_every_way(&snapshot, &query),
            Err(error) => !error.is_users_mistake() && panic!("{text:?}: {error}"),
        });
        answered
    });
}
