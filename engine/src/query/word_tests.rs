//! What people type, through real tables: known cases, and the index against raw text on random ones.

use std::collections::{BTreeMap, BTreeSet};

use rand::prelude::*;

use super::*;
use crate::schema::Alteration;
use crate::search::{Scope, Search, Suggestions, TextScorer, did_you_mean};
use crate::table::testing::{TestTable, ids, pairs, rows};
use crate::topk::TopK;

const PLAIN: ParseOptions =
    ParseOptions { syntax: Syntax::Plain, min_match: None, typos: false, prefix: false, field: WHOLE_TEXT };
const LANGUAGE: ParseOptions = ParseOptions { syntax: Syntax::Query, ..PLAIN };
const TYPOS: ParseOptions = ParseOptions { typos: true, ..PLAIN };
const PREFIX: ParseOptions = ParseOptions { prefix: true, ..PLAIN };
const ALL: ParseOptions = ParseOptions { min_match: Some(MinMatch::Percent(100)), ..PLAIN };

fn table<S: AsRef<str>>(options: &[(&str, &str)], texts: &[S]) -> TestTable {
    let has_analyzer = options.iter().any(|(name, _)| *name == "analyzer");
    let mut table = TestTable::new(&[options, &[("analyzer", "english")][..usize::from(!has_analyzer)]].concat());
    table.insert(texts);
    table
}

fn english_at<S: AsRef<str>>(revision: u32, texts: &[S]) -> TestTable {
    let mut table = TestTable::at_revision(revision, rows::<&str>([]).schema(), &[("analyzer", "english")]);
    table.insert(texts);
    table
}

fn search(table: &TestTable, text: &str, options: ParseOptions) -> Search {
    Search::new(table.snapshot(), &Query::parse(text, &options, table.snapshot().options()).unwrap()).unwrap()
}

/// The ids of the matches, the best first.
fn ranked(table: &TestTable, text: &str, options: ParseOptions) -> Vec<i64> {
    let hits = search(table, text, options).top_k(&TopK::new(usize::MAX)).unwrap().hits;
    ids(&table.snapshot(), &hits.iter().map(|hit| hit.row).collect::<Vec<_>>())
}

/// Each case is its rows between bars, a query, and the ids that it must find in order.
fn check(table_options: &[(&str, &str)], cases: &[(&str, &str, ParseOptions, &[i64])]) {
    for &(texts, query, options, expected) in cases {
        let table = table(table_options, &texts.split('|').collect::<Vec<_>>());
        assert_eq!(ranked(&table, query, options), expected, "{query} in {texts}");
    }
}

#[test]
fn stop_words_count_in_phrases_and_alone() {
    check(
        &[],
        &[
            ("is not passing|is passing", "\"not passing\"", LANGUAGE, &[1]),
            ("owl of doom|owl in doom|owl doom", "\"owl of doom\"", LANGUAGE, &[1]),
            ("to be or not to be|owl", "to be or not to be", PLAIN, &[1]),
            ("to be or not to be|owl", "to be or not to be", LANGUAGE, &[1]),
            ("to be or not to be|not to be or to be", "\"to be or not to be\"", LANGUAGE, &[1]),
            ("the elm|an owl", "the owl", PLAIN, &[2]),
            ("is_null|is_not_null|it is not", "is_not_null", PLAIN, &[2, 1]),
            ("is_null|is_not_null", "is_not_null", LANGUAGE, &[2]),
            ("passing not|passing", "passing -not", LANGUAGE, &[2]),
            ("a to-do list|do it", "to-do", LANGUAGE, &[1]),
        ],
    );
}

#[test]
fn compounds_are_found_whole_and_by_their_parts() {
    let trace = "java.lang.NullPointerException thrown|owl";
    check(
        &[],
        &[
            (trace, "NullPointerException", PLAIN, &[1]),
            (trace, "nullpointerexception", LANGUAGE, &[1]),
            (trace, "null pointer", ALL, &[1]),
            (trace, "NullPointer", LANGUAGE, &[1]),
            (trace, "\"pointer exception thrown\"", LANGUAGE, &[1]),
            (trace, "\"lang.nullpointerexception thrown\"", LANGUAGE, &[1]),
            (trace, "\"pointer thrown\"", LANGUAGE, &[]),
            (trace, "java.lang.Null*", LANGUAGE, &[1]),
            ("null pointer exception|NullPointerException here now", "NullPointerException", ALL, &[2, 1]),
            ("write to sales@acmewidgets.example|owl", "acmewidgets", PLAIN, &[1]),
            ("example acmewidgets|write to sales@acmewidgets.example", "acmewidgets.example", PLAIN, &[2, 1]),
            ("I phone|iPhone", "iPhone", PLAIN, &[2]),
            ("owl|iPhone", "phone", PLAIN, &[2]),
            ("set max_retry_count|owl", "retry", PLAIN, &[1]),
            ("max retry count|set max_retry_count", "max_retry_count", PLAIN, &[2, 1]),
            ("max retry count|set max_retry_count", "max_retry_count", LANGUAGE, &[2, 1]),
            ("main rs|see /src/cli/main.rs:12", "main.rs", PLAIN, &[2, 1]),
            ("main rs|see /src/cli/main.rs:12", "*.rs", LANGUAGE, &[2]),
            ("v1.2.3|3.2.1|1.2.4", "1.2.3", LANGUAGE, &[1]),
            ("10.0.0.1:80|10.1.0.0", "10.0.0.1", LANGUAGE, &[1]),
            ("C programming|C++, programming|C# programming", "c++", PLAIN, &[2, 1, 3]),
            ("C programming|C++, programming|C# programming", "c#", LANGUAGE, &[3]),
            ("report2024.pdf|owl", "report", PLAIN, &[1]),
            ("2024budget_final.xlsx|owl", "budget", PLAIN, &[1]),
            ("KeyError: b'username'|owl", "username", PLAIN, &[1]),
            ("Mr O'Brien|owl", "brien", PLAIN, &[1]),
            ("Docs/FY24Q3/EMEA/SalesQ3_V2-FinalV3|owl", "emea", PLAIN, &[1]),
            ("X509CertificateV3ToPKCS12|owl", "certificate", PLAIN, &[1]),
            ("we have lift-off 🚀|owl 🦉", "🚀", PLAIN, &[1]),
            ("\x1b[1;31mfatal\x1b[0m|owl", "fatal", PLAIN, &[1]),
        ],
    );
}

#[test]
fn base64_is_one_term_within_an_address_or_a_key() {
    let (english, blob) =
        (crate::analysis::Analyzer::named("english").unwrap(), "q3ZX9KfT2mW8vB1nYc7LhRQsD0pJ6gUe5aXi");
    let terms = |text: &str| english.terms(text).into_iter().map(|(_, term)| term).collect::<Vec<_>>();
    let own = blob.to_lowercase();
    assert_eq!(terms(&format!("key:{blob}.{blob}\\{blob}.png")), ["key", &own, &own, &own, "png"]);
    assert_eq!(terms(&format!("https://owl.example/d/{blob}")), [terms("https://owl.example/d"), vec![own]].concat());
}

#[test]
fn endings_without_accents_find_other_forms_of_their_words() {
    check(
        &[("analyzer", "french")],
        &[("universités|hibou", "universite", PLAIN, &[1]), ("visiter|hibou", "visite", PLAIN, &[1])],
    );
    check(
        &[("analyzer", "spanish")],
        &[("categorías|búho", "categoria", PLAIN, &[1]), ("historias|búho", "historia", PLAIN, &[1])],
    );
}

#[test]
fn patterns_match_words_as_they_were_written() {
    let guide = "database migration guide|migration database";
    check(
        &[],
        &[
            ("connection timeout|connected", "connecton~1", LANGUAGE, &[1]),
            ("authentication failed|authentic", "authentica*", LANGUAGE, &[1]),
            ("compress|compression|compressed", "compressi*", LANGUAGE, &[2]),
            ("happy|happiness", "happi*", LANGUAGE, &[2]),
            ("run|running", "*un", LANGUAGE, &[1]),
            (guide, "\"database migr*\"", LANGUAGE, &[1]),
            ("database migrates, migration|database migration", "\"database migrati*\"", LANGUAGE, &[2]),
            (guide, "*base", LANGUAGE, &[2, 1]),
            (guide, "data*se", LANGUAGE, &[2, 1]),
            ("the|theory", "the*", LANGUAGE, &[2, 1]),
        ],
    );
}

#[test]
fn a_broad_prefix_is_one_term_in_which_common_words_count() {
    let mut texts: Vec<_> = (0..5000).map(|number| format!("edit{number}x tool")).collect();
    texts.extend(vec!["editor editor".to_owned(); 20]);
    for revision in [1, 2] {
        let table = english_at(revision, &texts);
        let found = ranked(&table, "edit*", LANGUAGE);
        assert!(found.len() == 5020 && found[..20].iter().all(|&id| id > 5000), "revision {revision}");
    }
}

#[test]
fn a_search_box_forgives_typos_and_unfinished_words() {
    let typing = ParseOptions { typos: true, prefix: true, ..ALL };
    check(
        &[],
        &[
            ("color|colour|colour|collar", "colour", TYPOS, &[2, 3, 1]),
            ("colors|colours", "colour", TYPOS, &[2]),
            ("authentication|owl", "autentcation", TYPOS, &[1]),
            ("owl 2024|awl 2025", "owl 2024", TYPOS, &[1]),
            ("barn owl|barn door|snowy owl", "barn ow", PREFIX, &[1, 2, 3]),
            ("owlet|owl", "owl", PREFIX, &[2, 1]),
            ("owlet|owl", "owl ", PREFIX, &[2]),
            ("barn|barnacle owl", "barn elm", PREFIX, &[1]),
            ("runs|owl", "running", PREFIX, &[1]),
            ("quantum theory|quantum leap", "quantum the", typing, &[1]),
            ("database connection|database", "databse conecti", typing, &[1]),
            ("max_retry_count|max", "max_ret", typing, &[1]),
        ],
    );
    let table = table(&[], &["state of the art compression", "owl"]);
    let text = "state of the art compression";
    assert!((1..=text.len()).all(|end| ranked(&table, &text[..end], typing).contains(&1)));
}

#[test]
fn the_spellings_of_a_language_agree() {
    let cases = [
        ("arabic", "المدرسة", "المدرسه"),
        ("arabic", "بالمدرسة", "مدرسه"),
        ("arabic", "وكتابها", "الكتاب"),
        ("arabic", "مستشفى", "مستشفي"),
        ("arabic", "إسلام", "الاسلام"),
        ("german", "Müller", "Mueller"),
        ("german", "Größe", "groesse"),
        ("german", "Häuser", "haeuser"),
        ("german", "Tür", "Tuer"),
        ("danish", "Århus", "Aarhus"),
        ("spanish", "información", "informacion"),
        ("spanish", "informaciones", "informacion"),
        ("spanish", "comeré", "comere"),
        ("portuguese", "informações", "informacoes"),
        ("french", "université", "universite"),
        ("french", "générées", "generees"),
        ("italian", "possibilità", "possibilita"),
        ("romanian", "informații", "informatii"),
        ("turkish", "çalışıyor", "calisiyor"),
        ("hungarian", "házból", "hazbol"),
    ];
    for (language, one, other) in cases {
        let table = table(&[("analyzer", language)], &[format!("x {one}"), format!("x {other}"), "x owl".into()]);
        for word in [one, other] {
            for (query, options) in [(word.to_owned(), PLAIN), (format!("\"x {word}\""), LANGUAGE)] {
                assert_eq!(BTreeSet::from_iter(ranked(&table, &query, options)), [1, 2].into(), "{language} {query}");
            }
        }
    }
    check(
        &[("analyzer", "german")],
        &[("Müller|Mutter", "muel*", LANGUAGE, &[1]), ("für Sie|Sie", "\"fuer sie\"", LANGUAGE, &[1])],
    );
    check(&[("analyzer", "arabic")], &[("المدرسة|كتاب", "مدر", PREFIX, &[1])]);
}

#[test]
fn an_option_finds_words_inside_compounds() {
    let texts = "Hausratversicherung|Versicherung|Versicherungsnehmer|Sicht";
    check(&[("analyzer", "german")], &[(texts, "Versicherung", PLAIN, &[2])]);
    check(
        &[("analyzer", "german"), ("decompound", "true")],
        &[
            (texts, "Versicherung", PLAIN, &[2, 1, 3]),
            (texts, "Versicherungen", LANGUAGE, &[2, 1, 3]),
            (texts, "Haus", ALL, &[1]),
        ],
    );
}

#[test]
fn synonyms_have_several_words_on_either_side() {
    let rules = "# Places\nnyc, new york, the big apple; tv => television\nIT => information technology";
    let places = "new york hotel|nyc hotel room|york is new|the big apple store opens|hotel";
    check(
        &[("synonyms", rules)],
        &[
            (places, "NYC", PLAIN, &[2, 1, 4]),
            (places, "nyc hotel", ALL, &[2, 1]),
            (places, "hotels new york", ALL, &[1, 2]),
            (places, "\"nyc hotel\"", LANGUAGE, &[2, 1]),
            (places, "\"new york hotel\"", LANGUAGE, &[1, 2]),
            (places, "hotel -nyc", LANGUAGE, &[5]),
            ("televisions|tv|tv", "tv", PLAIN, &[2, 3, 1]),
            ("television|tv", "television", PLAIN, &[1]),
            ("information technology jobs|jobs", "IT jobs", ALL, &[1]),
        ],
    );
    for (rules, problem) in [("tv", "only one name"), ("a => b => c", "more than one"), ("a,,b", "empty name")] {
        assert!(rules.parse::<crate::analysis::Synonyms>().unwrap_err().to_string().contains(problem), "{rules}");
    }
}

#[test]
fn a_table_has_its_own_stop_words() {
    let texts = "the elm|acme owl|acme";
    check(
        &[("stop_words", "ACME, inc")],
        &[(texts, "the acme", PLAIN, &[1]), (texts, "acme", PLAIN, &[3, 2]), (texts, "\"acme owl\"", LANGUAGE, &[2])],
    );
    check(&[("stop_words", "")], &[(texts, "the owl", PLAIN, &[1, 2])]);
}

#[test]
fn prose_scores_as_it_did_at_revision_1() {
    let texts = [
        "The owl's well-known call, at 3.14 a.m.",
        "Owls and/or hawks don't call: it is the end",
        "Calls of the 1990s",
    ];
    let [old, new] = [1, 2].map(|revision| english_at(revision, &texts));
    for (query, options) in
        texts.map(|text| (text, PLAIN)).into_iter().chain([("\"calls of the 1990s\" owl", LANGUAGE)])
    {
        let [old, new] = [&old, &new].map(|table| search(table, query, options).score_rows(&[0, 1, 2]).unwrap());
        assert_eq!(old, new, "{query}");
    }
}

#[test]
fn a_table_keeps_its_revision_until_its_analyzer_is_set() {
    let mut table = english_at(1, &["max_retry_count tv"]);
    table.insert(&["retry_limit"]);
    table.compact();
    let set = |option, value| table.alter(&[Alteration::SetOptions(pairs(&[(option, value)]))]);
    let index_files = || {
        let files = std::fs::read_dir(table.path()).unwrap().map(|file| file.unwrap().file_name());
        files.filter(|name| name.to_string_lossy().ends_with(".bhidx")).collect::<BTreeSet<_>>()
    };
    let before = index_files();
    set("synonyms", "tv, television");
    set("decompound", "false");
    assert!(!before.is_empty() && index_files().is_subset(&before));
    assert_eq!([ranked(&table, "retry", PLAIN), ranked(&table, "television", PLAIN)], [vec![], vec![1]]);
    set("analyzer", "english");
    assert_eq!(ranked(&table, "retry", PLAIN), [2, 1]);
    set("stop_words", "retry");
    assert_eq!(ranked(&table, "retry tv", PLAIN), [1]);
    assert!(crate::table::Table::check(table.path()).unwrap().problems.is_empty());
}

fn suggestions(table: &TestTable, typed: &str) -> Vec<(String, u64)> {
    let mut words = Suggestions::completing(table.snapshot(), WHOLE_TEXT, typed).unwrap();
    std::iter::from_fn(|| words.next_word().unwrap()).collect()
}

#[test]
fn words_are_suggested_and_corrected() {
    let table = table(&[], &["Crèmes and compression", "compression, compressed", "the max_retry_count"]);
    let suggested =
        |typed| suggestions(&table, typed).iter().map(|(word, rows)| format!("{word} {rows};")).collect::<String>();
    assert_eq!(suggested("good COMP"), "compression 2;compressed 1;");
    assert_eq!(
        [suggested("cre"), suggested("max_r"), suggested("th"), suggested("?")],
        ["crèmes 1;", "max_retry_count 1;", "", ""]
    );
    let meant = |text| did_you_mean(&table.snapshot(), text).unwrap();
    assert_eq!(meant("+compresion AND body:\"the retyr\""), Some("+compression AND body:\"the retry\"".into()));
    assert_eq!([meant("compressing"), meant("zebra"), meant("compresion*")], [None, None, None]);
}

/// Words that share stems, beginnings and parts, with an analyzer for them.
const VOCABULARIES: [(&str, &str); 6] = [
    (
        "english",
        "run running runs runner happy happiness happily the then theory of data database databases café cafe dying die \
         runTheory max_run data.run HappyData c++ c 🚀 src/happy.rs well-run v1.2.3 数据库 runner's",
    ),
    ("german", "Müller Mueller Mutter Mut für fuer Haus Häuser Haustür Rathaus Tür die neue Größe größer haus_tür"),
    ("spanish", "información informacion informaciones informe comía comia comer más mas también tambien la año ano"),
    ("arabic", "المدرسة مدرسه بالمدرسة مدرس في الكتاب كتاب كتابها مكتبة"),
    ("standard", "run running the café cafe Café runTheory max_run data.run 数据库 数据"),
    ("whitespace", "run running Run the café cafe c++ data.run"),
];

/// A word with a letter dropped, cut short, or with a wildcard in it.
fn mangled(random: &mut StdRng, word: &str, by: &str) -> String {
    let mut letters: Vec<_> = word.chars().map(String::from).collect();
    let start = random.random_range(0..letters.len());
    let end = if by.is_empty() { start + 1 } else { random.random_range(start..=letters.len()) };
    if end - start < letters.len() {
        letters.splice(start..end, [by.to_owned()]);
    }
    letters.concat()
}

fn random_query(random: &mut StdRng, words: &[&str]) -> (String, ParseOptions) {
    let [first, second] = [(); 2].map(|()| *words.choose(random).unwrap());
    let (starred, mistyped) = (mangled(random, first, "*"), mangled(random, first, ""));
    let text = match random.random_range(0..14) {
        0 | 1 => starred,
        2 => format!("\\{mistyped}~{}", random.random_range(1..=2)),
        3 => format!("\"{second} {starred}\""),
        4 => format!("\"{first} {second}\"~{}", random.random_range(0..3)),
        5 => format!("{first} AND {second}"),
        6 => format!("+{second} -{starred}"),
        7 => first.to_owned(),
        _ => {
            let text = format!("{second} {}", if random.random() { first } else { &mistyped });
            let base = if random.random() { ALL } else { PLAIN };
            return (text, ParseOptions { typos: random.random(), prefix: random.random(), ..base });
        }
    };
    (text, LANGUAGE)
}

/// Several segments with deleted rows, and the live rows' texts.
fn random_table(random: &mut StdRng, options: &[(&str, &str)], words: &[&str]) -> (TestTable, BTreeMap<i64, String>) {
    let mut text = |_| {
        let skewed = |random: &mut StdRng| {
            words[random.random_range(0..words.len()).min(random.random_range(0..2 * words.len()))]
        };
        (0..random.random_range(0..7)).map(|_| skewed(random)).collect::<Vec<_>>().join(" ")
    };
    let texts: Vec<_> = (0..420).map(&mut text).collect();
    let mut table = table(options, &texts[..400]);
    table.insert(&texts[400..403]);
    table.insert(&texts[403..]);
    table.delete(&(0..420).step_by(7).collect::<Vec<_>>());
    (table, (1..).zip(texts).filter(|(id, _)| id % 7 != 0 || *id == 420).collect())
}

#[test]
fn raw_text_and_highlights_agree_with_the_index() {
    let (mut random, mut selective) = (StdRng::seed_from_u64(1), 0);
    for (round, (analyzer, words)) in VOCABULARIES.into_iter().chain([VOCABULARIES[0]]).enumerate() {
        let words: Vec<_> = words.split(' ').collect();
        let synonyms = format!("{}, {} {}", words[0], words[4], words[5]);
        let extra = [("synonyms", synonyms.as_str()), ("decompound", "true"), ("shards", "3")];
        let options = [&[("analyzer", analyzer)], &extra[..if round % 5 == 1 { 3 } else { 0 }]].concat();
        let (table, texts) = random_table(&mut random, &options, &words);
        for query_number in 0..160 {
            if query_number == 120 {
                table.compact();
            }
            let (text, options) = random_query(&mut random, &words);
            let (snapshot, context) = (table.snapshot(), format!("{analyzer}: {text} {options:?}"));
            let query = Query::parse(&text, &options, snapshot.options()).unwrap();
            let search = search(&table, &text, options);
            let (batch, rows) = snapshot.read(0..snapshot.row_span(), &[0, 1]).unwrap();
            let (scores, scorer) = (search.score_rows(&rows).unwrap(), TextScorer::new(&search).unwrap());
            let analyzer = &snapshot.options().analyzer;
            let highlighter = Highlighter::new(analyzer.clone(), &query, None);
            // This one has never seen the dictionary.
            let matcher = TextMatcher::new(analyzer.clone(), query);
            for (place, (id, score)) in ids(&snapshot, &rows).iter().zip(&scores).enumerate() {
                assert_eq!(matcher.matches(&[&texts[id]]), score.is_some(), "{context} in {}", texts[id]);
                assert_eq!(scorer.score(batch.column(1), place), *score, "{context} in {}", texts[id]);
                if score.is_some() && !text.starts_with('+') {
                    let pieces = highlighter.passage(&texts[id], 3).pieces;
                    assert!(pieces.iter().any(|(_, marked)| *marked), "{context} in {}", texts[id]);
                }
            }
            let mut best: Vec<_> = scores.into_iter().flatten().collect();
            assert_eq!(search.count(&Scope::default()).unwrap(), best.len() as u64, "{context}");
            selective += usize::from((1..rows.len()).contains(&best.len()));
            best.sort_by(|left, right| right.total_cmp(left));
            best.truncate(5);
            for algorithm in ["auto", "sparta", "bmw", "ta"] {
                let shards = crate::select::route(&search, Default::default()).unwrap().visits;
                let scope = Scope { shards, ..Scope::default() };
                let hits =
                    search.top_k(&TopK { algorithm: algorithm.parse().unwrap(), scope, ..TopK::new(5) }).unwrap().hits;
                assert_eq!(hits.iter().map(|hit| hit.score).collect::<Vec<_>>(), best, "{context} by {algorithm}");
            }
        }
    }
    assert!(selective > 900, "{selective}");
}

#[test]
fn patterns_and_suggestions_agree_with_counting_words() {
    let mut random = StdRng::seed_from_u64(2);
    let words: Vec<_> =
        "run running runs runner happy happiness data database databases dying die dies".split(' ').collect();
    let (table, texts) = random_table(&mut random, &[], &words);
    let holding = |fits: &dyn Fn(&str) -> bool| -> BTreeSet<i64> {
        texts.iter().filter(|(_, text)| text.split_whitespace().any(fits)).map(|(id, _)| *id).collect()
    };
    for _ in 0..150 {
        let word = *words.choose(&mut random).unwrap();
        let (starred, mistyped) = (mangled(&mut random, word, "*"), mangled(&mut random, word, ""));
        let (start, end) = starred.split_once('*').unwrap_or((word, ""));
        let found = |query: String| BTreeSet::from_iter(ranked(&table, &query, LANGUAGE));
        let fits = |word: &str| word.len() >= start.len() + end.len() && word.starts_with(start) && word.ends_with(end);
        assert_eq!(found(format!("{start}*{end}")), holding(&fits), "{starred}");
        assert_eq!(
            found(format!("{mistyped}~1")),
            holding(&|word| strsim::osa_distance(word, &mistyped) <= 1),
            "{mistyped}"
        );
        let counted = words.iter().filter(|word| word.starts_with(start));
        let mut counted: Vec<_> =
            counted.map(|&word| (word.to_owned(), holding(&|it| it == word).len() as u64)).collect();
        counted.sort_by(|left, right| right.1.cmp(&left.1).then(left.0.cmp(&right.0)));
        assert_eq!(suggestions(&table, start), counted, "{start}");
    }
}
