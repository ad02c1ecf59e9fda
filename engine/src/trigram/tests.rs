//! The index must never lose a match. SQL's tests compare it with the real operators.

use rand::prelude::*;

use super::*;
use crate::table::testing::{TestTable, create_index, ids};
use crate::table::{Snapshot, Table};

fn spell(requirement: &Requirement) -> String {
    let all =
        |parts: &[Requirement], between| format!("({})", parts.iter().map(spell).collect::<Vec<_>>().join(between));
    match requirement {
        Requirement::Trigram(trigram) => trigram.clone(),
        Requirement::All(parts) => all(parts, "&"),
        Requirement::Any(parts) => all(parts, "|"),
    }
}

#[test]
fn patterns_give_the_trigrams_that_they_must_hold() {
    let like =
        |pattern, ignore_case| Requirement::of_like(pattern, ignore_case).as_ref().map(spell).unwrap_or_default();
    assert_eq!([like("%Owls%", false), like("ow_l%el", false), like(r"5\%%elm", false)], ["(owl&wls)", "", "elm"]);
    assert_eq!([like("%élm%", true), like("%elk%", true)], ["(Élm|élm)", "(elk|el\u{212a})"]);
    let cases = [
        ("^barn.*owl$", "(arn&bar&owl)"),
        ("(owl|elm)s", "((elm|owl)&(lms|wls))"),
        ("colou?r", "(col&olo&(lor|our))"),
        ("ab+cd", "bcd"),
        ("x[12]y{2}", "((1yy|2yy)&(x1y|x2y))"),
        (r"owl|\w+", ""),
        ("(owl)*", ""),
        ("(", ""),
    ];
    for (pattern, expected) in cases {
        assert_eq!(
            Requirement::of_regex(pattern, false).as_ref().map(spell).unwrap_or_default(),
            expected,
            "{pattern}"
        );
    }
    assert!(Requirement::of_regex(&format!("{}abc{}", "(".repeat(60), "){3,}".repeat(60)), false).is_some());
}

/// A random regular expression, and a text that it matches.
fn expression(random: &mut StdRng, depth: usize) -> (String, String) {
    let letter = *['a', 'b', 'C', 'é', '数'].choose(random).unwrap();
    let (kind, flip) = (random.random_range(0..if depth == 0 { 5 } else { 14 }), random.random::<bool>());
    let mut inner = || expression(random, depth - 1);
    match kind {
        0..=2 => (letter.into(), letter.into()),
        3 => (format!("[x{letter}]"), letter.into()),
        4 => (format!("(?i:{letter})"), letter.to_uppercase().collect()),
        5 => (".".into(), letter.into()),
        6 => {
            let (left, right) = (inner(), inner());
            (format!("({}|{})", left.0, right.0), if flip { left.1 } else { right.1 })
        }
        7 | 8 => {
            let (pattern, text) = inner();
            let repeats = [("?", 0), ("?", 1), ("*", 2), ("+", 1), ("+", 3), ("{2}", 2), ("{5}", 5), ("{2,3}", 3)];
            let (repeat, times) = repeats.choose(random).unwrap();
            (format!("({pattern}){repeat}"), text.repeat(*times))
        }
        _ => [inner(), inner(), inner()].into_iter().unzip(),
    }
}

fn candidates(snapshot: &Snapshot, requirement: &Requirement) -> Vec<i64> {
    let mut found = RowSet::default();
    for segment in snapshot.segments() {
        let index = segment.reader::<TrigramIndex>(snapshot.indexes()[0].id).unwrap();
        index.candidates(requirement, segment.base(), &mut found).unwrap();
    }
    ids(snapshot, &found.iter().filter(|&row| snapshot.is_live(row)).collect::<Vec<_>>())
}

#[test]
fn every_match_is_a_candidate_through_writes_and_merges() {
    let mut random = StdRng::seed_from_u64(1);
    let (patterns, texts): (Vec<_>, Vec<_>) = (0..900).map(|_| expression(&mut random, 3)).unzip();
    let mut table = TestTable::new(&[("shards", "2")]);
    table.insert(&texts[..600]);
    table.alter(&[create_index("codes", "trigram", "body", &[])]);
    table.insert(&texts[600..]);
    table.delete(&(0..=900).step_by(9).collect::<Vec<_>>());
    for _ in 0..2 {
        let (snapshot, mut selective) = (table.snapshot(), 0);
        for (id, (pattern, text)) in (1..).zip(patterns.iter().zip(&texts)).filter(|(id, _)| id % 9 != 0) {
            let like = format!("%{}", text.to_uppercase().replacen('A', "_", 1));
            for requirement in
                [Requirement::of_regex(pattern, false), Requirement::of_like(&like, true)].iter().flatten()
            {
                let found = candidates(&snapshot, requirement);
                assert!(found.contains(&id), "{pattern} or {like} in {text}");
                selective += usize::from(found.len() < 100);
            }
        }
        assert!(selective > 600, "{selective}");
        assert!(Table::check(table.path()).unwrap().problems.is_empty());
        table.compact();
    }
}
