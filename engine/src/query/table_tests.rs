//! Queries through a real table, against an evaluator that shares no code with the parser or the index.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use rand::prelude::*;

use super::*;

use crate::search::TextScorer;
use crate::search::{Scope, Search};
use crate::table::testing::{TestTable, ids};
use crate::topk::TopK;

/// Each is its own stem, and the last is a stop word.
const WORDS: [&str; 10] = ["owl", "elm", "fir", "owlet", "fowl", "ash", "elk", "rif", "yew", "of"];
const COLUMNS: [&str; 2] = ["title", "body"];

/// Columns of list items of words.
type Row = [Vec<Vec<&'static str>>; 2];

/// The two factors of BM25: the idf, and the rest.
type TermScore = (f64, f64);

enum Expression {
    Word(&'static str),
    Prefix(&'static str),
    Fuzzy(&'static str, usize),
    Phrase(Vec<&'static str>, usize),
    Column(usize, Box<Self>),
    Boost(Box<Self>),
    Not(Box<Self>),
    And(Vec<Self>),
    Or(Vec<Self>),
    Signed(Vec<(&'static str, Self)>),
}

use Expression::*;

/// Earlier words are more common.
fn word(random: &mut StdRng, choices: usize) -> &'static str {
    WORDS[random.random_range(0..choices).min(random.random_range(0..choices + 3))]
}

impl Expression {
    fn random(random: &mut StdRng, depth: usize) -> Self {
        let (kind, count) = (random.random_range(0..if depth == 0 { 6 } else { 15 }), random.random_range(2..4));
        let (first, last) = (word(random, 9), word(random, 9));
        let mut inner = || Self::random(random, depth - 1);
        match kind {
            0 | 1 => Word(first),
            2 => Prefix(&first[..count - 1]),
            3 => Fuzzy(first, count - 1),
            4 | 5 => {
                let middle = (count == 3).then(|| word(random, 10));
                Phrase(
                    [first].into_iter().chain(middle).chain([last]).collect(),
                    (kind - 4) * random.random_range(1..4),
                )
            }
            6 | 7 => Column(count - 2, Box::new(inner())),
            8 => Boost(Box::new(inner())),
            9 => Not(Box::new(inner())),
            10 | 11 => And((0..count).map(|_| inner()).collect()),
            12 => Or((0..count).map(|_| inner()).collect()),
            _ => {
                let signed = |_| (["", "", "+", "-"][random.random_range(0..4)], Self::random(random, depth - 1));
                Signed((0..=count).map(signed).collect())
            }
        }
    }

    fn text(&self) -> String {
        let group = |parts: Vec<String>, between| format!("({})", parts.join(between));
        match self {
            Word(word) => word.to_uppercase(),
            Prefix(start) => format!("{start}*"),
            Fuzzy(word, edits) => format!("{word}~{edits}"),
            Phrase(words, slop) => format!("\"{}\"~{slop}", words.join(" ")),
            Column(column, inner) => format!("{}:({})", COLUMNS[*column], inner.text()),
            Boost(inner) => format!("({})^2.5", inner.text()),
            Not(inner) => format!("(NOT {})", inner.text()),
            And(parts) => group(parts.iter().map(Self::text).collect(), " AND "),
            Or(parts) => group(parts.iter().map(Self::text).collect(), " OR "),
            Signed(parts) => group(parts.iter().map(|(sign, part)| format!("{sign}{}", part.text())).collect(), " "),
        }
    }

    /// The words that a leaf stands for.
    fn words(&self) -> Vec<&'static str> {
        let terms = WORDS[..9].iter().copied();
        match self {
            Word(word) => vec![word],
            Prefix(start) => terms.filter(|word| word.starts_with(start)).collect(),
            Fuzzy(near, edits) => terms.filter(|word| strsim::osa_distance(word, near) <= *edits).collect(),
            Phrase(words, _) => words.iter().copied().filter(|word| *word != "of").collect(),
            _ => Vec::new(),
        }
    }

    fn matches(&self, row: &Row, column: Option<usize>) -> bool {
        let holds = |part: &Self| part.matches(row, column);
        match self {
            Word(_) | Prefix(_) | Fuzzy(..) => self.words().iter().any(|word| count(row, column, word) > 0),
            Phrase(words, slop) => items(row, column).any(|(item, _)| has_phrase(item, words, *slop, &[])),
            Column(column, inner) => inner.matches(row, Some(*column)),
            Boost(inner) => holds(inner),
            Not(inner) => !holds(inner),
            And(parts) => parts.iter().all(holds),
            Or(parts) => parts.iter().any(holds),
            Signed(parts) => {
                let with = |wanted| parts.iter().filter(move |(sign, _)| *sign == wanted).map(|(_, part)| part);
                let optional = with("+").count() > 0 || with("").count() == 0 || with("").any(holds);
                optional && with("+").all(holds) && !with("-").any(holds)
            }
        }
    }

    fn score(&self, column: Option<usize>, term: &impl Fn(Option<usize>, &'static str) -> TermScore) -> f64 {
        let score = |part: &Self| part.score(column, term);
        match self {
            Column(column, inner) => inner.score(Some(*column), term),
            Boost(inner) => 2.5 * score(inner),
            And(parts) | Or(parts) => parts.iter().map(score).sum(),
            Signed(parts) => parts.iter().filter(|(sign, _)| *sign != "-").map(|(_, part)| score(part)).sum(),
            Fuzzy(near, _) => {
                let variants = || self.words().into_iter().map(|word| (word, term(column, word)));
                let idf = variants().map(|(_, (idf, _))| idf).fold(f64::INFINITY, f64::min);
                variants().map(|(word, (_, rest))| idf * rest / (1 + strsim::osa_distance(word, near)) as f64).sum()
            }
            _ => self.words().into_iter().map(|word| term(column, word)).map(|(idf, rest)| idf * rest).sum(),
        }
    }
}

/// The items of one column or both, each with its weight: the table is `title^2,body`.
fn items(row: &Row, column: Option<usize>) -> impl Iterator<Item = (&Vec<&'static str>, usize)> {
    let wanted = (0..2).filter(move |place| column.is_none_or(|column| column == *place));
    wanted
        .flat_map(move |place| row[place].iter().map(move |item| (item, if column.is_none() { 2 - place } else { 1 })))
}

fn count(row: &Row, column: Option<usize>, word: &str) -> usize {
    items(row, column).map(|(item, weight)| weight * item.iter().filter(|held| **held == word).count()).sum()
}

/// Tries every placing of the phrase's words. `placed` holds the offset and position of each so far.
fn has_phrase(item: &[&str], words: &[&str], slop: usize, placed: &[(usize, usize)]) -> bool {
    let next = placed.last().map_or(0, |(offset, _)| offset + 1);
    let Some(offset) = (next..words.len()).find(|&offset| words[offset] != "of") else { return true };
    let fits = |at: usize| placed.iter().all(|&(other, its)| its != at && (its + offset).abs_diff(at + other) <= slop);
    let mut places = (0..item.len()).filter(|&at| item[at] == words[offset] && fits(at));
    places.any(|at| has_phrase(item, words, slop, &[placed, &[(offset, at)]].concat()))
}

/// Every word's BM25 in every row, by column.
fn term_scores(rows: &BTreeMap<i64, Row>) -> BTreeMap<(i64, Option<usize>, &'static str), TermScore> {
    let mut scores = BTreeMap::new();
    for column in [None, Some(0), Some(1)] {
        let length = |row| WORDS[..9].iter().map(|word| count(row, column, word)).sum::<usize>() as f64;
        let mean = rows.values().map(length).sum::<f64>() / rows.len() as f64;
        for word in WORDS {
            let df = rows.values().filter(|row| count(row, column, word) > 0).count() as f64;
            let idf = (1.0 + (rows.len() as f64 - df + 0.5) / (df + 0.5)).ln();
            for (id, row) in rows {
                let tf = count(row, column, word) as f64;
                scores.insert((*id, column, word), (idf, 2.2 * tf / (tf + 1.2 * (0.25 + 0.75 * length(row) / mean))));
            }
        }
    }
    scores
}

/// A table of revision 1, whose prefixes and fuzzy words are the sums of their terms. `word_tests` has the latest.
fn random_table(random: &mut StdRng) -> (TestTable, BTreeMap<i64, Row>) {
    let mut column = |items: usize, words| -> Vec<Vec<_>> {
        let items = random.random_range(0..=items);
        (0..items).map(|_| (0..random.random_range(0..words)).map(|_| word(random, 10)).collect()).collect()
    };
    let mut rows: BTreeMap<i64, Row> = (0..240).map(|id| (id, [column(1, 5), column(3, 7)])).collect();
    let batch = |ids: std::ops::Range<i64>| {
        let mut bodies = ListBuilder::new(StringBuilder::new());
        ids.clone().for_each(|id| bodies.append_value(rows[&id][1].iter().map(|item| Some(item.join(" ")))));
        let titles: StringArray = ids.clone().map(|id| rows[&id][0].first().map(|title| title.join(" "))).collect();
        let columns: [(_, ArrayRef, _); 3] = [
            ("id", Arc::new(Int64Array::from_iter_values(ids)), false),
            ("title", Arc::new(titles), true),
            ("body", Arc::new(bodies.finish()), true),
        ];
        RecordBatch::try_from_iter_with_nullable(columns).unwrap()
    };
    let table = TestTable::at_revision(1, batch(0..0).schema(), &[("text", "title^2,body"), ("analyzer", "english")]);
    for ids in [0..200, 200..203, 203..240] {
        table.append(batch(ids));
    }
    table.delete(&(0..240).step_by(7).collect::<Vec<_>>());
    rows.retain(|id, _| id % 7 != 0);
    (table, rows)
}

fn search(table: &TestTable, text: &str, syntax: Syntax, field: Field) -> Search {
    let options = ParseOptions { syntax, field, ..ParseOptions::default() };
    Search::new(table.snapshot(), &Query::parse(text, &options, table.snapshot().options()).unwrap()).unwrap()
}

fn scores_by_id(search: &Search) -> BTreeMap<i64, f64> {
    let (hits, _) = search.matches_in(0..search.snapshot().row_span(), &Scope::default(), true).unwrap();
    let (rows, scores): (Vec<_>, Vec<_>) = hits.iter().map(|hit| (hit.row, hit.score)).unzip();
    ids(search.snapshot(), &rows).into_iter().zip(scores).collect()
}

#[test]
fn the_language_agrees_with_a_naive_evaluator() {
    let mut random = StdRng::seed_from_u64(1);
    let (table, rows) = random_table(&mut random);
    let (term_scores, mut selective) = (term_scores(&rows), 0);
    for round in 0..400 {
        let expression = Expression::random(&mut random, round % 4);
        let text = expression.text();
        let search = search(&table, &text, Syntax::Query, WHOLE_TEXT);
        let found = scores_by_id(&search);
        let expected = rows.iter().filter(|(_, row)| expression.matches(row, None)).map(|(id, _)| id);
        assert_eq!(found.keys().collect::<Vec<_>>(), expected.collect::<Vec<_>>(), "{text}");
        for (id, score) in &found {
            let expected = expression.score(None, &|column, word| term_scores[&(*id, column, word)]);
            assert!((score - expected).abs() < 1e-3, "{text}: row {id} scores {score}, not {expected}");
        }
        assert_eq!(search.count(&Scope::default()).unwrap(), found.len() as u64, "{text}");
        let mut best: Vec<_> = found.values().copied().collect();
        best.sort_by(|left, right| right.total_cmp(left));
        best.truncate(5);
        let ranked = search.top_k(&TopK::new(5)).unwrap();
        assert_eq!(ranked.hits.iter().map(|hit| hit.score).collect::<Vec<_>>(), best, "{text}");
        selective += usize::from((1..rows.len()).contains(&found.len()));
    }
    assert!(selective > 300, "{selective}");
}

#[test]
fn raw_text_scores_as_the_index_does() {
    let mut random = StdRng::seed_from_u64(2);
    let (table, _) = random_table(&mut random);
    let (batch, rows) = table.snapshot().read(0..100, &[0, 1, 2]).unwrap();
    for round in 0..100 {
        let (text, field) = (Expression::random(&mut random, 2).text(), 1 + round % 2);
        let search = search(&table, &text, Syntax::Query, field);
        let Ok(scorer) = TextScorer::new(&search) else {
            assert!(text.contains(COLUMNS[2 - field]), "{text}");
            continue;
        };
        if !text.contains(COLUMNS[2 - field]) {
            let scores: Vec<_> = (0..rows.len()).map(|row| scorer.score(batch.column(field), row)).collect();
            assert_eq!(scores, search.score_rows(&rows).unwrap(), "{text}");
        }
    }
}

fn found(texts: &[&str], query: &str, syntax: Syntax) -> Vec<i64> {
    let mut table = TestTable::new(&[("analyzer", "english")]);
    table.insert(texts);
    scores_by_id(&search(&table, query, syntax, WHOLE_TEXT)).into_keys().collect()
}

#[test]
fn plain_text_is_never_read_as_syntax() {
    for query in ["todo:", "-port", "c++", "\"port"] {
        assert_eq!(found(&["todo: c++ port", "elm"], query, Syntax::Plain), [1], "{query}");
    }
}

#[test]
fn words_around_a_colon_are_found_apart_and_together() {
    let texts = ["error:timeout", "timeout, then error", "elm"];
    for query in ["timeout", "body:timeout"] {
        assert_eq!(found(&texts, query, Syntax::Query), [1, 2], "{query}");
    }
    assert_eq!(found(&texts, "error:timeout", Syntax::Plain), [1, 2]);
    for query in ["error\\:timeout", "body:\"error:timeout\""] {
        assert_eq!(found(&texts, query, Syntax::Query), [1], "{query}");
    }
}

#[test]
fn awkward_text_is_found() {
    assert_eq!(found(&["the owl", "elm"], "the", Syntax::Plain), [1]);
    for (query, syntax) in
        [("数据", Syntax::Plain), ("rust", Syntax::Plain), ("库", Syntax::Plain), ("写数据库", Syntax::Query)]
    {
        assert_eq!(found(&["我用rust写数据库", "今天下雨", "据说是数学"], query, syntax), [1], "{query}");
    }
    assert_eq!(found(&["cr\u{e8}me", "cre\u{300}me"], "creme", Syntax::Plain), [1, 2]);
    let giant = "x".repeat(70_000);
    for query in ["owl", &giant] {
        assert_eq!(found(&[&format!("{giant} owl"), &giant[1..]], query, Syntax::Plain), [1]);
    }
    assert_eq!(found(&["owl of doom", "owl doom"], "\"owl of doom\"", Syntax::Query), [1]);
}
